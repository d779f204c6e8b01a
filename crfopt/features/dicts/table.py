"""Sentences of feature dicts in memory, with each distinct attribute held once."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from crfopt.compiler.arrays import Array, starts_of
from crfopt.errors import CrfoptError
from crfopt.features.dictionary import KeyTable
from crfopt.features.dicts.builder import AttributeBuilder
from crfopt.features.strings import Strings
from crfopt.kernels.layout import Attributes
from crfopt.tables.dense import Dense
from crfopt.tables.from_lists import is_listlike
from crfopt.tables.table import Column


@dataclass(frozen=True)
class DictTable:
    """What a Table is for columns."""

    names: Strings
    attributes: Attributes  # numbered as in `names`; values of 0 are kept
    starts: Array  # (sentences + 1,) int64
    labels: Column | None = None
    cuts_at_nul: bool = False  # whether each name was cut at its first NUL, as CRFsuite does
    dense: Mapping[str, Dense] = field(default_factory=dict)
    has_tokens: bool = True  # or else the sentences are arrays alone

    @classmethod
    def of(cls, X: Iterable[Any], name: str = "X", cuts_at_nul: bool = False) -> "DictTable":
        """Read the sentences, once: a generator's dicts are never all in memory."""
        builder = TableBuilder(cuts_at_nul)
        builder.extend(X, name)
        return builder.table()

    @classmethod
    def without_tokens(cls, starts: Array) -> "DictTable":
        none = Attributes(np.zeros(starts[-1] + 1, np.int64), np.zeros(0, np.int32))
        return cls(Strings.of([]), none, starts, has_tokens=False)

    @property
    def sentences(self) -> int:
        return len(self.starts) - 1

    @property
    def tokens(self) -> int:
        return int(self.starts[-1])

    def where(self, wanted: Array) -> "DictTable":
        """The sentences that a mask selects, with all the names and without labels."""
        lengths, counts = np.diff(self.starts), np.diff(self.attributes.starts)
        tokens = np.repeat(wanted, lengths)
        kept = np.repeat(tokens, counts)
        _, ids, values = self.attributes
        attributes = Attributes(starts_of(counts[tokens]), ids[kept], values[kept])
        return DictTable(self.names, attributes, starts_of(lengths[wanted]), None, self.cuts_at_nul)


class Numberer:
    """Reads sentences, and keeps of their attributes only the numbers that `number` gives."""

    def __init__(self, number: Callable[[Strings], Array], cuts_at_nul: bool) -> None:
        self._number, self._builder = number, AttributeBuilder(cuts_at_nul)
        self._lengths: list[int] = []
        self._batches: list[tuple[Array, Array, Array]] = []

    def append(self, sentence: Any, suffix: str = "") -> None:
        self._lengths.append(self._builder.add(sentence, f"sentence {len(self._lengths)}{suffix}"))
        if self._builder.is_full:
            self._flush()

    def extend(self, X: Iterable[Any], name: str) -> None:
        if not is_listlike(X):
            raise CrfoptError(f"{name} must be a list of lists of feature dicts, not {X!r:.60}")
        suffix = "" if name == "X" else f" of {name}"
        for sentence in X:
            self.append(sentence, suffix)

    def so_far(self) -> tuple[Array, Attributes]:
        """The sentences' starts, and their attributes."""
        self._flush()
        counts, ids, values = map(np.concatenate, zip(*self._batches, strict=True))
        self._batches = [(counts, ids, values)]
        return starts_of(self._lengths), Attributes(starts_of(counts), ids, values)

    def _flush(self) -> None:
        starts, names, values = self._builder.batch.contents()
        self._batches.append((np.diff(starts), self._number(names), values.astype(np.float32)))
        self._builder.clear()


class TableBuilder(Numberer):
    """Numbers attributes as they first come."""

    def __init__(self, cuts_at_nul: bool) -> None:
        table, new_names = KeyTable(), []

        def number(names: Strings) -> Array:
            known = table.size
            ids = table.add(names.keys()[:, 0])
            fresh = np.flatnonzero(ids >= known)
            new_names.append(names.take(fresh[np.unique(ids[fresh], return_index=True)[1]]))
            return ids

        super().__init__(number, cuts_at_nul)
        self._names, self._cuts_at_nul = new_names, cuts_at_nul

    def table(self) -> DictTable:
        starts, attributes = self.so_far()
        return DictTable(Strings.joined(self._names), attributes, starts, None, self._cuts_at_nul)
