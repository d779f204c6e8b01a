"""Whether a set of labels is scored as spans, and how those outside the usual schemes mark them."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from crfopt.errors import CrfoptError
from crfopt.labels import schemes
from crfopt.tables.table import Column

_FIELD = re.compile(r"O|(I-)?<.+>")  # as in GROBID, where I- begins a field
_OUTSIDE_FIELDS = "<other>"
_FEW = 0.05  # of the tokens


@dataclass(frozen=True)
class Notation:
    """How some labels mark spans."""

    spelling: Mapping[str, str]  # those that the usual schemes spell otherwise
    guessed: bool = False  # whether those look like slips

    def respelt(self, labels: Column) -> Column:
        usual = Column.of(self.spelling.get(label, label) for label in labels.values)
        return Column(usual.codes.take(labels.codes), usual.values)

    def doubt(self) -> str | None:
        """What to warn of."""
        if not self.guessed:
            return None
        read = [f"{label[:30]!r} as {new[:32]}" for label, new in sorted(self.spelling.items())]
        listing = ", ".join(read[:3]) + ", ..." * (len(read) > 3)
        return (
            f"most labels mark spans, but not all, so F reads {listing}; correct any slip, or "
            "name the label that stands for O with --outside"
        )


def notation_of(
    gold: Column, predicted: Column, *, spans: bool = False, outside: str | None = None
) -> Notation | None:
    """None if the labels in use mark no spans, unless `spans` or `outside` says that they do."""
    wanted = _counted(gold)
    labels = set(counts := wanted + _counted(predicted))
    if outside is not None and outside not in labels | set(map(_type, labels)):
        some = ", ".join(repr(label[:30]) for label, _ in counts.most_common(3))
        raise CrfoptError(f"no token has the outside label {outside!r}; the commonest are {some}")
    if outside is None and schemes.are_spans(labels):
        return Notation({})
    if all(map(_FIELD.fullmatch, labels)):
        fields = {label: f"B{label[1:]}" if label[0] == "I" else f"I-{label}" for label in labels}
        return Notation(fields | _as_outside(labels, outside or _OUTSIDE_FIELDS))
    if spans or outside is not None:
        spelling = _as_outside(labels, outside)
        if not schemes.are_spans(inside := labels - spelling.keys()):
            spelling |= {label: f"I-{label}" for label in inside if _type(label) == label}
        return Notation(spelling)
    return _despite_strays(counts) if any(map(_is_usual, wanted)) else None


def _counted(labels: Column) -> Counter[str]:
    """Those in use."""
    counts: Counter[str] = Counter()
    for code, count in enumerate(np.bincount(labels.codes).tolist()):
        counts[labels.values[code]] += count
    return +counts


def _despite_strays(counts: Counter[str]) -> Notation | None:
    """A stray that is the name of a type goes on with a span of that type. Any other is outside."""
    usual = set(filter(_is_usual, counts))
    if usual <= {"O"} or not schemes.are_spans(usual):
        return None
    strays, types = counts.keys() - usual, set(map(_type, usual))
    # Tag sets of single letters resemble B, I and O by chance, so those need their strays rare.
    few_kinds = len(strays) < len(usual) and any(len(label) > 1 for label in usual)
    if not (few_kinds or sum(counts[label] for label in strays) <= _FEW * counts.total()):
        return None
    return Notation({label: f"I-{label}" if label in types else "O" for label in strays}, True)


def _as_outside(labels: set[str], outside: str | None) -> dict[str, str]:
    return {label: "O" for label in labels if label == "O" or outside in (label, _type(label))}


def _is_usual(label: str) -> bool:
    return schemes.are_spans({label, "B"})


def _type(label: str) -> str:
    return label[2:] if len(label) > 2 and _is_usual(label) else label
