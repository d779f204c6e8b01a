"""How a file of one token a line is laid out, judged from its first lines."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from crfopt.columns import names
from crfopt.errors import CrfoptError, error_at
from crfopt.io.decoding import BLANKS
from crfopt.io.formats._signs import find_numbering, is_running_text, is_wordy
from crfopt.io.options import ReadOptions
from crfopt.labels.schemes import are_spans
from crfopt.tables.table import MAX_COLUMNS

MARKERS = ("-DOCSTART-", "###MEDLINE:", "#begin document", "#end document")

_DELIMITERS = ",;|"
_FEW_ROWS = 4  # in fewer, a space in every token could be chance
_EXCEL_HINT = re.compile(r"sep=(.)")
_CONLLU_ID = re.compile(r"\d+([-.]\d+)?")
_METADATA = re.compile(r"#+ *[A-Za-z][\w.]*( \w+)? = ")  # as in "# sent_id = 4"
_QUOTED = re.compile(r'".+"')
_TYPED = re.compile(r"[BIESLU]-.")


@dataclass(frozen=True)
class Dialect:
    source: str
    delimiter: str  # a space stands for any run of spaces and tabs
    sheet: bool = False  # spreadsheet rules: cells may be quoted, and every delimiter counts
    conllu: bool = False
    width: int = 1
    header: tuple[str, ...] = ()
    comments: bool | None = None
    last_cells: frozenset[str] = frozenset()  # of the first rows: the labels, as a rule
    indented: bool = False  # so a space at the start of a row is no token
    wordy: bool = False  # as in DataFile
    numbering: tuple[int, ...] = ()  # columns that part the sentences, though no header says so
    counter: int | None = None  # or one that numbers the tokens anew in each sentence
    columns_read: int | None = None  # as in ReadOptions
    tagging: bool = False

    def split(self, line: str) -> list[str]:
        if not self.sheet:
            parts = line.split("\t") if self.delimiter == "\t" else re.split("[ \t]", line)
            return [cell for part in parts if (cell := part.strip(" "))]
        bare = _trimmed(line.split(self.delimiter))
        if '"' not in line:
            return bare
        try:
            rows = csv.reader(
                [line.rstrip(" ")], delimiter=self.delimiter, skipinitialspace=True, strict=True
            )
            cells = _trimmed(next(rows))
        except csv.Error:
            return bare  # a quotation mark that is itself the token
        unquoted = (self.delimiter == "\t" or '"' in bare) and bare[-1:] != ['""']
        return bare if unquoted and len(cells) < len(bare) == self.width else cells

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
            if self.comments or (lone and self.delimiter == "\t" and line != "#" and not cells[1:]):
                return True
            if len(cells) == self.width - 1:  # it may be a token that lacks a cell
                lacks_input = len(cells) > 1 and (cells[-1] in labels or cells[1] == "#")
                return not (inside or lacks_input) and (lone or "=" in line or ":" in line)
            return (lone or not inside) and not (cells[-1] in labels and are_spans(cells[-1:]))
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
        if self.delimiter == "\t" and "\t" not in line and len(line.split()) == self.width:
            remedy = "if spaces part its columns, give --format conll, or else add the missing cell"
        elif self.sheet and line.count('"') % 2:
            remedy = "close the quotation on this line, since a cell cannot hold a line break"
        elif line.startswith("#") and not self.comments:
            remedy = "if it is a comment, give --comments"
        elif count == self.width - 1 and self.sheet and line.rstrip(' "').endswith(self.delimiter):
            remedy = "its last cell is empty; label every token, or tag the file with `crfopt tag`"
        elif count < self.width:
            remedy = "fill in the missing cell (_ will do for an input), or remove the line"
        elif self.sheet:
            remedy = f"put quotes round a cell that holds {self.delimiter!r}"
        elif self.delimiter == " ":
            remedy = "if a token or a label holds a space, put tabs between the columns"
        else:
            remedy = "remove the extra cell"
        found = f"found {count} column{'s' * (count != 1)} where other rows have {self.width}"
        return error_at(self.source, number, f"{found}, in {_excerpt(line)}; {remedy}")


def with_whole_label(cells: list[str]) -> list[str]:
    """With the last cells as one, if they are a label that holds spaces: B-Full Name."""
    for at in range(len(cells) - 1, 0, -1):
        if _TYPED.match(cells[at]):
            return [*cells[:at], " ".join(cells[at:])]
        if cells[at] == "O":
            break
    return cells


def is_excel_hint(line: str, number: int) -> bool:
    return number == 1 and _EXCEL_HINT.fullmatch(line) is not None


def find_dialect(lines: Sequence[str], source: str, suffix: str, options: ReadOptions) -> Dialect:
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
        return Dialect(source, "\t", comments=options.comments)
    sample = [line for _, line in numbered]
    plain_text = options.format is None and suffix != ".csv"
    if plain_text and is_running_text(sample):
        message = "this looks like running text, not a token a line; tag such text with --text"
        raise error_at(source, numbered[0][0], f"{message}, and to train, label each token")
    hint = _EXCEL_HINT.fullmatch(lines[0])
    unfilled = None if options.format in ("conll", "conllu") else _unfilled_sheet(sample, source)
    if unfilled:
        dialect = unfilled
    elif hint and hint[1] in _DELIMITERS + "\t":
        dialect = Dialect(source, hint[1], sheet=True)
    else:
        dialect = _find_delimiter(sample, source, numbered[0][0], suffix, options.format)
    rows = [(number, cells) for number, line in numbered if (cells := dialect.split(line))]
    if not rows:
        return dialect
    width, votes = _commonest_width([cells for _, cells in rows])
    if unfilled:
        width = len(rows[0][1])
        rows = [(number, [*cells, "_"][: max(width, len(cells))]) for number, cells in rows]
    elif dialect.delimiter == " " and votes < len(rows):
        whole_width, whole_votes = _commonest_width([with_whole_label(row) for _, row in rows])
        width = whole_width if whole_votes > votes else width
    if width > MAX_COLUMNS:
        message = f"found {width:,} columns, over the limit of {MAX_COLUMNS:,}"
        raise error_at(source, rows[0][0], f"{message}; a data file has one token a line")
    full = [cells for _, cells in rows if len(cells) == width]
    full = full or [cells for _, row in rows if len(cells := with_whole_label(row)) == width]
    dialect = replace(
        dialect,
        width=width,
        comments=options.comments,
        indented=2 * sum(line.startswith(" ") for line in sample) > len(sample),
        wordy=plain_text and not dialect.sheet and is_wordy(sample),
        columns_read=None if options.inputs or options.label_column == 0 else options.columns_read,
        tagging=options.tagging,
    )
    if options.format == "conllu" or (options.format is None and _is_conllu(full, suffix)):
        if width < len(names.CONLLU):
            raise error_at(source, rows[0][0], f"CoNLL-U has 10 columns, but found {width}")
        if options.header or options.comments is False:
            raise error_at(source, None, "--header and --no-comments do not apply to CoNLL-U")
        return replace(dialect, conllu=True, delimiter="\t" if "\t" in sample[0] else " ")
    if width == 1 and options.format is None and not dialect.sheet:
        dialect = replace(dialect, delimiter="\t")  # nothing to part, so a token may hold a space
    number, first = rows[0]
    if len(first) == width and (unfilled or _is_header(full, dialect, options, number)):
        dialect = replace(dialect, header=tuple(first))
        full = full[1:]
    breaks = sum(not dialect.split(line) for line in lines[number - 1 : rows[-1][0]])
    numbering, counter = find_numbering(full, breaks)
    dialect = replace(dialect, numbering=numbering, counter=counter)
    return replace(dialect, last_cells=frozenset(cells[-1] for cells in full))


def _unfilled_sheet(sample: list[str], source: str) -> Dialect | None:
    """A sheet with a header, whose last column is still empty in most rows."""
    for delimiter in "\t" + _DELIMITERS:
        sheet = Dialect(source, delimiter, sheet=True)
        header = sheet.split(sample[0])
        known = names.KNOWN.intersection(map(names.plain, header))
        if len(header) < 2 or not known:
            continue
        rows = [(line, len(cells)) for line in sample[1:] if (cells := sheet.split(line))]
        short = [line for line, count in rows if count == len(header) - 1]
        open_ended = [line for line in short if line.rstrip(' "').endswith(delimiter)]
        is_label = names.plain(header[-1]) in names.LABEL and len(known) > 1
        if 2 * len(short if is_label else open_ended) > len(rows):
            return sheet
    return None


def _find_delimiter(
    sample: list[str], source: str, first_number: int, suffix: str, format: str | None
) -> Dialect:
    tabs, blanks = Dialect(source, "\t"), Dialect(source, " ")
    if format == "conll":
        return blanks
    if format in ("tsv", "conllu"):
        return tabs
    by_blanks = list(map(blanks.split, sample))
    blank_width, blank_votes = _commonest_width(by_blanks)

    # "a,b,c" and "a, b, c" are sheets; "a b,c" is not, since features may hold commas.
    told = format == "csv" or suffix == ".csv"
    for delimiter in "\t" * told + _DELIMITERS:
        if 2 * sum(delimiter in line for line in sample) <= len(sample):
            continue
        sheet = Dialect(source, delimiter, sheet=True)
        rows = [cells for cells in map(sheet.split, sample) if cells]
        gaps = sum(f"{delimiter} " in line and "\t" not in line for line in sample)
        spaced = gaps > 0.9 * len(sample)
        wanted = told or (len(rows) > 1 and (blank_width == 1 or spaced))
        open_ended = len(rows) >= _FEW_ROWS and all(line.endswith(delimiter) for line in sample)
        if wanted and rows and (_commonest_width(rows)[0] > 1 or open_ended):
            return sheet
    if format == "csv" or (told and blank_width == 1):
        return Dialect(source, ",", sheet=True)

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
        if tab_votes == blank_votes < _FEW_ROWS:
            message = f"cannot tell if the spaces in {_excerpt(sample[0])} part columns"
            remedy = "give --format conll if they do, or --format tsv if only tabs do"
            raise error_at(source, first_number, f"{message}; {remedy}")
        return tabs if tab_votes > blank_votes else blanks
    # A few rows typed with spaces are fine, but not "New York" with a cell missing.
    labels = {row[-1] for row in by_tabs if len(row) == tab_width}
    strays = {row[-1] for row, cut in zip(by_blanks, by_tabs, strict=True) if len(cut) == 1}
    typed = blank_votes > tab_votes and (strays <= labels or are_spans(strays))
    typed &= not any(1 < len(row) < tab_width for row in by_tabs)
    return blanks if typed else tabs


def _commonest_width(rows: list[list[str]]) -> tuple[int, int]:
    return Counter(map(len, rows)).most_common(1)[0]


def _is_conllu(rows: list[list[str]], suffix: str) -> bool:
    """Ten columns with numbers for ID and HEAD; an eleventh is what tagging added."""
    if suffix == ".conllu":
        return len(rows[0]) >= 10
    return len(rows[0]) in (10, 11) and all(
        _CONLLU_ID.fullmatch(cells[0]) and (cells[6] == "_" or cells[6].isdecimal())
        for cells in rows
    )


def _is_header(rows: list[list[str]], dialect: Dialect, options: ReadOptions, number: int) -> bool:
    if options.header is not None:
        return options.header
    first = rows[0]
    known = names.KNOWN.intersection(map(names.plain, first))
    if len(first) == 1:
        return dialect.sheet and bool(known)
    labels = {cells[-1] for cells in rows if cells != first}
    if first[-1] in labels - {"POS"} or are_spans(first[-1:]):  # POS is a name and also a tag
        return False
    wanted = {
        each.lower() for each in (options.label_column, *options.inputs) if isinstance(each, str)
    }
    named = not wanted.isdisjoint(map(str.lower, first))
    if named or len(known) > 1 or names.PREDICTED in first[1:]:
        return True
    if len(labels) < 2 or not are_spans(labels):
        return False
    if known:
        return True
    raise error_at(
        dialect.source,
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
