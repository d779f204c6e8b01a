"""A text cut into tokens and sentences, with offsets in code points."""

import bisect
import functools
import itertools
import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from crfopt.tokenize.outline import outline
from crfopt.tokenize.sentences import SENTENCE_END
from crfopt.tokenize.styles import characters, treebank, vocabulary, words

# By name, the pattern of a token.
STYLES = words.STYLES | treebank.STYLES | characters.STYLES | vocabulary.STYLES
DEFAULT, VOCABULARY = "words-1", vocabulary.NAME
PENN, POSITIONS, WHOLE = "+penn", "+positions", "+whole"
MOST_TOKENS = 2000  # in a sentence

_BRACKETS = {"(": "-LRB-", ")": "-RRB-", "[": "-LSB-", "]": "-RSB-", "{": "-LCB-", "}": "-RCB-"}
_PENN_SPELLINGS = {**_BRACKETS, "“": "``", "”": "''", "‘": "`", "—": "--", "…": "..."}


class Tokens(NamedTuple):
    """Token t is `text[starts[t]:ends[t]]`; sentence s has tokens `cuts[s]` to `cuts[s + 1]`."""

    words: list[str]  # as a model reads them
    starts: list[int]
    ends: list[int]
    cuts: list[int]

    def sentences(self) -> list[list[str]]:
        return [self.words[start:stop] for start, stop in itertools.pairwise(self.cuts)]


class Tokenizer:
    """Its name is one of `STYLES`, then perhaps these, in this order. A name's meaning is fixed.

    +penn       quotes and brackets are spelt as in the Penn Treebank
    +positions  for `VOCABULARY`, in place of +penn: a token is a character and its place in a word
    +whole      a text is one sequence, and is cut into sentences only if it is very long

    `counts` has the words of `VOCABULARY`, and how often each occurs.
    """

    def __init__(self, name: str, counts: Mapping[str, int] | None = None) -> None:
        if not is_tokenizer(name):
            raise ValueError(f"there is no tokenizer {name!r}")
        self.name, self.counts = name, dict(counts or {})
        self._pattern = f"({STYLES[name.partition('+')[0]]})"
        self._penn, self._whole = PENN in name, WHOLE in name

    def __call__(self, text: str) -> Tokens:
        words, starts, ends = self.tokens(text)
        stops = [bisect.bisect_left(starts, end) for end in sentence_ends(text)]
        return Tokens(words, starts, ends, [0, *self.cuts(0, stops)])

    def tokens(self, text: str) -> tuple[list[str], list[int], list[int]]:
        if self.name.startswith(VOCABULARY):
            found = list(self._vocabulary.tokens(text))
            if POSITIONS in self.name:
                found = [each for word in found for each in vocabulary.with_positions(word)]
            return tuple([each[field] for each in found] for field in range(3))  # type: ignore[return-value]
        shape = outline(text)
        pieces = _compiled(self._pattern).split(shape)  # gap, token, ..., gap
        edges = list(itertools.accumulate(map(len, pieces)))
        words, starts, ends = pieces[1::2], edges[:-1:2], edges[1::2]
        if shape is not text:
            words = [text[start:end] for start, end in zip(starts, ends, strict=True)]
        return _in_penn_spelling(words, starts, shape) if self._penn else words, starts, ends

    def cuts(self, first: int, stops: list[int]) -> Iterator[int]:
        """Where a text's sequences stop, given its first token and where its sentences do."""
        for at, stop in enumerate(stops, 1):
            while stop - first > MOST_TOKENS:
                yield (first := first + MOST_TOKENS)
            goes_on = self._whole and at < len(stops) and stops[at] - first <= MOST_TOKENS
            if stop > first and not goes_on:
                yield (first := stop)

    def keeps_whole(self, word: str) -> bool:
        if self.name.startswith(VOCABULARY):
            return self.tokens(word)[1:] == ([0], [len(word)])
        return _compiled(self._pattern).findall(shape := outline(word)) == [shape]

    @functools.cached_property
    def _vocabulary(self) -> vocabulary.Vocabulary:
        return vocabulary.Vocabulary(self.counts)


def sentence_ends(text: str) -> list[int]:
    """Offsets, rising to the text's own end."""
    return [*map(re.Match.end, _compiled(SENTENCE_END).finditer(outline(text))), len(text)]


def is_tokenizer(name: object) -> bool:
    if not isinstance(name, str):
        return False
    spelling = POSITIONS if name.startswith(VOCABULARY) else PENN
    return name.removesuffix(WHOLE).removesuffix(spelling) in STYLES


@functools.cache
def _compiled(pattern: str) -> re.Pattern[str]:
    return re.compile(pattern, re.ASCII)


def _in_penn_spelling(words: list[str], starts: list[int], shape: str) -> list[str]:
    spelt = list(map(_PENN_SPELLINGS.get, words, words))
    for sign in _compiled("[\"'/]").finditer(shape):
        at = sign.start()
        token = bisect.bisect(starts, at) - 1
        if words[token] == '"':
            spelt[token] = "``" if at == 0 or shape[at - 1] in " \t\n([{" else "''"
        elif spelt[token] is words[token]:
            spelt[token] = words[token].replace("’", "'").replace("/", r"\/")
    return spelt
