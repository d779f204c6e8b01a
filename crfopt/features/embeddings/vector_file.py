"""Files of word vectors: GloVe's, fastText's .vec, and word2vec's text and binary formats."""

import codecs
import contextlib
import gzip
import itertools
import re
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import IO, Any

import numpy as np

from crfopt.compiler.arrays import Array
from crfopt.compiler.jit import compiled, inlined
from crfopt.errors import CrfoptError, error_at
from crfopt.features.word_keys import keys_of_bytes
from crfopt.storage import FilePath, replacing
from crfopt.tables.spool import Spool

_BLOCK_BYTES = 1 << 22
_MOST_DIMENSIONS = 4096
_LONGEST_LINE = 1 << 20  # bytes
_HEADER = re.compile(rb"\s*(\d{1,12})[ \t]+(\d{1,12})\s*")
_NUMBER = re.compile(rb"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")
_NEVER_IN_NUMBERS = re.compile(rb"[^\t\r -~]")
_FASTTEXT_MODEL = b"\xba\x16\x4f\x2f"
_REMEDY = "give a file from `crfopt vectors`, GloVe, word2vec or fastText"

_Block = tuple[list[bytes], Array]  # words, and their vectors


@dataclass(frozen=True, eq=False)
class Vectors:
    """In the order of the file, which as a rule has the commonest word first."""

    keys: Array
    directions: Array  # (words, dimensions) int8; mapped from the disk if they are many
    checksum: int
    source: str


def read_vectors(path: FilePath) -> Vectors:
    keys, directions, checksum = [], Spool(np.int8), 0
    with _opened(path) as stream:
        for words, rows in _blocks(stream, path):
            peaks = np.abs(rows).max(axis=1, keepdims=True)
            rounded = np.rint(rows / np.where(peaks, peaks, 1) * 127).astype(np.int8)
            keys.append(keys_of_bytes(words))
            directions.append(rounded.ravel())
            checksum = zlib.crc32(rounded.data, checksum)
    if not (count := sum(map(len, keys))):
        raise error_at(path, None, f"found no vectors; {_REMEDY}")
    every_key = np.concatenate(keys)
    checksum = zlib.crc32(every_key.data, checksum)
    return Vectors(every_key, directions.finish().reshape(count, -1), checksum, str(path))


def write_vectors(path: FilePath, words: Sequence[str], vectors: Array) -> None:
    """In word2vec's text format; gzipped if the name ends in .gz."""
    line = "%s" + " %.4f" * vectors.shape[1] + "\n"
    lines = (line % (word, *row.tolist()) for word, row in zip(words, vectors, strict=True))
    with replacing(path) as plain, contextlib.ExitStack() as stack:
        file: Any = plain
        if str(path).endswith(".gz"):
            file = stack.enter_context(gzip.GzipFile("", "wb", 1, plain, mtime=0))
        file.write(b"%d %d\n" % vectors.shape)
        file.writelines(map(str.encode, lines))


@contextlib.contextmanager
def _opened(path: FilePath) -> Iterator[Any]:
    try:
        with open(path, "rb") as file:
            stream: Any = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
            if file.peek(4).startswith(b"PK\3\4"):
                stream = _only_member(zipfile.ZipFile(file), path)
            is_wide = stream.peek(2).startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
            yield codecs.EncodedFile(stream, "utf-8", "utf-16") if is_wide else stream
    except UnicodeError as error:
        raise error_at(path, None, f"it is not valid UTF-16 ({error}); save it as UTF-8") from None
    except (gzip.BadGzipFile, zipfile.BadZipFile, zlib.error, EOFError) as error:
        raise error_at(path, None, f"it is damaged or cut short ({error}); fetch it anew") from None
    except OSError as error:
        raise error_at(path, None, f"cannot read it: {error.strerror or error}") from None


