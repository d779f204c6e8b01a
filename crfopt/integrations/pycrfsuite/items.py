"""python-crfsuite's ItemSequence."""

from crfopt.features.dicts.builder import SentenceAttributes


class ItemSequence(SentenceAttributes):
    """A copy of a sequence's features, read once, for trainers and taggers to share."""

    def items(self) -> list[dict[str, float]]:
        """{attribute: value} for each item."""
        return list(self)

    def __repr__(self) -> str:
        return f"<ItemSequence of size {len(self)}>"
