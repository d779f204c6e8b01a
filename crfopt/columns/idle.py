"""Columns that say nothing about a token: counters, offsets and constants."""

import enum
import re
from collections.abc import Callable

import numpy as np

from crfopt.compiler.arrays import Array
from crfopt.tables.chunks import taken
from crfopt.tables.table import Column, Table

SAMPLE_TOKENS = 20_000

_POSITION = re.compile(r"[0-9]{1,18}(?:[-.:,_][0-9]{1,18}){0,3}")  # 7, 12-19, 3.1
_RISING_SHARE = 0.95  # of the steps within sentences
_SPACED_SHARE = 0.9
_MANY_POSITIONS = 100  # more than a feature that rises would have, such as a month or an hour
_FEW_STEPS = 5  # fewer could rise, or stand still, by chance


class Idle(enum.Enum):
    """Why a column is idle, in words that follow its name."""

    COUNTER = "numbers the tokens"
    OFFSETS = "holds offsets"
    SENTENCE = "names the sentence or the document"
    CONSTANT = "is the same in every row"
    NOISE = "says nothing about the labels"


def idle_columns(table: Table) -> dict[int, Idle]:
    """The idle ones among a table's inputs; none if that would be all."""
    count = min([SAMPLE_TOKENS, *(len(column.codes) for column in table.columns)])
    goes_on = np.ones(count + 1, np.bool_)  # whether a token has one before it in its sentence
    goes_on[table.starts[: table.starts.searchsorted(count, side="right")]] = False
    found: dict[int, Idle] = {}
    for index, column in enumerate(table.columns):
        cells, within = sample_of(column), goes_on[1:count]
        if len(cells.values) == 1 and len(set(column.values)) == 1:
            found[index] = Idle.CONSTANT
        elif _names_sentences(cells, within, leading=len(found) == index):
            found[index] = Idle.SENTENCE
        elif reason := _position(cells, within, table):
            found[index] = reason
    return found if len(found) < len(table.columns) else {}


def share_of(cells: Column, test: Callable[[str], object]) -> float:
    """Of the cells whose value passes `test`."""
    return float(np.array([bool(test(value)) for value in cells.values])[cells.codes].mean())


def sample_of(column: Column, count: int = SAMPLE_TOKENS) -> Column:
    """A column's first cells, with each of their values once."""
    some = taken(column, slice(count))
    distinct = Column.of(some.values)
    return Column(distinct.codes[some.codes], distinct.values)


def _position(cells: Column, within: Array, table: Table) -> Idle | None:
    if within.sum() < 2 or not any(map(_POSITION.fullmatch, cells.values[:5])):
        return None
    numbers = [
        tuple(map(int, re.findall("[0-9]+", value))) if _POSITION.fullmatch(value) else (-1,)
        for value in cells.values
    ]
    rank_of = {each: rank for rank, each in enumerate(sorted(set(numbers)))}
    ranks = np.array([rank_of[each] for each in numbers])[cells.codes]
    if (
        min(share_of(cells, _POSITION.fullmatch), float(np.mean(np.diff(ranks)[within] > 0)))
        < _RISING_SHARE
    ):
        return None
    steps = np.diff(np.array([each[-1] for each in numbers])[cells.codes])[within]
    if np.mean(steps == 1) >= _RISING_SHARE:
        return Idle.COUNTER
    if len(steps) < _FEW_STEPS:
        return None
    is_spaced = (_follows_lengths(steps, sample_of(words), within) for words in table.columns)
    return Idle.OFFSETS if len(numbers) > _MANY_POSITIONS or any(is_spaced) else None


def _follows_lengths(steps: Array, words: Column, within: Array) -> bool:
    """Starts step by the token before and any space, and ends by their own token."""
    lengths = np.array(list(map(len, words.values)))[words.codes]
    gaps = (steps - each[within] for each in (lengths[:-1], lengths[1:]))
    return any(np.mean((gap == 0) | (gap == 1)) >= _SPACED_SHARE for gap in gaps)


def _names_sentences(cells: Column, within: Array, leading: bool) -> bool:
    """Whether it changes only between sentences, and is no feature of theirs, as a genre is.

    A `leading` column needs less evidence, since it would be taken for the word.
    """
    changes = np.diff(cells.codes) != 0
    if within.sum() < _FEW_STEPS or changes[within].any():
        return False
    numbered = all(re.search("[0-9]", value) for value in cells.values)
    never_recurs = changes.sum() + 1 == len(cells.values)
    if leading:
        return numbered or never_recurs
    return numbered and never_recurs and len(cells.values) > 2
