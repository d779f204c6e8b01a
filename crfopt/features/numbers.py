"""The dense features that a template's rules with %number give."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self, cast

import numpy as np

from crfopt.compiler.arrays import Array
from crfopt.errors import CrfoptError, error_at, some_of
from crfopt.features.dense import DenseSource
from crfopt.features.templates.numbers import (
    NumberColumn,
    NumberRule,
    Numbers,
    surveyed,
)
from crfopt.features.templates.template import MAX_REACH, Template
from crfopt.tables.dense import Dense
from crfopt.tables.table import Table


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
            row, (column, _, pieces), _ = rule.cells[0]
            if column not in columns:
                columns[column] = surveyed(table, column)
            if not len(numbers := columns[column][1]):
                cells = some_of(table.columns[column].values)
                found = f"the rule reads column {column} as numbers, but it has {cells}"
                raise error_at(template.source, rule.line, f"{found}; columns are counted from 0")
            name = str(rule.parts[0])
            rules.append(NumberRule.fitted(name, row, column, cast(int | None, pieces), numbers))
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
        """A rule's pieces together weigh as much as one number."""
        widths = [max(1, len(rule.knots) - 1) for rule in self.numbers.rules]
        widths += [1] * (self.width - sum(widths))
        return np.repeat(widths, widths) ** -0.5

    def name_of(self, component: int) -> str:
        return self._names[component]

    @functools.cached_property
    def _names(self) -> list[str]:
        return self.numbers.names
