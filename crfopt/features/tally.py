"""Counts of attributes in parts of a corpus, and their sum, in memory that follows what is kept.

Most distinct attributes are too rare to keep, and a large corpus has more of those than memory
holds. So the parts' keys are dealt into bins and put on disk, and added up a few bins at a time.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from crfopt.compiler.arrays import Array, starts_of
from crfopt.compiler.jit import compiled
from crfopt.compiler.threads import balanced_ranges, in_order
from crfopt.features.dictionary import UNKNOWN, Dictionary, KeyTable
from crfopt.features.strings import Strings
from crfopt.features.templates.expansion import Pieces, Rules
from crfopt.features.templates.names import spell
from crfopt.tables.spool import spooled

KEYS_AT_A_TIME = 1 << 18  # so that their table stays in cache

_BINS = 1 << 10


class Tally(NamedTuple):
    """Distinct attributes, in the order in which they first occur."""

    text: Array  # these two: their names, as in Strings
    starts: Array
    keys: Array
    counts: Array  # int64

    @classmethod
    def of(cls, attributes: Dictionary, counts: Array) -> "Tally":
        return cls(*attributes.names, attributes.keys(), counts)

    @property
    def names(self) -> Strings:
        return Strings(self.text, self.starts)

    def spell(self, which: Array) -> Strings:
        return self.names.take(which)


class UnnamedTally(NamedTuple):
    """A Tally that has not built its names, of which few will be wanted."""

    keys: Array
    counts: Array
    firsts: Array  # where each first occurs
    pieces: Pieces
    rules: Rules

    def spell(self, which: Array) -> Strings:
        return spell(self.pieces, self.rules, self.firsts[which])


def total(tallies: Sequence[Tally | UnnamedTally], min_count: int, threads: int = 1) -> Tally:
    """The tally of consecutive parts together, without the attributes that are too rare."""
    frequent = KeyTable(_frequent(tallies, min_count, threads)) if min_count > 1 else None

    def kept_of(tally: Tally | UnnamedTally) -> Array:
        if frequent is None:
            return np.arange(len(tally.keys))
        return np.flatnonzero(frequent.find(tally.keys) != UNKNOWN)

    table, counts, names = KeyTable(), np.zeros(0, np.int64), []
    table.reserve(frequent.size if frequent else 0)
    for tally, kept in zip(tallies, in_order(kept_of, tallies, threads), strict=True):
        known = table.size
        ids = table.add(tally.keys[kept])
        counts = np.pad(counts, (0, table.size - known))
        counts[ids] += tally.counts[kept]
        names.append(tally.spell(kept[ids >= known]))
    return Tally(*Strings.joined(names), table.keys(), counts)


def _frequent(tallies: Sequence[Tally | UnnamedTally], min_count: int, threads: int) -> Array:
    """The keys whose counts add up to `min_count`."""
    runs = spooled(in_order(_binned, tallies, threads))

    def among(bins: range) -> Array:
        cuts = [slice(starts[bins.start], starts[bins.stop]) for *_, starts in runs]
        keys, counts = (
            np.concatenate([run[column][cut] for run, cut in zip(runs, cuts, strict=True)])
            for column in range(2)
        )
        table = KeyTable()
        sums = np.bincount(table.add(keys), counts)
        return table.keys()[sums >= min_count]

    starts = np.sum([starts for *_, starts in runs], axis=0)
    shares = filter(None, balanced_ranges(starts, 1 + starts[-1] // KEYS_AT_A_TIME))
    return np.concatenate(list(in_order(among, shares, threads)))


def _binned(tally: Tally | UnnamedTally) -> tuple[Array, Array, Array]:
    """Its keys and counts by the keys' lowest bits, and where each bin starts."""
    keys, counts = np.empty(len(tally.keys), np.uint64), np.empty(len(tally.keys), np.int64)
    bins = (tally.keys & np.uint64(_BINS - 1)).view(np.int64)
    starts = starts_of(np.bincount(bins, minlength=_BINS))
    _deal(bins, tally.keys, tally.counts, starts.copy(), keys, counts)
    return keys, counts, starts


@compiled
def _deal(
    bins: Array, keys: Array, counts: Array, ends: Array, new_keys: Array, new_counts: Array
) -> None:
    for at in range(len(bins)):
        place = np.uintp(ends[bins[at]])
        new_keys[place], new_counts[place] = keys[at], counts[at]
        ends[bins[at]] += 1
