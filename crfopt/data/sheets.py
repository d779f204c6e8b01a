"""Spreadsheet rows: cells may be quoted, and a column may number the sentences."""

from collections.abc import Iterable, Iterator

from crfopt.data import names
from crfopt.data.grid import Grid, Note
from crfopt.data.layout import MARKERS, Layout, is_excel_hint
from crfopt.data.table import Column
from crfopt.errors import error_at
from crfopt.kernels.arrays import starts_of


def columns_named(layout: Layout, wanted: tuple[str, ...]) -> list[int]:
    return [index for index, name in enumerate(layout.header) if names.plain(name) in wanted]


class _Sheet:
    """The rows read since the last grid was taken."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._counters = columns_named(layout, names.COUNTER)
        self._numbers: dict[int, str] = {}  # by column: the numbers of this sentence and document
        if columns_named(layout, names.SENTENCE):
            numbering = columns_named(layout, names.SENTENCE + names.DOCUMENT)
            self._numbers = dict.fromkeys(numbering, "_")
        self._rows: list[list[str]] = []
        self._lengths: list[int] = []
        self._notes: list[Note] = []
        self._open: list[list[str]] = []  # the sentence being read
        self._open_notes: list[Note] = []  # their places count from its first token

    def add(self, line: str, number: int) -> None:
        layout = self._layout
        cells = layout.split(line)
        if not cells or is_excel_hint(line, number):
            if not self._numbers:
                self.close()
        elif tuple(cells) == layout.header:
            self.close()
            text = "\t".join(name or "index" for name in cells)
            self._open_notes.append(Note(0, text, header=True))
        elif marker := next((cell for cell in cells if cell.startswith(MARKERS)), None):
            self.close()
            self._open_notes.append(Note(0, " ".join(cells[cells.index(marker) :])))
        elif layout.is_comment(line, number, bool(self._open), layout.last_cells):
            self._open_notes.append(Note(len(self._open), line, bool(self._open)))
        elif len(cells) != layout.width:
            raise layout.ragged(line, number)
        else:
            self._add_row(cells, number)

    def _add_row(self, cells: list[str], number: int) -> None:
        for index, current in self._numbers.items():
            cells[index] = cells[index] or current  # it may be on a sentence's first row only
            if cells[index] != current:
                self._numbers[index] = cells[index]
                self.close()
        for index in self._counters:
            cells[index] = cells[index] or "_"
        if "" in cells:
            message = f"column {cells.index('')} is empty; fill it in (_ will do for an input)"
            raise error_at(self._layout.source, number, message)
        self._open.append(cells)

    def close(self) -> None:
        """End the sentence being read."""
        first = len(self._rows)
        self._notes += [note._replace(token=first + note.token) for note in self._open_notes]
        if self._open:
            self._rows += self._open
            self._lengths.append(len(self._open))
        self._open, self._open_notes = [], []

    def take(self) -> Grid:
        """The sentences that have ended."""
        cells = zip(*self._rows, strict=True) if self._rows else [()] * self._layout.width
        grid = Grid(tuple(map(Column.of, cells)), starts_of(self._lengths), self._notes)
        self._rows, self._lengths, self._notes = [], [], []
        return grid


def read_sheet(chunks: Iterable[bytes], layout: Layout) -> Iterator[Grid]:
    """Grids of whole sentences from chunks of whole lines."""
    sheet = _Sheet(layout)
    number = 0
    for chunk in chunks:
        for line in chunk.decode().split("\n")[:-1]:
            number += 1
            sheet.add(line, number)
        yield sheet.take()
    sheet.close()
    yield sheet.take()
