"""The rules of a template that read the same few cells, and the values that those cells take.

Many rules read nothing but one word: its shape, its prefixes, its suffixes. Others read among the
same two or three tags. Such a window takes the same values again and again.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from crfopt.compiler.arrays import Array, starts_of
from crfopt.compiler.jit import compiled
from crfopt.features.strings import Strings, multiply_add
from crfopt.features.templates.template import HERE, Rule, Template
from crfopt.tables.chunks import runs, taken
from crfopt.tables.table import Table

_MOST_TAGS = 256  # the values of a column, if a window is to hold several of its cells
_TOKENS_A_WORD = 3  # at least, if a word is to be a window
_COMBINATIONS_A_TOKEN = 4  # at most; they could all occur, and few do
_MIXER = np.uint64(0x13C6_EF37_2FE9_4F82)


class Window(NamedTuple):
    cells: tuple[tuple[int, int], ...]  # each one's column and row
    rules: tuple[int, ...]  # their places among the state rules

    @property
    def reach(self) -> tuple[int, int]:
        """How many tokens it spans before a token, and how many after."""
        rows = [0, *(row for _, row in self.cells)]
        return -min(rows), max(rows)


class Values(NamedTuple):
    """The distinct values that a window takes in a table."""

    window: Window
    tokens: Array  # at which each first occurs
    keys: Array  # of the window and the texts in it, and so the same in every table


def windows_for(template: Template, table: Table) -> list[Window]:
    """Those whose values repeat in the table, and which serve several rules. No rule has two."""
    sizes = [len(column.values) for column in table.columns]

    def repeats(rule: Rule) -> bool:
        if any(cell.origin != HERE or template.lexicon_of(cell.view) for cell in rule.cells):
            return False
        counts = [sizes[column] for column, _ in _cells_of(rule)]
        if len(counts) < 2:
            return _TOKENS_A_WORD * sum(counts) <= table.tokens
        room = math.prod(count + 2 * reach for count in counts)
        return max(counts) <= _MOST_TAGS and room <= _COMBINATIONS_A_TOKEN * table.tokens

    reach = max((abs(cell.row) for rule in template.states for cell in rule.cells), default=0)
    reads = [(_cells_of(rule), at) for at, rule in enumerate(template.states) if repeats(rule)]
    served: dict[frozenset[tuple[int, int]], list[int]] = {}
    for own, rule in sorted(reads, key=lambda each: -len(each[0])):
        served.setdefault(next(filter(own.issubset, served), own), []).append(rule)
    found = (Window(tuple(sorted(cells)), tuple(rules)) for cells, rules in served.items())
    return [window for window in found if window.cells and len(window.rules) > 1]


def _cells_of(rule: Rule) -> frozenset[tuple[int, int]]:
    return frozenset((cell.view.column, cell.row) for cell in rule.cells)


def distinct_values(table: Table, keys: Mapping[int, Array], window: Window, out: Array) -> Values:
    """`keys` has those of each column's values. `out` gets the number of each token's value."""
    reach = max(window.reach)
    columns, rows = np.array(window.cells).T
    marks = np.arange(2 * reach, dtype=np.uint64) + _MIXER
    padded = [np.append(marks, keys[column]) for column in columns]
    sizes = np.array(list(map(len, padded)))
    cells = _Cells(
        np.array([table.columns[column].codes for column in columns]),
        rows.copy(),
        sizes,
        np.concatenate(padded),
        reach,
    )
    memo = np.zeros(sizes.prod(), np.int32)
    tokens, found = np.empty(len(out), np.int64), np.empty(len(out), np.uint64)
    salt = int(Strings.of([repr(window)]).keys()[0, 0])
    count = _number_values(cells, table.starts, salt, memo, out, tokens, found)
    return Values(window, tokens[:count], found[:count])


def surroundings(window: Window, table: Table, tokens: Array) -> tuple[Table, Array]:
    """For each token, as much of its sentence as the window spans; and the tokens' places there."""
    sentences, (before, after) = np.searchsorted(table.starts, tokens, "right"), window.reach
    firsts = np.maximum(tokens - before, table.starts[sentences - 1])
    lengths = np.minimum(tokens + after + 1, table.starts[sentences]) - firsts
    places, starts = runs(firsts, lengths), starts_of(lengths)
    columns = tuple(taken(column, places) for column in table.columns)
    return Table(columns, starts), starts[:-1] + tokens - firsts


class _Cells(NamedTuple):
    """A cell's values are the marks -reach .. -1 and +1 .. +reach, and then its column's."""

    codes: Array  # (cells, tokens)
    rows: Array
    sizes: Array  # how many values each has
    keys: Array  # of those, cell after cell
    reach: int


@compiled
def _number_values(
    cells: _Cells, starts: Array, salt: int, memo: Array, out: Array, tokens: Array, keys: Array
) -> int:
    """`memo` has a place for each combination of the cells' values. Returns how many occur."""
    count, reach = 0, cells.reach
    out[:] = 0
    for cell in range(len(cells.rows)):
        codes, row, size = cells.codes[cell], cells.rows[cell], cells.sizes[cell]
        for sentence in range(len(starts) - 1):
            first, stop = starts[sentence], starts[sentence + 1]
            for token in range(first, stop):
                at = token + row
                if at < first:
                    value = reach + at - first
                elif at >= stop:
                    value = reach + at - stop
                else:
                    value = 2 * reach + codes[np.uintp(at)]
                out[np.uintp(token)] = out[np.uintp(token)] * size + value
    for token in range(len(out)):
        place = np.int64(out[token])
        if not memo[np.uintp(place)]:
            key, rest, end = np.uint64(salt), place, len(cells.keys)
            for cell in range(len(cells.sizes) - 1, -1, -1):
                size = cells.sizes[cell]
                end -= size
                key, rest = multiply_add(key, _MIXER, cells.keys[end + rest % size]), rest // size
            tokens[count], keys[count] = token, key
            memo[place] = count = count + 1
        out[token] = memo[np.uintp(place)] - 1
    return count
