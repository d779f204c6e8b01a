"""What a column's first cells look like, and which columns say nothing about a token."""

import functools
import re
from collections.abc import Callable

import numpy as np

from crfopt.columns import names
from crfopt.compiler.arrays import Array
from crfopt.labels.schemes import are_spans
from crfopt.tables.chunks import taken
from crfopt.tables.table import Column, Table

SAMPLE_TOKENS = 20_000
# Why a column is uninformative, in words that follow its name.
CONSTANT, SENTENCE_ID = "is the same in every row", "names the sentence or the document"
COUNTER, OFFSETS, TOKEN_ID = "numbers the tokens", "holds offsets", "holds token ids"

_POSITION = re.compile(r"[0-9]{1,18}(?:[-.:,_][0-9]{1,18}){0,3}")  # 7, 12-19, 3.1
_DIGITS = re.compile(r"([0-9]+)")
_LETTER = re.compile(r"[^\W\d_]")
_MEASUREMENT = re.compile(  # 120kg, 3e-05, pH7.4, 1.5m2
    r"(?:^\W*[0-9]+|[0-9][.,][0-9]+)(?:[eE][-+]?[0-9]+)?(?:\D+[23]?)?$"
)
_ID_SHARE = 0.95  # of the cells
_FEW_IDS = 50  # fewer words could all differ by chance
_RISING_SHARE = 0.95  # of the steps within sentences
_SPACED_SHARE = 0.9
_MANY_POSITIONS = 100  # more than a feature that rises would have, such as a month or an hour
_FEW_STEPS = 5  # fewer could rise, or stand still, by chance


class Profile:
    """A column's first cells: cell t holds `values[codes[t]]`, and each value is listed once."""

    def __init__(self, column: Column, count: int = SAMPLE_TOKENS) -> None:
        some = taken(column, slice(count))
        distinct = Column.of(some.values)
        self.codes, self.values = distinct.codes[some.codes], distinct.values
        self.counts = np.bincount(self.codes)
        self.is_constant = len(self.values) == 1 and len(set(column.values)) == 1
        self.is_spans = are_spans(self.values)
        self.is_typed_spans = self.is_spans and any(len(value) > 2 for value in self.values)

    def share(self, test: Callable[[str], object]) -> float:
        """Of the cells whose value passes `test`."""
        return float(np.array([bool(test(value)) for value in self.values])[self.codes].mean())

    @functools.cached_property
    def is_tags(self) -> bool:
        """Punctuation could be either a tag or a word, and has no say."""
        tags = self.share(lambda value: names.is_tag(value) or value.lower() in names.POS_TAGS)
        return tags > 0.6 * self.share(re.compile(r"\w").search)


class TableProfile:
    """The profile of each input, and why some are `uninformative`; none is if that would be all."""

    def __init__(self, table: Table, seeks_ids: bool = True) -> None:
        self.table, self.inputs = table, list(map(Profile, table.columns))
        count = min([SAMPLE_TOKENS, *(len(cells.codes) for cells in self.inputs)])
        self._within = (
            np.diff(table.starts.searchsorted(np.arange(count), "right")) == 0
        )  # one sentence
        found: dict[int, str] = {}
        for index, cells in enumerate(self.inputs):
            steps = self._rising_steps(cells)
            rules = {  # the first that holds
                CONSTANT: cells.is_constant,
                SENTENCE_ID: self._names_sentences(cells, leading=len(found) == index),
                COUNTER: len(steps) > 1 and np.mean(steps == 1) >= _RISING_SHARE,
                OFFSETS: len(steps) >= _FEW_STEPS
                and (len(cells.values) > _MANY_POSITIONS or self._follow_lengths(steps)),
                TOKEN_ID: seeks_ids and self._names_tokens(cells),
            }
            if any(rules.values()):
                found[index] = next(filter(rules.get, rules))
        if len(found) == len(self.inputs):  # the spelling of ids may yet say something
            found = {index: why for index, why in found.items() if why != TOKEN_ID}
        self.uninformative = found if len(found) < len(self.inputs) else {}
        self.informative = [i for i in range(len(self.inputs)) if i not in self.uninformative]

    @functools.cached_property
    def labels(self) -> Profile:
        assert self.table.labels is not None
        return Profile(self.table.labels)

    def _rising_steps(self, cells: Profile) -> Array:
        """From token to token within the sentences, if the cells are positions that rise."""
        is_position = _POSITION.fullmatch
        if self._within.any() and any(map(is_position, cells.values[:5])):
            parts = (re.findall("[0-9]+", v) if is_position(v) else [-1] for v in cells.values)
            numbers = [tuple(map(int, each)) for each in parts]
            rank_of = {each: rank for rank, each in enumerate(sorted(set(numbers)))}
            pairs = np.array([(rank_of[each], each[-1]) for each in numbers])[cells.codes]
            rises, steps = np.diff(pairs, axis=0)[self._within].T
            if min(cells.share(is_position), float(np.mean(rises > 0))) >= _RISING_SHARE:
                return steps
        return np.zeros(0)

    def _follow_lengths(self, steps: Array) -> bool:
        """Starts step by the token before and any space, and ends by their own token."""
        lengths = (np.array(list(map(len, words.values)))[words.codes] for words in self.inputs)
        gaps = (steps - side[self._within] for each in lengths for side in (each[:-1], each[1:]))
        return any(np.mean((gap == 0) | (gap == 1)) >= _SPACED_SHARE for gap in gaps)

    def _names_tokens(self, cells: Profile) -> bool:
        """Whether it holds ids with letters, such as s1_t4, that count up or never repeat."""
        if not any(map(_DIGITS.search, cells.values[:3])):
            return False
        if cells.share(_DIGITS.search) < _ID_SHARE or cells.share(_LETTER.search) < 0.5:
            return False
        is_unique = len(cells.values) >= max(_FEW_IDS, _ID_SHARE * len(cells.codes))
        if is_unique and cells.share(_MEASUREMENT.search) < 0.5:
            return True
        parts = list(map(_DIGITS.split, cells.values))
        pairs = np.column_stack([cells.codes[:-1], cells.codes[1:]])[self._within].tolist()
        counts_up = [_is_next(parts[before], parts[after]) for before, after in pairs]
        return len(pairs) >= _FEW_STEPS and sum(counts_up) >= _RISING_SHARE * len(pairs)

    def _names_sentences(self, cells: Profile, leading: bool) -> bool:
        """Whether it changes only between sentences, and is no feature of theirs, as a genre is.

        A `leading` column needs less evidence, since it would be taken for the word.
        """
        changes = np.diff(cells.codes) != 0
        if self._within.sum() < _FEW_STEPS or changes[self._within].any():
            return False
        numbered = all(re.search("[0-9]", value) for value in cells.values)
        unique = changes.sum() + 1 == len(cells.values)  # no value comes back
        return (numbered or unique) if leading else (numbered and unique and len(cells.values) > 2)


def _is_next(before: list[str], after: list[str]) -> bool:
    """Whether two ids, split at their numbers, differ only in one number that rises by 1."""
    if before[::2] != after[::2]:
        return False
    numbers = zip(before[1::2], after[1::2], strict=True)
    return [float(new) - float(old) for old, new in numbers if new != old] == [1]
