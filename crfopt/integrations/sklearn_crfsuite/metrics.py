"""Scores of labelled sentences. The flat ones are scikit-learn's, over all the tokens."""

from collections.abc import Iterable
from typing import Any

import sklearn.metrics

from crfopt.errors import CrfoptError
from crfopt.estimator import entity_f1_score as entity_f1_score
from crfopt.integrations.sklearn_crfsuite.utils import flatten
from crfopt.tables.from_lists import lists_of

Labels = Iterable[Iterable[Any]]


def flat_accuracy_score(y_true: Labels, y_pred: Labels, **options: Any) -> float:
    """The share of tokens whose label is right."""
    return sklearn.metrics.accuracy_score(*_flat(y_true, y_pred), **options)


def flat_precision_score(y_true: Labels, y_pred: Labels, **options: Any) -> Any:
    """scikit-learn's `precision_score` over all the tokens, with its `options`."""
    return sklearn.metrics.precision_score(*_flat(y_true, y_pred), **options)


def flat_recall_score(y_true: Labels, y_pred: Labels, **options: Any) -> Any:
    """scikit-learn's `recall_score` over all the tokens, with its `options`."""
    return sklearn.metrics.recall_score(*_flat(y_true, y_pred), **options)


def flat_f1_score(y_true: Labels, y_pred: Labels, **options: Any) -> Any:
    """scikit-learn's `f1_score` over all the tokens, with its `options`."""
    return sklearn.metrics.f1_score(*_flat(y_true, y_pred), **options)


def flat_fbeta_score(y_true: Labels, y_pred: Labels, beta: float, **options: Any) -> Any:
    """scikit-learn's `fbeta_score` over all the tokens, with its `options`."""
    return sklearn.metrics.fbeta_score(*_flat(y_true, y_pred), beta=beta, **options)


def flat_classification_report(
    y_true: Labels, y_pred: Labels, labels: Iterable[Any] | None = None, **options: Any
) -> Any:
    """scikit-learn's `classification_report` over all the tokens, with its `options`."""
    return sklearn.metrics.classification_report(*_flat(y_true, y_pred), labels=labels, **options)


def sequence_accuracy_score(y_true: Labels, y_pred: Labels) -> float:
    """The share of sentences in which every label is right."""
    gold, predicted = _aligned(y_true, y_pred)
    return sum(map(list.__eq__, gold, predicted)) / max(len(gold), 1)


def _flat(y_true: Labels, y_pred: Labels) -> Iterable[list[Any]]:
    return map(flatten, _aligned(y_true, y_pred))


def _aligned(y_true: Labels, y_pred: Labels) -> tuple[list[list[Any]], list[list[Any]]]:
    gold, predicted = lists_of(y_true, "y_true", "labels"), lists_of(y_pred, "y_pred", "labels")
    if len(gold) != len(predicted):
        raise CrfoptError(f"y_true has {len(gold)} sentences, but y_pred has {len(predicted)}")
    for index, (wanted, found) in enumerate(zip(gold, predicted, strict=True)):
        if len(wanted) != len(found):
            raise CrfoptError(
                f"sentence {index} has {len(wanted)} labels in y_true, but {len(found)} in y_pred"
            )
    return gold, predicted
