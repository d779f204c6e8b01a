"""Label schemes: how labels mark spans. A new scheme is a line in `SCHEMES`.

A span label is O, or a prefix with an optional type: B, B-NP, B_NP, B:NP, B-cell-line. Spans are
read as conlleval reads them: a token goes on with the span before it if it is I or E, that one is
B or I, and their types agree. Any other token but O begins a span.
"""

import functools
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from crfopt.compiler.arrays import Array
from crfopt.tables.table import Column


class Prefixes(NamedTuple):
    """Of a token at each position in its span. A label with the prefix "" is a bare type."""

    inside: str
    begin: str
    end: str
    single: str
    joint: str = ""  # B or E, if that is used only where two spans of one type touch

    @property
    def merges(self) -> bool:
        """Whether two spans of one type that touch are read as one."""
        return len(set(self[:4])) == 1 and not self.joint


SCHEMES = {  # where several fit, the first is taken
    "IOB2": Prefixes("I", "B", "I", "B"),
    "IO": Prefixes("I", "I", "I", "I"),
    "IOB1": Prefixes("I", "I", "I", "I", joint="B"),
    "IOE2": Prefixes("I", "I", "E", "E"),
    "IOE1": Prefixes("I", "I", "I", "I", joint="E"),
    "IOBES": Prefixes("I", "B", "E", "S"),
    "BILOU": Prefixes("I", "B", "L", "U"),
    "BMES": Prefixes("M", "B", "E", "S"),
    "runs": Prefixes("", "", "", ""),
    "GROBID": Prefixes("", "I", "", "I"),
}
SPELLINGS = ("B-PER", "PER-B", "b-PER")
UNTYPED = "_"  # the type of a bare B or I

# A token's position is an index into "IBESO": 1 if it opens a span, plus 2 if it closes one.
_INSIDE, _BEGIN, _END, _SINGLE, _OUTSIDE = range(5)
_USUAL = (
    {  # a prefix's position in the first scheme that has it
        prefix: own.index(prefix)
        for own in reversed(SCHEMES.values())
        for prefix in own[:4]
        if prefix
    }
    | {"O": _OUTSIDE}
)
_LABEL = re.compile(rf"O|(?!O)({'|'.join(_USUAL)})([-_].+)?", re.DOTALL)


def is_span_label(label: str) -> bool:
    return bool(_LABEL.fullmatch(label))


def are_spans(labels: Collection[str]) -> bool:
    """Whether these all look like span labels. POS tags do not, nor do the sizes S, M and L."""
    if not labels or not all(map(_LABEL.fullmatch, labels)):
        return False
    return any(len(label) > 1 or label in "BI" for label in labels) or set(labels) == {"O"}


