"""A data file before its format is known, and after."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from crfopt.columns import names
from crfopt.errors import error_at
from crfopt.io.archives import Source
from crfopt.io.raw_table import RawTable
from crfopt.tables.table import Column, Place

_ABSENT = {"MISC": "O", "FEATS": "_"}  # CoNLL-U's columns of keys, and a key's value if it has none
_KEY = re.compile(r"(?:(MISC|FEATS)[:.=])?(.+)", re.IGNORECASE | re.DOTALL)


class InputFile(NamedTuple):
    """A file that has been opened, with enough of its start to tell its format by."""

    source: str
    suffix: str  # in lower case, without any .gz
    first_lines: list[str]
    chunks: Iterator[bytes]  # the whole file, in UTF-8 and in whole lines
    members: Sequence[Source] = ()  # in the place of lines: the files of a folder or an archive


@dataclass(frozen=True)
class DataFile:
    source: str
    raw_tables: Iterator[RawTable]
    width: int
    names: tuple[str, ...]  # of the columns, if it has any
    inputs: tuple[int, ...]  # the columns that are inputs unless chosen as the label
    label: int | None  # the label's column unless told; None if there is no safe guess
    conllu: bool = False
    numbering: tuple[int, ...] = ()  # those of `inputs` that were found to part the sentences
    wordy: bool = False  # whether its lines could as well be running text
    tokenizer: str | None = None  # if it has annotated texts: the one that cut them into tokens
    layer: str | None = None  # and the layer that was read, if other files must have the same

    def find_column(self, wanted: int | str, raw: RawTable | None, role: str = "label") -> Place:
        """In CoNLL-U it may be a key, which `raw` must have. Without that, write MISC:key."""
        if isinstance(wanted, int):
            if -self.width <= wanted < self.width:
                return wanted % self.width
            choices = f"the columns are numbered 0 to {self.width - 1}"
        else:
            for spell in (str, str.lower):
                if spell(wanted) in (spelled := list(map(spell, self.names))):
                    return spelled.index(spell(wanted))
            if self.conllu and (place := self._find_key(wanted, raw)):
                return place
            choices = f"the columns are {self.listing()}"
            choices += ", and the keys in MISC and FEATS" * self.conllu
            if not self.names:
                choices = "the file has no header row, so give a number, counting from 0"
        raise error_at(self.source, None, f"there is no {role} column {wanted!r}; {choices}")

    def _find_key(self, wanted: str, raw: RawTable | None) -> str | None:
        field, key = match.groups() if (match := _KEY.match(wanted)) else ("", "")
        for name in [field.upper()] if field else _ABSENT if raw and key else ():
            cells = raw.columns[self.names.index(name)].values if raw else ()
            if raw is None or any(_value(cell, key) for cell in cells):
                return f"{name}:{key}"
        return None

    def column(self, raw: RawTable, place: Place) -> Column:
        if isinstance(place, int):
            return raw.columns[place]
        name, _, key = place.partition(":")
        whole = raw.columns[self.names.index(name)]
        return whole.map(lambda cell: _value(cell, key) or _ABSENT[name])

    def name_of(self, place: Place) -> str:
        if isinstance(place, str):
            return place
        return self.names[place] if place < len(self.names) else str(place)

    def listing(self) -> str:
        return ", ".join(map(repr, self.names))


def label_rank(name: str) -> int:
    """Of a column's name: 0 for an input; more for a likelier label, and most for predictions."""
    last_first, plain = names.PREDICTION + names.LABEL, names.plain(name)
    return len(last_first) - last_first.index(plain) if plain in last_first else 0


def _value(cell: str, key: str) -> str | None:
    """Of a key, in a cell such as SpaceAfter=No|name=B-PER."""
    pairs = (pair.partition("=") for pair in cell.split("|"))
    return next((value for name, _, value in pairs if name.lower() == key.lower()), None)
