"""CRFsuite's binary model: a header, a table of weights, two of strings, and two indexes.

The kernels check no bounds, so every size, offset and index that is read is checked.
"""

import itertools
import logging
import struct
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from crfopt.compiler.arrays import Array, starts_of
from crfopt.compiler.jit import compiled, inlined, inner
from crfopt.errors import CrfoptError, error_at
from crfopt.export._plain import constant_transitions, plain, refuse
from crfopt.features.dictionary import UNKNOWN, Dictionary
from crfopt.features.dicts.extractor import DictExtractor
from crfopt.features.strings import Strings
from crfopt.io.decoding import check_encoding
from crfopt.kernels.layout import Layout
from crfopt.model.parts import Parts, Tagset
from crfopt.storage import FilePath, replacing
from crfopt.tables.table import MAX_LABELS

NAME = "a CRFsuite model"

# Magic, size, kind, version, labels, attributes; then where the five chunks lie.
_HEADER = struct.Struct("<4sI4sI4x7I")
MAGIC, _KIND = b"lCRF", (b"FOMC", 100)
_CHUNK = struct.Struct("<4sII")  # name, size and count
_WEIGHT = np.dtype(
    [("is_transition", "<u4"), ("source", "<u4"), ("label", "<u4"), ("value", "<f8")]
)
# Name, size, byte order, count, and where the list of the records' offsets lies.
_STRING_TABLE = struct.Struct("<4sI4xIII")
_BYTE_ORDER = 0x62445371
_HASH_TABLES = 256  # in a table of strings
_RECORD = struct.Struct("<II")  # number, and length with the final NUL
_WORD = 0xFFFF_FFFF

_Chunk = list[Any]  # bytes and arrays, in turn


def recognises(head: bytes) -> bool:
    return head.startswith(MAGIC)


def read(path: FilePath, encoding: str | None, columns: int | None) -> Parts:
    if columns is not None:
        raise error_at(path, None, "a CRFsuite model reads no columns; leave out --columns")
    return parse(Path(path).read_bytes(), path, encoding or "utf-8")


def parse(content: bytes, source: object, encoding: str) -> Parts:
    check_encoding(encoding)
    try:
        return _parse(content, encoding)
    except CrfoptError as error:
        message = str(error)
    except UnicodeError:
        message = f"its strings are not valid {encoding}; name their encoding with --encoding"
    except (ValueError, struct.error) as error:
        cause = error if isinstance(error, ValueError) else "an offset points past its end"
        message = f"the CRFsuite model is damaged ({cause}); copy it again"
    raise error_at(source, None, message)


def _parse(content: bytes, encoding: str) -> Parts:
    _, size, kind, version, labels, attributes, *offsets = _HEADER.unpack_from(content)
    if size != len(content):
        raise ValueError(f"it has {len(content):,} bytes, but its header says {size:,}")
    if (kind, version) != _KIND:
        raise ValueError("its kind or version is unknown")
    if not 0 < labels <= MAX_LABELS:
        raise ValueError(f"it has {labels:,} labels, where 1 to {MAX_LABELS:,} are possible")
    states = _strings(_chunk(content, offsets[1], b"CQDB"), labels, encoding)
    names = _strings(_chunk(content, offsets[2], b"CQDB"), attributes, encoding)
    if len(set(names)) < attributes:
        raise ValueError("an attribute comes twice")
    if len(set(states)) < labels:
        raise CrfoptError("a label comes twice, as in a recoded model's export; use the original")
    cells, values = _weights(_chunk(content, offsets[0], b"FEAT"), labels, attributes)
    layout = Layout.dense(labels, attributes, 1, shared=True).keeping(cells)
    extractor = DictExtractor(
        Dictionary(Strings.of(names)), DictExtractor.blank().transitions, cuts_at_nul=True
    )
    return Parts(
        extractor, Tagset(tuple(states)), layout, layout.pad(values), {"trainer": "CRFsuite"}
    )


def _chunk(content: bytes, offset: int, expected: bytes) -> bytes:
    name, size, _ = _CHUNK.unpack_from(content, offset)
    if name != expected or offset + size > len(content):
        raise ValueError(f"a {expected.decode()} table is not where its header says")
    return content[offset : offset + size]


