"""Rows with more or fewer cells than the others, whose meaning is plain all the same."""

import re
from collections import Counter
from collections.abc import Iterable, Set

from crfopt.errors import warn
from crfopt.io.formats._dialect import Dialect, with_whole_label
from crfopt.labels.schemes import are_spans


class Repairer:
    """Serves one file."""

    def __init__(self, dialect: Dialect) -> None:
        self._dialect = dialect
        self._types: Counter[str] = Counter()  # of the labels that seem to hold a space
        self._has_warned = False

    def preview(self, lines: Iterable[str]) -> None:
        """Take note of the rows that `cells` will be asked about."""
        if self._dialect.delimiter == " ":
            rows = (with_whole_label(self._dialect.split(line)) for line in lines)
            self._types.update(row[-1][2:] for row in rows)

    def cells(self, line: str, number: int, labels: Set[str]) -> list[str]:
        """The row at the file's width, or an error. `labels` has the last cells of sound rows."""
        dialect = self._dialect
        cells = dialect.split(line)
        repaired = (
            self._with_space_token(line, cells)
            or self._with_spaced_label(cells, labels)
            or self._with_empty_label(line, cells)
        )
        if repaired:
            return repaired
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

    def _with_empty_label(self, line: str, cells: list[str]) -> list[str] | None:
        dialect = self._dialect
        is_open = dialect.sheet or (dialect.delimiter == "\t" and line.rstrip(" ").endswith("\t"))
        return (
            [*cells, "_"]
            if dialect.tagging and is_open and len(cells) == dialect.width - 1
            else None
        )

    def _without_unread(self, cells: list[str], labels: Set[str]) -> list[str] | None:
        """A remark after the label, or more or fewer of the inputs that no template reads."""
        dialect, count = self._dialect, len(cells)
        width, read = dialect.width, dialect.columns_read
        # Where spaces part the cells, a space in the token would also make one more.
        certain = dialect.delimiter == "\t"
        ends_in_label = cells[-1] in labels or (
            are_spans(cells[-1:]) and are_spans(dialect.last_cells)
        )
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
