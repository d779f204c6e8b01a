"""How a file of one token a line is laid out, and how its rows are read and repaired."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Set
from dataclasses import dataclass, field

from crfopt.errors import CrfoptError, error_at, warn
from crfopt.io.decoding import BLANKS
from crfopt.labels.schemes import are_spans

MARKERS = ("-DOCSTART-", "###MEDLINE:", "#begin document", "#end document")
METADATA = re.compile(r"#+ *[A-Za-z][\w.]*( \w+)? = ")  # as in "# sent_id = 4"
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
    label_first: bool = False  # so an empty first cell is no empty token
    indented: bool = False  # so a space at the start of a row is no token
    wordy: bool = False  # as in DataFile
    numbering: tuple[int, ...] = ()  # columns that part the sentences, though no header says so
    counter: int | None = None  # or one that numbers the tokens anew in each sentence
    measured: frozenset[int] = frozenset()  # inputs that are numbers, of which some may be missing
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
        if self.conllu or (lone and self.comments) or METADATA.match(line):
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
        found = f"{excerpt(line)} could be a comment or the token #"
        raise error_at(self.source, number, f"{found}; say which with --comments or --no-comments")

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
        return error_at(self.source, number, f"{found}, in {excerpt(line)}; {remedy}")


def with_whole_label(cells: list[str]) -> list[str]:
    """With the last cells as one, if they are a label that holds spaces: B-Full Name."""
    for at in range(len(cells) - 1, 0, -1):
        if _TYPED.match(cells[at]):
            return [*cells[:at], " ".join(cells[at:])]
        if cells[at] == "O":
            break
    return cells


@dataclass
class Repairer:
    """Mends one file's rows with more or fewer cells than the others, if their meaning is plain."""

    _dialect: Dialect
    _types: Counter[str] = field(default_factory=Counter)  # of the labels that seem to hold a space
    _has_warned: bool = False
    _has_met_an_empty_token: bool = False

    def preview(self, lines: Iterable[str]) -> None:
        """Take note of the rows that `cells` will be asked about."""
        if self._dialect.delimiter == " ":
            rows = (with_whole_label(self._dialect.split(line)) for line in lines)
            self._types.update(row[-1][2:] for row in rows)

    def cells(self, line: str, number: int, labels: Set[str]) -> list[str]:
        """The row at the file's width, or an error. `labels` has the last cells of sound rows."""
        dialect = self._dialect
        cells = dialect.split(line)
        repaired = self._with_space_token(line, cells) or self._with_spaced_label(cells, labels)
        if repaired:
            return repaired
        if repaired := self._with_missing_numbers(line):
            return repaired
        if repaired := self._with_empty_token(line, cells, labels):
            self.report_empty_token(number)
            return repaired
        is_open = dialect.sheet or (dialect.delimiter == "\t" and line.rstrip(" ").endswith("\t"))
        if dialect.tagging and is_open and len(cells) == dialect.width - 1:
            return [*cells, "_"]  # the label is still empty
        if dialect.conllu or not (repaired := self._without_unread(cells, labels)):
            raise dialect.ragged(line, number)
        if not self._has_warned:
            self._has_warned = True
            hint = "; if a cell holds a space, put tabs between the columns"
            warn(
                f"{dialect.source}:{number}: found {len(cells)} columns where other rows have "
                f"{dialect.width}, so the row is read as {' '.join(repaired)[:60]!r}, and any like "
                f"it likewise{hint if dialect.delimiter == ' ' else ''}"
            )
        return repaired

    def report_empty_token(self, number: int) -> None:
        if not self._has_met_an_empty_token:
            self._has_met_an_empty_token = True
            warn(
                f"{self._dialect.source}:{number}: the token is empty, or just U+FEFF; the row is "
                "kept, with an empty token, and any like it likewise"
            )

    def _with_missing_numbers(self, line: str) -> list[str] | None:
        dialect, parts = self._dialect, [part.strip(" ") for part in line.split("\t")]
        empty = {index for index, part in enumerate(parts) if not part}
        fits = len(parts) == dialect.width and empty and empty <= dialect.measured
        return [part or "_" for part in parts] if fits else None

    def _with_empty_token(self, line: str, cells: list[str], labels: Set[str]) -> list[str] | None:
        """A U+FEFF at the start of the line has been taken for a byte-order mark, and is gone."""
        dialect = self._dialect
        if dialect.sheet or dialect.indented or dialect.label_first:
            return None
        if not (cells[-1] in labels or are_spans(cells[-1:])):
            return None
        if dialect.delimiter == " " and line[0] in BLANKS and len(cells) == dialect.width - 1:
            return ["", *cells]
        parts = [part.strip(" ") for part in line.rstrip(BLANKS).split("\t")]
        is_token = re.match(r"([\d.-]+\t)*\t", line)  # nothing but numbers stands before it
        return parts if is_token and len(parts) == dialect.width else None

    def _with_space_token(self, line: str, cells: list[str]) -> list[str] | None:
        dialect = self._dialect
        if dialect.sheet or dialect.indented or len(cells) >= dialect.width:
            return None
        if dialect.delimiter == " ":
            fits = line.startswith(("  ", " \t")) and len(cells) == dialect.width - 1
            return [" ", *cells] if fits else None
        parts = [part.strip(" ") or " " for part in line.rstrip(" \t").split("\t") if part]
        is_token = re.match(r"([\d.-]+\t)* +\t", line)  # nothing but numbers stands before it
        return parts if is_token and len(parts) == dialect.width else None

    def _with_spaced_label(self, cells: list[str], labels: Set[str]) -> list[str] | None:
        width = self._dialect.width
        if self._dialect.delimiter != " " or len(whole := with_whole_label(cells)) != width:
            return None
        is_remark = cells[width - 1] in labels and self._types[whole[-1][2:]] < 2
        return None if is_remark else whole

    def _without_unread(self, cells: list[str], labels: Set[str]) -> list[str] | None:
        """A remark after the label, or more or fewer of the inputs that no template reads."""
        dialect, count = self._dialect, len(cells)
        width, read = dialect.width, dialect.columns_read
        # Where spaces part the cells, a space in the token would also make one more.
        certain = dialect.delimiter == "\t"
        ends_in_span = are_spans(cells[-1:]) and are_spans(dialect.last_cells)
        ends_in_label = ends_in_span or cells[-1] in labels
        nested = certain and all(cell in labels or are_spans([cell]) for cell in cells[width:])
        if count > width and cells[width - 1] in labels and (nested or not ends_in_label):
            return cells[:width] if width > 1 or certain else None
        if read is None or count <= read or dialect.delimiter not in " \t":
            return None
        if count < width:
            return [*cells[:-1], *["_"] * (width - count), cells[-1]] if ends_in_label else None
        if ends_in_label and read < width and (certain or width > 2):
            return [*cells[: width - 1], cells[-1]]
        return cells[:width] if certain and dialect.tagging else None


def _trimmed(cells: list[str]) -> list[str]:
    """Without the spaces round each cell, or the empty cells that pad a spreadsheet's row."""
    cells = [cell.strip(BLANKS) for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def excerpt(text: str) -> str:
    return repr(text if len(text) <= 60 else f"{text[:57]}...")
