"""How a file of one token a line is laid out, judged from its first lines."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from crfopt.data import names
from crfopt.data.options import ReadOptions
from crfopt.data.schemes import are_spans
from crfopt.errors import CrfoptError, error_at

MAX_COLUMNS = 4096
MARKERS = ("-DOCSTART-", "###MEDLINE:", "#begin document", "#end document")
BLANKS = " \t"  # and no others: a non-breaking or full-width space is a token

_DELIMITERS = ",;|"
_EXCEL_HINT = re.compile(r"sep=(.)")
_CONLLU_ID = re.compile(r"\d+([-.]\d+)?")
_METADATA = re.compile(r"#+ *[A-Za-z][\w.]*( \w+)? = ")  # as in "# sent_id = 4"
_QUOTED = re.compile(r'".+"')


@dataclass(frozen=True)
class Layout:
    source: str
    delimiter: str  # a space stands for any run of spaces and tabs
    sheet: bool = False  # spreadsheet rules: cells may be quoted, and every delimiter counts
    conllu: bool = False
    width: int = 1
    header: tuple[str, ...] = ()
    comments: bool | None = None
    last_cells: frozenset[str] = frozenset()  # of the first rows: the labels, as a rule

    def split(self, line: str) -> list[str]:
        if not self.sheet:
            parts = line.split("\t") if self.delimiter == "\t" else re.split("[ \t]", line)
            return [cell for part in parts if (cell := part.strip(" "))]
        bare = _trimmed(line.split(self.delimiter))
        if '"' not in line:
            return bare
        try:
            rows = csv.reader([line.rstrip(" ")], delimiter=self.delimiter, **_CSV_RULES)
            cells = _trimmed(next(rows))
        except csv.Error:
            return bare  # a quotation mark that is itself the token
        return bare if len(cells) < len(bare) == self.width and '"' in bare else cells

    def is_comment(self, line: str, number: int, inside: bool, labels: frozenset[str]) -> bool:
        """Tell a comment from a token such as `#` or `#tag`.

        `inside` says that a token of the same sentence comes before the line, and `labels` holds
        last cells of nearby rows.
        """
        line = line.strip(BLANKS)
        if self.comments is False or not line.startswith("#"):
            return False
        cells = self.split(line)
        lone = re.match(r"#+([ \t]|$)", line) is not None
        if self.conllu or (lone and self.comments) or _METADATA.match(line):
            return True
        if self.width == 1:
            return lone and " " in line
        if len(cells) != self.width:
            # A short row of data must not pass for a comment.
            if cells[-1] in labels and len(cells) < self.width and len(cells) > 1:
                return False
            parted = self.delimiter != " " and self.delimiter in line
            return not inside or (lone and not parted and cells[1:2] != ["#"])
        if not lone or cells[-1] in labels or "#" in cells[1:]:
            return False
        if are_spans(self.last_cells):
            return not are_spans(cells[-1:])
        if inside or self.delimiter != " ":
            return False
        raise error_at(
            self.source,
            number,
            f"{_excerpt(line)} could be a comment or the token #; "
            "say which with --comments or --no-comments",
        )

    def ragged(self, line: str, number: int) -> CrfoptError:
        count = len(self.split(line))
        if count < self.width:
            remedy = "fill in the missing cell (_ will do for an input)"
        elif self.sheet:
            remedy = f"put quotes round a cell that holds {self.delimiter!r}"
        elif self.delimiter == " ":
            remedy = "if a token holds a space, put tabs between the columns"
        else:
            remedy = "remove the extra cell"
        found = f"found {count} column{'s' * (count != 1)} where other rows have {self.width}"
        return error_at(self.source, number, f"{found}, in {_excerpt(line)}; {remedy}")


_CSV_RULES: dict = {"strict": True, "skipinitialspace": True}


def is_excel_hint(line: str, number: int) -> bool:
    return number == 1 and _EXCEL_HINT.fullmatch(line) is not None


def find_layout(lines: Sequence[str], source: str, suffix: str, options: ReadOptions) -> Layout:
    """`lines` are the first lines of a file, and `suffix` is its extension."""
    numbered = [
        (number, line)
        for number, line in enumerate(lines, 1)
        if line.strip(BLANKS)
        and not line.lstrip(BLANKS + '"').startswith(MARKERS)
        and not is_excel_hint(line, number)
    ]
    # Lines that might be comments have no say, unless there are no others.
    numbered = [pair for pair in numbered if not pair[1].lstrip(BLANKS).startswith("#")] or [
        pair for pair in numbered if not _METADATA.match(pair[1])
    ]
    if not numbered:
        return Layout(source, "\t", comments=options.comments)
    sample = [line for _, line in numbered]
    hint = _EXCEL_HINT.fullmatch(lines[0])
    if hint and hint[1] in _DELIMITERS + "\t":
        layout = Layout(source, hint[1], sheet=True)
    else:
        layout = _find_delimiter(sample, source, suffix, options.format)
    rows = [(number, cells) for number, line in numbered if (cells := layout.split(line))]
    if not rows:
        return layout
    width = Counter(len(cells) for _, cells in rows).most_common(1)[0][0]
    if width > MAX_COLUMNS:
        message = f"found {width:,} columns, over the limit of {MAX_COLUMNS:,}"
        raise error_at(source, rows[0][0], f"{message}; a data file has one token a line")
    full = [cells for _, cells in rows if len(cells) == width]
    layout = replace(layout, width=width, comments=options.comments)
    if options.format == "conllu" or (options.format is None and _is_conllu(full)):
        if width < len(names.CONLLU):
            raise error_at(source, rows[0][0], f"CoNLL-U has 10 columns, but found {width}")
        if options.header or options.comments is False:
            raise error_at(source, None, "--header and --no-comments do not apply to CoNLL-U")
        return replace(layout, conllu=True, delimiter="\t" if "\t" in sample[0] else " ")
    if width == 1 and options.format is None and not layout.sheet:
        layout = replace(layout, delimiter="\t")  # nothing to part, so a token may hold a space
    number, first = rows[0]
    if len(first) == width and _is_header(first, full[1:], options, source, number):
        layout = replace(layout, header=tuple(first))
        full = full[1:]
    return replace(layout, last_cells=frozenset(cells[-1] for cells in full))


def _find_delimiter(sample: list[str], source: str, suffix: str, format: str | None) -> Layout:
    tabs, blanks = Layout(source, "\t"), Layout(source, " ")
    if format == "conll":
        return blanks
    if format in ("tsv", "conllu"):
        return tabs
    by_blanks = list(map(blanks.split, sample))
    blank_width, blank_votes = _commonest_width(by_blanks)

    # "a,b,c" and "a, b, c" are sheets; "a b,c" is not, since features may hold commas.
    told = format == "csv" or suffix == ".csv"
    for delimiter in _DELIMITERS + "\t" * told:
        if 2 * sum(delimiter in line for line in sample) <= len(sample):
            continue
        sheet = Layout(source, delimiter, sheet=True)
        rows = [cells for cells in map(sheet.split, sample) if cells]
        spaced = sum(f"{delimiter} " in line for line in sample) > 0.9 * len(sample)
        wanted = told or (len(rows) > 1 and (blank_width == 1 or spaced))
        if wanted and rows and _commonest_width(rows)[0] > 1:
            return sheet
    if format == "csv" or (told and blank_width == 1):
        return Layout(source, ",", sheet=True)

    by_tabs = list(map(tabs.split, sample))
    tab_width, tab_votes = _commonest_width(by_tabs)
    cells = {cell for row in by_tabs for cell in row}
    all_quoted = all(_QUOTED.fullmatch(row[-1]) for row in by_blanks)
    if tab_width == 1:
        return replace(blanks, sheet=all_quoted and blank_width > 1)
    some_quoted = '"' not in cells and not cells.isdisjoint(('""""', '","', '";"'))
    numbered = any(names.plain(cell) in names.SENTENCE for cell in by_tabs[0])
    if all_quoted or some_quoted or (numbered and names.plain(by_tabs[0][-1]) in names.KNOWN):
        return replace(tabs, sheet=True)
    if tab_width != blank_width:  # in "word POS<tab>label" throughout, the spaces count too
        return tabs if tab_votes > blank_votes else blanks
    # A few rows typed with spaces are fine, but "New York" without its label is not such a row.
    labels = {row[-1] for row in by_tabs if len(row) == tab_width}
    strays = {row[-1] for row, cut in zip(by_blanks, by_tabs, strict=True) if len(cut) < tab_width}
    typed = blank_votes > tab_votes and (strays <= labels or are_spans(strays))
    return blanks if typed else tabs