@dataclass(frozen=True)
class LabelScheme:
    """What some labels mean. Token classes mark no spans, so each token stands as one."""

    name: str = "classes"  # or a key of SCHEMES
    is_followed: bool = False  # by nearly all the labels, rather than just the closest to them
    outside: str | None = None  # a label or a type that stands for O
    aliases: Mapping[str, str] = field(default_factory=dict, hash=False)  # read in a label's stead
    typos: tuple[str, ...] = ()  # the labels whose aliases are guesses
    spelling: str = SPELLINGS[0]

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "LabelScheme":
        """From `dataclasses.asdict`, by way of JSON."""
        return cls(**{**record, "aliases": dict(record["aliases"]), "typos": (*record["typos"],)})

    @property
    def marks_spans(self) -> bool:
        return self.name in SCHEMES

    @property
    def prefixes(self) -> Prefixes:
        return SCHEMES[self.name]

    def __str__(self) -> str:
        if not self.marks_spans:
            return "token classes"
        spelling = f", spelt like {self.spelling}" * (self.spelling != SPELLINGS[0])
        outside = f", with {self.outside!r} outside" if self.outside else ""
        kind = {"runs": "as runs of one label", "GROBID": "as GROBID's fields"}.get(self.name)
        return f"spans {kind or f'in {self.name}'}{spelling}{outside}"

    def parsed(self, label: str) -> tuple[str, str] | None:
        """The prefix and the rest, as in ("B", "-NP"), if it is spelt like a span label."""
        if self.spelling == "PER-B":
            label = label[-1:] + label[-2:-1] + label[:-2]
        elif self.spelling == "b-PER" and label not in ("O", "o"):
            label = label[:1].swapcase() + label[1:]
        usual = f"{label[0]}-{label[2:]}" if label[1:2] in (":", ".") else label
        return (label[0], label[1:]) if is_span_label(usual) else None

    def split(self, label: str) -> tuple[str, str]:
        """As `parsed`, for any label. A bare type has the prefix "", and a foreign label is O."""
        label = self.aliases.get(label, label)
        parts = self.parsed(label)
        if self.prefixes.inside:
            prefix, rest = parts or ("O", "")
        else:
            prefix, rest = parts if parts and parts[1] else ("", f"-{label}")
        is_outside = "O" in (label, prefix) or self.outside in (label, rest[1:])
        return ("O", "") if is_outside else (prefix, rest)

    def join(self, prefix: str, rest: str) -> str:
        if prefix in ("O", ""):
            return self.outside or "O" if prefix else rest[1:]
        if self.spelling == "PER-B":
            return rest[1:] + rest[:1] + prefix
        return (prefix.lower() if self.spelling == "b-PER" else prefix) + rest

    def has(self, label: str) -> bool:
        """Whether the scheme could write this label."""
        prefix, rest = self.split(label)
        return prefix in ("O", *self.prefixes) and self.join(prefix, rest) == label

    def types(self, labels: Sequence[str]) -> list[str]:
        """Each label's; "" for O."""
        return _parse(self, tuple(labels))[1].strings()

    def spans(self, labels: Sequence[str]) -> list[tuple[str, int, int]]:
        """The (type, start, stop) of each span of one sentence."""
        found: list[tuple[str, int, int]] = []
        open_type = None
        for at, label in enumerate(labels):
            position, kind = _read(self, label)
            if kind == open_type and not position & _BEGIN:
                found[-1] = kind, found[-1][1], at + 1
            elif position != _OUTSIDE:
                found.append((kind, at, at + 1))
            open_type = kind if position in (_INSIDE, _BEGIN) else None
        return found

    def find_spans(self, labels: Column, starts: Array) -> tuple[Array, Array, Column]:
        """`spans` for a whole table at once: their starts, their stops and their types."""
        positions, _ = self._positions(labels, starts)
        firsts, types = np.flatnonzero(positions & _BEGIN), _parse(self, tuple(labels.values))[1]
        own = Column(types.codes[labels.codes[firsts]], types.values)
        return firsts, np.flatnonzero(positions & _END) + 1, own

    def to_iobes(self, labels: Column, starts: Array) -> Column:
        """Not all of the values occur, and some may be listed twice."""
        rests = [self.split(label)[1] for label in labels.values]
        values = [letter + rest for rest in rests for letter in "IBESO"]
        return Column(labels.codes * len("IBESO") + self._positions(labels, starts)[0], values)

    def from_iobes(self, labels: Column, starts: Array) -> Column:
        """Well-formed IOBES labels in this scheme."""
        written = _written(self, tuple(labels.values))
        codes = written.codes.take(labels.codes)
        if self.prefixes.joint:
            at = self._joints(IOBES._positions(labels, starts)[1])
            codes[at] = written.codes[len(labels.values) + labels.codes[at]]
        return Column(codes, written.values)

    def violations(self, labels: Column, starts: Array) -> Array:
        """For each token, whether the scheme would give it another prefix."""
        positions, touches = self._positions(labels, starts)
        wanted = np.array([*self.prefixes[:4], "O"]).take(positions)
        wanted[self._joints(touches)] = self.prefixes.joint
        return wanted != np.array([self.split(label)[0] for label in labels.values])[labels.codes]

    def pairs(self, labels: Sequence[str]) -> tuple[Array, Array]:
        """For each two labels in a row: whether they have one type, and whether one span."""
        positions, types = _parse(self, tuple(labels))
        same = (types.codes[:, None] == types.codes) & (positions != _OUTSIDE)
        return same, same & (positions[:, None] & _END | positions & _BEGIN == 0)

    def allowed_transitions(self, labels: Sequence[str]) -> tuple[Array, Array, Array]:
        """Which labels may start a sentence, follow one another (`[from, to]`), and end it.

        If the rules might leave some length of sentence with no labelling, everything is allowed.
        """
        own, prefixes = self.prefixes, [self.split(label)[0] for label in labels]
        start = np.isin(prefixes, ["O", own.begin, own.single, *"E" * (own.joint == "E")])
        end = np.isin(prefixes, ["O", own.end, own.single, *"B" * (own.joint == "B")])
        same, continues = self.pairs(labels)
        transitions = (same if own.joint else continues) | (end[:, None] & start)
        if not (start & end & transitions.diagonal()).any():
            return np.ones_like(start), np.ones_like(transitions), np.ones_like(end)
        return start, transitions, end

    def _positions(self, labels: Column, starts: Array) -> tuple[Array, Array]:
        """Each token's true position, and whether it opens a span that touches one of its type."""
        claims, types = _parse(self, tuple(labels.values))
        claims, kinds = claims.take(labels.codes), types.codes.take(labels.codes)
        inside = claims != _OUTSIDE
        same = np.zeros(len(claims) + 1, bool)  # as the token before, in the same sentence
        same[1:-1] = (kinds[1:] == kinds[:-1]) & inside[1:]
        same[starts] = False
        goes_on = same.copy()
        goes_on[1:-1] &= (claims[:-1] & _END | claims[1:] & _BEGIN) == 0
        positions = np.where(inside, _BEGIN * ~goes_on[:-1] + _END * ~goes_on[1:], _OUTSIDE)
        return positions, (same & ~goes_on)[:-1]

    def _joints(self, touches: Array) -> Array:
        """The tokens that take the prefix `joint`."""
        joint = self.prefixes.joint
        return np.flatnonzero(touches & bool(joint)) - (joint == "E")


CLASSES, IOBES = LabelScheme(), LabelScheme("IOBES", is_followed=True)


@functools.lru_cache(maxsize=4096)
def _read(scheme: LabelScheme, label: str) -> tuple[int, str]:
    """The position that a label claims, and its type."""
    if not scheme.marks_spans:
        return _SINGLE, label
    (prefix, rest), own = scheme.split(label), scheme.prefixes[:4]
    position = own.index(prefix) if prefix in own else _USUAL[prefix]
    return position, "" if prefix == "O" else rest[1:] or UNTYPED


@functools.lru_cache(maxsize=64)
def _parse(scheme: LabelScheme, labels: tuple[str, ...]) -> tuple[Array, Column]:
    read = [_read(scheme, label) for label in labels]
    return np.array([each[0] for each in read], np.int8), Column.of(each[1] for each in read)


@functools.lru_cache(maxsize=64)
def _written(scheme: LabelScheme, labels: tuple[str, ...]) -> Column:
    """Each IOBES label in a scheme; then each again as at a joint, if the scheme has those."""
    *own, joint = scheme.prefixes
    prefixes = dict(zip("IBESO", [*own, "O"], strict=True))
    parts = [(prefixes[label[0]], label[1:]) for label in labels]
    parts += [(prefix if prefix == "O" else joint, rest) for prefix, rest in parts if joint]
    return Column.of(scheme.join(*each) for each in parts)
