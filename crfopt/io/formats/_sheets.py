"""Spreadsheet rows: cells may be quoted, and a column may number the sentences."""

import re
from collections.abc import Iterable, Iterator

from crfopt.columns import names
from crfopt.compiler.arrays import starts_of
from crfopt.errors import error_at
from crfopt.io.decoding import numbered_lines
from crfopt.io.formats._dialect import MARKERS, Dialect, Repairer
from crfopt.io.raw_table import MetadataLine, RawTable
from crfopt.tables.table import Column

MAX_SENTENCE_ROWS = 1_000_000
MAX_SENTENCE_CHARACTERS = 1 << 26

_MARKER = re.compile("|".join(MARKERS))


def columns_named(dialect: Dialect, wanted: tuple[str, ...]) -> list[int]:
    return [index for index, name in enumerate(dialect.header) if names.plain(name) in wanted]


class _Sheet:
    """The rows read since the last table was taken."""

    def __init__(self, dialect: Dialect) -> None:
        self._dialect = dialect
        self._repairer = Repairer(dialect)
        self._optional = columns_named(dialect, names.COUNTER + names.LABEL * dialect.tagging)
        self._is_headed = bool(columns_named(dialect, names.SENTENCE))
        headed = columns_named(dialect, names.SENTENCE + names.DOCUMENT)
        # By column: the numbers of this sentence and document.
        self._numbers = dict.fromkeys(headed if self._is_headed else dialect.numbering, "_")
        unnamed = (at for at in range(dialect.width) if at not in (*self._numbers, *self._optional))
        self._token_column = next(unnamed, 0)
        is_label = dialect.label_first or self._token_column in columns_named(dialect, names.LABEL)
        self._may_be_empty = () if is_label else (self._token_column,)
        self._count = -1  # the number of the last token, if the dialect has a counter
        self._rows: list[list[str]] = []
        self._lengths: list[int] = []
        self._metadata: list[MetadataLine] = []
        self._open: list[list[str]] = []  # the sentence being read
        self._open_metadata: list[MetadataLine] = []  # their places count from its first token
        self._open_size = 0  # in characters

    def add(self, line: str, number: int) -> None:
        dialect = self._dialect
        cells = dialect.split(line)
        if not cells or (number == 1 and re.fullmatch("sep=.", line)):  # Excel's hint
            if not self._is_headed:
                self.close()
        elif tuple(cells) == dialect.header:
            self.close()
            text = "\t".join(name or "index" for name in cells)
            self._open_metadata.append(MetadataLine(0, text, header=True))
        elif _MARKER.search(line) and (marker := next(filter(_MARKER.match, cells), None)):
            self.close()
            self._open_metadata.append(MetadataLine(0, " ".join(cells[cells.index(marker) :])))
        elif dialect.is_comment(line, number, bool(self._open), dialect.last_cells):
            self._open_metadata.append(MetadataLine(len(self._open), line, bool(self._open)))
        else:
            if len(cells) != dialect.width:
                self._repairer.preview([line])
                cells = self._repairer.cells(line, number, dialect.last_cells)
            self._add_row(cells, line, number)
        self._open_size += len(line)
        if len(self._open) > MAX_SENTENCE_ROWS or self._open_size > MAX_SENTENCE_CHARACTERS:
            raise error_at(
                dialect.source,
                number,
                f"the sentence is longer than the limit of {MAX_SENTENCE_ROWS:,} rows or "
                f"{MAX_SENTENCE_CHARACTERS >> 20} MiB; put an empty row between sentences, or "
                "number them in a column headed `sentence`",
            )

    def _add_row(self, cells: list[str], line: str, number: int) -> None:
        for index, current in self._numbers.items():
            cells[index] = cells[index] or current  # it may be on a sentence's first row only
            if cells[index] != current:
                self._numbers[index] = cells[index]
                self.close()
        counter = self._dialect.counter
        if counter is not None and len(cell := cells[counter]) < 19 and cell.isdecimal():
            if int(cell) <= self._count:
                self.close()
            self._count = int(cell)
        self._open.append(self._filled(cells, line, number) if "" in cells else cells)

    def _filled(self, cells: list[str], line: str, number: int) -> list[str]:
        for index in (*self._optional, *self._dialect.measured):
            cells[index] = cells[index] or "_"
        at = self._token_column
        if not cells[at] and re.fullmatch('"? +"?', line.split(self._dialect.delimiter)[at]):
            cells[at] = " "
        if empty := [i for i, cell in enumerate(cells) if not cell and i not in self._may_be_empty]:
            message = f"column {empty[0]} is empty; fill it in (_ will do for an input)"
            raise error_at(self._dialect.source, number, message)
        if not cells[at]:
            self._repairer.report_empty_token(number)
        return cells

    def close(self) -> None:
        """End the sentence being read."""
        first = len(self._rows)
        self._metadata += [each._replace(token=first + each.token) for each in self._open_metadata]
        if self._open:
            self._rows += self._open
            self._lengths.append(len(self._open))
        self._open, self._open_metadata, self._open_size = [], [], 0

    def take(self) -> RawTable:
        """The sentences that have ended."""
        cells = zip(*self._rows, strict=True) if self._rows else [()] * self._dialect.width
        raw = RawTable(
            tuple(map(Column.of, cells)), starts_of(self._lengths), self._metadata, blank=" "
        )
        self._rows, self._lengths, self._metadata = [], [], []
        return raw


def read_sheet(chunks: Iterable[bytes], dialect: Dialect) -> Iterator[RawTable]:
    """Tables of whole sentences from chunks of whole lines."""
    sheet = _Sheet(dialect)
    for lines in numbered_lines(chunks):
        for number, line in lines:
            sheet.add(line, number)
        yield sheet.take()
    sheet.close()
    yield sheet.take()
