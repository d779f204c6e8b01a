"""Many texts cut into tokens at once: what a tokenizer gives for each, only faster."""

import functools
import itertools
import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from crfopt.compiler.arrays import Array, starts_of
from crfopt.tables.table import Column, Table
from crfopt.tokenize.outline import outline
from crfopt.tokenize.pieces import PieceTokenizer
from crfopt.tokenize.selection import tokenizer_for, without_positions
from crfopt.tokenize.sentences import ENDERS, SENTENCE_END
from crfopt.tokenize.tokenizer import MOST_TOKENS, POSITIONS, VOCABULARY, WHOLE, Tokenizer

_SAMPLE = 400  # sentences
_SAMPLE_LENGTH = 200
_TOKENS_COUNTED = 2_000_000  # for a vocabulary
_IS_ENDER = bytes(chr(code) in ENDERS for code in range(256))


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
    tokens = Column(words.codes[:_TOKENS_COUNTED], words.values).strings()
    return Tokenizer(name, Counter(without_positions(tokens) if POSITIONS in name else tokens))


def sample_of(table: Table) -> list[list[str]]:
    """The words of some of its sentences."""
    words, step = table.columns[0], -(-table.sentences // _SAMPLE) or 1
    bounds = zip(table.starts[:-1:step].tolist(), table.starts[1::step].tolist(), strict=True)
    sample = (words.codes[start:stop][:_SAMPLE_LENGTH] for start, stop in bounds)
    return [Column(codes, words.values).strings() for codes in sample]


class BatchTokenizer:
    """Threads can share it."""

    def __init__(self, tokenizer: Tokenizer) -> None:
        self._tokenizer, self._pieces = tokenizer, PieceTokenizer(tokenizer)

    def __call__(self, texts: Sequence[str]) -> Tokenized:
        joined = "\n".join(texts)
        words, starts, ends = self._pieces.tokens(joined)
        places = starts_of(np.fromiter(map(len, texts), np.int64, len(texts)) + 1)
        firsts = cuts = np.searchsorted(starts, places)
        if WHOLE not in self._tokenizer.name or _has_long_runs(firsts):
            cuts = self._cuts(firsts, np.searchsorted(starts, _sentence_ends(joined, places)))
        own_place = np.repeat(places[:-1], np.diff(firsts))
        starts -= own_place
        ends -= own_place
        return Tokenized(words, starts, ends, cuts[np.diff(cuts, prepend=-1) > 0], firsts)

    def _cuts(self, firsts: Array, stops: Array) -> Array:
        """Given where the texts start, and where sentences stop within them. Some may repeat."""
        every = np.sort(np.append(firsts, stops))
        if WHOLE not in self._tokenizer.name and not _has_long_runs(every):
            return every
        cuts, listed = [0], every.tolist()
        for begin, end in itertools.pairwise(np.searchsorted(every, firsts, "right").tolist()):
            cuts += self._tokenizer.cuts(cuts[-1], listed[begin:end])
        return np.array(cuts, np.int64)


def _has_long_runs(starts: Array) -> bool:
    return np.diff(starts).max(initial=0) > MOST_TOKENS


def _sentence_ends(joined: str, places: Array) -> list[int]:
    """Those within texts that start at `places`. The pattern is only tried where it may match.

    Looking back, it takes the line feed between two texts as it takes the start of a text.
    """
    shape = _outline(joined)
    signs = np.flatnonzero(np.frombuffer(shape.translate(_IS_ENDER), np.bool_))
    limits = places[np.searchsorted(places, signs, "right")] - 1
    inner = signs + 1 < limits
    match = functools.partial(re.compile(SENTENCE_END, re.ASCII).match, shape.decode("latin-1"))
    found = map(match, signs[inner].tolist(), limits[inner].tolist())
    return list(map(re.Match.end, filter(None, found)))


def _outline(text: str) -> bytes:
    """`outline` in Latin-1. Translating would take one character at a time."""
    if text.isascii():
        return text.encode()
    codes = np.frombuffer(text.encode("utf-32-le", "surrogatepass"), np.uint32)
    others, shape = np.flatnonzero(codes > 0x7F), codes.astype(np.uint8)
    distinct, which = np.unique(codes[others], return_inverse=True)
    stand_ins = outline("".join(map(chr, distinct.tolist()))).encode("latin-1")
    shape[others] = np.frombuffer(stand_ins, np.uint8)[which]
    return shape.tobytes()
