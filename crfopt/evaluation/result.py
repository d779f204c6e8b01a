"""What `eval` and `cross-validate` find, as data and as text."""

import statistics
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

from crfopt.columns.checks import unlearnt_labels
from crfopt.compiler.arrays import Array
from crfopt.errors import some_of, warn
from crfopt.evaluation.error_analysis import (
    Mismatch,
    described,
    kinds_of,
    mismatches_of,
    summarized,
)
from crfopt.evaluation.metrics import Scores, tabulated
from crfopt.evaluation.predictions import Predictions
from crfopt.labels.schemes import LabelScheme
from crfopt.tables.chunks import taken


class CurvePoint(NamedTuple):
    """The scores of each fold's model, when it is trained on a share of the data."""

    share: float
    tokens: int
    folds: Sequence[Scores]


class Evaluation:
    """What `cross_validate` returns. Members that the reference omits serve the HTML report.

    Attributes:
        scores: The `Scores` of all the sentences together.
        folds: The `Scores` of each fold.
        predicted: The predicted labels of each sentence.
    """

    _given: Array | None = None  # if copies count once, where each given sentence's labels are

    def __init__(
        self,
        predictions: Predictions,
        scheme: LabelScheme,
        strict: bool,
        folds: Sequence[Scores] = (),
        given: Array | None = None,
    ) -> None:
        self._given = given
        self.predictions, self.scheme, self.folds = predictions, scheme, list(folds)
        self.matching = predictions.matched(scheme, strict)
        self.scores = self.matching.scores()

    @property
    def predicted(self) -> list[list[str]]:
        found = self.predictions.predicted.by_sentence(self.predictions.table.starts)
        return found if self._given is None else [list(found[at]) for at in self._given]

    @cached_property
    def mismatches(self) -> list[Mismatch]:
        return mismatches_of(self.matching)

    def as_dict(self, errors: bool = False) -> dict[str, Any]:
        """What `--json` prints; with `errors`, also the commonest errors of each kind."""
        found = self.scores.as_dict()
        if self.folds:
            found["folds"] = [fold.as_dict() for fold in self.folds]
        if errors:
            found["errors"] = self._errors()
        return found

    def report(self, errors: bool = False) -> str:
        """Plain tables, in percent; with `errors`, also the commonest errors of each kind."""
        parts = [self.scores.report()]
        if self.folds:
            parts.append(self._spread())
        if errors:
            parts.append(described(self._errors()))
        return "\n\n".join(parts)

    def __repr__(self) -> str:
        name = "F" if self.scheme.marks_spans else "accuracy"
        return f"<crfopt: {name} {100 * headline(self.scores):.2f} in {len(self.folds)} folds>"

    def __setstate__(self, state: dict[str, Any]) -> None:
        """The second release's pickles have other names, and no scheme."""
        if "answers" in state:
            scheme = LabelScheme("IOB2" if state.pop("notation") else "classes")
            state |= {"predictions": state.pop("answers"), "scheme": scheme}
        vars(self).update(state)

    def _errors(self) -> dict[str, dict[str, Any]]:
        return summarized(self.predictions, self.mismatches, kinds_of(self.matching))

    def _spread(self) -> str:
        names = ["precision", "recall", "f1"] * self.scheme.marks_spans + ["accuracy"]
        columns = [[100 * getattr(fold, name) for fold in self.folds] for name in names]
        rows = [["fold", *(name.replace("f1", "F1") for name in names), "tokens"]]
        for at, fold in enumerate(self.folds):
            rows.append([str(at + 1), *(f"{each[at]:.2f}" for each in columns), f"{fold.tokens:,}"])
        for name, measure in (("mean", statistics.mean), ("standard deviation", statistics.stdev)):
            rows.append([name, *(f"{measure(each):.2f}" for each in columns), ""])
        return tabulated(rows)


def headline(scores: Scores) -> float:
    return scores.accuracy if scores.f1 is None else scores.f1


def warn_of_label_mismatch(
    predictions: Predictions, scheme: LabelScheme, known: Sequence[str] = ()
) -> None:
    """Of labels that can be scored, but probably do not mean what their owner thinks.

    `known` are the model's labels, if there is one.
    """
    right, found = (set(taken(side).values) for side in (predictions.gold, predictions.predicted))
    if not scheme.marks_spans and 2 * len(right & found) < min(len(right), len(found)):
        warn(
            f"the gold and the predicted labels have little in common ({some_of(right)} against "
            f"{some_of(found)}); if the gold labels are in another column, name it with "
            "--label-column"
        )
        return
    if known:
        for doubt in unlearnt_labels(predictions.gold, known, scheme, "the gold"):
            warn(doubt)
    if scheme.marks_spans:
        ours, theirs = ({scheme.split(label)[0] for label in side} for side in (right, found))
        if (ours ^ theirs) & set("ESLU"):  # the prefixes that IOB lacks
            warn("the two label schemes seem to differ: F holds, but not accuracy")
