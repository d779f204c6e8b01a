"""A template's rules applied to every token, in compiled code.

Every part of an attribute is a piece: a padding mark, some of the rule's own text, or a view of
one distinct value of a column. Pieces are made and hashed once, so an attribute costs a few
multiplications and a table look-up, and only the attributes that are kept get their text.
"""

import functools
import itertools
from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np

from crfopt.compiler.arrays import Array, starts_of
from crfopt.compiler.jit import inlined
from crfopt.features.dictionary import key_mask
from crfopt.features.strings import Strings
from crfopt.features.templates.template import HERE, START, Cell, Rule, Template, View
from crfopt.tables.chunks import runs
from crfopt.tables.table import Table

TEXT = -1  # in place of a view, for a rule's own text

_MANY_VALUES = 500  # from which on NumPy cuts affixes quicker than Python


class Rules(NamedTuple):
    """Rule r is the cells parts[starts[r]:starts[r + 1]]. Rules share the cells that they can."""

    cells: Array  # (cells, 5): a view, its row of codes, a row, its origin, the piece that pads +1;
    # or TEXT, 0 and a piece
    parts: Array
    starts: Array
    skip: int  # tokens at the start of a sentence that get no attributes: 1 for transitions
    mask: np.uint64  # on keys

    @property
    def number(self) -> int:
        return len(self.starts) - 1

    def sliced(self, which: slice) -> "Rules":
        """Some of them, with only the cells that those read."""
        kept = [self.parts[start:stop] for start, stop in itertools.pairwise(self.starts)][which]
        used, parts = np.unique(np.concatenate([self.parts[:0], *kept]), return_inverse=True)
        starts = starts_of(list(map(len, kept)))
        return self._replace(cells=self.cells[used], parts=parts, starts=starts)


class Pieces(NamedTuple):
    """The pieces for one table: runs of padding, the rules' texts, then each view's values."""

    strings: Strings
    keys: Array
    reach: int  # a run of padding is -reach .. -1, +1 .. +reach
    firsts: Array  # (views,) the piece of each view's value 0
    codes: Array  # (views of lexicons + columns, tokens)
    sentences: Array  # their starts

    @property
    def tokens(self) -> int:
        return self.codes.shape[1]


class Expander:
    """A template in the form that the compiled code reads."""

    def __init__(self, template: Template, hash_bits: int | None = None) -> None:
        self._template = template
        self._mask = np.uint64(key_mask(hash_bits))
        rules = template.states + template.transitions
        cells = [cell for rule in rules for cell in rule.cells]
        self.reach = reach = max((abs(cell.row) for cell in cells), default=0)
        self.views = list(dict.fromkeys(cell.view for cell in cells))
        self._marked = [view for view in self.views if template.lexicon_of(view)]
        distances = [distance for distance in range(-reach, reach + 1) if distance]
        paddings = [tuple(template.padding(view, d) for d in distances) for view in self.views]
        distinct = list(dict.fromkeys(paddings))
        self._fixed = [mark for padding in distinct for mark in padding]
        self._pads = [(2 * distinct.index(padding) + 1) * reach for padding in paddings]
        self.states = self._lay_out(template.states, skip=0)
        self.transitions = self._lay_out(template.transitions, skip=1)

    def _lay_out(self, rules: Sequence[Rule], skip: int) -> Rules:
        parts = [part for rule in rules for part in rule.parts]
        numbers = {part: number for number, part in enumerate(dict.fromkeys(parts))}
        cells = []
        for part in numbers:
            if isinstance(part, Cell):
                view = self.views.index(part.view)
                codes = self._codes_of(part.view)
                cells.append((view, codes, part.row, part.origin, self._pads[view]))
            else:
                cells.append((TEXT, 0, len(self._fixed), 0, 0))
                self._fixed.append(part)
        return Rules(
            np.array(cells, np.int64).reshape(-1, 5),
            np.array([numbers[part] for part in parts], np.int64),
            starts_of([len(rule.parts) for rule in rules]),
            skip,
            self._mask,
        )

    def _codes_of(self, view: View) -> int:
        """Its row of `Pieces.codes`."""
        return self._marked.index(view) if view in self._marked else len(self._marked) + view.column

    def strings_of(self, texts: Sequence[str]) -> Strings:
        if self._template.is_wapiti:
            return Strings.of_bytes(list(map(self._template.bytes_of, texts)))
        return Strings.of(texts)

    def pieces(self, table: Table) -> Pieces:
        texts, firsts, marks = self._fixed.copy(), [], []
        done: list[Strings] = []  # which come before `texts`
        cutter = functools.cache(lambda column: _Affixes(table.columns[column].values))
        for view in self.views:
            firsts.append(sum(each.size for each in done) + len(texts))
            column = table.columns[view.column]
            if lexicon := self._template.lexicon_of(view):
                values, codes = lexicon.marks(column.values, column.codes, table.starts)
                texts += values
                marks.append(codes)
            elif view.macro in ("prefix", "suffix") and len(column.values) >= _MANY_VALUES:
                done += self.strings_of(texts), cutter(view.column).cut(view)
                texts = []
            else:
                texts += self._template.show(view, column.values)
        strings = self.strings_of(texts)
        strings = Strings.joined([*done, strings]) if done else strings
        codes = np.array([*marks, *(column.codes for column in table.columns)], np.int32, ndmin=2)
        views = np.array(firsts, np.int64)
        return Pieces(strings, strings.keys(), self.reach, views, codes, table.starts)


class _Affixes:
    """The macros %prefix and %suffix on many values, without a Python string for each result."""

    def __init__(self, values: Sequence[str]) -> None:
        self._text, starts = Strings.of(values)
        self._places = np.flatnonzero(np.append(self._text & 0xC0 != 0x80, True))  # of characters
        self._bounds = np.searchsorted(self._places, starts)

    def cut(self, view: View) -> Strings:
        firsts, stops = self._bounds[:-1], self._bounds[1:]
        lengths = np.minimum(stops - firsts, min(cast(int, view.argument), len(self._text)))
        firsts = firsts if view.macro == "prefix" else stops - lengths
        starts = self._places[firsts]
        sizes = self._places[firsts + lengths] - starts
        return Strings(self._text[runs(starts, sizes)], starts_of(sizes))


@inlined
def piece_at(pieces: Pieces, rules: Rules, cell: int, token: int, first: int, stop: int) -> int:
    """The piece that a cell stands for at a token of the sentence first .. stop-1."""
    own = rules.cells[np.uintp(cell)]
    view, column, row, origin, padding = own[0], own[1], own[2], own[3], own[4]
    if view == TEXT:
        return row
    at = row + (token if origin == HERE else first if origin == START else stop)
    if at < first:
        return padding + at - first
    if at >= stop:
        return padding + at - stop
    return pieces.firsts[np.uintp(view)] + pieces.codes[np.uintp(column), np.uintp(at)]
