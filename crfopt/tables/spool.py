"""Arrays that are written once, piece by piece, and live on disk when they are large.

The file has no name, so nothing is left behind however the process ends. It is filled by ordinary
writes and mapped only afterwards: a full disk is then an error, where a write through the mapping
would be a fatal signal.
"""

import contextlib
import functools
import logging
import mmap
import os
import tempfile
import weakref
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import IO

import numpy as np
from numpy.typing import DTypeLike

from crfopt.compiler.arrays import CACHE_LINE, Array
from crfopt.errors import error_at
from crfopt.memory import describe_bytes

logger = logging.getLogger("crfopt.tables")

BYTES_IN_MEMORY = 16 << 20  # of one array that comes in several pieces

_SECOND_CHOICE = "/var/tmp"
_IN_MEMORY = ("tmpfs", "ramfs")


class Spool:
    """A vector that grows at its end. It keeps the pieces it is given, so leave them unchanged."""

    def __init__(self, dtype: DTypeLike) -> None:
        self.size = 0
        self._dtype = np.dtype(dtype)
        self._pieces: list[Array] = []
        self._file: IO[bytes] | None = None

    def append(self, piece: Array) -> None:
        self._pieces.append(np.ascontiguousarray(piece, self._dtype))
        self.size += len(piece)
        is_large = self.size * self._dtype.itemsize > BYTES_IN_MEMORY
        if self._file or (is_large and len(self._pieces) > 1):
            self._write()

    def finish(self) -> Array:
        """All the pieces, as one array that is not to be written to."""
        if self._file:
            with self._file:  # the mapping keeps it alive
                return np.frombuffer(mmap.mmap(self._file.fileno(), 0), self._dtype)
        if len(self._pieces) == 1:
            return self._pieces[0]
        return np.concatenate([np.zeros(0, self._dtype), *self._pieces])

    def _write(self) -> None:
        folder = _folder_on_disk(tempfile.gettempdir())
        try:
            if self._file is None:
                self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
                weakref.finalize(self, _discard, self._file)
            self._file.writelines(piece.data for piece in self._pieces)
            self._file.flush()
        except OSError as error:
            size = describe_bytes(self.size * self._dtype.itemsize)
            raise error_at(
                folder,
                None,
                f"cannot keep the encoded corpus here ({error.strerror}, with {size} in one of "
                "its files); free some space, or set TMPDIR to a folder on a larger disk",
            ) from None
        self._pieces.clear()


class Offsets:
    """Joins the `starts` of consecutive pieces, each of which counts from 0."""

    def __init__(self) -> None:
        self._spool, self._total = Spool(np.int64), 0

    def append(self, starts: Array) -> None:
        self._spool.append(starts[1:] + self._total if self._spool.size else starts)
        self._total += int(starts[-1])

    def finish(self) -> Array:
        return self._spool.finish()


def joined(pieces: Iterable[Array], dtype: DTypeLike) -> Array:
    """np.concatenate, for pieces that may not fit in memory together."""
    spool = Spool(dtype)
    for piece in pieces:
        spool.append(piece)
    return spool.finish()


def spooled(groups: Iterable[Sequence[Array]]) -> list[list[Array]]:
    """list(groups), for groups of arrays that may not fit in memory together."""
    spool = Spool(np.uint8)

    def put(array: Array) -> tuple[slice, np.dtype, tuple[int, ...]]:
        spool.append(np.zeros(-spool.size % CACHE_LINE, np.uint8))
        start = spool.size
        spool.append(np.ravel(array).view(np.uint8))
        return slice(start, spool.size), array.dtype, array.shape

    places = [list(map(put, group)) for group in groups]
    content = spool.finish()
    return [
        [content[place].view(dtype).reshape(shape) for place, dtype, shape in group]
        for group in places
    ]


def _discard(file: IO[bytes]) -> None:
    with contextlib.suppress(OSError):  # closing tries again to write what did not fit
        file.close()


@functools.cache
def _folder_on_disk(usual: str) -> str:
    """The usual temporary folder, unless that is itself held in memory, as /tmp often is."""
    for folder in (usual, _SECOND_CHOICE):
        if os.access(folder, os.W_OK) and _file_system(folder) not in _IN_MEMORY:
            return folder
    logger.warning("%s is held in memory; set TMPDIR to a folder on a disk", usual)
    return usual


def _file_system(folder: str) -> str | None:
    import psutil

    kinds = {Path(each.mountpoint): each.fstype for each in psutil.disk_partitions(all=True)}
    path = Path(folder).resolve()
    return next((kinds[above] for above in (path, *path.parents) if above in kinds), None)
