"""python-crfsuite's ItemSequence, and its strings, which may be bytes."""

from typing import Any

from crfopt.errors import CrfoptError
from crfopt.features.dicts.builder import SentenceAttributes


class ItemSequence(SentenceAttributes):
    """A copy of a sequence's features, read once, for trainers and taggers to share."""

    def items(self) -> list[dict[str, float]]:
        """{attribute: value} for each item."""
        return list(self)

    def __repr__(self) -> str:
        return f"<ItemSequence of size {len(self)}>"


def decoded(value: Any) -> Any:
    """Bytes as a string, and anything else as it is."""
    try:
        return value.decode() if isinstance(value, bytes) else value
    except UnicodeError:
        raise CrfoptError(f"{value!r:.60} is not valid UTF-8; decode the text first") from None
