"""Dealing sentences into folds, with a document's all in one, and its copies' too."""

import heapq
from dataclasses import dataclass

import numpy as np

from crfopt.compiler.arrays import Array
from crfopt.errors import CrfoptError, warn
from crfopt.evaluation.copies import Copies
from crfopt.tables.table import Column

DEFAULT_FOLDS = 5
_RUNS_A_FOLD = 10


@dataclass(frozen=True)
class Folds:
    count: int
    fold: Array  # of each sentence; -1 for a copy that does not count
    order: Array  # the sentences with tokens, shuffled a document at a time

    def held_out(self, fold: int) -> Array:
        return np.flatnonzero(self.fold == fold)

    def training(self, fold: int, share: float = 1.0) -> Array:
        """The other folds' sentences, or a share of them that holds every smaller share."""
        others = self.order[self.fold[self.order] != fold]
        return np.sort(others[: round(share * len(others))])


def deal(
    starts: Array, documents: Column | None, count: int | None, seed: int, copies: Copies
) -> Folds:
    """Each document, in random order, goes to the fold that has the fewest tokens so far."""
    own = np.arange(len(starts) - 1)
    counts = copies.counted == own
    lengths = np.diff(starts) * counts
    groups = _groups(lengths * (copies.first == own), documents, count or DEFAULT_FOLDS)
    groups = groups[copies.first]
    sizes = np.bincount(groups, lengths)
    shuffled = np.random.default_rng(seed).permutation(np.flatnonzero(sizes))
    if len(shuffled) < (count or 2):
        several = len(shuffled) < np.count_nonzero(lengths)
        noun = "document" if several else "sentence"
        found = f"{len(shuffled)} {noun}{'s' * (len(shuffled) != 1)}"
        remedy = f"give --folds {len(shuffled)}" if len(shuffled) > 1 else "give more"
        raise CrfoptError(f"cannot make {count or 2} folds of {found}; {remedy}")
    count = count or min(DEFAULT_FOLDS, len(shuffled))

    folds, ranks = np.zeros(len(sizes), np.int64), np.zeros(len(sizes), np.int64)
    loads = [(0.0, fold) for fold in range(count)]
    for rank, group in enumerate(shuffled.tolist()):
        load, fold = loads[0]
        heapq.heapreplace(loads, (load + sizes[group], fold))
        folds[group], ranks[group] = fold, rank
    order = np.argsort(ranks[groups], kind="stable")
    return Folds(count, np.where(counts, folds[groups], -1), order[lengths[order] > 0])


def _groups(lengths: Array, documents: Column | None, folds: int) -> Array:
    """A number for each sentence, shared by those that must stay together.

    Those of no document stay in runs. Neighbours are often of one text all the same, and dealt one
    by one they would flatter the model; one block a fold would wrong it if the file is sorted.
    """
    groups, loose = np.zeros(len(lengths), np.int64), lengths > 0
    if documents is not None:
        named = np.array(list(map(bool, documents.values)))[documents.codes]
        if named.all() and len(np.unique(documents.codes[loose])) == 1 < loose.sum():
            warn("all the sentences are of one document, which the folds must share")
        else:
            groups, loose = documents.codes.astype(np.int64), loose & ~named
    count = int(loose.sum())
    groups[loose] = groups.max() + 1 + np.arange(count) * min(count, folds * _RUNS_A_FOLD) // count
    return groups
