"""The dense features that a template's rules with %number give."""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from crfopt.compiler.arrays import Array
from crfopt.errors import CrfoptError, error_at, some_of
from crfopt.features.dense import DenseSource
from crfopt.features.templates.numbers import (
    NumberColumn,
    NumberRule,
    Numbers,
    number_in,
    thousands_mark,
)
from crfopt.features.templates.template import MAX_REACH, Template
from crfopt.tables.chunks import taken
from crfopt.tables.dense import Dense
from crfopt.tables.table import Table

_MOST_TOKENS = 1 << 20  # in which quantiles are found
_OF_NEIGHBOURS, _OF_PIECES = 0.5, 0.7  # the latter for all of a rule's together


@dataclass(frozen=True)
class TemplateNumbers(DenseSource):
    kind, described = "numbers", "weights for columns of numbers"
    without = "export it to python, or train with a template of your own that has no %number"
    numbers: Numbers
    width: int

    @classmethod
    def of(cls, numbers: Numbers) -> Self:
        return cls(numbers, len(numbers.names))

    @classmethod
    def fitted(cls, template: Template, table: Table) -> Self:
        columns: dict[int, tuple[NumberColumn, Array]] = {}
        rules = []
        for rule in template.numbers:
            (row, (column, _, pieces), _), name = rule.cells[0], str(rule.parts[0])
            if column not in columns:
                columns[column] = _surveyed(table, column, template.source, rule.line)
            knots: Sequence[float] = []
            if isinstance(pieces, int):
                knots = np.unique(
                    np.quantile(columns[column][1], np.linspace(0, 1, pieces + 1))
                ).tolist()
            rules.append(NumberRule(name, row, column, knots if len(knots) > 1 else []))
        return cls.of(Numbers([column for column, _ in columns.values()], rules))

    def read(self, table: Table) -> Dense:
        if not all(0 <= each.column < len(table.columns) for each in self.numbers.columns):
            raise CrfoptError("the model is damaged: it reads numbers in a column that it lacks")
        return Dense.of([self.numbers.read(table)])

    def record(self) -> dict[str, Any]:
        return {key: list(map(list, rows)) for key, rows in self.numbers._asdict().items()}

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> Self:
        columns, rules = numbers = Numbers.of(**record)
        is_sound = all(
            type(column) is int and thousands in ("", ",", ".") and math.isfinite(median)
            for column, thousands, median, _ in columns
        ) and all(
            type(row) is int
            and abs(row) <= MAX_REACH
            and column in {each.column for each in columns}
            and len(knots) != 1
            and np.all(np.isfinite(knots))
            and np.all(np.diff(knots) > 0)
            for _, row, column, knots in rules
        )
        if not (rules and is_sound):
            raise ValueError("its columns of numbers are impossible")
        return cls.of(numbers)

    def emphasis(self) -> Array:
        """Little data should go by a token's own numbers, before its neighbours' or any bends."""
        each = [
            [_OF_PIECES / math.sqrt(len(knots) - 1)] * (len(knots) - 1)
            if knots
            else [_OF_NEIGHBOURS if row else 1.0]
            for _, row, _, knots in self.numbers.rules
        ]
        own = [factor for factors in each for factor in factors]
        return np.array(own + [1.0] * (self.width - len(own)))

    def name_of(self, component: int) -> str:
        return self._names[component]

    @functools.cached_property
    def _names(self) -> list[str]:
        return self.numbers.names


def _surveyed(table: Table, column: int, source: str, line: int) -> tuple[NumberColumn, Array]:
    """Also its numbers, less their median."""
    cells = taken(table.columns[column], slice(0, None, table.tokens // _MOST_TOKENS + 1))
    thousands = thousands_mark(cells.values)
    numbers = np.array([number_in(cell, thousands) for cell in cells.values])[cells.codes]
    if not len(known := numbers[~np.isnan(numbers)]):
        found = f"the rule reads column {column} as numbers, but it has {some_of(cells.values)}"
        raise error_at(source, line, f"{found}; columns are counted from 0")
    median = float(np.median(known))
    return NumberColumn(column, thousands, median, len(known) < len(numbers)), known - median
