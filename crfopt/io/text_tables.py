"""A CSV or TSV file with a text in each row, read as records like those of JSON."""

import csv
import itertools
import logging
import re
from collections import deque
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import PurePath

from crfopt.columns import names
from crfopt.errors import error_at, warn
from crfopt.io.decoding import MAX_LINE_BYTES, lines_of
from crfopt.io.json_records import Fields
from crfopt.io.options import ReadOptions

logger = logging.getLogger("crfopt")

_DELIMITERS = {"csv": ",;\t|", "tsv": "\t"}
_TEXT_NAMES = ("text", "sentence", "content", "body", "document", "message", "tweet", "review")
_HEADING = re.compile(r"(?:[^\W\d]|#)\S{0,40}(?: \S{1,20}){0,3}(?<![!?。])(?<![^\W\d]{4}\.)|")
_QUOTED, _UNCLOSED = re.compile(r'"(?:[^"]|"")*+"'), re.compile(r'"(?:[^"]|"")*+')
_EXCEL_HINT = re.compile(r"sep=(.)")
_SAMPLE_BYTES, _SAMPLE_ROWS, _MOST_TITLES = 1 << 16, 50, 10


@dataclass(frozen=True)
class TextTable:
    source: str
    delimiter: str
    keys: list[str]  # of the columns
    column: int  # which holds the text
    has_header: bool
    titles: int  # rows above the header

    def records(self, chunks: Iterable[bytes]) -> Iterator[list[Fields]]:
        """Each chunk's rows, with all their cells, and the text under "text" too."""
        lines, width = _Lines(chunks), len(self.keys)
        above, header = self.titles + self.has_header, None
        records: list[Fields] = []
        try:
            for number, cells in _rows(lines, self.delimiter, width, self.source):
                if cells and above:
                    above, header = above - 1, cells
                elif cells and (cells != header or width == 1):  # joined files repeat it
                    row = dict(zip(self.keys, self._fitted(cells, number), strict=False))
                    records.append(row | {"text": row[self.keys[self.column]]})
                if not lines.ready:
                    yield records
                    records = []
        except ValueError:
            yield records  # what came before the fault is not lost
            raise

    def _fitted(self, cells: list[str], number: int) -> list[str]:
        width = len(self.keys)
        if width == 1:
            return [self.delimiter.join(cells)]
        if any(cells[width:]):
            found = f"found {len(cells)} columns where the first row has {width}"
            remedy = f"put quotes round a cell that holds {self.delimiter!r}"
            raise error_at(self.source, number, f"{found}; {remedy}")
        return cells + [""] * (width - len(cells))


def text_table(
    source: str, head: bytes, options: ReadOptions, reserved: Collection[str]
) -> TextTable | None:
    """The table that a file is, by its first chunk; None if it has a text a line.

    A column whose name is `reserved`, or is taken, gets a number after it.
    """
    suffix = PurePath(source.lower().removesuffix(".gz")).suffix[1:]
    is_told = bool(options.format or options.header or options.inputs)
    if not head.strip() or (options.header is False and not is_told):
        return None
    delimiter, rows = _sample(head, _DELIMITERS.get(options.format or "", _DELIMITERS["csv"]))
    is_sheet, titles = is_told or suffix in _DELIMITERS, 0
    if is_sheet and options.header is not False:
        titles = _titles(rows, [each for each in options.inputs if isinstance(each, str)])
    rows = rows[titles:]
    first = rows[0] if rows else []
    has_header = options.header
    if has_header is None:
        is_named = any(isinstance(each, str) for each in options.inputs)
        has_header = is_named or (bool(first) and _has_header(rows, is_sheet))
    if not first or not (has_header or is_told):
        if is_sheet and _are_regular(rows):
            found = f"{source}: found no header row, so each line is tagged whole"
            warn(f"{found}; to tag one column, give --input-columns N, or --header")
        return None

    headings = [cell.strip() if has_header else "" for cell in first]
    if options.inputs:
        column = _named_column(options.inputs[0], headings, source)
    elif named := _text_columns(headings):
        column = named[0]
    else:
        sizes = [sum(map(_size, cells)) for cells in itertools.zip_longest(*rows[has_header:])]
        column = max(range(len(sizes[: len(first)])), key=sizes.__getitem__, default=0)
    if not options.inputs and names.plain(headings[column]) != "text":
        found = f"{source}: tagging the column {headings[column] or column}"
        logger.info(f"{found}; to choose another, give --input-columns")
    if titles:
        logger.info(f"{source}: passing over {titles} row(s) above the header")
    keys = _keys(headings, column, reserved)
    return TextTable(source, delimiter, keys, column, has_header, titles)


def _titles(rows: list[list[str]], wanted: Sequence[str]) -> int:
    """How many rows stand above the one that names the text's column."""
    known = set(map(names.plain, wanted or _TEXT_NAMES))
    for at, row in enumerate(rows[:_MOST_TITLES]):
        is_named = not known.isdisjoint(map(names.plain, row))
        if is_named and (not at or (len(row) > 1 and all(map(_HEADING.fullmatch, row)))):
            return at
    return 0


def _text_columns(headings: list[str]) -> list[int]:
    """Those with a usual name for a text, best first."""
    plain = list(map(names.plain, headings))
    return [plain.index(name) for name in _TEXT_NAMES if name in plain]


