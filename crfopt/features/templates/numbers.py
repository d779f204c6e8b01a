"""What the macro %number makes of a column: numbers, where the other macros make attributes.

It needs only NumPy, so an export can carry it. Saved models depend on its meaning.
"""

import itertools
import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from crfopt.compiler.arrays import Array
from crfopt.errors import some_of, warn
from crfopt.tables.table import Table

MISSING = frozenset(("", "_", "-", "--", "?", ".", "na", "n/a", "#n/a", "nan", "null", "none"))

_MOST_TOKENS = 1 << 20  # in which quantiles are found
_LARGEST = 1e30  # as single precision holds
_PLAIN = re.compile(r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?")
_IN_ASCII = str.maketrans("\u2212\uff0d\uff0e\uff0c\xa0\u202f\u2019", "--.,  '", "$€£¥%")
_GROUPING = re.compile(r"(?<=\d)[ '](?=\d{3}(?!\d))")
_GROUPED = {  # by the mark between thousands
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(?:,\d{3})+(?:\.\d+)?"),
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(?:\.\d{3})+(?:,\d+)?"),
}


def number_in(cell: str, thousands: str = "") -> float:
    """NaN if there is none. A point or a comma is the decimal mark, unless it is `thousands`."""
    cell = cell if _PLAIN.fullmatch(cell) else _bare(cell)
    if thousands and _GROUPED[thousands].fullmatch(cell):
        cell = cell.replace(thousands, "")
    elif not _PLAIN.fullmatch(cell):
        mark = next((mark for mark in _GROUPED if _GROUPED[mark].fullmatch(cell)), None)
        cell = cell.replace(mark, "") if mark else "nan"
    number = float(cell.replace(",", "."))
    return number if abs(number) < _LARGEST else math.nan


def thousands_mark(cells: Sequence[str]) -> str:
    """The mark in 1,234 or 1.234, if the other cells of their column show that it is no decimal."""
    for mark, other in (",.", ".,"):
        marked = (_bare(cell) for cell in cells if mark in cell)
        if all(_GROUPED[mark].fullmatch(each) or math.isnan(number_in(each)) for each in marked):
            numbers = [_bare(cell) for cell in cells if not math.isnan(number_in(cell))]
            if any(mark in each for each in numbers) and any(
                other in each or each.count(mark) > 1 or (each.isdecimal() and len(each) == 3)
                for each in numbers
            ):
                return mark
    return ""


def _bare(cell: str) -> str:
    """Without what a spreadsheet adds: a currency, %, spaces between thousands, brackets for -."""
    cell = _GROUPING.sub("", cell.translate(_IN_ASCII).strip())
    if len(cell) > 1 and (cell[0] + cell[-1] == "()" or cell[-1] == "-"):
        return "-" + cell[cell[0] == "(" : -1].strip()
    return cell


class NumberColumn(NamedTuple):
    """A column of numbers, as training found it."""

    column: int
    thousands: str
    median: float  # which stands in for a missing number
    has_missing: bool  # and so each rule also gives 1 for a missing number, and 0 for another

    def read(self, table: Table, quietly: bool) -> Array:
        """Each token's number less the median, or NaN."""
        cells = table.columns[self.column]
        numbers = np.array([number_in(cell, self.thousands) for cell in cells.values])
        if np.isnan(found := numbers[cells.codes]).any() and not quietly:
            odd = {cells.values[code] for code in np.unique(cells.codes[np.isnan(found)]).tolist()}
            if odd := {each for each in odd if not (self.has_missing and each.lower() in MISSING)}:
                lack = "" if self.has_missing else ", which none was in training"
                found_odd = f"{table.title(self.column)} is read as numbers, but has {some_of(odd)}"
                warn(f"{found_odd}; such a cell counts as missing{lack}")
        return found - self.median


def surveyed(table: Table, column: int) -> tuple[NumberColumn, Array]:
    """Also the numbers that it has, less their median."""
    cells = table.columns[column]
    thousands = thousands_mark(cells.values)
    numbers = np.array([number_in(cell, thousands) for cell in cells.values])
    numbers = numbers[cells.codes[:: table.tokens // _MOST_TOKENS + 1]]
    known = numbers[~np.isnan(numbers)]
    median = float(np.median(known)) if len(known) else 0.0
    return NumberColumn(column, thousands, median, len(known) < len(numbers)), known - median


class NumberRule(NamedTuple):
    name: str
    row: int
    column: int
    knots: Sequence[float]  # less the median; if there are any, it gives a ramp between each two

    @classmethod
    def fitted(
        cls, name: str, row: int, column: int, pieces: int | None, numbers: Array
    ) -> "NumberRule":
        """With `pieces` that each have an equal share of the `numbers`."""
        knots = np.unique(np.quantile(numbers, np.linspace(0, 1, (pieces or 0) + 1))).tolist()
        return cls(name, row, column, knots if len(knots) > 1 else [])


class Numbers(NamedTuple):
    """A template's rules with %number, and what they keep of the training data."""

    columns: Sequence[NumberColumn]
    rules: Sequence[NumberRule]

    @classmethod
    def of(
        cls, columns: Sequence[Sequence[object]], rules: Sequence[Sequence[object]]
    ) -> "Numbers":
        """From its own fields in JSON."""
        return cls(list(map(NumberColumn._make, columns)), list(map(NumberRule._make, rules)))

    @property
    def names(self) -> list[str]:
        """Of the numbers that `read` gives."""
        names, medians = [], {each.column: each.median for each in self.columns}
        for name, _, column, knots in self.rules:
            edges = [f"{knot + medians[column]:.4g}" for knot in knots]
            names += [f"{name}{a} to {b}" for a, b in itertools.pairwise(edges)] or [name]
        return names + [
            f"column {each.column} missing" for each in self.columns if each.has_missing
        ]

    def read(self, table: Table, quietly: bool = False) -> Array:
        """(tokens, len(names)). Beyond a sentence's ends, its first or last number goes on."""
        found = {each.column: each.read(table, quietly) for each in self.columns}
        missing = [np.isnan(found[each.column]) for each in self.columns if each.has_missing]
        found = {column: np.nan_to_num(numbers) for column, numbers in found.items()}
        lengths, tokens = np.diff(table.starts), np.arange(table.tokens)
        firsts, lasts = table.starts[:-1].repeat(lengths), table.starts[1:].repeat(lengths) - 1
        parts = []
        for _, row, column, knots in self.rules:
            numbers = found[column][np.clip(tokens + row, firsts, lasts), None]
            if knots:
                numbers = np.clip((numbers - knots[:-1]) / np.diff(knots), 0, 1)
            parts.append(numbers.astype(np.float32))
        return np.hstack([*parts, *(each[:, None] for each in missing)], dtype=np.float32)
