"""Sentences in memory: column by column, with each distinct string held once."""

import itertools
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from crfopt.compiler.arrays import Array
from crfopt.tables.dense import Dense

MAX_COLUMNS = 4096
MAX_LABELS = 2000

Place = int | str  # in a file: a column's number, or a key of CoNLL-U such as MISC:name


@dataclass(frozen=True)
class Column:
    """Token t holds `values[codes[t]]`."""

    codes: Array  # (tokens,) int32, contiguous
    values: Sequence[str]

    @classmethod
    def of(cls, strings: Iterable[str]) -> "Column":
        cells = list(strings)
        code_of = {value: code for code, value in enumerate(dict.fromkeys(cells))}
        codes = np.fromiter(map(code_of.__getitem__, cells), np.int32, len(cells))
        return cls(codes, list(code_of))

    def map(self, function: Callable[[str], str]) -> "Column":
        results = Column.of(map(function, self.values))
        return Column(results.codes[self.codes], results.values)

    def strings(self) -> list[str]:
        return list(map(self.values.__getitem__, self.codes.tolist()))

    def by_sentence(self, starts: Array) -> list[list[str]]:
        strings = self.strings()
        return [strings[start:stop] for start, stop in itertools.pairwise(starts.tolist())]


class Unexpressed(NamedTuple):
    """A gold span that a label a token cannot express, so that no model finds it."""

    type: str
    start: int  # it touches the tokens `start` to `stop - 1`
    stop: int
    labelled: bool = False  # whether the labels mark just those tokens, in its stead

    def moved(self, tokens: int) -> "Unexpressed":
        return self._replace(start=self.start + tokens, stop=self.stop + tokens)


class Roles(NamedTuple):
    """Where in a file a table's columns are, and what the user said of that."""

    inputs: tuple[Place, ...]
    label: Place | None
    width: int
    names: tuple[str, ...] = ()  # of all the file's columns, if it has any
    label_told: int | str | None = None  # --label-column
    inputs_chosen: bool = False  # by --input-columns

    @property
    def is_reordered(self) -> bool:
        numbers = [place for place in self.inputs if isinstance(place, int)]
        return numbers != sorted(numbers)

    def spelt(self, place: Place) -> str:
        """As an option takes it."""
        name = self.names[place] if isinstance(place, int) and place < len(self.names) else ""
        return name if name.isidentifier() else str(place)


@dataclass(frozen=True)
class Table:
    """Sentence s holds the tokens `starts[s]` to `starts[s + 1]` of every column."""

    columns: tuple[Column, ...]  # the input; templates number these from 0
    starts: Array  # (sentences + 1,) int64
    labels: Column | None = None
    headings: tuple[str, ...] = ()  # of `columns`, if a file named them
    documents: Column | None = None  # for each sentence, its document's name, or "" for none
    unexpressed: Sequence[Unexpressed] = ()
    tokenizer: str | None = None  # the one that cut the first column out of raw text, if any did
    roles: Roles | None = None  # if it comes from a file
    dense: Mapping[str, Dense] = field(default_factory=dict)  # numbers, by their source's kind
    holds_attributes: bool = False  # its columns are then a word to show, and CRFsuite's attributes

    @property
    def sentences(self) -> int:
        return len(self.starts) - 1

    @property
    def tokens(self) -> int:
        return int(self.starts[-1])

    def title(self, index: int) -> str:
        """What messages call an input column."""
        return f"column {self.roles.spelt(self.roles.inputs[index]) if self.roles else index}"

    def without(self, unwanted: Collection[int]) -> "Table":
        """With the other input columns only."""

        def kept(items: tuple[Any, ...]) -> tuple[Any, ...]:
            return tuple(item for index, item in enumerate(items) if index not in unwanted)

        roles = self.roles and self.roles._replace(inputs=kept(self.roles.inputs))
        return replace(self, columns=kept(self.columns), headings=kept(self.headings), roles=roles)
