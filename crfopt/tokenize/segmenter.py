"""Words of a script without spaces, by the frequencies of the words in a model's training data.

The units are the tokens of `words-1`: a Chinese character, a Thai letter with its marks, a number.
A row of units is cut into the likeliest words, each of which is either known or new:

    P(known word) = count / total
    P(new word)   = P(new) P(u[1] | start) P(u[2] | u[1]) ... P(end | u[n], min(n, 3))

New words are spelt like the rare ones, and come as often as those (Good and Turing's estimate).
Models name their tokenizer, so this arithmetic is fixed for good.
"""

import itertools
import math
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

_LENGTHS = 3  # that have a chance of ending of their own
_MOST_NEW = 0.3
_PRIOR_UNITS, _PRIOR_PAIRS, _PRIOR_ENDS = 500, 10, 2  # the counts that smoothing is worth
_NONE = (-math.inf, 0)

_Path = tuple[float, int]  # a log probability, and where its last word starts


class _Spelling(NamedTuple):
    """A unit's part in new words. P(b | a) = (the count of the pair + b.later) / a.followed."""

    first: float  # log P(new) P(unit | start)
    later: float
    followed: float
    ends: list[float]  # by length, log P(end | unit, length)
    goes_on: list[float]  # and that of no end


class Segmenter:
    def __init__(self, words: Iterable[tuple[Sequence[str], int]]) -> None:
        """Each word is given as its units, with its count."""
        counts: Counter[tuple[str, ...]] = Counter()
        for units, count in words:
            counts[tuple(units)] += count
        total, least = counts.total() + 1, min(counts.values(), default=1)
        self._known = {"".join(word[:n]): -math.inf for word in counts for n in range(len(word))}
        self._known |= {"".join(word): math.log(n / total) for word, n in counts.items()}

        rare = [word for word, count in counts.items() if count <= least + 1]
        self._new = min(_MOST_NEW, (sum(n for n in counts.values() if n == least) + 1) / total)
        self._rare = len(rare)
        self._firsts = Counter(word[0] for word in rare)
        self._laters = Counter(unit for word in rare for unit in word[1:])
        self._pairs = Counter(pair for word in rare for pair in itertools.pairwise(word))
        self._places = Counter((u, min(n, _LENGTHS)) for w in rare for n, u in enumerate(w, 1))
        self._ends = Counter((word[-1], min(len(word), _LENGTHS)) for word in rare)
        self._later_total, self._kinds = self._laters.total(), len(self._firsts | self._laters)
        self._usual_ends = [
            (sum(n for (_, at), n in self._ends.items() if at == length) + 1)
            / (sum(n for (_, at), n in self._places.items() if at == length) + 2)
            for length in range(1, _LENGTHS + 1)
        ]
        self._spellings: dict[str, _Spelling] = {}

    def is_in_words(self, unit: str) -> bool:
        """Whether a rare word has it beside other units, as 1998年 has a number."""
        return unit in self._laters or self._places[unit, 1] > self._ends[unit, 1]

    def stops(self, units: Sequence[str], joins: Sequence[bool]) -> list[int]:
        """Where each word stops. A new word has one unit, or only such as `joins` marks."""
        best: list[_Path] = [(0.0, 0)] + [_NONE] * len(units)
        unfinished, before, weight = [_NONE] * _LENGTHS, "", 1.0  # new words, by their lengths
        for at, unit in enumerate(units):
            so_far, word, stop = best[at][0], unit, at + 1
            while (known := self._known.get(word)) is not None:
                best[stop] = max(best[stop], (so_far + known, at))
                if stop == len(units):
                    break
                word, stop = word + units[stop], stop + 1

            first, later, followed, ends, goes_on = self._spelling(unit)
            step = -math.inf
            if at and joins[at - 1] and joins[at]:
                step = math.log((self._pairs.get((before, unit), 0) + later) / weight)
            longer = (unfinished[0], max(unfinished[1:]))
            paths = [(so_far + first, at), *((score + step, start) for score, start in longer)]
            for length, (score, start) in enumerate(paths):
                best[at + 1] = max(best[at + 1], (score + ends[length], start))
                unfinished[length] = (score + goes_on[length], start)
            before, weight = unit, followed
        stops = [len(units)]
        while start := best[stops[-1]][1]:
            stops.append(start)
        return stops[::-1]

    def _spelling(self, unit: str) -> _Spelling:
        firsts, laters = self._firsts.get(unit, 0), self._laters.get(unit, 0)
        key = unit if firsts or laters else ""  # all that are unseen are alike
        if key not in self._spellings:
            anywhere = (firsts + laters + 1) / (self._rare + self._later_total + self._kinds + 1)
            first = (firsts + _PRIOR_UNITS * anywhere) / (self._rare + _PRIOR_UNITS)
            later = (laters + _PRIOR_UNITS * anywhere) / (self._later_total + _PRIOR_UNITS)
            ends = [
                (self._ends[key, n] + _PRIOR_ENDS * usual) / (self._places[key, n] + _PRIOR_ENDS)
                for n, usual in enumerate(self._usual_ends, 1)
            ]
            followed = firsts + laters - sum(self._ends[key, n + 1] for n in range(_LENGTHS))
            self._spellings[key] = _Spelling(
                math.log(self._new * first),
                _PRIOR_PAIRS * later,
                _PRIOR_PAIRS + followed,
                [math.log(end) for end in ends],
                [math.log(1 - end) for end in ends],
            )
        return self._spellings[key]
