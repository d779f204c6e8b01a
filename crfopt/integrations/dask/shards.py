"""Dealing a corpus out to the workers. The same plan always yields the same sentences."""

import math
import os
import stat
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from crfopt.errors import CrfoptError, error_at
from crfopt.integrations.dask.cluster import Cluster
from crfopt.io import reader
from crfopt.io.decoding import Source
from crfopt.io.options import ReadOptions
from crfopt.tables.chunks import selected
from crfopt.tables.concatenation import concatenated
from crfopt.tables.table import Table
from crfopt.tokenize.batch import tokenizer_of_table
from crfopt.tokenize.tokenizer import Tokenizer

_HEAD_BYTES = 1 << 16
_WHOLE_FILES_A_SHARD = 4  # a file is dealt out whole if a shard has room for this many like it


@dataclass(frozen=True)
class Files:
    """Labelled files that every worker can read under the same paths."""

    paths: Sequence[str]
    options: ReadOptions

    @classmethod
    def of(cls, paths: Source | Sequence[Source], options: ReadOptions) -> "Files":
        paths = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
        if not paths or "-" in paths:
            raise CrfoptError("workers cannot read standard input; name at least one file")
        return cls([os.path.abspath(path) for path in paths], options)


@dataclass(frozen=True)
class _Share:
    """Sentences `first`, `first + step`, ... of a file."""

    path: str
    size: int
    first: int
    step: int


def deal(cluster: Cluster, corpus: Files | Table) -> list[Any]:
    """For each worker, the future of a Table that it holds."""
    homes = cluster.workers
    if isinstance(corpus, Table):
        shares = (range(first, corpus.sentences, len(homes)) for first in range(len(homes)))
        tables = (selected(corpus, share) for share in shares)
        return [cluster.send(table, [home])[0] for table, home in zip(tables, homes, strict=True)]
    sizes, tokenizer = cluster.result(cluster.submit(None, _look_at, corpus))
    options = replace(corpus.options, tokenizer=corpus.options.tokenizer or tokenizer)
    plans = zip(homes, plan(corpus.paths, sizes, len(homes)), strict=True)
    return [cluster.submit(home, _read, shares, options) for home, shares in plans]


def plan(paths: Sequence[str], sizes: Sequence[int], shards: int) -> list[list[_Share]]:
    """Small files go whole to the lightest shard, and a large one is shared among several.

    Those that share a file all parse it, as only that shows where its sentences begin.
    """
    plans: list[list[_Share]] = [[] for _ in range(shards)]
    loads, most = [0.0] * shards, sum(sizes) / shards / _WHOLE_FILES_A_SHARD
    for size, path in sorted(zip(sizes, paths, strict=True), key=lambda each: -each[0]):
        step = min(shards, math.ceil(size / most))
        for first, shard in enumerate(sorted(range(shards), key=loads.__getitem__)[:step]):
            plans[shard].append(_Share(path, size, first, step))
            loads[shard] += size / step
    return plans


def _look_at(files: Files) -> tuple[list[int], Tokenizer]:
    """The files' sizes, if their first lines go together; and the first one's tokenizer."""
    sizes = list(map(_size_of, files.paths))
    opened = reader.read_files(files.paths, files.options, _HEAD_BYTES)
    if (first := next(next(opened))).holds_attributes:
        message = "a cluster does not train on CRFsuite's attributes; leave out --scheduler"
        raise error_at(files.paths[0], None, message)
    tokenizer = tokenizer_of_table(first)
    for _ in opened:
        pass
    return sizes, tokenizer


def _size_of(path: str) -> int:
    try:
        status = os.stat(path)
    except OSError as error:
        message = f"a worker cannot read it ({error.strerror}); all need it under this path"
        raise error_at(path, None, message) from None
    if not stat.S_ISREG(status.st_mode):
        raise error_at(path, None, "workers can only share an ordinary file; save the data as one")
    return status.st_size


def _read(shares: Sequence[_Share], options: ReadOptions) -> Table:
    def tables(share: _Share) -> Iterator[Table]:
        if _size_of(share.path) != share.size:
            message = "the file has changed, or differs between workers; keep it as it is"
            raise error_at(share.path, None, f"{message} until training ends")
        first = share.first
        for table in next(reader.read_files([share.path], options, reader.TABLE_BLOCK_BYTES)):
            yield selected(table, range(first, table.sentences, share.step))
            first = (first - table.sentences) % share.step

    return concatenated(table for share in shares for table in tables(share))
