"""Labels that may be unknown, or known only to be one of a set."""

import itertools
from collections.abc import Iterable, Sequence, Set
from dataclasses import dataclass
from typing import Any

import numpy as np

from crfopt.compiler.arrays import Array
from crfopt.errors import CrfoptError
from crfopt.tables.from_lists import labels_of, lists_of
from crfopt.tables.table import Column

SEPARATOR = "|"  # between the labels of a set


@dataclass(frozen=True)
class PartialColumn(Column):
    allowed: Sequence[tuple[str, ...]]  # beside `values`: the labels that each admits; () for any


def read_labels(y: Iterable[Any], starts: Array, name: str = "y") -> Column:
    """`y[s][t]` is a label, None if that is unknown, or a set of the labels that it may be."""
    labellings, lengths = lists_of(y, name, "labels"), np.diff(starts).tolist()
    kinds = set(map(type, itertools.chain.from_iterable(labellings)))
    if not any(issubclass(kind, Set | None) for kind in kinds):
        return labels_of(labellings, lengths, name)

    def stand_in(label: Any) -> Any:
        return "" if isinstance(label, Set | None) else label

    labels_of([list(map(stand_in, labels)) for labels in labellings], lengths, name)  # to check
    code_of: dict[tuple[str, ...], int] = {}
    codes = [
        code_of.setdefault(_admitted(label, sentence, token), len(code_of))
        for sentence, labels in enumerate(labellings)
        for token, label in enumerate(labels)
    ]
    return _column(np.array(codes, np.int32), list(code_of))


def with_partial_labels(labels: Column, unknown: str | None) -> Column:
    """Read the label `unknown` as any label, and A|B as either of the two."""
    if unknown is None:
        return labels

    def parse(admitted: tuple[str, ...]) -> tuple[str, ...]:
        if len(admitted) != 1:
            return admitted
        members = admitted[0].split(SEPARATOR)
        if admitted[0] == unknown or unknown in members:
            return ()
        return tuple(sorted(set(members))) if all(members) else admitted

    return _column(labels.codes, list(map(parse, allowed_by(labels))))


def allowed_by(labels: Column) -> Sequence[tuple[str, ...]]:
    if isinstance(labels, PartialColumn):
        return labels.allowed
    return [(label,) for label in labels.values]


def _admitted(label: Any, sentence: int, token: int) -> tuple[str, ...]:
    if label is None or isinstance(label, str):
        return () if label is None else (str(label),)
    if not label or not all(isinstance(member, str) for member in label):
        raise CrfoptError(
            f"sentence {sentence}, token {token}: the set of labels is {label!r:.60}; give one "
            "or more strings, or None for any label"
        )
    return tuple(sorted(map(str, label)))


def _column(codes: Array, allowed: list[tuple[str, ...]]) -> Column:
    values = list(map(SEPARATOR.join, allowed))
    if any(len(admitted) != 1 for admitted in allowed):
        return PartialColumn(codes, values, allowed)
    distinct = Column.of(values)
    return Column(distinct.codes.take(codes), distinct.values)