def _only_member(archive: zipfile.ZipFile, path: FilePath) -> IO[bytes]:
    if len(names := archive.namelist()) != 1:
        raise error_at(path, None, f"it holds {', '.join(names):.200}; unpack it, and give one")
    try:
        return archive.open(names[0])
    except (RuntimeError, NotImplementedError) as error:
        raise error_at(path, None, f"cannot unpack it ({error}); unpack it first") from None


def _blocks(stream: IO[bytes], path: FilePath) -> Iterator[_Block]:
    first = stream.readline(_LONGEST_LINE).removeprefix(b"\xef\xbb\xbf")
    if first.startswith(_FASTTEXT_MODEL):
        raise error_at(path, None, "this is a fastText model; give the .vec file that goes with it")
    if not first:
        return
    header = _HEADER.fullmatch(first)
    numbers = itertools.takewhile(_NUMBER.fullmatch, reversed(first.split()[1:]))
    dimensions = int(header[2]) if header else len(list(numbers))
    if not 2 <= dimensions <= _MOST_DIMENSIONS:
        expected = f"a word and 2 to {_MOST_DIMENSIONS:,} numbers, or a header that counts those"
        raise error_at(path, 1, f"this is not {expected}; {_REMEDY}")

    start = (b"" if header else first) + stream.read(_BLOCK_BYTES)
    chunks = itertools.chain([start], iter(lambda: stream.read(_BLOCK_BYTES), b""))
    if header and _is_binary(start, dimensions):
        blocks = _binary_blocks(chunks, dimensions, path)
    else:
        blocks = _text_blocks(chunks, dimensions, path, 2 if header else 1)
    count, last = 0, b""
    for words, rows in blocks:
        count, last = count + len(words), words[-1] if words else last
        yield words, rows
    # GloVe adds a row for unknown words, which its header does not count.
    if header and int(header[1]) not in (count, count - (last == b"<unk>")):
        message = f"the header promises {int(header[1]):,} words, but there are {count:,}"
        raise error_at(path, 1, f"{message}; fetch it anew or, if you cut it, remove this line")


def _is_binary(start: bytes, dimensions: int) -> bool:
    """Whether the first word is followed by what is no line of text."""
    line = start.lstrip().partition(b"\n")[0]
    fields = line.split()[1:]
    if len(fields) >= dimensions and all(map(_NUMBER.fullmatch, fields[-dimensions:])):
        return False
    after = start.partition(b" ")[2][: 4 * dimensions]
    return bool(_NEVER_IN_NUMBERS.search(after.replace(b"\n", b"")))


def _binary_blocks(chunks: Iterator[bytes], dimensions: int, path: FilePath) -> Iterator[_Block]:
    """Each word is followed by a space, its float32 numbers, and perhaps a line feed."""
    rest, size = b"", 4 * dimensions
    for chunk in chunks:
        data, at, words, numbers = rest + chunk, 0, [], []
        while 0 <= (space := data.find(b" ", at)) < len(data) - size:
            words.append(data[at:space].lstrip(b"\n"))
            at = space + 1 + size
            numbers.append(data[space + 1 : at])
        rows = np.frombuffer(b"".join(numbers), "<f4").reshape(-1, dimensions)
        if len(bad := np.flatnonzero(~np.isfinite(rows).all(axis=1))):
            word = words[bad[0]].decode(errors="replace")
            raise error_at(path, None, f"the vector of {word!r:.40} is not finite; {_REMEDY}")
        yield words, rows
        if len(rest := data[at:]) > _LONGEST_LINE:
            break
    if rest.strip():
        raise error_at(path, None, "the last vector is cut short; fetch the file anew")


