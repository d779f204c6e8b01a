"""Tagging large tables: the scores that a window's rules give are added up once for each value."""

import functools
import threading
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from crfopt.compiler.arrays import Array, frozen, starts_of, whole_vectors, zeros
from crfopt.features.dictionary import UNKNOWN, KeyTable
from crfopt.features.strings import Strings
from crfopt.features.templates.extractor import TemplateExtractor
from crfopt.features.templates.windows import (
    Values,
    Window,
    distinct_values,
    surroundings,
    windows_for,
)
from crfopt.kernels.decode import score_groups
from crfopt.kernels.layout import Encoded, Sums
from crfopt.kernels.terms import PREFETCH_DISTANCE, new_terms
from crfopt.model.parts import Parts
from crfopt.tables.chunks import runs
from crfopt.tables.table import Table

_CELLS_KEPT = 1 << 25  # of the sums; when they are full, it starts afresh


class SummingEncoder:
    """It keeps the sums for later tables, whose words are mostly the same. Threads can share it."""

    def __init__(self, parts: Parts) -> None:
        assert isinstance(parts.extractor, TemplateExtractor)
        self._extractor: TemplateExtractor = parts.extractor
        self._layout, self._weights = parts.layout, frozen(parts.weights)
        self._extractors: dict[tuple[tuple[int, ...], bool], TemplateExtractor] = {}
        self._lock = threading.Lock()
        self._start_afresh(0)

    def encode(self, table: Table) -> Encoded:
        """As the extractor does, but with `sums` in the stead of the windows' attributes."""
        template, inputs = self._extractor.template, self._extractor.checked(table)
        windows = windows_for(template, inputs)
        others = set(range(len(template.states))).difference(*(each.rules for each in windows))
        rest = self._with_only(others, transitions=True)
        if not windows:
            return rest.encode(table)

        read = {column for window in windows for column, _ in window.cells}
        keys = {column: Strings.of(inputs.columns[column].values).keys()[:, 0] for column in read}
        rows = np.empty((len(windows), table.tokens), np.int32)
        values = list(map(functools.partial(distinct_values, inputs, keys), windows, rows))
        encoded = rest.encode(table) if self._lock.locked() else None  # rather than wait
        sums = self._sums(values, inputs, rows)
        return (encoded or rest.encode(table))._replace(sums=sums)

    def _sums(self, values: list[Values], table: Table, rows: Array) -> Sums:
        """`rows` has the number of each token's value, window by window, and gets its sum's."""
        with self._lock:
            new = sum(np.count_nonzero(self._known.find(each.keys) == UNKNOWN) for each in values)
            if self._known.size + new > len(self._table):
                self._start_afresh(sum(len(each.keys) for each in values))
            sums, found = self._table, [self._rows_of(each, table) for each in values]
        for own, rows_of_values in zip(rows, found, strict=True):
            rows_of_values.take(own, out=own, mode="clip")
        return Sums(sums, rows)

    def _rows_of(self, values: Values, table: Table) -> Array:
        """The values that are new get their sums."""
        rows = self._known.find(values.keys)
        if len(new := np.flatnonzero(rows == UNKNOWN)):
            self._add_up(values.window, table, values.tokens[new], self._table[self._known.size :])
            rows[new] = self._known.add(values.keys[new])
        return rows

    def _add_up(self, window: Window, table: Table, tokens: Array, out: Array) -> None:
        around, places = surroundings(window, table, tokens)
        starts, ids, _ = self._with_only(window.rules, transitions=False).encode(around).states
        counts, dtype = np.diff(starts)[places], self._weights.dtype
        own = ids[runs(starts[places], counts)]
        terms = new_terms(self._layout.width, 0, 0, dtype)._replace(
            groups=np.array([len(places)], np.int64),
            starts=starts_of(counts),
            rows=np.append(own, np.zeros(PREFETCH_DISTANCE, np.int32)),
            values=np.ones(len(own), dtype),
        )
        score_groups(self._layout, terms, self._weights, out)

    def _start_afresh(self, rows: int) -> None:
        """With room for so many. The memory is only used as it is filled."""
        stride = whole_vectors(self._layout.labels)
        self._known = KeyTable()
        self._table = zeros((max(rows, _CELLS_KEPT // stride), stride), self._weights.dtype)

    def _with_only(self, rules: Iterable[int], transitions: bool) -> TemplateExtractor:
        key, whole = (tuple(sorted(rules)), transitions), self._extractor.template
        if key not in self._extractors:
            states = tuple(whole.states[rule] for rule in key[0])
            template = replace(whole, states=states, transitions=whole.transitions * transitions)
            self._extractors[key] = replace(self._extractor, template=template)
        return self._extractors[key]
