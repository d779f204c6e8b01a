"""What tagging says of a text, as the objects that are written in JSON."""

from collections.abc import Iterable
from typing import Any

DECIMALS = 6  # of a confidence


def record_of(
    text: str, found: Iterable[tuple[int, int, str, float]], are_spans: bool
) -> dict[str, Any]:
    """`found` has each span's start, end, label and rounded confidence, or else each token's."""
    entries = [
        {"start": start, "end": end, "label": label, "text": text[start:end], "confidence": sure}
        for start, end, label, sure in found
    ]
    return {"text": text, "spans" if are_spans else "tokens": entries}