def _text_blocks(
    chunks: Iterator[bytes], dimensions: int, path: FilePath, line: int
) -> Iterator[_Block]:
    rest = b""
    for chunk in itertools.chain(chunks, [b"\n"]):
        data = rest + chunk
        text = np.frombuffer(data, np.uint8)
        ends = np.flatnonzero(text == ord("\n"))
        most = min(len(ends), len(data) // (2 * dimensions)) + 1
        spans, rows = np.empty((most, 2), np.int64), np.empty((most, dimensions), np.float32)
        count, sound = _parse(text, ends, spans, rows)
        rest = data[ends[-1] + 1 :] if len(ends) else data
        if sound < len(ends) or len(rest) > _LONGEST_LINE:
            raise _bad_line(path, line + sound, data.split(b"\n", sound + 1)[sound], dimensions)
        line += len(ends)
        yield [data[start:stop] for start, stop in spans[:count].tolist()], rows[:count]


def _bad_line(path: FilePath, number: int, line: bytes, dimensions: int) -> CrfoptError:
    fields = line.split()[1:]
    cause = f"found {len(fields):,} numbers after the word, not {dimensions:,}"
    if len(fields) == dimensions or not all(map(_NUMBER.fullmatch, fields)):
        odd = (f for f in fields if not (_NUMBER.fullmatch(f) and abs(float(f)) < _LARGEST))
        cause = f"{next(odd, line).decode(errors='replace')!r:.40} is not a finite number"
    return error_at(path, number, f"{cause}; mend the line, or fetch the file anew")


_LARGEST = 1e38
_POWERS = 10.0 ** np.arange(-300, 301)
_SPACE, _TAB, _RETURN, _ZERO, _POINT, _PLUS, _MINUS, _EXPONENT = b" \t\r0.+-e"


@compiled
def _parse(text: Array, ends: Array, spans: Array, rows: Array) -> tuple[int, int]:
    """Read the lines that end at `ends`. A published file has half a billion numbers.

    A word may hold spaces, as some of GloVe's do, if no number follows one. Returns how many
    vectors there were, and how many lines came before the first that is wrong.
    """
    count = at = 0
    for line in range(len(ends)):
        start, stop, filled = at, at, -1
        while at < ends[line]:
            if _is_blank(text[at]):
                at += 1
                continue
            value, at = _number(text, at)
            if filled < 0 or not abs(value) < _LARGEST:
                if filled > 0:
                    return count, line
                stop, filled = at, 0
            elif filled == rows.shape[1]:
                return count, line
            else:
                rows[count, filled] = value
                filled += 1
        if filled == rows.shape[1]:
            spans[count, 0], spans[count, 1] = start, stop
            count += 1
        elif filled >= 0:
            return count, line
        at += 1
    return count, len(ends)


@inlined
def _is_blank(byte: int) -> bool:
    return byte <= _SPACE and (byte == _SPACE or (byte >= _TAB and byte <= _RETURN))


@inlined
def _digits(text: Array, at: int, value: float) -> tuple[float, int]:
    while text[np.uintp(at)] >= _ZERO and text[np.uintp(at)] <= _ZERO + 9:
        value, at = 10 * value + (text[np.uintp(at)] - _ZERO), at + 1
    return value, at


@inlined
def _sign(text: Array, at: int) -> tuple[int, int]:
    byte = text[np.uintp(at)]
    return 1 - 2 * (byte == _MINUS), at + ((byte == _MINUS) | (byte == _PLUS))


@inlined
def _number(text: Array, at: int) -> tuple[float, int]:
    """The value of the field that starts here, or NaN; and where it stops."""
    sign, first = _sign(text, at)
    value, at = _digits(text, first, 0.0)
    is_number, power = at > first, 0.0
    if text[at] == _POINT:
        first = at + 1
        value, at = _digits(text, first, value)
        is_number, power = is_number or at > first, float(first - at)
    if text[at] | 0x20 == _EXPONENT:
        direction, first = _sign(text, at + 1)
        exponent, at = _digits(text, first, 0.0)
        is_number, power = is_number and at > first, power + direction * exponent
    while not _is_blank(text[at]):
        is_number, at = False, at + 1
    scale = _POWERS[int(min(max(power, -300.0), 300.0)) + 300]
    return sign * value * scale if is_number else np.nan, at
