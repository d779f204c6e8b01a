"""Many strings in one byte array, and their 61-bit keys.

A string's key is the polynomial sum of (byte + 1) B^i modulo the prime 2^61 - 1. The key of a
concatenation follows from those of its parts, key(ab) = key(a) B^|b| + key(b), so an attribute
has the key of its whole text although that text is never built. Among n attributes, two share a
key with probability n^2 / 2^62: 1 in 46,000 for ten million.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from crfopt.compiler.arrays import Array, starts_of
from crfopt.compiler.deferred import ir, types
from crfopt.compiler.jit import compiled, inlined, intrinsic
from crfopt.compiler.vector import minimum

_PRIME = (1 << 61) - 1
_BASE = 0x1D6E_8FEB_8665_9FD9  # part of the model format wherever attributes are hashed

_BLOCK = 64  # bytes whose terms are summed before any is reduced
_POWERS = np.array([pow(_BASE, exponent, _PRIME) for exponent in range(_BLOCK + 1)], np.uint64)
_LOW_HALVES, _HIGH_HALVES = _POWERS & np.uint64(0xFFFF_FFFF), _POWERS >> np.uint64(32)


class Strings(NamedTuple):
    """String i is text[starts[i]:starts[i + 1]], in UTF-8."""

    text: Array  # uint8
    starts: Array  # int64

    @classmethod
    def of(cls, strings: Sequence[str]) -> "Strings":
        whole = "".join(strings)
        text = np.frombuffer(bytearray(whole, "utf-8", "surrogatepass"), np.uint8)
        starts = np.fromiter([0, *map(len, strings)], np.int64, len(strings) + 1)
        if len(text) == len(whole):
            return cls(text, starts.cumsum())
        _find_starts(text, starts)
        return cls(text, starts)

    @classmethod
    def joined(cls, parts: Sequence["Strings"]) -> "Strings":
        lengths = np.concatenate([np.diff(part.starts) for part in parts])
        return cls(np.concatenate([part.text for part in parts]), starts_of(lengths))

    @classmethod
    def of_bytes(cls, strings: Sequence[bytes]) -> "Strings":
        text = np.frombuffer(bytearray().join(strings), np.uint8)
        return cls(text, starts_of(list(map(len, strings))))

    @property
    def size(self) -> int:
        return len(self.starts) - 1

    def get(self, index: int) -> str:
        data = self.text[self.starts[index] : self.starts[index + 1]].tobytes()
        try:
            return data.decode("utf-8", "surrogatepass")
        except UnicodeDecodeError:
            return data.decode("utf-8", "replace")

    def take(self, which: Array) -> "Strings":
        starts = starts_of(self.starts[which + 1] - self.starts[which])
        text = np.empty(starts[-1], np.uint8)
        _gather(self.text, self.starts[which], text, starts)
        return Strings(text, starts)

    def followed_by(self, more: "Strings") -> "Strings":
        if self.size == 0:
            return more
        starts = np.concatenate([self.starts, self.starts[-1] + more.starts[1:]])
        return Strings(np.concatenate([self.text, more.text]), starts)

    def keys(self) -> Array:
        """(strings, 2) uint64: each one's key, and B to the power of its length."""
        keys = np.empty((self.size, 2), np.uint64)
        _hash(self.text, self.starts, keys)
        return keys


@intrinsic
def multiply_add(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """(a b + c) mod 2^61 - 1, for operands below that prime."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        word, double = ir.IntType(64), ir.IntType(128)
        product = builder.mul(builder.zext(args[0], double), builder.zext(args[1], double))
        value = builder.add(builder.and_(builder.trunc(product, word), word(_PRIME)), args[2])
        value = builder.add(value, builder.trunc(builder.lshr(product, double(61)), word))
        value = builder.add(builder.and_(value, word(_PRIME)), builder.lshr(value, word(61)))
        reduced = builder.sub(value, word(_PRIME))  # 2^61 = 1, so high bits fold onto low ones
        return builder.select(builder.icmp_signed("<", reduced, word(0)), value, reduced)

    return types.uint64(types.uint64, types.uint64, types.uint64), emit


@inlined
def _continues_a_character(byte: int) -> bool:
    return byte & 0xC0 == 0x80


@compiled
def _find_starts(text: Array, starts: Array) -> None:
    """Turn [0, lengths in characters...] into offsets in bytes."""
    at = 0
    for index in range(1, len(starts)):
        for _ in range(starts[index]):
            at += 1
            while at < len(text) and _continues_a_character(text[at]):
                at += 1
        starts[index] = at


@compiled
def _gather(source: Array, firsts: Array, text: Array, starts: Array) -> None:
    for index in range(len(firsts)):
        shift = firsts[index] - starts[index]
        for at in range(starts[index], starts[index + 1]):
            text[np.uintp(at)] = source[np.uintp(at + shift)]


@inlined
def key_of(text: Array, start: int, stop: int) -> np.uint64:
    """The key of text[start:stop]. A block's products do not wait for one another."""
    key = np.uint64(0)
    while start < stop:
        end = minimum(start + _BLOCK, stop)
        low = high = np.uint64(0)
        for at in range(start, end):
            digit, exponent = np.uint64(text[np.uintp(at)] + 1), np.uintp(end - 1 - at)
            low += digit * _LOW_HALVES[exponent]
            high += digit * _HIGH_HALVES[exponent]
        block = multiply_add(high, np.uint64(1 << 32), low)
        key, start = multiply_add(key, _POWERS[np.uintp(end - start)], block), end
    return key


@compiled
def _hash(text: Array, starts: Array, keys: Array) -> None:
    for index in range(len(keys)):
        start, stop = starts[index], starts[index + 1]
        power = _POWERS[np.uintp((stop - start) % _BLOCK)]
        for _ in range((stop - start) // _BLOCK):
            power = multiply_add(power, _POWERS[_BLOCK], np.uint64(0))
        keys[index, 0], keys[index, 1] = key_of(text, start, stop), power
