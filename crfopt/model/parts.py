"""What a model consists of."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from crfopt.compiler.arrays import Array
from crfopt.errors import CrfoptError
from crfopt.features.templates.extractor import Extractor
from crfopt.kernels.layout import Layout
from crfopt.labels.schemes import CLASSES, LabelScheme
from crfopt.tables.table import Column
from crfopt.tokenize.tokenizer import Tokenizer

if TYPE_CHECKING:
    from crfopt.features.encoders.source import Encoder


@dataclass(frozen=True)
class Tagset:
    """The labels that the chain runs over, and how they become the user's."""

    states: tuple[str, ...]
    scheme: LabelScheme = CLASSES  # of the user's labels
    recoded: bool = False  # whether `states` are those labels in IOBES

    @functools.cached_property
    def labels(self) -> tuple[str, ...]:
        """Every label that it can predict."""
        return tuple(sorted(self.decode(np.zeros(0, np.int32), np.zeros(1, np.int64)).values))

    def decode(self, path: Array, starts: Array) -> Column:
        """The user's labels for the states of some sentences."""
        column = Column(path, self.states)
        return self.scheme.from_iobes(column, starts) if self.recoded else column


class Pruned(NamedTuple):
    """How a model was before it lost weights."""

    was_dense: bool  # whether it was trained with a weight for every attribute and label
    attributes: int = 0  # these two: how many were dropped as zeros, and still count as its own
    weights: int = 0


@dataclass(frozen=True, eq=False)
class Parts:
    extractor: Extractor
    tagset: Tagset
    layout: Layout
    weights: Array  # flat, as `layout` arranges them
    training: Mapping[str, Any]  # how it came about, as plain JSON values
    reads: Array | None = None  # uint16: how often its data read each row of `layout.shape`
    tokenizer: Tokenizer | None = None  # None if the model has not recorded one
    pruned: Pruned | None = None
    dense_weights: Array | None = None  # (numbers + 1, layout.width), for `extractor.dense`

    @property
    def has_seen_pairs(self) -> bool:
        """Whether it was trained with weights for only some pairs of attribute and label."""
        return not (self.pruned.was_dense if self.pruned else self.layout.is_dense)

    @property
    def sizes(self) -> tuple[int, int]:
        """How many attributes and weights it has, with those that saving drops as zeros."""
        _, attributes, weights = self.pruned or Pruned(False)
        attributes += len(self.extractor.states) + len(self.extractor.transitions)
        return attributes, weights + self.layout.parameters + self.dense_parameters.size

    @property
    def dense_parameters(self) -> Array:
        """`dense_weights` without their padding; no rows if there are none."""
        weights, labels = self.dense_weights, self.layout.labels
        return np.zeros((0, labels)) if weights is None else weights[:, :labels]

    @property
    def encoder(self) -> "Encoder | None":
        sources: Any = self.extractor.dense.sources if self.extractor.dense else ()
        return next((each for each in sources if each.kind == "encoder"), None)

    def placed(self, encoder: Any, device: str | None, threads: int | None) -> "Parts":
        """With its encoder found or run elsewhere. None leaves things as they are."""
        old, dense = self.encoder, self.extractor.dense
        if not (old and dense):
            if encoder is not None or device is not None:
                option = "--device" if encoder is None else "--encoder"
                raise CrfoptError(f"the model was trained without an encoder; leave out {option}")
            return self
        if (new := old.placed(encoder, device, threads)) is old:
            return self
        dense = replace(dense, sources=tuple(new if e is old else e for e in dense.sources))
        return replace(self, extractor=replace(self.extractor, dense=dense))

    def row_reads(self) -> Array | None:
        """`reads` for each row of the layout."""
        if self.reads is None or self.layout.is_dense:
            return self.reads
        starts = self.layout.pair_starts
        return np.append(self.reads, np.uint16(0))[starts[:-1]] * (np.diff(starts) > 0)
