"""Tokens' attributes as text, and their weights."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from crfopt.compiler.arrays import Array, starts_of
from crfopt.features.templates.template import HERE, START, Cell, Rule, Template, View
from crfopt.tables.chunks import runs
from crfopt.tables.table import Table


class Expansion:
    """A template's rules at every token of a table."""

    def __init__(self, template: Template, table: Table) -> None:
        self._template, self._table = template, table
        lengths = np.diff(table.starts)
        self._firsts, self._stops = (
            table.starts[:-1].repeat(lengths),
            table.starts[1:].repeat(lengths),
        )
        self._views: dict[View, Array] = {}
        self._cells: dict[Cell, list[str]] = {}

    def by_token(self, rules: Sequence[Rule]) -> list[tuple[str, ...]]:
        texts = [map("".join, zip(*map(self._part, rule.parts), strict=True)) for rule in rules]
        return list(zip(*texts, strict=True)) or [()] * self._table.tokens

    def _part(self, part: str | Cell) -> list[str]:
        if isinstance(part, str):
            return [part] * self._table.tokens
        if part not in self._cells:
            self._cells[part] = self._cell(part)
        return self._cells[part]

    def _cell(self, cell: Cell) -> list[str]:
        origins = {HERE: np.arange(self._table.tokens), START: self._firsts}
        places = origins.get(cell.origin, self._stops) + cell.row
        beyond = np.minimum(places - self._firsts, 0) + np.maximum(places - self._stops + 1, 0)
        texts = self._view(cell.view).take(places, mode="clip")
        for distance in set(beyond[beyond != 0].tolist()):
            texts[beyond == distance] = self._template.padding(cell.view, distance)
        return texts.tolist()

    def _view(self, view: View) -> Array:
        if view not in self._views:
            column = self._table.columns[view.column]
            if lexicon := self._template.lexicon_of(view):
                values, codes = lexicon.marks(column.values, column.codes, self._table.starts)
            else:
                values, codes = list(self._template.show(view, column.values)), column.codes
            self._views[view] = np.array(values, object)[codes]
        return self._views[view]


class Hash(NamedTuple):
    """A string's key is the polynomial in `base` of its bytes + 1, modulo 2^61 - 1, then masked."""

    base: int
    mask: int

    def keys(self, strings: Sequence[bytes]) -> Array:
        lengths, prime = np.fromiter(map(len, strings), np.int64, len(strings)), (1 << 61) - 1
        starts, factors = starts_of(lengths), [self.base] * int(lengths.max(initial=0))
        table = itertools.accumulate(factors, lambda a, b: a * b % prime, initial=1)
        exponents = starts[1:].repeat(lengths) - np.arange(1, starts[-1] + 1)
        powers = np.array(list(table), np.uint64)[exponents]
        digits = np.frombuffer(b"".join(strings), np.uint8).astype(np.uint64) + 1

        def total(halves: Array) -> Array:
            """Of each string's terms, which have 39 bits."""
            sums = np.zeros(len(digits) + 1, np.uint64)
            np.cumsum(digits * halves, out=sums[1:])
            return np.diff(sums[starts]) % prime

        low, high = total(powers & 0x7FFF_FFFF), total(powers >> 31)
        return (low + (high << 31 & prime) + (high >> 30)) % prime & self.mask  # as 2^61 = 1


class Weights(NamedTuple):
    """The attribute with `keys[i]` has the `values` and `columns` from `starts[i]` on."""

    keys: Array  # rising, and then one that no attribute has
    starts: Array
    columns: Array
    values: Array

    def rows(self, keys: Array, width: int) -> Array:
        """(keys, width), with zeros for an unknown key."""
        places = self.keys.searchsorted(keys)
        known = np.flatnonzero(self.keys[places] == keys)
        firsts = self.starts[places[known]].astype(np.int64)
        counts = self.starts[places[known] + 1] - firsts
        pairs = runs(firsts, counts)
        rows = np.zeros((len(keys), width))
        rows[known.repeat(counts), self.columns[pairs]] = self.values[pairs]
        return rows
