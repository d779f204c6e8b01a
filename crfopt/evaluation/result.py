"""What `eval` and `cross-validate` find, as data and as text."""

import statistics
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

from crfopt.errors import some_of, warn
from crfopt.evaluation.error_analysis import (
    Mismatch,
    described,
    kinds_of,
    mismatches_of,
    summarized,
)
from crfopt.evaluation.metrics import Scores, tabulated, warn_of_strays
from crfopt.evaluation.predictions import Predictions
from crfopt.labels.notation import Notation
from crfopt.tables.chunks import taken


class CurvePoint(NamedTuple):
    """The scores of each fold's model, when it is trained on a share of the data."""

    share: float
    tokens: int
    folds: Sequence[Scores]


class Evaluation:
    """What `cross_validate` returns.

    Public are `scores` over all the sentences, those of the `folds`, the `predicted` labels,
    `report` and `as_dict`. The rest serves the HTML report.
    """

    def __init__(
        self,
        answers: Predictions,
        notation: Notation | None,
        strict: bool,
        folds: Sequence[Scores] = (),
    ) -> None:
        self.answers, self.notation, self.folds = answers, notation, list(folds)
        self.matching = answers.matched(notation, strict)
        self.scores = self.matching.scores()

    @property
    def predicted(self) -> list[list[str]]:
        return self.answers.predicted.by_sentence(self.answers.table.starts)

    @cached_property
    def disagreements(self) -> list[Mismatch]:
        return mismatches_of(self.matching)

    def as_dict(self, errors: bool = False) -> dict[str, Any]:
        found = self.scores.as_dict()
        if self.folds:
            found["folds"] = [fold.as_dict() for fold in self.folds]
        if errors:
            found["errors"] = self._errors()
        return found

    def report(self, errors: bool = False) -> str:
        """Plain tables, in percent."""
        parts = [self.scores.report()]
        if self.folds:
            parts.append(self._spread())
        if errors:
            parts.append(described(self._errors()))
        return "\n\n".join(parts)

    def __repr__(self) -> str:
        name = "accuracy" if self.notation is None else "F"
        return f"<crfopt: {name} {100 * headline(self.scores):.2f} in {len(self.folds)} folds>"

    def _errors(self) -> dict[str, dict[str, Any]]:
        return summarized(self.answers, self.disagreements, kinds_of(self.matching))

    def _spread(self) -> str:
        names = ["precision", "recall", "f1"] * (self.notation is not None) + ["accuracy"]
        columns = [[100 * getattr(fold, name) for fold in self.folds] for name in names]
        rows = [["fold", *(name.replace("f1", "F1") for name in names), "tokens"]]
        for at, fold in enumerate(self.folds):
            rows.append([str(at + 1), *(f"{each[at]:.2f}" for each in columns), f"{fold.tokens:,}"])
        for name, measure in (("mean", statistics.mean), ("standard deviation", statistics.stdev)):
            rows.append([name, *(f"{measure(each):.2f}" for each in columns), ""])
        return tabulated(rows)


def headline(scores: Scores) -> float:
    return scores.accuracy if scores.f1 is None else scores.f1


def warn_of_label_mismatch(answers: Predictions, notation: Notation | None) -> None:
    """Of labels that can be scored, but probably do not mean what their owner thinks."""
    right, found = (set(taken(side).values) for side in (answers.gold, answers.predicted))
    warn_of_strays(notation)
    if notation is None and 2 * len(right & found) < min(len(right), len(found)):
        warn(
            f"the gold and the predicted labels have little in common ({some_of(right)} against "
            f"{some_of(found)}); if the gold labels are in another column, name it with "
            "--label-column"
        )
    elif notation and not notation.spelling and _letters(right) != _letters(found):
        warn("the two label schemes seem to differ: F holds, but not accuracy")


def _letters(labels: set[str]) -> set[str]:
    """Those of theirs that IOB lacks."""
    return {label[0] for label in labels} & set("ESLU")