def _strings(chunk: bytes, expected: int, encoding: str) -> list[str]:
    *_, count, listing = _STRING_TABLE.unpack_from(chunk)
    if count != expected or listing + 4 * count > len(chunk):
        raise ValueError("a table of strings has the wrong length")
    strings, room = [], len(chunk)  # records that overlap could add up to any size
    for index, offset in enumerate(np.frombuffer(chunk, "<u4", count, listing).tolist()):
        number, length = _RECORD.unpack_from(chunk, offset)
        start, room = offset + _RECORD.size, room - length
        if number != index or room < 0 or chunk.find(0, start) != start + length - 1 or not length:
            raise ValueError("a string is malformed")
        strings.append(chunk[start : start + length - 1].decode(encoding))
    return strings


def _weights(chunk: bytes, labels: int, attributes: int) -> tuple[Array, Array]:
    """The cells that have a weight, as `Layout.keeping` takes them, and those weights."""
    *_, count = _CHUNK.unpack_from(chunk)
    if _CHUNK.size + count * _WEIGHT.itemsize != len(chunk):
        raise ValueError("the table of weights has the wrong length")
    table = np.frombuffer(chunk, _WEIGHT, count, _CHUNK.size)
    is_transition, source, label = (
        table[name].astype(np.int64) for name in ("is_transition", "source", "label")
    )
    if np.any(
        (is_transition > 1)
        | (label >= labels)
        | (source >= np.where(is_transition, labels, attributes))
    ):
        raise ValueError("a weight belongs to no label or attribute")
    cells, order = np.unique(
        (source + is_transition * attributes) * labels + label, return_index=True
    )
    if len(cells) < count or not np.isfinite(table["value"]).all():
        raise ValueError("a weight comes twice, or is not a number")
    return cells, table["value"][order].astype(np.float64)


def write(parts: Parts, path: FilePath) -> None:
    pieces = _pieces(parts, None)
    with replacing(path) as file:
        file.writelines(pieces)
    logger = logging.getLogger("crfopt")
    if not isinstance(parts.extractor, DictExtractor):
        logger.info("CRFsuite has no templates: give each token its rules' text as attributes")
    if len(parts.tagset.labels) < len(parts.tagset.states):
        logger.info("it gives labels but no probabilities; for those, train with --no-iobes")


def content_of(parts: Parts, labels: Sequence[str] | None = None) -> bytes:
    """The file's bytes. `labels` lists the states of a model that is not recoded, in any order."""
    return b"".join(_pieces(parts, labels))


def _pieces(parts: Parts, order: Sequence[str] | None) -> _Chunk:
    if not parts.layout.shared:
        cause = "its transitions depend on the tokens"
        refuse("CRFsuite", cause, "train it without macros in the template's B rules")
    parts = plain(parts, "CRFsuite")
    labels = parts.tagset.states if order is None else order
    places = np.arange(len(labels))  # in the file, of each state
    if order is not None:
        places[:] = list(map(order.index, parts.tagset.states))
    layout, names, transitions = parts.layout, parts.extractor.states.names, _transitions(parts)
    starts = layout.pair_starts[: layout.state_rows + 1]
    own, (before, after) = int(starts[-1]), np.nonzero(transitions[np.argsort(places)])
    if 24 * (own + len(before)) + 45 * names.size + len(names.text) > _WORD - (1 << 24):
        refuse("CRFsuite", "its files end at 4 GB", "shrink the model first")

    table = np.zeros(own + len(before), _WEIGHT)
    table["is_transition"][own:] = 1
    table["source"] = np.append(np.repeat(np.arange(names.size), np.diff(starts)), before)
    table["label"] = places[np.append(layout.pair_labels[:own], after)]
    table["value"] = np.append(parts.weights[:own], transitions[np.argsort(places)[before], after])
    counts = Counter(labels)
    chunks: list[_Chunk] = [
        [_CHUNK.pack(b"FEAT", _CHUNK.size + table.nbytes, len(table)), table.view(np.uint8)],
        _string_table(Strings.of(labels), np.array([counts[label] == 1 for label in labels])),
        _string_table(names, np.ones(names.size, bool)),
    ]
    transition_starts = own + np.searchsorted(before, np.arange(len(labels) + 1))
    for name, firsts in [(b"LFRF", transition_starts), (b"AFRF", starts)]:
        chunks.append(_index(name, firsts, _offsets(chunks)[-1]))
    *offsets, size = _offsets(chunks)
    header = _HEADER.pack(MAGIC, size, *_KIND, len(labels), names.size, *offsets)
    return [header, *itertools.chain(*chunks)]


def _offsets(chunks: list[_Chunk]) -> list[int]:
    """Where each starts, and where the last ends."""
    sizes = (sum(memoryview(piece).nbytes for piece in chunk) for chunk in chunks)
    return list(itertools.accumulate(sizes, initial=_HEADER.size))


