"""A list of names, and where they occur in sentences.

Names and tokens are both cut into atoms: runs of letters and digits, and single other characters.
A name matches the tokens whose atoms are its own, so it makes no difference whether the data
writes IL-2 as one token or as three. The names form a trie whose nodes are keys, which all
positions of a text descend together, an atom at a time.

Saved models depend on the atoms and the keys, so they can never change.
"""

import itertools
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from crfopt.features.word_keys import find, keys_of

_UNSPACED = r"\u0e00-\u109f\u1780-\u17ff\u2e80-\U0010ffff"  # Thai to Burmese, Khmer, CJK
_ATOM = re.compile(rf"[^\W_{_UNSPACED}]+|\S")
_MULTIPLIER = np.uint64(0x9E37_79B9_7F4A_7C15)
_PLACES = "IBES"  # 1 for a match's first token, plus 2 for its last


@dataclass(frozen=True, eq=False)
class Lexicon:
    keys: np.ndarray  # uint64, rising: of the names, and of their first so many atoms
    kinds: np.ndarray  # int32: for a name, its place in `types`; else -1
    types: tuple[str, ...]  # those of one name, joined by |
    source: str = ""  # for messages

    def has_same_names(self, other: "Lexicon") -> bool:
        arrays = np.array_equal(self.keys, other.keys) and np.array_equal(self.kinds, other.kinds)
        return arrays and self.types == other.types

    def marks(
        self, words: Sequence[str], codes: np.ndarray, sentences: np.ndarray
    ) -> tuple[list[str], np.ndarray]:
        """Each token's place in the longest name that covers it, such as B-LOC; or O.

        Token t is `words[codes[t]]`, and the answer is in the same form. `sentences` are their
        first tokens, and then the number of tokens.
        """
        marks = np.full(len(codes), -1, np.int64)
        for first, last, kinds in self._matches(words, codes, sentences):
            for step in range(int((last - first).max()) + 1):  # of equals, the leftmost wins
                tokens = first + step
                found, is_inside = 4 * kinds + (step == 0) + 2 * (tokens == last), tokens <= last
                marks[tokens[is_inside]] = found[is_inside]
        used = np.unique(marks)
        return list(map(self._spelt, used.tolist())), used.searchsorted(marks).astype(np.int32)

    def _spelt(self, mark: int) -> str:
        if mark < 0:
            return "O"
        place, name = _PLACES[mark % 4], self.types[mark // 4]
        return f"{place}-{name}" if name else place

    def _matches(
        self, words: Sequence[str], codes: np.ndarray, sentences: np.ndarray
    ) -> Iterator[tuple[np.ndarray, ...]]:
        """The first token, last token and kind of the matches of one atom, of two, and so on."""
        atoms, bounds = atoms_of(words)
        lengths = (bounds[1:] - bounds[:-1])[codes]
        stops = lengths.cumsum()  # of each token, among the atoms of the text
        token_of = np.arange(len(codes)).repeat(lengths)
        text = atoms[np.arange(len(token_of)) + (bounds[1:][codes] - stops)[token_of]]
        limits = stops[sentences[1:].repeat(sentences[1:] - sentences[:-1]) - 1]

        first, at, keys = np.arange(len(codes)), stops - lengths, np.zeros(len(codes), np.uint64)
        while len(first):
            keys = extended(keys, text[at])
            nodes, last, at = find(self.keys, keys), token_of[at], at + 1
            kinds, is_node = self.kinds[nodes], nodes >= 0
            if (is_name := is_node & (kinds >= 0) & (at == stops[last])).any():
                yield first[is_name], last[is_name], kinds[is_name]
            goes_on = is_node & (at < limits[first])
            first, at, keys = first[goes_on], at[goes_on], keys[goes_on]


def atoms_of(texts: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """Text i has the atoms with the keys `atoms[bounds[i]:bounds[i + 1]]`, at least one."""
    cut = [_ATOM.findall(_caseless(text)) or [""] for text in texts]
    bounds = np.fromiter(itertools.accumulate(map(len, cut), initial=0), np.int64, len(cut) + 1)
    return keys_of(itertools.chain.from_iterable(cut)), bounds


def extended(keys: np.ndarray, atoms: np.ndarray) -> np.ndarray:
    """The keys of some beginnings, each followed by one more atom. The empty one has the key 0."""
    return keys * _MULTIPLIER + atoms


def _caseless(text: str) -> str:
    if text.isascii():
        return text.lower()
    text = unicodedata.normalize("NFKC", text).casefold()
    return text.replace("i\u0307", "i").replace("ı", "i").replace("’", "'")  # Turkish has two i's
