"""Sentences of word pieces, cut to fit an encoder's window and grouped into batches."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from crfopt.compiler.arrays import Array, starts_of

_MOST_PIECES = 32  # of a word
_BATCH_PIECES = 1024  # with the padding


class Window(NamedTuple):
    """It gives the vectors of consecutive words: word i is `pieces[bounds[i] : bounds[i + 1]]`."""

    pieces: Array  # of those words, and of the context on either side
    bounds: Array
    first: int  # the first word's place among all the tokens

    @property
    def words(self) -> int:
        return len(self.bounds) - 1


def shortened(pieces: list[int], size: int) -> list[int]:
    """A word of very many pieces, such as a URL, is known by its two ends."""
    half = max(1, min(_MOST_PIECES, size // 2) // 2)
    return pieces if len(pieces) <= 2 * half else pieces[:half] + pieces[-half:]


def windows_of(words: Sequence[list[int]], first: int, size: int) -> Iterator[Window]:
    """Windows of at most `size` pieces, which between them give each `shortened` word once.

    Where a sentence needs several, they overlap, so that every word has about an eighth of a window
    as context on either side.
    """
    pieces = np.fromiter(itertools.chain.from_iterable(words), np.int32)
    bounds, margin = starts_of(list(map(len, words))), size // 8
    start = 0
    while start < len(words):
        lowest = max(0, min(bounds[start] - margin, len(pieces) - size))
        begin = bounds[bounds.searchsorted(lowest)]
        reaches_the_end = begin + size >= len(pieces)
        highest = len(pieces) if reaches_the_end else begin + size - margin
        stop = int(bounds.searchsorted(highest, "right")) - 1
        end = bounds[bounds.searchsorted(begin + size, "right") - 1]
        yield Window(pieces[begin:end], bounds[start : stop + 1] - begin, first + start)
        start = stop


def batches_of(windows: Sequence[Window]) -> Iterator[list[Window]]:
    """Of like lengths, to spare padding. The longest come first, to fail early if at all."""
    ordered = sorted(windows, key=lambda window: -len(window.pieces))
    at = 0
    while at < len(ordered):
        count = max(1, _BATCH_PIECES // len(ordered[at].pieces))
        yield ordered[at : at + count]
        at += count
