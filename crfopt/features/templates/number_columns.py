"""Which columns a built-in template reads as numbers."""

import math
import re

import numpy as np

from crfopt.features.evidence import evidence
from crfopt.features.templates.numbers import MISSING, number_in, thousands_mark
from crfopt.tables.chunks import taken
from crfopt.tables.table import Column, Table

_SAMPLE = 20_000  # tokens
_FIRST_VALUES = 30
_FEW_NUMBERS = 10  # fewer could be words
_NUMBER_SHARE = 0.98  # of the cells that are not missing
_FEW_MARKS, _SHARE_BESIDE_MARKS = 3, 0.9  # such as <0.01 or ERR
_DECIMAL_SHARE = 0.05
_FEW_CODES, _BINS = 20, 8
_BEYOND_CHANCE = 8.0  # nats, in all
_ORDERED_SHARE = 0.8  # of what integers say about the label, which their size alone must say
_PADDED = re.compile(r"0\d")  # as codes and bit strings are


def number_columns(table: Table, integers: bool = False) -> dict[int, bool]:
    """For each, whether its values are codes too, as font sizes are.

    They hold decimals, or many integers that bear on the label by their size.
    With `integers`, any will do.
    """
    found = {}
    for index, column in enumerate(table.columns):
        if not any(map(math.isfinite, map(number_in, column.values[:_FIRST_VALUES]))):
            continue
        tokens = slice(0, len(column.codes), len(column.codes) // _SAMPLE + 1)
        labels = table.labels and taken(table.labels, tokens)
        if (are_codes := _judged(taken(column, tokens), labels, integers)) is not None:
            found[index] = are_codes
    return found


def _judged(cells: Column, labels: Column | None, integers: bool) -> bool | None:
    """Whether they are codes as well as numbers; None if they are no numbers."""
    thousands = thousands_mark(cells.values)
    values = np.array([number_in(cell, thousands) for cell in cells.values])
    is_odd = np.isnan(values) & [cell.lower() not in MISSING for cell in cells.values]
    numbers = values[cells.codes]
    known = numbers[~np.isnan(numbers)]
    odd = {cells.values[code] for code in np.flatnonzero(is_odd).tolist()}
    least = _SHARE_BESIDE_MARKS if len(odd) <= _FEW_MARKS else _NUMBER_SHARE
    if not len(known) or len(known) < least * (len(known) + is_odd[cells.codes].sum()):
        return None
    if len(known) < _FEW_NUMBERS and not integers:
        return None
    kinds, by_value, by_size = len(np.unique(known)), 0.0, 0.0
    if labels:
        edges = np.quantile(known, np.linspace(0, 1, _BINS + 1)[1:-1])
        bins = Column(np.searchsorted(edges, numbers).astype(np.int32), [""] * _BINS)
        both = Table((cells.map(str), bins), np.array([0, len(numbers)]), labels)
        by_value, by_size = (len(numbers) * evidence(both, column) for column in (0, 1))
    is_few = kinds <= min(_FEW_CODES, len(known) / 5)
    if integers or np.mean(known % 1 != 0) >= _DECIMAL_SHARE:
        return is_few or by_value > max(by_size, 0) + _BEYOND_CHANCE
    is_ordered = by_size > max(_ORDERED_SHARE * by_value, _BEYOND_CHANCE)
    if kinds <= _FEW_CODES or any(map(_PADDED.match, cells.values)) or not is_ordered:
        return None
    return by_value > _BEYOND_CHANCE  # as words that are numbered by their frequency would be
