"""Scores of predicted labels, with the conventions of CoNLL's conlleval."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

import numpy as np

from crfopt.compiler.arrays import Array, starts_of
from crfopt.errors import CrfoptError, warn
from crfopt.labels import detection
from crfopt.labels.counts import LabelCounts
from crfopt.labels.schemes import CLASSES, LabelScheme, are_spans
from crfopt.tables.chunks import taken
from crfopt.tables.from_lists import labels_of, lists_of
from crfopt.tables.table import Column, Unexpressed


@dataclass(frozen=True)
class SpanScores:
    """A predicted span is correct if a gold one has its type and both its ends."""

    precision: float
    recall: float
    f1: float
    correct: int
    predicted: int
    gold: int

    @classmethod
    def of(cls, correct: int, predicted: int, gold: int) -> "SpanScores":
        f1 = 2 * correct / max(predicted + gold, 1)
        return cls(
            correct / max(predicted, 1), correct / max(gold, 1), f1, correct, predicted, gold
        )


@dataclass(frozen=True)
class Scores:
    """The scores of predicted labels, as fractions of 1.

    If the labels mark no spans, the first six are None, `types` is empty and `labels` is filled.

    Attributes:
        precision: The share of the predicted spans that are correct; 0 if there are none.
        recall: The share of the gold spans that were found; 0 if there are none.
        f1: The harmonic mean of those two.
        correct: The number of predicted spans that have a gold span's type and both its ends.
        predicted: The number of predicted spans.
        gold: The number of gold spans.
        accuracy: The share of the labels that are right as written, O included.
        tokens: The number of tokens.
        types: The first six again, for each type. Spans with no type are listed as `_`.
        labels: The first six for each label, counting tokens.
    """

    precision: float | None
    recall: float | None
    f1: float | None
    correct: int | None
    predicted: int | None
    gold: int | None
    accuracy: float
    tokens: int
    types: dict[str, SpanScores]
    labels: dict[str, SpanScores] = field(default_factory=dict)

    def as_dict(self) -> dict[str, Any]:
        """The same as plain data, as `crfopt eval --json` prints it."""
        return asdict(self)

    def report(self) -> str:
        """A plain table, in percent."""
        summary = f"accuracy {100 * self.accuracy:.2f}% of {self.tokens:,} tokens"
        named: list[tuple[str, Any]] = [*self.types.items(), ("overall", self)]
        if self.f1 is None:
            named = [*self.labels.items()]
            summary += "\nno F score of spans: the labels do not mark them as B-NP, I-NP and O do"
            summary += "\nto score each run of a label as a span, give --scheme runs" * (
                "O" in self.labels
            )
        heading = "label" if self.f1 is None else "type"
        rows = [[heading, "precision", "recall", "F1", "correct", "predicted", "gold"]]
        for name, scores in named:
            shares = (f"{100 * each:.2f}" for each in (scores.precision, scores.recall, scores.f1))
            counts = (f"{each:,}" for each in (scores.correct, scores.predicted, scores.gold))
            rows.append([name, *shares, *counts])
        return f"{tabulated(rows)}\n{summary}"

    def __setstate__(self, state: dict[str, Any]) -> None:
        """The first release's pickles have no `labels`."""
        vars(self).update({"labels": {}} | state)


class Spans(NamedTuple):
    """One side's. Where the labels mark no spans, each token stands as one."""

    starts: Array
    stops: Array
    types: Array  # indices into `Matching.names`
    correct: Array  # whether the other side has the very same


@dataclass(frozen=True)
class Matching:
    """The gold and the predicted spans, side by side. Scores and errors are read off it."""

    names: Sequence[str]  # sorted
    gold: Spans  # those in the labels, in order; then those that the labels cannot express
    predicted: Spans
    unexpressed: Sequence[Unexpressed]
    agrees: Array  # for each token, whether its two labels are the same
    marks_spans: bool

    def scores(self) -> Scores:
        sides = self.gold.types[self.gold.correct], self.predicted.types, self.gold.types
        counts = [np.bincount(types, minlength=len(self.names)).tolist() for types in sides]
        each = {
            name: SpanScores.of(*own)
            for name, *own in zip(self.names, *counts, strict=True)
            if any(own)
        }
        tokens = len(self.agrees)
        accuracy = int(self.agrees.sum()) / max(tokens, 1)
        if not self.marks_spans:
            return Scores(None, None, None, None, None, None, accuracy, tokens, {}, each)
        overall = SpanScores.of(*map(len, sides))
        return Scores(**asdict(overall), accuracy=accuracy, tokens=tokens, types=each)


def evaluate(
    gold: Iterable[Iterable[str]],
    predicted: Iterable[Iterable[str]],
    *,
    strict: bool = False,
    scheme: str | None = None,
    spans: bool = False,
    outside: str | None = None,
) -> Scores:
    """Score predicted labels. As in conlleval, an I-NP after O begins a span.

    Args:
        gold: A list of the right labels for each sentence.
        predicted: The predicted labels, likewise.
        strict: Count a span only if it is labelled as the gold labels' scheme demands.
        scheme: "runs", "classes" or a name such as "IOB2". By default the labels decide.
        spans: Take a run of one bare label, such as PER, for a span.
        outside: A label that stands for O. It implies `spans`.

    Returns:
        The `Scores`.

    Raises:
        CrfoptError: The two sides differ in their numbers of sentences or tokens, or the
            labels do not fit `scheme`.
    """
    truth, guess, starts = paired(gold=gold, predicted=predicted)
    meaning = scoring_scheme(truth, guess, starts, None, scheme, outside, spans)
    return match(truth, guess, starts, meaning, strict).scores()


