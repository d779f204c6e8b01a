"""Filling in the report's template."""

import statistics
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import jinja2

from crfopt.evaluation.error_analysis import INEXPRESSIBLE, Mismatch, kinds_of, pieces, shortened
from crfopt.evaluation.report.confusion import Confusion, Place, confusion_of
from crfopt.evaluation.report.curve import plotted
from crfopt.evaluation.result import CurvePoint, Evaluation, headline
from crfopt.labels.detection import typo_warning
from crfopt.storage import FilePath, replacing
from crfopt.version import __version__

_MOST_LISTED = 5000  # errors; but every cell of the confusion table keeps a few
_A_CELL = 10
_REACH = 25  # tokens of context
_GOLDEN_ANGLE = 137.5  # between hues, so that neighbouring types never look alike


class _Listed(NamedTuple):
    kind: str
    confidence: float | None
    places: list[Place]
    sentence: int
    document: str
    before: str
    after: str
    gold: list[tuple[str, str]]
    predicted: list[tuple[str, str]]


def write_report(
    path: FilePath, evaluation: Evaluation, subject: str, curve: Sequence[CurvePoint] = ()
) -> None:
    """`subject` names the data, and any model."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("crfopt.evaluation.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["shortened"] = shortened
    environment.filters["grouped"] = "{:,}".format
    environment.filters["percent"] = lambda share: f"{100 * share:.2f}"
    template = environment.get_template("page.html")
    page = template.render(_contents(evaluation), subject=subject, plot=plotted(curve))
    with replacing(path) as file:
        file.write(page.encode(errors="backslashreplace"))


def _contents(evaluation: Evaluation) -> dict[str, Any]:
    scores, confusion = evaluation.scores, confusion_of(evaluation)
    types = dict(sorted((scores.types or scores.labels).items(), key=lambda item: -item[1].gold))
    counts = Counter(error.kind for error in evaluation.mismatches)
    return {
        "version": __version__,
        "scores": scores,
        "folds": evaluation.folds,
        "spread": statistics.stdev(map(headline, evaluation.folds)) if evaluation.folds else None,
        "warning": typo_warning(evaluation.scheme),
        "sentences": evaluation.predictions.table.sentences,
        "types": types,
        "hues": {name: round((210 + at * _GOLDEN_ANGLE) % 360) for at, name in enumerate(types)},
        "confusion": confusion,
        "kinds": {kind: counts[kind] for kind in kinds_of(evaluation.matching)},
        "is_ranked": evaluation.predictions.confidence is not None,
        "errors": _listed(evaluation, confusion),
    }


def _listed(evaluation: Evaluation, confusion: Confusion) -> list[_Listed]:
    """The model is as sure of a stretch as of its least probable label there."""
    predictions, documents = evaluation.predictions, evaluation.predictions.table.documents

    def confidence(error: Mismatch) -> float | None:
        if predictions.confidence is None or error.kind == INEXPRESSIBLE:
            return None
        return min(predictions.confidence[error.start : error.stop].tolist())

    listed: list[_Listed] = []
    seen: Counter[Place] = Counter()
    for error in sorted(evaluation.mismatches, key=lambda error: -(confidence(error) or 0)):
        places = list(confusion.places(error))
        if len(listed) < _MOST_LISTED or any(seen[place] < _A_CELL for place in places):
            seen.update(set(places))
            sentence = predictions.sentence_of(error.start)
            document = documents.values[documents.codes[sentence]] if documents else ""
            context = predictions.context(error.start, error.stop, _REACH)
            gold, predicted = (pieces(predictions, error, side) for side in error[-2:])
            where = sentence, document, *context
            listed.append(_Listed(error.kind, confidence(error), places, *where, gold, predicted))
    return listed
