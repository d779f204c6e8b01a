"""Words as 64-bit keys, which a sorted array holds in far less memory than a dict holds words.

Saved models depend on these keys, so they can never change.
"""

from collections.abc import Iterable
from hashlib import blake2b

import numpy as np


def keys_of_bytes(words: Iterable[bytes]) -> np.ndarray:
    digests = [blake2b(word, digest_size=8).digest() for word in words]
    return np.frombuffer(b"".join(digests), "<u8")


def keys_of(words: Iterable[str]) -> np.ndarray:
    return keys_of_bytes(word.encode("utf-8", "surrogatepass") for word in words)


def find(known: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """Each key's place among the `known`, which rise and are at least one; or -1."""
    places = known.searchsorted(keys)
    return np.where(known.take(places, mode="clip") == keys, places, -1)
