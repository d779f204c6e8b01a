"""All that a model keeps of word vectors: each word's class in several clusterings."""

import re
from collections.abc import Sequence

import numpy as np

from crfopt.features.word_keys import find, keys_of

_DIGIT = re.compile(r"\d")
_MOST_REMEMBERED = 200_000  # words
_NAMES = np.array(["", *map(str, range(1, 256))], object)


class WordClasses:
    """The word with `keys[i]` is in class `classes[i, c]`, from 1 to 255, of clustering c."""

    def __init__(self, keys: np.ndarray, classes: np.ndarray, checksum: int) -> None:
        self.keys, self.classes = keys, classes
        self.checksum = checksum  # of the file of vectors
        self._remembered: dict[str, tuple[str, ...]] = {}

    def show(self, words: Sequence[str], clustering: int) -> list[str]:
        """Each word's class, or the empty string if it has no vector."""
        if len(known := self._remembered) > _MOST_REMEMBERED:
            known = self._remembered = {}  # not cleared, as another thread may be reading it
        if new := [word for word in words if word not in known]:
            places = places_of(new, self.keys)
            classes = self.classes[places] * (places >= 0)[:, None]
            known.update(zip(new, map(tuple, _NAMES[classes].tolist()), strict=True))
        return [known[word][clustering] for word in words]


def places_of(words: Sequence[str], keys: np.ndarray) -> np.ndarray:
    """For each word, the place among `keys` of the first of its forms that is there; or -1."""
    places = find(keys, keys_of(words))
    for form in (str.lower, folded):
        if len(missing := np.flatnonzero(places < 0)):
            places[missing] = find(keys, keys_of(form(words[at]) for at in missing.tolist()))
    return places


def folded(word: str) -> str:
    return _DIGIT.sub("0", word.lower())
