"""Many texts cut into tokens at once: what a tokenizer gives for each, only faster.

What stands between two spaces is always cut alike, so each distinct such piece is cut only once.
"""

import itertools
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from crfopt.compiler.arrays import Array, starts_of
from crfopt.tables.scanner import column_of_lines
from crfopt.tables.table import Column, Table
from crfopt.tokenize.selection import tokenizer_for, without_positions
from crfopt.tokenize.tokenizer import POSITIONS, VOCABULARY, Tokenizer, sentence_ends

_SAMPLE = 400  # sentences
_SAMPLE_LENGTH = 200
_MOST_TOKENS = 2_000_000  # that a vocabulary is counted in


class Tokenized(NamedTuple):
    """As `Tokens`. Text i has the tokens from `firsts[i]` on, with offsets from its own start."""

    words: Column
    starts: Array
    ends: Array
    cuts: Array
    firsts: Array


def tokenizer_of_table(table: Table, name: str | None = None) -> Tokenizer:
    """That of the `name`, or the one that made its tokens, or one that makes tokens like them."""
    name = name or table.tokenizer or tokenizer_for(sample_of(table))
    if not name.startswith(VOCABULARY):
        return Tokenizer(name)
    words = table.columns[0]
    tokens = Column(words.codes[:_MOST_TOKENS], words.values).strings()
    return Tokenizer(name, Counter(without_positions(tokens) if POSITIONS in name else tokens))


def sample_of(table: Table) -> list[list[str]]:
    """The words of some of its sentences."""
    words, step = table.columns[0], -(-table.sentences // _SAMPLE) or 1
    bounds = zip(table.starts[:-1:step].tolist(), table.starts[1::step].tolist(), strict=True)
    sample = (words.codes[start:stop][:_SAMPLE_LENGTH] for start, stop in bounds)
    return [Column(codes, words.values).strings() for codes in sample]


def tokenized(texts: Sequence[str], tokenizer: Tokenizer) -> Tokenized:
    gap = "\n" if tokenizer.keeps_whole(" ") else " "
    pieces = column_of_lines("\n".join(texts).replace(gap, "\n"))
    words, starts, ends = _tokens_of(pieces, gap, tokenizer)

    places = starts_of([len(text) + 1 for text in texts])
    firsts = np.searchsorted(starts, places)
    found = list(map(sentence_ends, texts))
    counts = list(map(len, found))
    offsets = np.fromiter(itertools.chain.from_iterable(found), np.int64, sum(counts))
    stops = iter(np.searchsorted(starts, offsets + np.repeat(places[:-1], counts)).tolist())
    cuts = [0]
    for count in counts:
        cuts += tokenizer.cuts(cuts[-1], list(itertools.islice(stops, count)))

    own_place = np.repeat(places[:-1], np.diff(firsts))
    return Tokenized(words, starts - own_place, ends - own_place, np.array(cuts, np.int64), firsts)


def _tokens_of(pieces: Column, gap: str, tokenizer: Tokenizer) -> tuple[Column, Array, Array]:
    """The tokens of pieces with a `gap` of one character between them."""
    words, *edges = tokenizer.tokens(gap.join(pieces.values))
    starts, ends = np.array(edges, np.int64)
    widths = np.fromiter(map(len, pieces.values), np.int64, len(pieces.values)) + 1
    listed = starts_of(widths)  # where each distinct piece was in that call
    firsts = np.searchsorted(starts, listed)

    counts = np.diff(firsts)[pieces.codes]
    ranks = starts_of(counts)
    tokens = np.repeat(firsts[pieces.codes] - ranks[:-1], counts) + np.arange(ranks[-1])
    shifts = np.repeat(starts_of(widths[pieces.codes])[:-1] - listed[pieces.codes], counts)
    column = Column.of(words)
    return (
        Column(column.codes[tokens], column.values),
        starts[tokens] + shifts,
        ends[tokens] + shifts,
    )
