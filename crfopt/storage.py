"""Checksummed files of named arrays, written atomically. Models and checkpoints are such files.

    magic (8 bytes) | format version (u32) | header length (u32) | header | arrays | CRC-32 (u32)

Numbers are little-endian. The header is JSON: `meta`, and for each array its name, type and shape.
Every array starts at a multiple of 64 bytes. The checksum covers all that comes before it.
"""

import contextlib
import functools
import itertools
import json
import math
import os
import shutil
import stat
import struct
import time
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from crfopt.compiler.arrays import CACHE_LINE, Array, zeros
from crfopt.compiler.threads import started
from crfopt.errors import CrfoptError, error_at
from crfopt.memory import require_memory

FilePath = str | os.PathLike[str]

_PREAMBLE = struct.Struct("<8sII")
_CHECKSUM = struct.Struct("<I")
_MINUTE, _DAY = 60, 86_400
ARRAY_TYPES = {"|b1", "|u1", "<u2", "<i4", "<i8", "<u8", "<f4", "<f8"}


def check_writable(path: FilePath) -> None:
    """Raise now what `replacing` would raise after the work is done."""
    target = Path(os.path.realpath(path))
    try:
        if target.is_dir():
            raise error_at(path, None, "this is a folder; give the name of a file")
        if not _is_stream(Path(path)):  # not by `tempfile`, which on Windows never gives up
            (draft := _draft_of(target)).touch(exist_ok=False)
            draft.unlink()
    except OSError as error:
        raise cannot_write(path, error) from None


@contextlib.contextmanager
def scratch_folder(parent: Path) -> Iterator[Path]:
    """Not by `tempfile`, which on Windows never gives up on a folder that cannot be written."""
    (scratch := _draft_of(parent / "any")).mkdir()
    try:
        with _holding(scratch):
            yield scratch
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _draft_of(target: Path) -> Path:
    return target.with_name(f".crfopt-{os.urandom(6).hex()}.tmp")


@contextlib.contextmanager
def _holding(draft: Path) -> Iterator[None]:
    """Lock a draft while it is in use, and remove those beside it that killed runs have left."""
    with _locked(draft):
        for other in draft.parent.glob(f".crfopt-{'[0-9a-f]' * 12}.tmp"):
            with contextlib.suppress(OSError), _locked(other) as is_free:
                facts = other.lstat()
                is_begun = any(other.iterdir()) if stat.S_ISDIR(facts.st_mode) else facts.st_size
                # An empty one may be about to be locked. Without locks, only its age tells.
                wait = _DAY if is_free is None else 0 if is_begun else _MINUTE
                if other != draft and is_free is not False and time.time() >= facts.st_mtime + wait:
                    shutil.rmtree(other) if stat.S_ISDIR(facts.st_mode) else other.unlink()
        yield


@contextlib.contextmanager
def _locked(path: Path) -> Iterator[bool | None]:
    """Whether the lock was free, or None where there are no locks. It ends with the process."""
    with contextlib.ExitStack() as stack:
        is_free = None
        with contextlib.suppress(ImportError, OSError):
            import fcntl

            descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK | os.O_NOFOLLOW)
            stack.callback(os.close, descriptor)
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                is_free = True
            except BlockingIOError:
                is_free = False
        yield is_free


def _is_stream(path: Path) -> bool:
    """Whether it is a device or a pipe, which must be written to and never replaced."""
    return path.exists() and not (path.is_file() or path.is_dir())


def cannot_write(path: FilePath, error: OSError) -> CrfoptError:
    remedy = "create its folder" if isinstance(error, FileNotFoundError) else "mend that"
    return error_at(path, None, f"cannot write ({error.strerror}); {remedy} or choose another path")


