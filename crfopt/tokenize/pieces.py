"""The tokens of the pieces that stand between spaces. Each is cut once, and then remembered."""

import itertools
import threading
from collections.abc import Sequence

import numpy as np

from crfopt.compiler.arrays import Array, starts_of
from crfopt.compiler.jit import compiled
from crfopt.tables.chunks import runs, taken
from crfopt.tables.scanner import column_of_lines
from crfopt.tables.table import Column
from crfopt.tokenize.tokenizer import Tokenizer

_TOKENS_KEPT = 1 << 18


class PieceTokenizer:
    """Threads can share it."""

    _firsts: Array  # piece n has the tokens `_firsts[n]` to `_firsts[n + 1] - 1`
    _codes: Array  # of each token's word
    _edges: Array  # (tokens, 2) each one's start and end in its piece

    def __init__(self, tokenizer: Tokenizer) -> None:
        self._tokenizer, self._lock = tokenizer, threading.Lock()
        self._gap = "\n" if tokenizer.keeps_whole(" ") else " "
        self._start_afresh()

    def tokens(self, text: str) -> tuple[Column, Array, Array]:
        """As `Tokenizer.tokens`: the words, their starts and their ends."""
        pieces = column_of_lines(text, self._gap)
        counts, words, edges = self._of_distinct(pieces.values)
        total = counts.take(pieces.codes).sum()
        out = np.empty(total, np.int32), np.empty(total, np.int64), np.empty(total, np.int64)
        known = starts_of(counts), words.codes, edges
        _spread(pieces.codes, _widths(pieces.values), known, out)
        return Column(out[0], words.values), out[1], out[2]

    def _of_distinct(self, pieces: Sequence[str]) -> tuple[Array, Column, Array]:
        """Each piece's count of tokens; and all their words, and their (start, end) in it."""
        with self._lock:
            if len(self._codes) > _TOKENS_KEPT:
                self._start_afresh()
            if new := list(itertools.filterfalse(self._numbers.__contains__, pieces)):
                self._learn(new)
            numbers = np.fromiter(map(self._numbers.__getitem__, pieces), np.int64, len(pieces))
            counts = self._firsts[numbers + 1] - self._firsts[numbers]
            tokens = runs(self._firsts[numbers], counts)
            words = taken(Column(self._codes, list(self._words)), tokens)
            return counts, words, self._edges.take(tokens, axis=0)

    def _learn(self, pieces: list[str]) -> None:
        words, *edges = self._tokenizer.tokens(self._gap.join(pieces))
        offsets, places = np.array(edges, np.int64), starts_of(_widths(pieces))
        firsts = np.searchsorted(offsets[0], places)
        offsets -= np.repeat(places[:-1], np.diff(firsts))
        codes = [self._words.setdefault(word, len(self._words)) for word in words]
        self._firsts = np.append(self._firsts, len(self._codes) + firsts[1:])
        self._codes = np.append(self._codes, np.array(codes, np.int32))
        self._edges = np.append(self._edges, offsets.T, axis=0)
        self._numbers.update(zip(pieces, itertools.count(len(self._numbers))))

    def _start_afresh(self) -> None:
        self._numbers: dict[str, int] = {}
        self._words: dict[str, int] = {}
        self._firsts, self._codes = np.zeros(1, np.int64), np.zeros(0, np.int32)
        self._edges = np.zeros((0, 2), np.int64)


def _widths(pieces: Sequence[str]) -> Array:
    """With the gap after each."""
    return np.fromiter(map(len, pieces), np.int64, len(pieces)) + 1


@compiled
def _spread(
    pieces: Array, widths: Array, known: tuple[Array, Array, Array], out: tuple[Array, Array, Array]
) -> None:
    """Write the tokens of each piece in turn, with offsets from the start of the first."""
    (firsts, codes, edges), (words, starts, ends) = known, out
    count, place = np.uintp(0), 0
    for at in range(len(pieces)):
        piece = np.uintp(pieces[at])
        for token in range(np.uintp(firsts[piece]), np.uintp(firsts[piece + np.uintp(1)])):
            words[count] = codes[token]
            starts[count], ends[count] = place + edges[token, 0], place + edges[token, 1]
            count += np.uintp(1)
        place += widths[piece]
