"""The errors in some answers: the stretches that the gold labels and the model read differently."""

import heapq
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from crfopt.evaluation.metrics import Marks, Matching, printable, tabulated
from crfopt.evaluation.predictions import Predictions

MISSED, FALSE, WRONG_TYPE, WRONG_BOUNDARY = "missed", "false", "wrong_type", "wrong_boundary"
INEXPRESSIBLE, WRONG_LABEL = "inexpressible", "wrong_label"

_COMMONEST = 5  # of each kind
_REACH = 4  # tokens of context


class Mark(NamedTuple):
    type: str
    start: int
    stop: int


class Mismatch(NamedTuple):
    """Marks that are not right, and overlap one another. They cover `start` to `stop - 1`."""

    kind: str
    start: int
    stop: int
    gold: list[Mark]
    predicted: list[Mark]


def mismatches_of(matching: Matching) -> list[Mismatch]:
    """In the order of the text. Every mark that is not right is in exactly one."""
    gold, predicted = (_wrong(each, matching.names) for each in (matching.gold, matching.predicted))
    lost = gold[len(gold) - len(matching.unexpressed) :]
    del gold[len(gold) - len(lost) :]
    # To predict a span's stand-in is no further error.
    copies = {Mark(*span[:3]) for span in matching.unexpressed if span.labelled} & set(predicted)
    predicted = [mark for mark in predicted if mark not in copies]
    found = list(_overlapping(gold, predicted, matching.marks_spans))
    for mark in lost:
        found.append(Mismatch(INEXPRESSIBLE, *mark[1:], [mark], [mark] * (mark in copies)))
        copies.discard(mark)
    return sorted(found, key=lambda each: each.start)


def kinds_of(matching: Matching) -> list[str]:
    if not matching.marks_spans:
        return [WRONG_LABEL]
    usual = [MISSED, FALSE, WRONG_TYPE, WRONG_BOUNDARY]
    return [*usual, INEXPRESSIBLE] if matching.unexpressed else usual


def _wrong(marks: Marks, names: Sequence[str]) -> list[Mark]:
    starts, stops, types = (each[~marks.right].tolist() for each in marks[:3])
    return list(map(Mark, map(names.__getitem__, types), starts, stops))


def _overlapping(gold: list[Mark], predicted: list[Mark], spans: bool) -> Iterator[Mismatch]:
    marks = sorted([*gold, *predicted], key=lambda mark: mark.start)
    reached = np.maximum.accumulate([0, *(mark.stop for mark in marks)])
    opens = np.flatnonzero([mark.start for mark in marks] >= reached[:-1]).tolist()
    is_gold = set(gold)  # the same mark on both sides would be right
    for first, end in zip(opens, [*opens[1:], len(marks)], strict=False):
        wanted = [mark for mark in marks[first:end] if mark in is_gold]
        found = [mark for mark in marks[first:end] if mark not in is_gold]
        kind = _kind(wanted, found) if spans else WRONG_LABEL
        yield Mismatch(kind, marks[first].start, int(reached[end]), wanted, found)


def _kind(gold: list[Mark], predicted: list[Mark]) -> str:
    if not (gold and predicted):
        return MISSED if gold else FALSE
    return WRONG_TYPE if gold[0][1:] == predicted[0][1:] else WRONG_BOUNDARY


def pieces(answers: Predictions, error: Mismatch, marks: list[Mark]) -> list[tuple[str, str]]:
    """An error's stretch as one side reads it: texts, each with its type or else ""."""
    found, done = [], error.start
    for mark in [*marks, Mark("", error.stop, error.stop)]:
        for kind, start, stop in (("", done, mark.start), mark):
            if start < stop:
                found.append((answers.text(start, stop), kind))
        done = mark.stop
    return found


def summarized(
    answers: Predictions, errors: Sequence[Mismatch], kinds: Sequence[str]
) -> dict[str, dict[str, Any]]:
    """For each kind: how many errors, the marks in them, and the commonest, with an example."""
    summary = {}
    for kind in kinds:
        own = [error for error in errors if error.kind == kind]
        alike: dict[tuple[str, ...], list[Mismatch]] = {}
        for error in own:
            alike.setdefault(_readings(answers, error), []).append(error)
        commonest = heapq.nlargest(_COMMONEST, alike.values(), key=len)
        summary[kind] = {
            "count": len(own),
            "gold": sum(len(error.gold) for error in own),
            "predicted": sum(len(error.predicted) for error in own),
            "commonest": [_example(answers, cases[0], len(cases)) for cases in commonest],
        }
    return summary


def _example(answers: Predictions, error: Mismatch, count: int) -> dict[str, Any]:
    gold, predicted = _readings(answers, error)
    before, after = answers.context(error.start, error.stop, _REACH)
    place = {"sentence": answers.sentence_of(error.start), "before": before, "after": after}
    return {"count": count, "gold": gold, "predicted": predicted, **place}


def _readings(answers: Predictions, error: Mismatch) -> tuple[str, ...]:
    sides = (pieces(answers, error, marks) for marks in (error.gold, error.predicted))
    return tuple(
        " ".join(f"[{text}]{kind}" if kind else text for text, kind in side) for side in sides
    )


def described(summary: dict[str, dict[str, Any]]) -> str:
    """What `summarized` gives, as plain text."""
    rows = [["error", "count", "gold", "predicted"]]
    lines = []
    for kind, own in summary.items():
        name = kind.replace("_", " ")
        rows.append([name, *(f"{own[key]:,}" for key in rows[0][1:])])
        lines += ["", f"{name}, the commonest:"] * bool(own["count"])
        for case in own["commonest"]:
            for lead, side in ((f"{case['count']:,}", "gold"), ("", "predicted")):
                words = filter(None, [case["before"], shortened(case[side], 100), case["after"]])
                lines.append(f"{lead:>7}  {side:<9}  {printable(' '.join(words))}")
    return "\n".join([tabulated(rows), *lines])


def shortened(text: str, most: int) -> str:
    """Without its middle, since errors tend to lie at the ends of a span."""
    return text if len(text) <= most else f"{text[: most // 2]} ... {text[-most // 2 :]}"
