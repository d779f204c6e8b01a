"""All that choosing a model's states needs to know of the labels, counted a chunk at a time."""

import functools
import operator
from dataclasses import dataclass

import numpy as np

from crfopt.compiler.arrays import Array
from crfopt.labels import schemes
from crfopt.tables.chunks import label_chunks
from crfopt.tables.table import Column

_PLACES = "IBESO"


@dataclass(frozen=True)
class LabelCounts:
    """The sum of two is that of both parts of a corpus together."""

    labels: frozenset[str]
    recoded: frozenset[str]  # the labels in IOBES; this and the rest only if they mark spans
    spans: int
    faults: Array  # for each of SCHEMES, how many tokens it would spell otherwise

    @classmethod
    def of(cls, labels: Column, starts: Array) -> "LabelCounts":
        if not schemes.are_spans({*labels.values, "B"}):
            return cls(frozenset(labels.values), frozenset(), 0, np.zeros(len(schemes.SCHEMES)))
        chunks = label_chunks(labels, starts)
        return functools.reduce(operator.add, (cls._of_spans(*chunk) for chunk in chunks))

    @classmethod
    def _of_spans(cls, labels: Column, starts: Array) -> "LabelCounts":
        places, touches = schemes.read_places(labels, starts)
        faults = [
            np.count_nonzero(schemes.misspelt_places(labels, places, touches, scheme))
            for scheme in schemes.SCHEMES.values()
        ]
        recoded = _placed(labels, places)
        counts = list(zip(recoded.values, np.bincount(recoded.codes).tolist(), strict=False))
        seen = frozenset(label for label, count in counts if count)
        spans = sum(count for label, count in counts if label[0] in "BS")
        return cls(frozenset(labels.values), seen, spans, np.array(faults))

    def __add__(self, other: "LabelCounts") -> "LabelCounts":
        sets = self.labels | other.labels, self.recoded | other.recoded
        return LabelCounts(*sets, self.spans + other.spans, self.faults + other.faults)

    @property
    def scheme(self) -> str | None:
        """What `schemes.detect_scheme` would find in the whole corpus."""
        name, scheme = list(schemes.SCHEMES.items())[self.faults.argmin()]
        foreign = {label[:1] for label in self.labels}.difference(*scheme)
        if foreign or not (self.spans and schemes.are_spans(self.labels)):
            return None
        return name if self.faults.min() <= schemes.TOLERANCE * self.spans else None


def in_iobes(labels: Column, starts: Array) -> Column:
    """Span labels in IOBES. Not all of the values occur."""
    return _placed(labels, schemes.read_places(labels, starts)[0])


def _placed(labels: Column, places: Array) -> Column:
    values = [letter + label[1:] for label in labels.values for letter in _PLACES]
    return Column(labels.codes * len(_PLACES) + places, values)
