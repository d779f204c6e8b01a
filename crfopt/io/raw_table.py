"""Whole sentences as a file has them, before any column is called an input or the label."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from crfopt.compiler.arrays import Array, starts_of
from crfopt.tables.scanner import join_rows
from crfopt.tables.table import Column, Unexpressed

_ESCAPES = str.maketrans({"\t": r"\t", "\n": r"\n", "\r": r"\r", "\0": r"\0"})

Sentence = Sequence[Sequence[str]]  # its columns, all of one length


class MetadataLine(NamedTuple):
    """A line that holds no token: a marker, a comment, the header, or the blank after one."""

    token: int  # how many tokens come before it
    text: str
    attached: bool = False  # it follows a token of its sentence, so it goes before any blank line
    header: bool = False


@dataclass(frozen=True)
class RawTable:
    columns: tuple[Column, ...]
    starts: Array
    metadata: Sequence[MetadataLine] = ()
    documents: Column | None = None  # these two as in a Table, if the format has them
    unexpressed: Sequence[Unexpressed] = ()
    blank: str = "_"  # how a cell of spaces is written
    attributes: Column | None = None  # of CRFsuite's format: an input that is not written back

    @classmethod
    def of(
        cls, sentences: Sequence[Sentence], width: int, metadata: Sequence[MetadataLine] = ()
    ) -> "RawTable":
        cells = (itertools.chain(*(each[index] for each in sentences)) for index in range(width))
        lengths = [len(each[0]) for each in sentences if each and each[0]]
        return cls(tuple(map(Column.of, cells)), starts_of(lengths), metadata)

    def render(self, extra: Sequence[Column] = (), names: Sequence[str] = ()) -> bytes:
        """UTF-8 lines: the columns, then `extra`, whose `names` go on any header."""
        if any(len(column.codes) != self.starts[-1] for column in extra):
            raise ValueError("an extra column needs one value for each token")
        columns = [_writable(column, self.blank) for column in (*self.columns, *extra)]
        text, offsets = join_rows(columns, self.starts)
        ends = set(self.starts.tolist()) if self.metadata else set()
        parts: list[bytes | memoryview] = []
        done = 0
        for each in self.metadata:
            place = offsets[each.token] - (each.attached and each.token in ends)
            line = "\t".join([each.text, *names]) if each.header else each.text
            parts += text[done:place], f"{line}\n".encode()
            done = place
        return b"".join([*parts, text[done:]])


def _writable(column: Column, blank: str) -> Column:
    """Respell the values that a tab-separated line cannot hold, as JSON and CSV allow them."""
    text = "".join(column.values)
    if all(column.values) and not any(character in text for character in " \t\n\r\0"):
        return column
    values = [
        value.translate(_ESCAPES) if value.strip(" ") else blank if value else "_"
        for value in column.values
    ]
    return Column(column.codes, values)