def _transitions(parts: Parts) -> Array:
    """(K, K) the sum of the weights of the transition attributes, which every transition has."""
    layout, extractor = parts.layout, parts.extractor
    pairs = np.arange(layout.pair_starts[layout.state_rows], len(parts.weights))
    rows, labels = layout.cells(pairs)
    matrices = np.zeros((layout.rows - layout.state_rows, layout.labels))
    matrices[rows - layout.state_rows, labels] = parts.weights[pairs]
    names = constant_transitions(extractor)
    ids = extractor.transitions.table.find(Dictionary(Strings.of(names)).keys())
    return matrices.reshape(-1, layout.labels, layout.labels)[ids[ids != UNKNOWN]].sum(axis=0)


def _index(name: bytes, starts: Array, offset: int) -> _Chunk:
    """Where each source's list lies; then the lists: a count, and the numbers of the weights."""
    sources = len(starts) - 1
    lists = np.insert(
        np.arange(*starts[[0, -1]], dtype="<u4"), starts[:-1] - starts[0], np.diff(starts)
    )
    first = _CHUNK.size + 4 * sources
    places = offset + first + 4 * (starts[:-1] - starts[0] + np.arange(sources))
    return [_CHUNK.pack(name, first + lists.nbytes, sources), places.astype("<u4"), lists]


def _string_table(strings: Strings, findable: Array) -> _Chunk:
    """The records; hash tables, half full, of those that are `findable`; each record's offset.

    A label that several states share is not findable, so that asking CRFsuite for its probability
    fails, and does not answer for one of them.
    """
    first = _STRING_TABLE.size + 8 * _HASH_TABLES
    offsets = starts_of(np.diff(strings.starts) + _RECORD.size + 1)
    records = np.zeros(offsets[-1] + -offsets[-1] % 4, np.uint8)
    hashes = np.empty(strings.size, np.int64)
    _fill_records(strings, offsets, records, hashes)

    sizes = 2 * np.bincount(hashes % _HASH_TABLES, minlength=_HASH_TABLES)
    bounds, slots = starts_of(sizes), np.zeros((2 * strings.size, 2), np.uint32)
    _fill_slots(hashes[findable], first + offsets[:-1][findable], bounds, slots)
    places = np.where(sizes, first + len(records) + 8 * bounds[:-1], 0)
    listing = first + len(records) + slots.nbytes
    return [
        _STRING_TABLE.pack(b"CQDB", listing + 4 * strings.size, _BYTE_ORDER, strings.size, listing),
        np.column_stack([places, sizes]).astype("<u4").ravel(),
        records,
        slots.ravel(),
        (first + offsets[:-1]).astype("<u4"),
    ]


@compiled
def _fill_records(strings: Strings, offsets: Array, records: Array, hashes: Array) -> None:
    text, starts = strings
    for number in range(len(hashes)):
        at, length = offsets[number], starts[number + 1] - starts[number]
        for byte in range(4):
            records[at + byte] = number >> 8 * byte
            records[at + 4 + byte] = length + 1 >> 8 * byte
        for byte in range(length):
            records[at + 8 + byte] = text[starts[number] + byte]
        hashes[number] = _lookup3(records[at + 8 : offsets[number + 1]])


@compiled
def _fill_slots(hashes: Array, offsets: Array, bounds: Array, slots: Array) -> None:
    for number in range(len(hashes)):
        which = hashes[number] % _HASH_TABLES
        table = slots[bounds[which] : bounds[which + 1]]
        slot = (hashes[number] >> 8) % len(table)
        while table[slot, 1]:
            slot = (slot + 1) % len(table)
        table[slot, 0], table[slot, 1] = hashes[number], offsets[number]


@inner
def _lookup3(key: Array) -> int:
    """Bob Jenkins's `hashlittle` of a key that is not empty. Only the low 32 bits count."""
    a = b = c = 0xDEADBEEF + len(key)
    for at in range(0, len(key), 12):
        a, b, c = a + _word(key, at), b + _word(key, at + 4), c + _word(key, at + 8)
        if at + 12 < len(key):
            for bits in (4, 6, 8, 16, 19, 4):
                a, b, c = b, c + b, (a - c) ^ _rotated(c, bits)
    for bits in (14, 11, 25, 16, 4, 14, 24):
        a, b, c = b, (c ^ b) - _rotated(b, bits), a
    return b & _WORD


@inlined
def _word(key: Array, at: int) -> int:
    word = 0
    for byte in range(min(4, len(key) - at)):
        word |= int(key[at + byte]) << 8 * byte
    return word


@inlined
def _rotated(word: int, bits: int) -> int:
    return word << bits | (word & _WORD) >> 32 - bits