@contextlib.contextmanager
def replacing(path: FilePath) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` only once it is whole and on the disk."""
    target = Path(os.path.realpath(path))
    draft = _draft_of(target)
    try:
        if _is_stream(Path(path)):
            with open(path, "wb") as stream:
                yield stream
            return
        with open(draft, "xb") as file, _holding(draft):
            yield file
            file.flush()
            os.fsync(file.fileno())
            file.close()
            if target.exists():
                draft.chmod(stat.S_IMODE(target.stat().st_mode))
            os.replace(draft, target)
    except OSError as error:
        raise cannot_write(path, error) from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def _checksum_of(pieces: list[memoryview]) -> int:
    return functools.reduce(lambda so_far, piece: zlib.crc32(piece, so_far), pieces, 0)


@dataclass(frozen=True)
class Format:
    """One kind of file."""

    noun: str
    magic: bytes
    version: int  # the one written, and the newest that can be read

    def write(self, path: FilePath, meta: Mapping[str, Any], arrays: Mapping[str, Array]) -> None:
        with replacing(path) as file:
            for piece in self.pieces(meta, arrays):
                file.write(piece)

    def pieces(self, meta: Mapping[str, Any], arrays: Mapping[str, Array]) -> Iterator[memoryview]:
        """The file's bytes, without a copy of the arrays."""
        listing = [[name, array.dtype.str, array.shape] for name, array in arrays.items()]
        header = json.dumps({"meta": meta, "arrays": listing}, allow_nan=False).encode()
        sections = [memoryview(_PREAMBLE.pack(self.magic, self.version, len(header)) + header)]
        sections += [np.ravel(array).view(np.uint8).data for array in arrays.values()]
        padded = [(each, memoryview(bytes(-len(each) % CACHE_LINE))) for each in sections]
        pieces = list(itertools.chain.from_iterable(padded))
        checksum = started(_checksum_of, pieces)  # while they are being written
        yield from pieces
        yield memoryview(_CHECKSUM.pack(checksum.result()))

    def read(self, path: FilePath) -> tuple[dict[str, Any], dict[str, Array]]:
        try:
            with open(path, "rb") as file:
                preamble = file.read(_PREAMBLE.size)
                self._check_preamble(preamble, path)
                if not file.seekable():
                    return self.parse(np.frombuffer(preamble + file.read(), np.uint8).copy(), path)
                size = os.fstat(file.fileno()).st_size
                require_memory(size, f"the {self.noun} {path}", "use a machine with more")
                content = zeros(size, np.uint8)
                file.seek(0)
                file.readinto(content.data)
        except OSError as error:
            message = f"cannot read the {self.noun} ({error.strerror}); check the path"
            raise error_at(path, None, message) from None
        return self.parse(content, path)

    def parse(self, content: Array, source: object) -> tuple[dict[str, Any], dict[str, Array]]:
        """The header's `meta`, and the arrays as views of the bytes `content`."""
        header_length = self._check_preamble(content[: _PREAMBLE.size].tobytes(), source)
        body, checksum = content[: -_CHECKSUM.size], content[-_CHECKSUM.size :]
        with self.checking(source):
            if _CHECKSUM.pack(zlib.crc32(body.data)) != checksum.tobytes():
                raise ValueError("it was cut short or altered: the checksum does not match")
            at = _PREAMBLE.size + header_length
            header = json.loads(body[_PREAMBLE.size : at].tobytes())
            json.dumps(header, allow_nan=False)  # what could not be written is not to be read
            arrays = {}
            for name, kind, shape in header["arrays"]:
                if kind not in ARRAY_TYPES or not all(type(n) is int and n >= 0 for n in shape):
                    raise ValueError("an array has an impossible type or shape")
                start = at + -at % CACHE_LINE
                at = start + math.prod(shape) * np.dtype(kind).itemsize
                arrays[name] = body[start:at].view(kind).reshape(shape)
            return dict(header["meta"]), arrays

    @contextlib.contextmanager
    def checking(self, source: object) -> Iterator[None]:
        """Report whatever goes wrong with a file's content as damage to the file."""
        try:
            yield
        except (ValueError, LookupError, TypeError, OverflowError, RecursionError) as error:
            cause = error if isinstance(error, ValueError) else "its header is malformed"
            message = f"the {self.noun} is damaged ({cause}); copy it again, or train again"
            raise error_at(source, None, message) from None

    def _check_preamble(self, preamble: bytes, source: object) -> int:
        """Returns the header's length."""
        if not preamble.startswith(self.magic):
            remedy = "give one that crfopt wrote"
            if preamble.startswith((b"lCRF", b"version: 100", b"#mdl#")):
                remedy = "bring a CRFsuite, CRF++ or Wapiti model over with `crfopt convert`"
            raise error_at(source, None, f"this is not a crfopt {self.noun}; {remedy}")
        _, version, header_length = _PREAMBLE.unpack(preamble.ljust(_PREAMBLE.size, b"\0"))
        if version > self.version:
            raise error_at(
                source,
                None,
                f"the {self.noun} has format version {version}, and this crfopt reads up to "
                f"{self.version}; upgrade crfopt",
            )
        return header_length


MODEL_FORMAT = Format("model", b"crfoptMD", version=3)  # see model/file.py
