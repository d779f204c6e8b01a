"""Sentences in memory: column by column, with each distinct string held once."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from crfopt.kernels.arrays import Array, starts_of


@dataclass(frozen=True)
class Column:
    """Token t holds `values[codes[t]]`."""

    codes: Array  # (tokens,) int32, contiguous
    values: Sequence[str]

    @classmethod
    def of(cls, strings: Iterable[str]) -> "Column":
        cells = list(strings)
        code_of = {value: code for code, value in enumerate(dict.fromkeys(cells))}
        codes = np.fromiter(map(code_of.__getitem__, cells), np.int32, len(cells))
        return cls(codes, list(code_of))

    def strings(self) -> list[str]:
        return list(map(self.values.__getitem__, self.codes.tolist()))

    def by_sentence(self, starts: Array) -> list[list[str]]:
        strings = self.strings()
        return [strings[start:stop] for start, stop in itertools.pairwise(starts.tolist())]


@dataclass(frozen=True)
class Table:
    """Sentence s holds the tokens `starts[s]` to `starts[s + 1]` of every column."""

    columns: tuple[Column, ...]  # the input; templates number these from 0
    starts: Array  # (sentences + 1,) int64
    labels: Column | None = None

    @property
    def sentences(self) -> int:
        return len(self.starts) - 1

    @property
    def tokens(self) -> int:
        return int(self.starts[-1])


def concatenate(tables: Sequence[Table]) -> Table:
    """The sentences of one or more tables that have the same columns."""
    if len(tables) == 1:
        return tables[0]
    columns = tuple(map(_merge, zip(*(table.columns for table in tables), strict=True)))
    labels = [table.labels for table in tables if table.labels is not None]
    starts = starts_of(np.concatenate([np.diff(table.starts) for table in tables]))
    return Table(columns, starts, _merge(labels) if len(labels) == len(tables) else None)


def _merge(columns: Sequence[Column]) -> Column:
    merged = Column.of(itertools.chain.from_iterable(column.values for column in columns))
    firsts = starts_of([len(column.values) for column in columns])
    codes = [merged.codes[first:][part.codes] for first, part in zip(firsts, columns, strict=False)]
    return Column(np.concatenate(codes), merged.values)
