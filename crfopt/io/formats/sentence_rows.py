"""A sheet with a sentence a row, as pandas writes it: one cell lists its tokens, one its labels.

A list is spelt as Python, JSON or NumPy spell it, or is its items with spaces between them.
"""

import ast
import csv
import itertools
import json
import re
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

from crfopt.columns import names
from crfopt.errors import error_at
from crfopt.io.decoding import lines_of
from crfopt.io.file import DataFile, InputFile, label_rank
from crfopt.io.options import ReadOptions
from crfopt.io.raw_table import RawTable, Sentence

Split = Callable[[str], list[str]]

_SAMPLE_LINES = 200
_MOST_COLUMNS = 100
_STYLES: tuple[dict[str, Any], ...] = (
    {"delimiter": "\t", "quoting": csv.QUOTE_NONE},
    *({"delimiter": each} for each in "\t,;"),
)
_ITEM = re.compile(
    r"""[\s,]*+ (?:np\.\w+\()? ('(?:[^'\\]|\\.)*+' | "(?:[^"\\]|\\.)*+" | [^\s,'"()]++) \)?""",
    re.VERBOSE | re.DOTALL,
)
_SENTENCE_NAMES = (*names.TOKEN, "sentence")


class _Sheet(NamedTuple):
    style: dict[str, Any]  # for csv.reader
    header: tuple[str, ...]
    width: int
    lists: dict[int, Split]  # by column, the tokens first: how a cell is taken apart
    preamble: int  # the rows before the first sentence
    votes: int  # the rows of the sample that bear it out


def recognises(infile: InputFile) -> bool:
    return _find_sheet(infile, None) is not None


def open_file(infile: InputFile, options: ReadOptions) -> DataFile:
    if options.comments:
        raise error_at(infile.source, None, "--comments does not apply to a sentence a row")
    if (sheet := _find_sheet(infile, options.header)) is None:
        message = "found no column with lists of tokens, such as ['Hi', 'Ann']"
        raise error_at(infile.source, None, f"{message}; check --format and --header")
    _, *others = sheet.lists
    ranks = [label_rank(name) for name in sheet.header] or [0] * sheet.width
    label = max(reversed(others), key=ranks.__getitem__, default=None)
    raw_tables = _raw_tables(infile.chunks, sheet, infile.source, options.tagging)
    return DataFile(infile.source, raw_tables, sheet.width, sheet.header, tuple(sheet.lists), label)


def _find_sheet(infile: InputFile, header: bool | None) -> _Sheet | None:
    lines = [f"{line}\n" for line in infile.first_lines[:_SAMPLE_LINES]]
    sheets = []
    for style in _STYLES:
        try:
            rows = [row for row in csv.reader(lines, **style) if "".join(row).strip()]
        except csv.Error:
            continue
        if rows and (sheet := _sheet_of(rows, style, header)):
            sheets.append(sheet)
    return max(sheets, key=_fitness, default=None)


def _fitness(sheet: _Sheet) -> tuple[int, ...]:
    return list(sheet.lists.values()).count(_items), len(sheet.lists), sheet.votes


def _sheet_of(rows: list[list[str]], style: dict[str, Any], headed: bool | None) -> _Sheet | None:
    preamble = _preamble(rows, headed)
    width = len(rows[min(preamble, len(rows) - 1)])
    titles = [row for row in rows[:preamble] if len(row) == width]
    header = tuple(
        cell.strip() for cell in next(filter(_has_names, titles), titles[-1] if titles else ())
    )
    columns = list(zip(*(row for row in rows[preamble:] if len(row) == width), strict=True))
    if not columns or width > _MOST_COLUMNS or 2 * len(columns[0]) < len(rows) - preamble:
        return None
    named = [index for index, name in enumerate(header) if names.plain(name) in _SENTENCE_NAMES]
    named.sort(key=lambda index: not _are_lists(columns[index]))
    for tokens in dict.fromkeys([*named[:2], *range(min(width, 8))]):
        listed = _are_lists(columns[tokens])
        lists: dict[int, Split] = {tokens: _items if listed else _words}
        lengths = [_length(lists[tokens], cell) for cell in columns[tokens]]
        if sum(lengths) < (1.5 if listed else 3) * len(lengths):
            continue
        votes = 0
        for index, cells in enumerate(columns):
            split = _items if _are_lists(cells) else _tags
            count = sum(_length(split, c) == n > 1 for c, n in zip(cells, lengths, strict=True))
            if index != tokens and 2 * count > sum(length > 1 for length in lengths):
                lists[index], votes = split, votes + count
        if len(lists) > 1 or (listed and tokens in named):
            return _Sheet(style, header, width, lists, preamble, votes)
    return None


