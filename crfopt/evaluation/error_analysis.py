"""Errors: the stretches that the gold labels and the model read differently."""

import heapq
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from crfopt.evaluation.metrics import Matching, Spans, printable, tabulated
from crfopt.evaluation.predictions import Predictions

MISSED, FALSE, WRONG_TYPE, WRONG_BOUNDARY = "missed", "false", "wrong_type", "wrong_boundary"
INEXPRESSIBLE, WRONG_LABEL = "inexpressible", "wrong_label"

_COMMONEST = 5  # of each kind
_REACH = 4  # tokens of context


class Span(NamedTuple):
    type: str
    start: int
    stop: int


class Mismatch(NamedTuple):
    """Spans that are not right, and overlap one another. They cover `start` to `stop - 1`."""

    kind: str
    start: int
    stop: int
    gold: list[Span]
    predicted: list[Span]


def mismatches_of(matching: Matching) -> list[Mismatch]:
    """In the order of the text. Every span that is not right is in exactly one."""
    gold, predicted = (_wrong(each, matching.names) for each in (matching.gold, matching.predicted))
    lost = gold[len(gold) - len(matching.unexpressed) :]
    del gold[len(gold) - len(lost) :]
    # To predict a span's stand-in is no further error.
    copies = {Span(*span[:3]) for span in matching.unexpressed if span.labelled} & set(predicted)
    predicted = [span for span in predicted if span not in copies]
    found = list(_overlapping(gold, predicted, matching.marks_spans))
    for span in lost:
        found.append(Mismatch(INEXPRESSIBLE, *span[1:], [span], [span] * (span in copies)))
        copies.discard(span)
    return sorted(found, key=lambda each: each.start)


def kinds_of(matching: Matching) -> list[str]:
    if not matching.marks_spans:
        return [WRONG_LABEL]
    usual = [MISSED, FALSE, WRONG_TYPE, WRONG_BOUNDARY]
    return [*usual, INEXPRESSIBLE] if matching.unexpressed else usual


def _wrong(spans: Spans, names: Sequence[str]) -> list[Span]:
    starts, stops, types = (each[~spans.correct].tolist() for each in spans[:3])
    return list(map(Span, map(names.__getitem__, types), starts, stops))


def _overlapping(gold: list[Span], predicted: list[Span], by_span: bool) -> Iterator[Mismatch]:
    spans = sorted([*gold, *predicted], key=lambda span: span.start)
    reached = np.maximum.accumulate([0, *(span.stop for span in spans)])
    opens = np.flatnonzero([span.start for span in spans] >= reached[:-1]).tolist()
    is_gold = set(gold)  # the same span on both sides would be right
    for first, end in zip(opens, [*opens[1:], len(spans)], strict=False):
        wanted = [span for span in spans[first:end] if span in is_gold]
        found = [span for span in spans[first:end] if span not in is_gold]
        kind = _kind(wanted, found) if by_span else WRONG_LABEL
        yield Mismatch(kind, spans[first].start, int(reached[end]), wanted, found)


def _kind(gold: list[Span], predicted: list[Span]) -> str:
    if not (gold and predicted):
        return MISSED if gold else FALSE
    return WRONG_TYPE if gold[0][1:] == predicted[0][1:] else WRONG_BOUNDARY


def pieces(predictions: Predictions, error: Mismatch, spans: list[Span]) -> list[tuple[str, str]]:
    """An error's stretch as one side reads it: texts, each with its type or else ""."""
    found, done = [], error.start
    for span in [*spans, Span("", error.stop, error.stop)]:
        for kind, start, stop in (("", done, span.start), span):
            if start < stop:
                found.append((predictions.text(start, stop), kind))
        done = span.stop
    return found


def summarized(
    predictions: Predictions, errors: Sequence[Mismatch], kinds: Sequence[str]
) -> dict[str, dict[str, Any]]:
    """For each kind: how many errors, the spans in them, and the commonest, with an example."""
    summary = {}
    for kind in kinds:
        own = [error for error in errors if error.kind == kind]
        alike: dict[tuple[str, ...], list[Mismatch]] = {}
        for error in own:
            alike.setdefault(_readings(predictions, error), []).append(error)
        commonest = heapq.nlargest(_COMMONEST, alike.values(), key=len)
        summary[kind] = {
            "count": len(own),
            "gold": sum(len(error.gold) for error in own),
            "predicted": sum(len(error.predicted) for error in own),
            "commonest": [_example(predictions, cases[0], len(cases)) for cases in commonest],
        }
    return summary


def _example(predictions: Predictions, error: Mismatch, count: int) -> dict[str, Any]:
    gold, predicted = _readings(predictions, error)
    before, after = predictions.context(error.start, error.stop, _REACH)
    place = {"sentence": predictions.sentence_of(error.start), "before": before, "after": after}
    return {"count": count, "gold": gold, "predicted": predicted, **place}


def _readings(predictions: Predictions, error: Mismatch) -> tuple[str, ...]:
    sides = (pieces(predictions, error, spans) for spans in (error.gold, error.predicted))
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
