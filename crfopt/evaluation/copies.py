"""The texts that a corpus holds more than once, as when two exports overlap."""

import logging
from typing import NamedTuple

import numpy as np

from crfopt.compiler.arrays import Array, starts_of
from crfopt.errors import warn
from crfopt.evaluation.overlap import hashes_of, hashes_of_runs
from crfopt.tables.table import Table

logger = logging.getLogger("crfopt")

_MANY = 0.1  # of the tokens: more than recur in running text


class Copies(NamedTuple):
    """A text is a document, or a sentence of none. These give a sentence for each sentence."""

    first: Array  # the same one in the first copy of its text
    counted: Array  # the one that counts in its stead: itself, unless the labels are copied too

    @classmethod
    def none(cls, sentences: int) -> "Copies":
        return cls(np.arange(sentences), np.arange(sentences))

    @property
    def distinct(self) -> Array:
        """The sentences that count."""
        return np.flatnonzero(self.counted == np.arange(len(self.counted)))


def copies_in(table: Table, hashes: Array, least: int) -> Copies:
    """`hashes` are the sentences'. There are none if fewer than `least` texts would be left."""
    assert table.labels is not None
    own, lengths = np.arange(table.sentences), np.diff(table.starts)
    is_loose, texts = np.ones(len(own), bool), own
    if (documents := table.documents) and len(np.unique(documents.codes)) > 1:
        is_loose = ~np.array(list(map(bool, documents.values)))[documents.codes]
        texts = np.where(is_loose, len(documents.values) + own, documents.codes)
    first = _firsts(texts, hashes)
    counted = _firsts(texts, hashes + hashes_of((table.labels,), table.starts))
    is_copy = (first != own) & (lengths > 0)
    if not is_copy.any():
        return Copies.none(len(own))

    found = f"{len(np.unique(texts[is_copy])):,} text(s) are copies of others"
    if len(np.unique(texts[first[lengths > 0]])) < least:
        warn(f"{found}, and too few are distinct to keep them apart, so the scores are too high")
        return Copies.none(len(own))
    if lengths[is_copy].sum() >= _MANY * table.tokens:
        warn(f"{found}; copies share a fold, and count once if their labels are the same")
    elif (is_copy & ~is_loose).any():
        logger.info(f"{found}; copies share a fold, and count once if their labels are the same")
        counted = np.where(is_loose, own, counted)
    else:  # a dateline or a greeting will recur in new text too
        counted = own
    return Copies(first, counted)


def _firsts(texts: Array, hashes: Array) -> Array:
    """For each sentence, the same one in the first text whose sentences have the same hashes."""
    order, sizes = np.argsort(texts, kind="stable"), np.unique(texts, return_counts=True)[1]
    starts = starts_of(sizes)
    _, earliest, codes = np.unique(
        hashes_of_runs(hashes[order], starts), return_index=True, return_inverse=True
    )
    firsts = np.empty_like(order)
    shifts = (starts[earliest[codes]] - starts[:-1]).repeat(sizes)
    firsts[order] = order[np.arange(len(order)) + shifts]
    return firsts