def _preamble(rows: list[list[str]], headed: bool | None) -> int:
    """How many rows come before the first sentence: the header, and any title or comments."""
    listed = (at for at, row in enumerate(rows[:10]) if any(_are_lists([cell]) for cell in row))
    if headed is not None:
        return next(listed, 1) if headed else 0
    named = (at + 1 for at, row in enumerate(rows[:10]) if _has_names(row))
    is_short = all(cell.count(" ") < 2 and " O" not in cell for cell in rows[0])
    return next(named, None) or next(listed, int(is_short))


def _has_names(row: list[str]) -> bool:
    is_short = all(cell.count(" ") < 2 for cell in row)
    return is_short and any(names.plain(cell) in _SENTENCE_NAMES + names.LABEL for cell in row)


def _are_lists(cells: Iterable[str]) -> bool:
    looks = [re.match(r"""\s*\[\s*(['"\]\d-]|np\.|\S+,)""", cell) is not None for cell in cells]
    return 2 * sum(looks) > len(looks)


def _length(split: Split, cell: str) -> int:
    try:
        items = split(cell)
    except ValueError:
        return 0
    are_words = split is _tags and 2 * sum(map(names.is_tag, items)) <= len(items)
    return 0 if are_words else len(items)


def _words(cell: str) -> list[str]:
    return re.findall(r"[^ \t\n]+", cell)


def _tags(cell: str) -> list[str]:
    return re.findall(r",(?!\S)(?<!\S,)|[^,\s]+", cell)  # a comma by itself is a tag


def _items(cell: str) -> list[str]:
    """Raises ValueError unless the cell is a whole list."""
    text = cell.strip()
    if text[:1] + text[-1:] != "[]":
        raise ValueError
    items, at = [], 1
    while match := _ITEM.match(text, at, len(text) - 1):
        items.append(_unquoted(match[1]))
        at = match.end()
    if text[at:-1].strip(", \n"):
        raise ValueError
    return items


def _unquoted(item: str) -> str:
    if item in ("...", "nan", "None", "null") or item[0] == "[":  # NumPy prints ... in a long list
        raise ValueError
    if "\\" not in item:
        return item[1:-1] if item[0] in "'\"" else item
    try:
        text = json.loads(item)
    except ValueError:
        if not set(re.findall(r"(?s)\\(.)", item)) <= set("\\'\"tnrxuU"):  # all that `repr` writes
            raise
        try:
            text = ast.literal_eval(item) if item[0] in "'\"" else item
        except SyntaxError:
            raise ValueError from None
    return str(text).encode().decode()  # which refuses half of a surrogate pair


def _raw_tables(
    chunks: Iterable[bytes], sheet: _Sheet, source: str, optional: bool
) -> Iterator[RawTable]:
    lines_read = 0

    def lines(chunk: bytes) -> list[str]:
        nonlocal lines_read
        lines_read += chunk.count(b"\n")
        return [f"{line}\n" for line in lines_of(chunk)]

    rows = csv.reader(itertools.chain.from_iterable(map(lines, chunks)), **sheet.style)
    sentences: list[Sentence] = []
    count = 0
    try:
        for row in rows:
            cells = tuple(cell.strip() for cell in row)
            count += any(cells)
            if any(cells) and count > sheet.preamble and cells != sheet.header:
                sentences.append(_sentence(row, sheet, optional, f"{source}:{rows.line_num}"))
            if rows.line_num == lines_read or len(sentences) > 10_000:  # the next may be far off
                yield RawTable.of(sentences, sheet.width)
                sentences = []
    except csv.Error as error:
        message = f"{error}; close the quotation, or give such long sentences as JSON Lines"
        raise error_at(source, rows.line_num, message) from None


def _sentence(row: list[str], sheet: _Sheet, optional: bool, place: str) -> Sentence:
    """A cell that is no list, such as the sentence's id, goes beside each of the tokens."""
    if len(row) != sheet.width:
        found = f"found {len(row)} cells where other rows have {sheet.width}"
        raise error_at(place, None, f"{found}; put quotes round each list")
    lists: dict[int, list[str]] = {}
    for index, split in sheet.lists.items():
        try:
            lists[index] = split(row[index]) if row[index].strip() else []
        except ValueError:
            found = (
                f"column {index}, {row[index][:40]!r}, is not a whole list of strings or numbers"
            )
            raise error_at(place, None, f"{found}; write it like ['Hi', 'Ann']") from None
        count = len(next(iter(lists.values())))
        if optional and not lists[index]:
            lists[index] = ["_"] * count
        if len(lists[index]) != count:
            found = f"found {count} tokens but {len(lists[index])} items in column {index}"
            raise error_at(place, None, f"{found}; give one for each token")
    beside = [cell if len(cell.split()) == 1 and len(cell) < 100 else "_" for cell in row]
    return [lists.get(index, [cell] * count) for index, cell in enumerate(beside)]
