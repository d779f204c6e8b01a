"""Taking a table apart, so that work on it needs memory for only a chunk at a time."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from crfopt.compiler.arrays import Array, starts_of
from crfopt.compiler.threads import balanced_ranges
from crfopt.tables.table import Column, Table

CHUNK_BYTES = 1 << 27

_LABEL_BYTES = 128  # an ample allowance for the arrays that find a token's place in its span


def chunk_ranges(starts: Array, token_bytes: int) -> list[range]:
    """The sentences in one or more ranges, for work that takes `token_bytes` a token."""
    count = -(-int(starts[-1]) * token_bytes // CHUNK_BYTES)
    if count <= 1:
        return [range(len(starts) - 1)]
    return [each for each in balanced_ranges(starts, count) if each]


def extent(starts: Array, part: range) -> tuple[slice, Array]:
    """Where some consecutive runs lie, and their own starts, counted from 0."""
    own = starts[part.start : part.stop + 1]
    return slice(int(own[0]), int(own[-1])), own - own[0]


def label_chunks(column: Column, starts: Array) -> Iterator[tuple[Column, Array]]:
    """Labels and their sentences' starts, a chunk at a time. Every chunk has all the values."""
    for part in chunk_ranges(starts, _LABEL_BYTES):
        tokens, own = extent(starts, part)
        yield Column(column.codes[tokens], column.values), own


def selected(table: Table, sentences: range | Array) -> Table:
    """Some of a table's sentences, in rising order, with only the values that they use."""
    if len(sentences) == table.sentences:
        return table
    if isinstance(sentences, range):
        sentences = np.arange(sentences.start, sentences.stop, sentences.step)
    tokens, starts = tokens_of(table.starts, sentences)
    return dataclasses.replace(
        table,
        columns=tuple(taken(column, tokens) for column in table.columns),
        starts=starts,
        labels=table.labels and taken(table.labels, tokens),
        documents=table.documents and taken(table.documents, sentences),
        dense={kind: rows.take(tokens) for kind, rows in table.dense.items()},
        unexpressed=[
            span.moved(at - span.start)
            for span in table.unexpressed
            if (at := int(tokens.searchsorted(span.start))) < len(tokens)
            and tokens[at] == span.start
        ],
    )


def tokens_of(starts: Array, sentences: Array) -> tuple[Array, Array]:
    """The tokens of some sentences, and the sentences' starts among those."""
    firsts = starts[sentences]
    lengths = starts[sentences + 1] - firsts
    return runs(firsts, lengths), starts_of(lengths)


def runs(firsts: Array, lengths: Array) -> Array:
    """The `lengths[i]` indexes from `firsts[i]` on, for each i in turn."""
    starts = starts_of(lengths)
    return np.repeat(firsts - starts[:-1], lengths) + np.arange(starts[-1])


def taken(column: Column, places: Array | slice = slice(None)) -> Column:
    """A column at some places, with only the values that occur there."""
    codes, used = column.codes[places], np.zeros(len(column.values), np.bool_)
    used[codes] = True
    values = [column.values[code] for code in np.flatnonzero(used).tolist()]
    return Column((np.cumsum(used, dtype=np.int32) - 1)[codes], values)
