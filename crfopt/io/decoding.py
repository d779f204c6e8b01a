"""The one place where text files are opened and decoded."""

import codecs
import contextlib
import errno
import gzip
import io
import logging
import os
import re
import select
import stat
import sys
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from typing import IO, Any

import numpy as np

from crfopt.errors import CrfoptError, error_at
from crfopt.io import archives
from crfopt.io.archives import Source as Source
from crfopt.memory import require_memory

logger = logging.getLogger("crfopt")

MAX_LINE_BYTES = 1 << 24

BLANKS = " \t"  # and no others: a non-breaking or full-width space is a token

_BOMS = {  # UTF-32 first: its little-endian mark starts like UTF-16's
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_NOT_TEXT = {
    archives.ZIP_MAGIC: "a zip archive or a workbook; unpack it, or save the sheet as CSV",
    b"x\x9c": "compressed, as a .spacy file is; give that by its name, as labelled data",
    b"\xd0\xcf\x11\xe0": "an Office document; save it as CSV",
    b"\xfd7zXZ\x00": "compressed with xz; unpack it, or use gzip",
    b"\x28\xb5\x2f\xfd": "compressed with zstd; unpack it, or use gzip",
    b"BZh91AY&SY": "compressed with bzip2; unpack it, or use gzip",
}
_HEAD_BYTES = 16
_BULK_BYTES = 1 << 14  # whoever sends this much at once is not waiting for an answer to it
_BULK_PATIENCE = 0.05  # seconds
_JSON_ARRAY = re.compile(rb'(?:\xef\xbb\xbf)?\[ ?[{\[]"')  # a whole file may be one line
_JSON = re.compile(rb'[\s\[]*[{\[]\s*"')
_XML_ENCODING = re.compile(rb"""<\?xml\s[^>]*encoding\s*=\s*["']([\w.-]{1,40})["']""")
_WESTERN = ("cp1252", "iso8859-1", "iso8859-15")  # whose text never passes for UTF-8 by chance
_BEYOND_CHANCE = 8  # characters outside ASCII; a word or two of another encoding may pass
_LOOKAHEAD_BYTES = 1 << 12
_LEADING_BOMS = re.compile(b"(?m)^(?:\xef\xbb\xbf)+")  # `cat` leaves them inside a file


def name_of(path: Source) -> str:
    """What messages call a file."""
    return "<stdin>" if os.fspath(path) == "-" else os.fspath(path)


def is_live(path: Source) -> bool:
    """Whether it is a pipe or a terminal, whose writer may wait for an answer before going on."""
    try:
        status = os.fstat(sys.stdin.fileno()) if os.fspath(path) == "-" else os.stat(path)
    except (OSError, ValueError):
        return False
    return not stat.S_ISREG(status.st_mode)


def read_text(path: Source, encoding: str | None = None) -> str:
    """A whole file, with every line ending in a line feed."""
    return b"".join(read_chunks(path, encoding)).decode()


def read_chunks(
    path: Source, encoding: str | None = None, size: int = 1 << 20, *, live: bool = False
) -> Iterator[bytes]:
    """A file as UTF-8, about `size` bytes of whole lines at a time, each ending in a line feed.

    `encoding` is for a file that does not show its own. If `live`, the lines that have come down a
    pipe are given without waiting for more.
    """
    source = name_of(path)
    with open_bytes(path, live) as stream:
        yield from _whole_lines(_recode(stream, encoding, size, source), source)


def read_verbatim(path: Source, encoding: str | None) -> str:
    """A whole file with its line ends as they are, and with any byte-order mark of UTF-8."""
    read_text(path, encoding)  # which reports whatever is wrong with the file
    with open_bytes(path) as stream:
        has_mark = stream.read(len(codecs.BOM_UTF8)) == codecs.BOM_UTF8
    with open_bytes(path) as stream:
        text = b"".join(_recode(stream, encoding, 1 << 20, None)).decode()
    return text if has_mark else text.removeprefix("\ufeff")


def joined(chunks: Iterable[bytes], source: str) -> bytes:
    """For a format that is read whole. It stops as soon as the result could not fit in memory."""
    parts, size = [], 0
    for chunk in chunks:
        size += len(chunk)
        require_memory(archives.EXPANSION * size, f"{source}: reading it whole", "split the file")
        parts.append(chunk)
    return b"".join(parts)


@contextlib.contextmanager
def open_bytes(path: Source, live: bool = False) -> Iterator[Any]:
    """A stream to `read` from, which undoes gzip, or a zip archive of one file."""
    source, packing = name_of(path), "gzip"
    if members := not os.path.isdir(path) and archives.members_of(path):
        if len(members) > 1:
            found = f"the zip archive holds {archives.listing(members)}"
            raise error_at(source, None, f"{found}; unpack it, and name the files")
        (path,) = members
    try:
        if isinstance(path, archives.ZipMember):
            packing = "zip"
            with path.open() as member:
                yield member
        else:
            piped = os.fspath(path) == "-"
            with contextlib.nullcontext(sys.stdin.buffer) if piped else open(path, "rb") as file:
                stream: Any = _Input(file, live and is_live(path))
                is_gzip = stream.head.startswith(b"\x1f\x8b")
                yield gzip.GzipFile(fileobj=stream) if is_gzip else stream
    except (gzip.BadGzipFile, zipfile.BadZipFile, zlib.error, EOFError) as error:
        message = f"the {packing} data is damaged or cut short ({error!s:.200})"
        raise error_at(source, None, message) from None
    except OSError as error:
        cause = "it is closed" if error.errno == errno.EBADF else error.strerror or error
        raise error_at(source, None, f"cannot read it: {cause}") from None


def lines_of(chunk: bytes) -> list[str]:
    return chunk.decode().split("\n")[:-1]


def numbered_lines(chunks: Iterable[bytes]) -> Iterator[Iterable[tuple[int, str]]]:
    """Each chunk's lines, with their numbers in the file."""
    first = 1
    for lines in map(lines_of, chunks):
        yield enumerate(lines, first)
        first += len(lines)


def check_encoding(encoding: str | None) -> str:
    """Returns its usual name."""
    try:
        "a".encode(encoding or "utf-8")
    except (LookupError, ValueError):
        message = f"unknown encoding {encoding!r}; use a name such as utf-8, cp1252 or euc-jp"
        raise CrfoptError(message) from None
    return codecs.lookup(encoding or "utf-8").name


class _Undecodable(Exception):
    """Raised once all the text before the fault is out, so that its line can be counted."""


class _Input(io.RawIOBase):
    """A stream whose first bytes can be seen ahead, and which is never read past its end.

    A terminal would wait for another Ctrl-D there.
    """

    def __init__(self, file: Any, live: bool) -> None:
        self._file, self._live, self._has_ended = file, live, False
        self.head = b""
        while len(self.head) < _HEAD_BYTES and b"\n" not in self.head and not self._has_ended:
            self.head += self._more(_HEAD_BYTES)

    def read(self, size: int = -1) -> Any:
        """`size` bytes; fewer at the end, or if it is live and no more have come yet."""
        parts, self.head = [self.head[:size]], self.head[size:]
        count = len(parts[0])
        while count < size and not self._has_ended:
            if count and self._live and not self._is_ready(_BULK_PATIENCE * (count >= _BULK_BYTES)):
                break
            parts.append(self._more(size - count))
            count += len(parts[-1])
        return b"".join(parts)

    def _more(self, size: int) -> bytes:
        data = os.read(self._file.fileno(), size) if self._live else self._file.read1(size)
        self._has_ended = not data
        return data

    def _is_ready(self, patience: float) -> bool:
        try:
            return bool(select.select([self._file], [], [], patience)[0])
        except (OSError, ValueError):  # Windows cannot tell
            return False


def _recode(
    stream: IO[bytes], encoding: str | None, size: int, source: str | None
) -> Iterator[bytes]:
    """`encoding` may be meant for another file, so what is plainly UTF-8 is read as that."""
    raw = stream.read(_HEAD_BYTES + size)
    name, is_json = _choose_encoding(raw, encoding), bool(_JSON.match(raw))
    decoder = codecs.getincrementaldecoder(name)()
    is_unsure = name != "utf-8" and not name.startswith(("utf-16", "utf-32"))
    remedy = "name the file's encoding with --encoding, such as cp1252, latin-1, euc-jp or gb18030"
    while True:
        if is_unsure and not raw.isascii():
            is_unsure = False
            raw += stream.read(_LOOKAHEAD_BYTES) if raw[-1] > 0x7F else b""
            if _utf8_characters(raw) >= (1 if is_json or name in _WESTERN else _BEYOND_CHANCE):
                if source:
                    logger.info("%s is valid UTF-8, and is read as that, not as %s", source, name)
                name, decoder = "utf-8", codecs.getincrementaldecoder("utf-8")()
                remedy = "the lines before it are, so save the whole file in one encoding"
        state = decoder.getstate()
        try:
            is_plain = name == "utf-8" and not state[0] and raw.isascii()
            yield raw if is_plain else decoder.decode(raw, final=not raw).encode()
        except UnicodeDecodeError as error:
            decoder.setstate(state)
            sound = len(raw) - (len(error.object) - error.start)
            with contextlib.suppress(UnicodeError):
                yield decoder.decode(raw[: max(sound, 0)]).encode()
            found = f"byte 0x{error.object[error.start]:02x} is not valid {name}"
            raise _Undecodable(f"{found}; {remedy}") from None
        except UnicodeError as error:
            raise _Undecodable(f"this is not valid {name} ({error}); check --encoding") from None
        if not raw:
            return
        raw = stream.read(size)


def _choose_encoding(head: bytes, encoding: str | None) -> str:
    """By a byte-order mark, an XML declaration or `encoding`, in that order."""
    given = check_encoding(encoding)
    for magic, what in _NOT_TEXT.items():
        if head.startswith(magic):
            raise _Undecodable(f"this is not a text file: it is {what}")
    for mark, name in _BOMS.items():
        if head.startswith(mark):
            return name
    declared = "utf-8"
    if declaration := _XML_ENCODING.match(head):
        with contextlib.suppress(CrfoptError):
            declared = check_encoding(declaration[1].decode())
    if not declared.startswith("utf-"):  # which an editor leaves standing when it saves otherwise
        return declared
    is_narrow = b"\0" not in head and _JSON.match(head)
    return "utf-8" if is_narrow and given.startswith(("utf-16", "utf-32")) else given


def _utf8_characters(raw: bytes) -> int:
    """How many it has outside ASCII; 0 unless it is valid, but for a last one that is cut short."""
    try:
        text = codecs.getincrementaldecoder("utf-8")().decode(raw)
    except UnicodeDecodeError:
        return 0
    return len(text) - len(text.encode("ascii", "ignore"))


def _whole_lines(pieces: Iterator[bytes], source: str) -> Iterator[bytes]:
    line = 1  # the number of the line that `rest` starts
    rest = b""
    try:
        for piece in pieces:
            rest += piece
            is_limited = line > 1 or not _JSON_ARRAY.match(rest)
            # A carriage return near the end may yet be followed by its line feed.
            cut = rest.rfind(b"\n") + 1
            cut = max(cut, rest.rfind(b"\r", cut, max(len(rest) - 2, 0)) + 1)
            chunk, rest = _normalised(rest[:cut]), rest[cut:]
            _check(chunk, source, line, is_limited)
            line += _count_lines(chunk)
            _check(rest, source, line, is_limited)
            if chunk:
                yield chunk
    except _Undecodable as fault:
        raise error_at(source, line + _normalised(rest).count(b"\n"), str(fault)) from None
    if rest := _normalised(rest).removesuffix(b"\x1a"):  # DOS ends a file with Ctrl-Z
        yield rest if rest.endswith(b"\n") else rest + b"\n"


def _count_lines(chunk: bytes) -> int:
    """Ten times as fast as `bytes.count`."""
    return int(np.count_nonzero(np.frombuffer(chunk, np.uint8) == ord("\n")))


def _normalised(chunk: bytes) -> bytes:
    if b"\r" in chunk:  # CR CR LF is what a CRLF writer leaves in a Windows text stream
        chunk = chunk.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if b"\xef" in chunk and codecs.BOM_UTF8 in chunk:
        chunk = _LEADING_BOMS.sub(b"", chunk)
    return chunk


def _check(chunk: bytes, source: str, line: int, is_limited: bool) -> None:
    if (at := chunk.find(b"\0")) >= 0:
        raise error_at(
            source,
            line + chunk.count(b"\n", 0, at),
            "found a NUL byte, so this is not text, or it is UTF-16 without a byte-order mark; "
            "for that, give --encoding utf-16-le or utf-16-be",
        )
    at = 0
    while is_limited and len(chunk) - at > MAX_LINE_BYTES:
        end = chunk.rfind(b"\n", at, at + MAX_LINE_BYTES + 1)
        if end < 0:
            raise error_at(
                source,
                line + chunk.count(b"\n", 0, at),
                f"the line is longer than the limit of {MAX_LINE_BYTES >> 20} MiB; "
                "write a token, or a text, on each line",
            )
        at = end + 1
