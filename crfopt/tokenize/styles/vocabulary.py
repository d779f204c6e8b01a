"""The words of a script without spaces, like those that a model was trained on."""

import itertools
import re
from collections.abc import Iterator, Mapping

from crfopt.tokenize.outline import UNSPACED, outline
from crfopt.tokenize.segmenter import Segmenter
from crfopt.tokenize.styles.words import STYLES as _WORD_STYLES

NAME = "vocabulary-1"
STYLES = {NAME: _WORD_STYLES["words-1"]}  # which gives the units that words are made of

_SPACES = (" ", "_", "<space>", "<_>")  # as Thai corpora spell the token
_SPACE_SHARE = 0.02

Token = tuple[str, int, int]  # as a model reads it, its start and its end


class Vocabulary:
    def __init__(self, counts: Mapping[str, int]) -> None:
        space = max(_SPACES, key=lambda each: counts.get(each, 0))
        is_token = counts.get(space, 0) > _SPACE_SHARE * sum(counts.values())
        self.space = space if is_token else None
        self._pattern = re.compile(STYLES[NAME], re.ASCII)
        words = ((self._units(word, outline(word))[0], count) for word, count in counts.items())
        self._segmenter = Segmenter((units, count) for units, count in words if units)

    def tokens(self, text: str) -> Iterator[Token]:
        shape = outline(text)
        for piece in re.finditer(r"( +)|[^\x00-\x20\x7f]+", shape):
            first, last = piece.span()
            if piece[1]:
                yield from [(self.space, first, last)] if self.space else ()
                continue
            units, kinds = self._units(text[first:last], piece[0])
            edges = list(itertools.accumulate(map(len, kinds), initial=first))
            joins = [
                kind[0] == UNSPACED or self._segmenter.is_in_words(unit)
                for unit, kind in zip(units, kinds, strict=True)
            ]
            for start, stop in itertools.pairwise([0, *self._segmenter.stops(units, joins)]):
                yield text[edges[start] : edges[stop]], edges[start], edges[stop]

    def _units(self, text: str, shape: str) -> tuple[list[str], list[str]]:
        """With every number as 0; and their outlines."""
        found = list(self._pattern.finditer(shape))
        units = ["0" if each[0][0].isdecimal() else text[slice(*each.span())] for each in found]
        return units, [each[0] for each in found]


def with_positions(word: Token) -> Iterator[Token]:
    """Each character, with its place in the word glued on: 我0 们1."""
    text, start, _ = word
    return ((f"{each}{at}", start + at, start + at + 1) for at, each in enumerate(text))
