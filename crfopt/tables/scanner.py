"""Compiled splitting, interning and joining of UTF-8 cells, with no Python work per cell.

Cells are hashed, compared and copied eight bytes at a time, so every buffer ends in slack.
"""

import functools
from collections.abc import Sequence

import numpy as np

from crfopt.compiler.arrays import Array
from crfopt.compiler.jit import compiled, inlined, variable
from crfopt.compiler.vector import lowest_bit
from crfopt.tables.table import Column

_TAB, _NEWLINE, _SPACE = b"\t\n "
_WORD = 8  # bytes
_FIRST_SLOTS = 1 << 13
_MASKS = np.frombuffer(  # _MASKS[n] keeps the first n bytes of a word
    b"".join((b"\xff" * count).ljust(_WORD, b"\0") for count in range(_WORD + 1)), np.uint64
)
_ONES = np.uint64(0x0101_0101_0101_0101)
_MIXER = np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio


class Lines:
    """Whole lines of text split into cells. A row is a line with exactly `width` of them.

    Runs of tabs part the cells, and so do spaces unless `tabs_only`. Cells are trimmed.
    """

    def __init__(self, text: bytes, width: int, tabs_only: bool) -> None:
        self.text = text
        self._bytes = np.frombuffer(bytearray().join((text, bytes(_WORD))), np.uint8)
        count = int(np.count_nonzero(self._bytes == _NEWLINE))
        self.offsets = np.zeros(count + 1, np.int32)
        self.widths = np.empty(count, np.int32)
        most_rows = min(count, len(text) // (2 * width)) + 1
        self.bounds = np.empty((most_rows, width, 2), np.int32)  # of each cell of each row
        _split(self._bytes, _words(self._bytes), tabs_only, self.offsets, self.widths, self.bounds)

    def __getitem__(self, line: int) -> str:
        return self.text[self.offsets[line] : self.offsets[line + 1] - 1].decode()

    def starting_with(self, prefix: bytes) -> Array:
        """The lines that start with `prefix` after any indent, in order."""
        places, firsts = self._beginnings
        lines = np.flatnonzero(firsts == prefix[0]) if prefix else np.arange(len(places))
        for at, byte in enumerate(prefix):
            lines = lines[self._bytes[places[lines] + at] == byte]
        return lines

    @functools.cached_property
    def _beginnings(self) -> tuple[Array, Array]:
        """Where each line's indent ends, and the byte there."""
        places = self.offsets[:-1].astype(np.intp)
        firsts = self._bytes.take(places)
        indented = np.flatnonzero((firsts == _SPACE) | (firsts == _TAB))
        if len(indented):
            solid = np.flatnonzero((self._bytes != _SPACE) & (self._bytes != _TAB))
            places[indented] = solid[np.searchsorted(solid, places[indented])]
            firsts = self._bytes.take(places)
        return places, firsts

    def column(self, index: int, rows: Array) -> Column:
        """One cell from each of `rows`, interned."""
        return _interned(self._bytes, self.bounds, index, rows)


def column_of_lines(text: str, gap: str = "\n") -> Column:
    """`Column.of(text.replace(gap, "\\n").split("\\n"))`, for one character of ASCII."""
    data = bytearray().join((text.encode(errors="surrogatepass"), b"\n", bytes(_WORD)))
    padded = np.frombuffer(data, np.uint8)
    stops = np.flatnonzero((padded == _NEWLINE) | (padded == ord(gap)))
    bounds = np.zeros((len(stops), 1, 2), np.int32)
    bounds[1:, 0, 0], bounds[:, 0, 1] = stops[:-1] + 1, stops
    return _interned(padded, bounds, 0, np.arange(len(stops)))


def _interned(text: Array, bounds: Array, index: int, rows: Array) -> Column:
    codes = np.empty(len(rows), np.int32)
    distinct = np.empty((len(rows), 3), np.int64)
    pool = np.empty(len(text), np.uint8)
    size, room = -1, _FIRST_SLOTS
    while size < 0:  # a table no larger than it must be stays in the cache
        slots = np.zeros(min(room, 4 << len(rows).bit_length()), np.int32)
        size, room = _intern(_words(text), bounds, index, rows, slots, distinct, codes), 16 * room
    size = _gather(text, distinct[:size], pool)
    return Column(codes, pool[:size].tobytes().decode(errors="surrogatepass").split("\n")[:-1])


def join_rows(columns: Sequence[Column], starts: Array) -> tuple[memoryview, Array]:
    """Tab-joined rows with a blank line after each sentence, and each row's offset, then the end.

    No value may hold a line feed.
    """
    values = [value for column in columns for value in column.values]
    pool = np.frombuffer(bytearray("\n".join([*values, "\0" * _WORD]).encode()), np.uint8)
    places = np.concatenate(([0], np.flatnonzero(pool == _NEWLINE) + 1))
    sizes = np.diff(places)
    cells = np.empty((len(columns), starts[-1]), np.int32)
    first = 0
    size = len(starts) - 1
    for column, codes in zip(columns, cells, strict=True):
        np.add(column.codes, first, out=codes)
        size += int(sizes[first : first + len(column.values)].take(column.codes).sum())
        first += len(column.values)
    text = np.empty(size + _WORD, np.uint8)
    offsets = np.empty(starts[-1] + 1, np.int64)
    _join(_words(pool), places, cells, starts, text, _words(text), offsets)
    return text.data[:size], offsets


def _words(buffer: Array) -> Array:
    """A view whose item i is the eight bytes from `buffer[i]` on."""
    return np.ndarray(len(buffer) - _WORD + 1, np.uint64, buffer, strides=(1,))


@inlined
def _next_blank(words: Array, at: int) -> int:
    """The first place from `at` on with a space or a control character: where a borrow starts."""
    while True:
        word = words[np.uintp(at)]
        borrows = (word - _ONES * np.uint64(_SPACE + 1)) & ~word & (_ONES << np.uint64(7))
        if borrows:
            return at + (lowest_bit(borrows) >> 3)
        at += _WORD


@compiled
def _split(
    text: Array, words: Array, tabs_only: bool, offsets: Array, widths: Array, bounds: Array
) -> None:
    separator = _TAB if tabs_only else _SPACE
    at = row = 0
    for line in range(len(widths)):
        count = 0
        while True:
            byte = text[np.uint64(at)]
            while (byte == _SPACE) | (byte == _TAB):
                at += 1
                byte = text[np.uint64(at)]
            if byte == _NEWLINE:
                break
            start = at
            while (byte != _NEWLINE) & (byte != _TAB) & (byte != separator):
                at = _next_blank(words, at + 1)
                byte = text[np.uint64(at)]
            stop = at
            while text[np.uint64(stop - 1)] == _SPACE:
                stop -= 1
            if count < bounds.shape[1]:
                cell = bounds[np.uintp(row), np.uintp(count)]
                cell[0], cell[1] = start, stop
            count += 1
        at += 1
        offsets[line + 1] = at
        widths[line] = count
        row += count == bounds.shape[1]


@compiled
def _intern(
    words: Array,
    bounds: Array,
    column: int,
    rows: Array,
    slots: Array,
    distinct: Array,
    codes: Array,
) -> int:
    """Returns how many cells are distinct, or -1 if they would crowd the slots.

    Open addressing: a slot holds a code plus one, and `distinct` its (start, size, first word).
    """
    count, last_slot = 0, np.uintp(len(slots) - 1)
    for token in range(len(rows)):
        cell = bounds[np.uintp(rows[token]), np.uintp(column)]
        start, size = variable(cell[0]), cell[1] - cell[0]
        head = _word_at(words, start, size)
        digest, at = head * _MIXER, _WORD
        while at < size:
            digest ^= digest >> np.uint64(29)
            digest, at = (digest ^ _word_at(words, start + at, size - at)) * _MIXER, at + _WORD
        slot = (digest >> np.uint64(32)) * np.uint64(len(slots)) >> np.uint64(32)
        while True:
            code = slots[slot] - 1
            if code < 0:
                if 4 * count >= len(slots):
                    return -1
                code, count = count, count + 1
                slots[slot], new = count, distinct[code]
                new[0], new[1], new[2] = start, size, head
                break
            known, at = distinct[np.uintp(code)], _WORD
            other, is_same = known[0], (known[1] == size) & (np.uint64(known[2]) == head)
            while is_same & (at < size):
                is_same = _word_at(words, start + at, size - at) == _word_at(
                    words, other + at, size - at
                )
                at += _WORD
            if is_same:
                break
            slot = (slot + np.uintp(1)) & last_slot
        codes[token] = code
    return count


@inlined
def _word_at(words: Array, at: int, left: int) -> np.uint64:
    """The bytes from `at` on, of which no more than `left`."""
    return words[np.uintp(at)] & _MASKS[np.uintp(left if left < _WORD else _WORD)]


@compiled
def _gather(text: Array, cells: Array, pool: Array) -> int:
    """Copy each (start, size) cell to `pool` with a line feed after it; return the bytes used."""
    used = 0
    for cell in range(len(cells)):
        for at in range(cells[cell, 1]):
            pool[used + at] = text[cells[cell, 0] + at]
        used += cells[cell, 1] + 1
        pool[used - 1] = _NEWLINE
    return used


@compiled
def _join(
    pool: Array,
    places: Array,
    cells: Array,
    starts: Array,
    text: Array,
    text_words: Array,
    offsets: Array,
) -> None:
    used = 0
    for sentence in range(len(starts) - 1):
        for token in range(np.uintp(starts[sentence]), np.uintp(starts[sentence + 1])):
            offsets[token] = used
            for column in range(len(cells)):
                cell = cells[column, token]
                start, size = (
                    places[np.uintp(cell)],
                    places[np.uintp(cell + 1)] - places[np.uintp(cell)],
                )
                text_words[np.uintp(used)] = pool[np.uintp(start)]
                at = _WORD
                while at < size:
                    text_words[np.uintp(used + at)] = pool[np.uintp(start + at)]
                    at += _WORD
                used += size
                text[np.uintp(used - 1)] = _TAB
            text[np.uintp(used - 1)] = _NEWLINE
        text[used] = _NEWLINE
        used += 1
    offsets[len(offsets) - 1] = used
