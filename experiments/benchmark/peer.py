"""python-crfsuite on the template `basic`, with the attributes spelt out in plain Python."""

import contextlib
import time
from pathlib import Path
from typing import Any

import pycrfsuite

from crfopt.tables.table import Table

_WORDS = [(-2,), (-1,), (0,), (1,), (2,), (-1, 0), (0, 1)]
_TAGS = [*_WORDS, (-2, -1), (1, 2), (-2, -1, 0), (-1, 0, 1), (0, 1, 2)]


def rows_of(table: Table) -> list[list[tuple[str, ...]]]:
    columns = [column.by_sentence(table.starts) for column in table.columns]
    return [list(zip(*cells, strict=True)) for cells in zip(*columns, strict=True)]


def basic_attributes(sentence: list[tuple[str, ...]]) -> list[list[str]]:
    padded = [("_B-2",) * 2, ("_B-1",) * 2, *sentence, ("_B+1",) * 2, ("_B+2",) * 2]
    rules = [(0, rows) for rows in _WORDS] + [(1, rows) for rows in _TAGS]
    return [
        [
            f"U{number}:" + "/".join(padded[t + row][column] for row in rows)
            for number, (column, rows) in enumerate(rules)
        ]
        for t in range(2, len(sentence) + 2)
    ]


class _Reached(Exception):
    pass


class Trainer(pycrfsuite.Trainer):
    """Notes the time and objective of each iteration, and stops at `target`."""

    target = 0.0

    def load(self, table: Table) -> "Trainer":
        assert table.labels is not None
        labels = table.labels.by_sentence(table.starts)
        for sentence, gold in zip(rows_of(table), labels, strict=True):
            self.append(basic_attributes(sentence), gold)
        return self

    def timed_train(self, path: Path) -> float:
        self.iterations: list[tuple[float, float]] = []
        self._began = time.perf_counter()
        with contextlib.suppress(_Reached):
            self.train(str(path))
        return time.perf_counter() - self._began

    def message(self, message: str) -> None:
        if self.logparser.feed(message) == "iteration":
            objective = self.logparser.last_iteration["loss"]
            self.iterations.append((time.perf_counter() - self._began, objective))
            if objective <= self.target:
                raise _Reached


def l2sgd(table: Table) -> Trainer:
    """Its quickest way to a good model."""
    return Trainer("l2sgd", {"c2": 0.5, "max_iterations": 20}).load(table)


def lbfgs(table: Table, target: float) -> Trainer:
    """On crfopt's objective: a weight for every attribute and label."""
    every_pair = {"feature.possible_states": True, "feature.possible_transitions": True}
    trainer = Trainer("lbfgs", {"c2": 0.5, **every_pair}).load(table)
    trainer.target = target
    return trainer


def open_tagger(path: Path) -> Any:
    tagger = pycrfsuite.Tagger()
    tagger.open(str(path))
    return tagger
