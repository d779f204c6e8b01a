"""What tagging says of a text, as the objects that are written in JSON."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

from crfopt.labels.schemes import CLASSES, LabelScheme, are_spans

DECIMALS = 6  # of a confidence


def record_keys(scheme: LabelScheme, labels: Collection[str]) -> dict[str, LabelScheme | None]:
    """The keys of a record, each with the scheme that reads its entries. None gives no entries.

    Programs may count on "spans" wherever the labels look like B-PER and O, and on "tokens"
    wherever they do not, whatever the labels turn out to mean.
    """
    looks_like_spans = are_spans([*labels, *scheme.aliases])
    if scheme.marks_spans:
        return {"spans": scheme} if looks_like_spans else {"spans": scheme, "tokens": CLASSES}
    return {"tokens": CLASSES, "spans": None} if looks_like_spans else {"tokens": CLASSES}


def record_of(
    text: str, found: Mapping[str, Iterable[tuple[int, int, str, float]]]
) -> dict[str, Any]:
    """`found` has, for each key, every entry's start, end, label and rounded confidence."""
    return {"text": text} | {
        key: [
            {"start": start, "end": end, "label": label, "text": text[start:end], "confidence": p}
            for start, end, label, p in entries
        ]
        for key, entries in found.items()
    }
