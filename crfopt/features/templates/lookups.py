"""The vectors and lexicons that a template reads, and their form in a model file."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from crfopt.features.embeddings.classes import WordClasses
from crfopt.features.gazetteers.lexicon import Lexicon

VECTOR, LEXICON = "vector", "lexicon"  # the macros


@dataclass(frozen=True, eq=False)
class Lookups:
    vectors: WordClasses | None = None
    lexicons: tuple[Lexicon, ...] = ()

    def count(self, macro: str) -> int:
        """How many clusterings or lexicons the macro can choose from."""
        if macro == LEXICON:
            return len(self.lexicons)
        return self.vectors.classes.shape[1] if self.vectors else 0

    def contents(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """Entries for a model file's header, and arrays; none of either if there is nothing."""
        meta: dict[str, Any] = {}
        arrays: dict[str, np.ndarray] = {}
        if self.vectors:
            meta["vectors"] = self.vectors.checksum
            arrays |= {"vector_keys": self.vectors.keys, "vector_classes": self.vectors.classes}
        for number, lexicon in enumerate(self.lexicons, 1):
            meta.setdefault("lexicons", []).append(lexicon.types)
            arrays[f"lexicon{number}_keys"] = lexicon.keys
            arrays[f"lexicon{number}_kinds"] = lexicon.kinds
        return meta, arrays

    @classmethod
    def of(cls, meta: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> "Lookups":
        """The inverse of `contents`. Raises ValueError for what that cannot have written."""
        vectors, lexicons = None, []
        if "vectors" in meta:
            keys, classes = _keyed(arrays, "vector", "classes", np.uint8, 2)
            vectors = WordClasses(keys, classes, meta["vectors"])
        for number, types in enumerate(meta.get("lexicons", ()), 1):
            keys, kinds = _keyed(arrays, f"lexicon{number}", "kinds", np.int32, 1)
            are_names = isinstance(types, list | tuple) and all(type(t) is str for t in types)
            if not are_names or kinds.max() >= len(types):
                raise ValueError("a lexicon's types are wrong")
            lexicons.append(Lexicon(keys, kinds, tuple(types)))
        return cls(vectors, tuple(lexicons))


def _keyed(
    arrays: Mapping[str, np.ndarray], name: str, what: str, dtype: type, axes: int
) -> tuple[np.ndarray, np.ndarray]:
    keys, values = arrays[f"{name}_keys"], arrays[f"{name}_{what}"]
    if (keys.dtype, keys.ndim, values.dtype, values.ndim) != (np.uint64, 1, dtype, axes):
        raise ValueError(f"{name}_keys or {name}_{what} has the wrong type")
    if not 0 < len(keys) == len(values) or np.any(keys[:-1] >= keys[1:]):
        raise ValueError(f"{name}_keys is out of order")
    return keys, values
