"""Blocks of sentences joined into one table, which need not fit in memory."""

import dataclasses
import itertools
from collections.abc import Iterator

import numpy as np

from crfopt.tables.dense import Dense
from crfopt.tables.spool import Offsets, Spool
from crfopt.tables.table import Column, Table, Unexpressed


def concatenated(tables: Iterator[Table]) -> Table:
    """The sentences of one or more labelled tables that have the same columns.

    Of their dense numbers, it keeps the kinds that all have.
    """
    first, second = next(tables), next(tables, None)
    if second is None:
        return first
    starts, columns = Offsets(), [_GrowingColumn() for _ in range(len(first.columns) + 1)]
    documents, tokens = _GrowingColumn(), 0
    unexpressed: list[Unexpressed] = []
    dense: dict[str, list[Dense]] = {kind: [] for kind in first.dense}
    for table in itertools.chain([first, second], tables):
        assert table.labels is not None
        documents.append(table.documents or Column(np.zeros(table.sentences, np.int32), [""]))
        unexpressed += (span.moved(tokens) for span in table.unexpressed)
        dense = {kind: [*dense[kind], table.dense[kind]] for kind in dense if kind in table.dense}
        tokens += table.tokens
        starts.append(table.starts)
        for column, more in zip(columns, (*table.columns, table.labels), strict=True):
            column.append(more)
    *inputs, labels = (column.finish() for column in columns)
    named = documents.finish()
    return dataclasses.replace(
        first,
        columns=tuple(inputs),
        starts=starts.finish(),
        labels=labels,
        documents=named if any(named.values) else None,
        unexpressed=unexpressed,
        dense={kind: Dense.joined(parts) for kind, parts in dense.items()},
    )


class _GrowingColumn:
    def __init__(self) -> None:
        self._codes = Spool(np.int32)
        self._code_of: dict[str, int] = {}

    def append(self, more: Column) -> None:
        codes = [self._code_of.setdefault(value, len(self._code_of)) for value in more.values]
        self._codes.append(np.array(codes, np.int32)[more.codes])

    def finish(self) -> Column:
        return Column(self._codes.finish(), list(self._code_of))
