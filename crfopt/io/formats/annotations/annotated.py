"""An export before it is cut into tokens, and the count of all that is untidy in it."""

import enum
from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

from crfopt.errors import warn


class Mark(NamedTuple):
    start: int
    end: int
    label: str
    layer: str = ""
    quote: str | None = None  # its text, if the export repeats that
    gaps: tuple[tuple[int, int], ...] = ()  # between the fragments of a discontinuous span


class Document(NamedTuple):
    place: str  # what messages and reports call it
    text: str
    marks: list[Mark]


class Irregularities(enum.Enum):
    """What is counted, and what becomes of it."""

    REJECTED = "record(s) left out as rejected, ignored, cancelled or never annotated"
    PARTIAL = "record(s) left out as a yes or no to one span, which says nothing of the rest"
    SUPERSEDED = "annotation(s) left out for another annotator's of the same text"
    MERGED = "record(s) merged with an earlier one of the same text"
    RECOUNTED = "text(s) whose offsets fit only if emoji or line ends are counted another way"
    MOVED = "span(s) moved to where the quoted text is"
    TRIMMED = "span(s) trimmed of spaces"
    REPEATED = "span(s) given twice and read once"
    INSIDE = "span(s) widened from inside a word"
    OVERLAPPING = "nested or overlapping span(s) left out for a longer one"
    CROSSING = "span(s) left out for crossing the end of a sentence"
    DISCONTINUOUS = "discontinuous span(s) left out"
    BROKEN = "span(s) left out as empty, outside the text or unlike the quoted text"


@dataclass
class Annotated:
    source: str
    documents: list[Document] = field(default_factory=list)
    in_utf16: bool = False  # whether the tool counts UTF-16 units, not code points
    aside: set[str] = field(default_factory=set)  # layers that are read only if they are named
    remarks: list[str] = field(default_factory=list)
    _counts: Counter[Irregularities] = field(default_factory=Counter)
    _firsts: dict[Irregularities, str] = field(default_factory=dict)

    def count(self, kind: Irregularities, place: str, number: int = 1) -> None:
        if number:
            self._counts[kind] += number
            self._firsts.setdefault(kind, place.removeprefix(self.source).lstrip(",:/\\ "))

    def warn(self) -> None:
        """All of it, in one warning."""
        found = [self._phrase(kind) for kind in Irregularities if kind in self._counts]
        if found or self.remarks:
            warn(f"{self.source}: {'; '.join([*found, *self.remarks])}")

    def _phrase(self, kind: Irregularities) -> str:
        count, first = self._counts[kind], self._firsts[kind]
        phrase = f"{count:,} {kind.value.replace('(s)', 's' * (count > 1))}"
        first = f"line {first}" if first.isdecimal() else first
        return f"{phrase} ({'first ' * (count > 1)}in {first})" if first else phrase
