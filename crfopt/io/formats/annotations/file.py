"""An annotation file before it is cut into tokens, and the count of its irregularities."""

import enum
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from crfopt.errors import warn


class Span(NamedTuple):
    start: int
    end: int
    label: str
    layer: str = ""
    quote: str | None = None  # its text, if the file repeats that
    gaps: tuple[tuple[int, int], ...] = ()  # between the fragments of a discontinuous span
    value: str | None = None  # its text in some tools, but in others a normal form of that


class Document(NamedTuple):
    place: str  # what messages and reports call it
    text: str
    spans: list[Span]


class Irregularity(enum.Enum):
    """What is counted, and what becomes of it."""

    REJECTED = "record(s) left out as rejected, ignored, cancelled or never annotated"
    PARTIAL = "record(s) left out as a yes or no to one span, which says nothing of the rest"
    SUPERSEDED = "annotation(s) left out for another annotator's of the same text"
    MERGED = "record(s) merged with another of the same text"
    RECOUNTED = "text(s) whose offsets fit only if characters or line ends are counted another way"
    MOVED = "span(s) moved to where the quoted text is"
    TRIMMED = "span(s) trimmed of spaces"
    REPEATED = "span(s) given twice and read once"
    INSIDE = "span(s) widened from inside a word"
    OVERLAPPING = "nested or overlapping span(s) left out for a longer one"
    CROSSING = "span(s) left out for crossing the end of a sentence"
    DISCONTINUOUS = "discontinuous span(s) left out"
    BROKEN = "span(s) left out as empty, outside the text or unlike the quoted text"


@dataclass
class AnnotationFile:
    source: str
    documents: list[Document] = field(default_factory=list)
    in_utf16: bool = False  # whether the tool counts UTF-16 units, not code points
    optional: set[str] = field(default_factory=set)  # layers that are read only if they are named
    aliases: dict[str, str] = field(default_factory=dict)  # other names for layers
    declares_layers: bool = False  # a layer's name says what it marks, and not which tool wrote it
    warnings: list[str] = field(default_factory=list)
    _counts: Counter[Irregularity] = field(default_factory=Counter)
    _firsts: dict[Irregularity, str] = field(default_factory=dict)

    def count(self, kind: Irregularity, place: str, number: int = 1) -> None:
        if number:
            self._counts[kind] += number
            self._firsts.setdefault(kind, place.removeprefix(self.source).lstrip(",:/\\ "))

    def fullest(self, versions: Sequence[Document]) -> Document:
        """Of several annotators' versions of a text, the first with the most spans."""
        best = max(versions, key=lambda document: len(document.spans))
        for other in versions:
            self.count(
                Irregularity.SUPERSEDED, other.place, other is not best and bool(other.spans)
            )
        return best

    def warn(self) -> None:
        """All of it, in one warning."""
        found = [self._phrase(kind) for kind in Irregularity if kind in self._counts]
        if found or self.warnings:
            warn(f"{self.source}: {'; '.join([*found, *self.warnings])}")

    def _phrase(self, kind: Irregularity) -> str:
        count, first = self._counts[kind], self._firsts[kind]
        phrase = f"{count:,} {kind.value.replace('(s)', 's' * (count > 1))}"
        first = f"line {first}" if first.isdecimal() else first
        return f"{phrase} ({'first ' * (count > 1)}in {first})" if first else phrase