def _commonest_width(rows: list[list[str]]) -> tuple[int, int]:
    return Counter(map(len, rows)).most_common(1)[0]


def _is_conllu(rows: list[list[str]]) -> bool:
    """Ten columns with numbers for ID and HEAD; an eleventh is what tagging added."""
    return len(rows[0]) in (10, 11) and all(
        _CONLLU_ID.fullmatch(cells[0]) and (cells[6] == "_" or cells[6].isdecimal())
        for cells in rows
    )


def _is_header(
    first: list[str], rest: list[list[str]], options: ReadOptions, source: str, number: int
) -> bool:
    if options.header is not None:
        return options.header
    labels = {cells[-1] for cells in rest}
    if len(first) == 1 or first[-1] in labels:
        return False
    wanted = options.label_column
    if isinstance(wanted, str) and wanted.lower() in map(str.lower, first):
        return True
    plain = list(map(names.plain, first))
    known = [name in names.KNOWN for name in plain]
    if names.PREDICTED in first[1:] or (known[-1] and len(names.KNOWN.intersection(plain)) > 1):
        return True
    if len(labels) < 2 or not are_spans(labels) or are_spans(first[-1:]):
        return False
    if any(known):
        return True
    raise error_at(
        source,
        number,
        f"{_excerpt(first[-1])} is unlike the labels below it; "
        "give --header if this row names the columns, or --no-header if it is a token",
    )


def _trimmed(cells: list[str]) -> list[str]:
    """Without the spaces round each cell, or the empty cells that pad a spreadsheet's row."""
    cells = [cell.strip(BLANKS) for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _excerpt(text: str) -> str:
    return repr(text if len(text) <= 60 else f"{text[:57]}...")
