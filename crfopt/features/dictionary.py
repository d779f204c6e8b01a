"""From an attribute's key to its number."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from crfopt.compiler.arrays import Array, zeros
from crfopt.compiler.jit import compiled, inlined
from crfopt.compiler.vector import minimum, prefetch
from crfopt.errors import CrfoptError
from crfopt.features.strings import Strings
from crfopt.memory import require_memory

UNKNOWN = -1
MOST_HASH_BITS = 30
_MOST_ATTRIBUTES = 2**31 - 1
_LOOK_AHEAD = 16  # keys between a slot's prefetch and its use


def key_mask(hash_bits: int | None) -> int:
    """The bits of a key that tell attributes apart: all 61, or under hashing only the lowest."""
    return (1 << (hash_bits or 61)) - 1


class KeyTable:
    """A growing hash table that numbers keys from 0, in the order in which they first come."""

    def __init__(self, keys: Array | None = None, hash_bits: int | None = None) -> None:
        self._hash_bits = hash_bits
        self.slots = zeros((0, 2), np.uint64)  # (a power of two, 2): key, and number + 1 or 0
        self.size = 0
        self.reserve(0 if keys is None else len(keys))
        if keys is not None:
            self.add(keys)

    @property
    def room(self) -> int:
        """How many more keys fit before it must grow."""
        return len(self.slots) * 2 // 3 - self.size

    def reserve(self, more: int) -> None:
        if self.size + more > _MOST_ATTRIBUTES:
            raise CrfoptError("there are over 2^31 distinct attributes; use --hash-bits")
        if more >= self.room:
            capacity = 1 << ((self.size + more) * 3 // 2 + 16).bit_length()
            require_memory(16 * capacity, "the table of attributes", "use --hash-bits")
            old, self.slots = self.slots, zeros((capacity, 2), np.uint64)
            if self.size:
                _move(old, self.slots)

    def add(self, keys: Array) -> Array:
        """Each key's number, new or old."""
        self.reserve(len(keys))
        ids = np.empty(len(keys), np.int32)
        self.size = probe(self.slots, _masked(keys, self._hash_bits), ids, self.size, True)
        return ids

    def keys(self) -> Array:
        """In the order of their numbers."""
        keys = np.empty(self.size + 1, np.uint64)
        _by_number(self.slots, keys)
        return keys[1:]

    def find(self, keys: Array) -> Array:
        """Each key's number, or UNKNOWN."""
        ids = np.empty(len(keys), np.int32)
        probe(self.slots, _masked(keys, self._hash_bits), ids, self.size, False)
        return ids


@dataclass(frozen=True, eq=False)
class Dictionary:
    """A model's attributes: number i is `names.get(i)`.

    Under hashing, all that agree in `hash_bits` bits are one, named after the first that was seen.
    """

    names: Strings
    hash_bits: int | None = None

    @classmethod
    def empty(cls, hash_bits: int | None = None) -> "Dictionary":
        return cls(Strings(np.zeros(0, np.uint8), np.zeros(1, np.int64)), hash_bits)

    def __len__(self) -> int:
        return self.names.size

    def keys(self) -> Array:
        return _masked(self.names.keys()[:, 0], self.hash_bits)

    def new_table(self, spare: int = 0) -> KeyTable:
        table = KeyTable(hash_bits=self.hash_bits)
        table.reserve(len(self) + spare)
        table.add(self.keys())
        if table.size != len(self):
            raise CrfoptError("two of the model's attributes have the same name; train it again")
        return table

    @functools.cached_property
    def table(self) -> KeyTable:
        """Built on first use, as training alone never needs it. Only to be read."""
        return self.new_table(spare=len(self) // 2)  # in a fuller one, failing to find is slow


def _masked(keys: Array, hash_bits: int | None) -> Array:
    return keys & np.uint64(key_mask(hash_bits)) if hash_bits else np.ascontiguousarray(keys)


@inlined
def _home(slots: Array, key: int) -> int:
    """The first slot to try. Similar strings have similar keys, so the key is mixed first."""
    mixed: Any = (key * np.uint64(0x9E37_79B9_7F4A_7C15)) >> np.uint64(28)
    return mixed & (len(slots) - 1)


@inlined
def _prefetch_slot(slots: Array, key: int) -> None:
    prefetch(slots, 2 * _home(slots, key))


@inlined
def _slot_of(slots: Array, key: int) -> int:
    """The slot that holds `key`, or the free one where it belongs."""
    slot = _home(slots, key)
    while slots[np.uintp(slot), 0] != key and slots[np.uintp(slot), 1] != 0:
        slot = (slot + 1) & (len(slots) - 1)
    return slot


@inlined
def added(slots: Array, key: int, size: int) -> tuple[Any, int]:
    """A key's number, new or old, and the table's size after that."""
    slot = np.uintp(_slot_of(slots, key))
    if slots[slot, 1] == 0:
        size += 1
        slots[slot, 0], slots[slot, 1] = key, size
    return np.int32(np.int64(slots[slot, 1]) - 1), size


@compiled
def probe(slots: Array, keys: Array, ids: Array, size: int, add: bool | np.bool_) -> int:
    """Number `keys` into `ids`, adding new ones if asked; returns the table's new size."""
    for at in range(minimum(_LOOK_AHEAD, len(keys))):
        _prefetch_slot(slots, keys[at])
    for at in range(len(keys)):
        if at + _LOOK_AHEAD < len(keys):
            _prefetch_slot(slots, keys[at + _LOOK_AHEAD])
        if add:
            ids[at], size = added(slots, keys[at], size)
        else:
            ids[at] = np.int64(slots[np.uintp(_slot_of(slots, keys[at])), 1]) - 1
    return size


@compiled
def _by_number(slots: Array, keys: Array) -> None:
    for at in range(len(slots)):
        keys[slots[at, 1]] = slots[at, 0]  # free slots go to cell 0


@compiled
def _move(old: Array, new: Array) -> None:
    for at in range(len(old)):
        if old[at, 1]:
            slot = _slot_of(new, old[at, 0])
            new[slot, 0], new[slot, 1] = old[at, 0], old[at, 1]
