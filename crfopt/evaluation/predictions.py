"""A model's labels for some sentences, beside the gold ones."""

import dataclasses
import functools
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from crfopt.compiler.arrays import Array
from crfopt.evaluation.metrics import Matching, match
from crfopt.labels.schemes import CLASSES, LabelScheme
from crfopt.model.engine import Engine
from crfopt.tables.concatenation import concatenated
from crfopt.tables.table import Column, Table


@dataclass(frozen=True)
class Predictions:
    table: Table  # its columns are the word and the predicted label; its labels are the gold ones
    confidence: Array | None = None  # each predicted label's probability

    @classmethod
    def of(cls, table: Table, predicted: Column, confidence: Array | None = None) -> "Predictions":
        columns = next(filter(_has_words, table.columns), table.columns[0]), predicted
        return cls(dataclasses.replace(table, columns=columns, headings=(), dense={}), confidence)

    @classmethod
    def joined(cls, parts: Sequence["Predictions"]) -> "Predictions":
        known = [part.confidence for part in parts if part.confidence is not None]
        return cls(
            concatenated(part.table for part in parts), np.concatenate(known) if known else None
        )

    @property
    def gold(self) -> Column:
        assert self.table.labels is not None
        return self.table.labels

    @property
    def predicted(self) -> Column:
        return self.table.columns[1]

    def matched(self, scheme: LabelScheme, strict: bool) -> Matching:
        starts, unexpressed = self.table.starts, self.table.unexpressed
        return match(self.gold, self.predicted, starts, scheme, strict, unexpressed)

    def sentence_of(self, token: int) -> int:
        return int(self.table.starts.searchsorted(token, side="right")) - 1

    def text(self, start: int, stop: int) -> str:
        """The words, with a space between two unless both are of a script that has none."""
        words = self.table.columns[0]
        pieces: list[str] = []
        for code in words.codes[start:stop].tolist():
            word = words.values[code]
            is_joined = not pieces or (_is_wide(pieces[-1][-1:]) and _is_wide(word[:1]))
            pieces += [word] if is_joined or self._are_characters else [" ", word]
        return "".join(pieces)

    @functools.cached_property
    def _are_characters(self) -> bool:
        """Whether nearly every token is one character, so that 2024 is four tokens."""
        words = self.table.columns[0]
        is_single = np.array([len(word) == 1 for word in words.values])
        return bool(is_single[words.codes].mean() >= 0.95)

    def context(self, start: int, stop: int, reach: int) -> tuple[str, str]:
        """What precedes and what follows some tokens in their sentence, up to `reach` tokens."""
        sentence = self.sentence_of(start)
        first, last = self.table.starts[sentence : sentence + 2].tolist()
        begin, end = max(first, start - reach), min(last, stop + reach)
        before, after = self.text(begin, start), self.text(stop, end)
        return "... " * (begin > first) + before, after + " ..." * (end < last)


def tagged(
    engine: Engine, sentences: Any, threads: int | None, confident: bool
) -> tuple[Column, Array | None]:
    """The best labels of a table of columns or dicts and, if `confident`, their probabilities."""
    encoded = engine.parts.extractor.encode(sentences)
    if not confident:
        return engine.best(encoded, threads, well_formed=False), None
    weighed = engine.weigher(False, CLASSES).best(encoded, threads)
    return weighed.labels, weighed.probabilities


def _has_words(column: Column) -> bool:
    """Rather than counters or offsets."""
    sample = column.values[:200]
    return 2 * sum(map(str.isdecimal, sample)) < len(sample)


def _is_wide(character: str) -> bool:
    is_hangul = "\uac00" <= character <= "\ud7a3"  # which is written with spaces
    return bool(character) and unicodedata.east_asian_width(character) in "WF" and not is_hangul
