"""Reading a corpus that may not fit in memory."""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from crfopt.data import names, reader
from crfopt.data.formats import DataFile, open_data
from crfopt.data.options import ReadOptions
from crfopt.data.spool import Offsets, Spool
from crfopt.data.table import Column, Table
from crfopt.data.text import Source
from crfopt.errors import error_at

BLOCK_BYTES = 1 << 23


def read_corpus(paths: Iterable[Source], options: ReadOptions) -> Table:
    """The labelled sentences of one or more files. Only the distinct strings stay in memory."""
    return gathered(itertools.chain.from_iterable(read_files(paths, options, BLOCK_BYTES)))


def read_files(
    paths: Iterable[Source], options: ReadOptions, block_bytes: int
) -> Iterator[Iterator[Table]]:
    """Each file's blocks, once its first has shown the same columns as the other files have."""
    first = None
    for path in paths:
        file = open_data(path, options, block_bytes)
        tables = (block.table for block in reader._blocks(file, options, None))
        head = next(tables)
        first = first or (file, len(head.columns))
        _check_columns(file, len(head.columns), *first)
        yield itertools.chain([head], tables)


def _check_columns(file: DataFile, inputs: int, first: DataFile, first_inputs: int) -> None:
    count, expected = inputs + 1, first_inputs + 1
    order, first_order = (list(map(names.plain, each.names)) for each in (file, first))
    if count != expected:
        found = f"found {count} columns, but {first.source} has {expected}"
        raise error_at(file.source, None, f"{found}; all the files need the same columns")
    if order != first_order and sorted(order) == sorted(first_order):
        found = f"the columns are {file.listing()}, but {first.source} has {first.listing()}"
        raise error_at(file.source, None, f"{found}; put them in the same order")


def gathered(tables: Iterator[Table]) -> Table:
    """The sentences of one or more labelled tables that have the same columns."""
    first, second = next(tables), next(tables, None)
    if second is None:
        return first
    starts, columns = Offsets(), [_GrowingColumn() for _ in range(len(first.columns) + 1)]
    for table in itertools.chain([first, second], tables):
        assert table.labels is not None
        starts.append(table.starts)
        for column, more in zip(columns, (*table.columns, table.labels), strict=True):
            column.append(more)
    *inputs, labels = (column.finish() for column in columns)
    return Table(tuple(inputs), starts.finish(), labels)


class _GrowingColumn:
    def __init__(self) -> None:
        self._codes = Spool(np.int32)
        self._code_of: dict[str, int] = {}

    def append(self, more: Column) -> None:
        codes = [self._code_of.setdefault(value, len(self._code_of)) for value in more.values]
        self._codes.append(np.array(codes, np.int32)[more.codes])

    def finish(self) -> Column:
        return Column(self._codes.finish(), list(self._code_of))
