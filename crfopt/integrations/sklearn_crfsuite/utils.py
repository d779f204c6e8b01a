"""sklearn-crfsuite's one utility."""

import itertools
from collections.abc import Iterable
from typing import Any


def flatten(y: Iterable[Iterable[Any]]) -> list[Any]:
    """The items of all the sentences, in one list."""
    return list(itertools.chain.from_iterable(y))
