"""A model as `crfsuite dump` shows one."""

import struct
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from crfopt.export import crfsuite
from crfopt.model.parts import Parts

HEADER = struct.Struct("<4sI4s9I")
_NUMBERS = ("version", "num_features", "num_labels", "num_attrs")
_OFFSETS = ("off_features", "off_labels", "off_attrs", "off_labelrefs", "off_attrrefs")


class Weights(NamedTuple):
    """Those that are not zero, and the attributes that have one."""

    state_features: dict[tuple[str, str], float]
    transitions: dict[tuple[str, str], float]
    attributes: list[str]

    @classmethod
    def of(cls, parts: Parts) -> "Weights":
        layout, states = parts.layout, parts.tagset.states
        weights = layout.unpad(parts.weights).ravel()
        active = np.flatnonzero(weights)
        rows, labels = layout.cells(active)
        used = np.unique(rows[rows < layout.state_rows]).tolist()
        names = dict(zip(used, map(parts.extractor.states.names.get, used), strict=True))
        found = cls({}, {}, list(names.values()))
        cells = zip(rows.tolist(), labels.tolist(), weights[active].tolist(), strict=True)
        for row, label, weight in cells:
            if row < layout.state_rows:
                found.state_features[names[row], states[label]] = weight
            else:
                found.transitions[states[row - layout.state_rows], states[label]] = weight
        return found


@dataclass
class Dump:
    """python-crfsuite's ParsedDump. As there, the header's values and the numbers are text."""

    header: dict[str, str]
    labels: dict[str, str]
    attributes: dict[str, str]
    transitions: dict[tuple[str, str], float]
    state_features: dict[tuple[str, str], float]

    @classmethod
    def of(cls, parts: Parts, head: bytes) -> "Dump":
        """`head` begins the model's file; if that is not CRFsuite's, the header is an export's."""
        head = head if crfsuite.recognises(head) else crfsuite.content_of(parts)
        magic, size, kind, *numbers = HEADER.unpack_from(head)
        header = {"magic": magic.decode(), "size": str(size), "type": kind.decode()}
        for name, number in zip(_NUMBERS + _OFFSETS, numbers, strict=True):
            header[name] = f"0x{number:X}" if name in _OFFSETS else str(number)
        state_features, transitions, attributes = Weights.of(parts)
        labels = _numbered(parts.tagset.states)
        return cls(header, labels, _numbered(attributes), transitions, state_features)

    def text(self) -> str:
        sections = {
            "FILEHEADER": (f"{name}: {value}" for name, value in self.header.items()),
            "LABELS": (f"{number:>5}: {name}" for name, number in self.labels.items()),
            "ATTRIBUTES": (f"{number:>5}: {name}" for name, number in self.attributes.items()),
            "TRANSITIONS": (f"(1) {a} --> {b}: {w:f}" for (a, b), w in self.transitions.items()),
            "STATE_FEATURES": (
                f"(0) {a} --> {b}: {w:f}" for (a, b), w in self.state_features.items()
            ),
        }
        return "".join(
            title + " = {\n" + "".join(f"  {line}\n" for line in lines) + "}\n\n"
            for title, lines in sections.items()
        )


def _numbered(names: Iterable[str]) -> dict[str, str]:
    return {name: str(number) for number, name in enumerate(names)}