def paired(**sides: Iterable[Iterable[str]]) -> tuple[Column, Column, Array]:
    """Two labellings, under the names that messages call them, and their sentences' starts."""
    lists = {name: lists_of(side, name, "labels") for name, side in sides.items()}
    lengths = list(map(len, next(iter(lists.values()))))
    first, second = (labels_of(side, lengths, name) for name, side in lists.items())
    if not any(lengths):
        raise CrfoptError("there is nothing to score: the sentences have no tokens")
    return first, second, starts_of(lengths)


def scoring_scheme(
    gold: Column,
    predicted: Column,
    starts: Array,
    trained: LabelScheme | None = None,
    name: str | None = None,
    outside: str | None = None,
    spans: bool = False,
) -> LabelScheme:
    """How both sides are read: as the user says, or as in training, or as the labels suggest.

    The schemes with prefixes all read alike, and of those the gold labels' is taken. It warns of
    typos.
    """
    counts, others = LabelCounts.of(gold, starts), Counter(predicted.strings())
    if trained == CLASSES and are_spans(counts.labels) and not are_spans(others):
        trained = None  # bare types, against B-PER
    if trained is None or detection.scheme_name(name) or spans or outside is not None:
        scheme = detection.detect_scheme(counts, others, name, outside, spans)
    else:
        labels = counts.labels + others
        scheme = detection.closest(detection.with_typos(trained, labels), counts, labels)
    if warning := detection.typo_warning(scheme):
        warn(warning)
    return scheme


def quick_score(
    gold: Column,
    predicted: Column,
    starts: Array,
    scheme: LabelScheme,
    weights: Array | tuple[()] = (),
    unexpressed: Sequence[Unexpressed] = (),
) -> float:
    """The F of `evaluate`, or its accuracy if there is no F. Any `weights` are of sentences."""
    matching = match(gold, predicted, starts, scheme, False, unexpressed)
    by_token = np.repeat(weights if len(weights) else np.ones(len(starts) - 1), np.diff(starts))
    wanted, found = by_token[matching.gold.starts], by_token[matching.predicted.starts]
    # Where each token is a span, precision, recall and so F are all the accuracy.
    return float(2 * wanted[matching.gold.correct].sum() / (wanted.sum() + found.sum() or 1))


def match(
    gold: Column,
    predicted: Column,
    starts: Array,
    scheme: LabelScheme,
    strict: bool = False,
    unexpressed: Sequence[Unexpressed] = (),
) -> Matching:
    if strict and not scheme.marks_spans:
        raise CrfoptError("strict scoring is for labels that mark spans, and these do not")
    gold, predicted = taken(gold), taken(predicted)
    labels = sorted({*gold.values, *predicted.values})
    agrees = _numbered(gold, labels) == _numbered(predicted, labels)
    unexpressed = unexpressed if scheme.marks_spans else ()
    names = sorted({*scheme.types(labels), *(span.type for span in unexpressed)})
    wanted, found = (_spans(each, starts, scheme, strict, names) for each in (gold, predicted))
    wanted = wanted[:, ~np.isin(wanted[0], [span.start for span in unexpressed if span.labelled])]
    lost = np.array([[span.start, span.stop, names.index(span.type)] for span in unexpressed], int)
    is_found = np.append(_among(wanted, found, len(agrees)), np.zeros(len(lost), bool))
    sides = (
        Spans._make([*np.hstack([wanted, lost.reshape(-1, 3).T]), is_found]),
        Spans._make([*found, _among(found, wanted, len(agrees))]),
    )
    return Matching(names, *sides, unexpressed, agrees, scheme.marks_spans)


def _spans(
    labels: Column, starts: Array, scheme: LabelScheme, strict: bool, names: list[str]
) -> Array:
    """(3, spans) starts, stops and types; if `strict`, of only the well-formed ones."""
    firsts, stops, types = scheme.find_spans(labels, starts)
    spans = np.stack([firsts, stops, _numbered(types, names)])
    if not strict:
        return spans
    violations = starts_of(scheme.violations(labels, starts))
    return spans[:, violations[firsts] == violations[stops]]


def _among(spans: Array, others: Array, tokens: int) -> Array:
    """Whether each span is one of the others, no two of which start together."""
    by_start = np.zeros((3, tokens), np.int64)
    by_start[:, others[0]] = others
    return (by_start[:, spans[0]] == spans).all(axis=0)


def _numbered(column: Column, names: Sequence[str]) -> Array:
    number = {name: at for at, name in enumerate(names)}
    return np.array([number[value] for value in column.values], np.int32).take(column.codes)


def tabulated(rows: Sequence[Sequence[str]]) -> str:
    """Names on the left, and figures aligned to the right."""
    rows = [list(map(printable, row)) for row in rows]
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    lines = ("  ".join([name.ljust(first), *map(str.rjust, row, widths)]) for name, *row in rows)
    return "\n".join(map(str.rstrip, lines))


def printable(text: str) -> str:
    return "".join(each if each.isprintable() else repr(each)[1:-1] for each in text)