def _has_header(rows: list[list[str]], is_sheet: bool) -> bool:
    """Unless the file `is_sheet`, its first line may well be a text, such as "Hi, text me"."""
    first, are_regular = rows[0], _are_regular(rows)
    if not all(_HEADING.fullmatch(cell.strip() if is_sheet else cell) for cell in first):
        return False
    if _text_columns(first):
        return is_sheet or are_regular
    if is_sheet and are_regular:
        return _stands_out(rows)
    is_even = {len(row) for row in rows} == {len(first)}
    is_table = is_sheet if len(first) == 1 else is_even
    return is_table and all(map(str.isidentifier, first)) and _stands_out(rows)


def _are_regular(rows: list[list[str]]) -> bool:
    """Whether most have as many cells as the first, which has several."""
    widths = list(map(len, rows)) or [0]
    return widths[0] > 1 and 2 * widths.count(widths[0]) > len(widths)


def _size(cell: str | None) -> int:
    """Running text outweighs an address or a hash of the same length."""
    cell = cell or ""
    return len(cell) * (1 if cell.isascii() and " " not in cell else 10)


def _stands_out(rows: Sequence[list[str]]) -> bool:
    """Whether the first row has a cell unlike those below: no number, or far shorter."""
    columns = zip(*(row for row in rows if len(row) == len(rows[0])), strict=True)
    return any(
        all(re.search(r"\d", cell) for cell in below) > bool(re.search(r"\d", heading))
        or 2 * len(heading) * len(below) < sum(map(len, below))
        for heading, *below in columns
    )


def _sample(head: bytes, delimiters: str) -> tuple[str, list[list[str]]]:
    """The delimiter that gives the most rows of one width, and the first rows."""
    lines = head[:_SAMPLE_BYTES].decode(errors="ignore").lstrip("\n").split("\n")
    if hint := _EXCEL_HINT.fullmatch(lines[0]):
        delimiters, lines = hint[1], lines[1:]

    def rows_by(delimiter: str) -> list[list[str]]:
        rows = (row for row in csv.reader(lines, delimiter=delimiter) if not _is_blank(row))
        return list(itertools.islice(rows, _SAMPLE_ROWS))

    def merit(delimiter: str) -> tuple[int, bool, int]:
        widths = list(map(len, rows_by(delimiter)))
        width = next((each for each in widths[:_MOST_TITLES] if each > 1), 0)
        return (
            widths.count(width) * (1 + (widths[:1] == [width])),
            width > 0 and delimiter == "\t",
            width,
        )

    best = max(delimiters, key=merit)
    return best, rows_by(best)


def _named_column(wanted: int | str, headings: list[str], source: str) -> int:
    if isinstance(wanted, int) and -len(headings) <= wanted < len(headings):
        return wanted % len(headings)
    for spelt in (str, names.plain):
        if isinstance(wanted, str) and spelt(wanted) in (listed := list(map(spelt, headings))):
            return listed.index(spelt(wanted))
    choices = ", ".join(heading[:30] or str(at) for at, heading in enumerate(headings))
    raise error_at(source, None, f"there is no column {wanted!r}; choose from {choices:.200}")


def _keys(headings: list[str], column: int, reserved: Collection[str]) -> list[str]:
    keys: dict[str, None] = {}
    for at, heading in enumerate(headings):
        key = stem = heading or str(at)
        numbers = itertools.count(1)
        while key in keys or key in reserved or (key == "text" and at != column):
            key = f"{stem}.{next(numbers)}"
        keys[key] = None
    return list(keys)


class _Lines:
    """Lines that can be seen ahead. A chunk is read only when those that are `ready` run out."""

    def __init__(self, chunks: Iterable[bytes]) -> None:
        self._chunks, self.number = iter(chunks), 0
        self.ready: deque[str] = deque()

    def peek(self) -> str | None:
        while not self.ready and (chunk := next(self._chunks, None)) is not None:
            self.ready += lines_of(chunk)
        return self.ready[0] if self.ready else None

    def take(self) -> str | None:
        if self.peek() is None:
            return None
        self.number += 1
        return self.ready.popleft()


def _is_blank(cells: list[str]) -> bool:
    return all(cell.strip(" ") in ("", '""') for cell in cells)


def _rows(
    lines: _Lines, delimiter: str, width: int, source: str
) -> Iterator[tuple[int, list[str]]]:
    """Each row's first line and its cells. Many writers of TSV leave quotes as they are."""
    csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE_BYTES))
    for line in iter(lines.take, None):
        number, cells = lines.number, line.split(delimiter)
        if _is_blank(cells) or (number == 1 and _EXCEL_HINT.fullmatch(line)):
            yield number, []
            continue
        is_bare = delimiter == "\t" and len(cells) == width
        if is_bare and _UNCLOSED.fullmatch(cells[-1]):  # or else its cell has a line break
            following = lines.peek()
            is_bare = following is None or (width > 1 and following.count("\t") == width - 1)
        if is_bare or '"' not in line:
            yield number, [c[1:-1].replace('""', '"') if _QUOTED.fullmatch(c) else c for c in cells]
            continue
        text = (f"{each}\n" for each in itertools.chain([line], iter(lines.take, None)))
        try:
            yield number, next(csv.reader(text, delimiter=delimiter, strict=True))
        except csv.Error as error:
            remedy = 'end each quoted cell with a quote, and write a quote inside it as ""'
            raise error_at(source, number, f"cannot read the row ({error}); {remedy}") from None
