"""Counts of labels in their contexts, taken a chunk at a time."""

import itertools
from collections import Counter
from dataclasses import dataclass

import numpy as np

from crfopt.compiler.arrays import Array
from crfopt.tables.chunks import label_chunks
from crfopt.tables.table import Column


@dataclass(frozen=True)
class LabelCounts:
    """All that a scheme and a model's states depend on. A corpus's is the sum of its parts'."""

    labels: Counter[str]
    trigrams: Counter[tuple[str, ...]]  # a label between its neighbours; past a sentence, O

    @classmethod
    def of(cls, labels: Column, starts: Array) -> "LabelCounts":
        total, values = cls(Counter(), Counter()), np.array([*labels.values, "O"], object)
        shape = (len(values),) * 3
        for chunk, own_starts in label_chunks(labels, starts):
            row = np.insert(chunk.codes, own_starts, len(values) - 1)
            keys = np.ravel_multi_index((row[:-2], row[1:-1], row[2:]), shape)
            keys, counts = np.unique(keys[row[1:-1] < len(values) - 1], return_counts=True)
            trigrams = zip(*values[np.array(np.unravel_index(keys, shape))], strict=True)
            for trigram, count in zip(trigrams, counts.tolist(), strict=True):
                total.labels[trigram[1]] += count
                total.trigrams[trigram] += count
        return total

    def __add__(self, other: "LabelCounts") -> "LabelCounts":
        return LabelCounts(self.labels + other.labels, self.trigrams + other.trigrams)

    def sentences(self) -> tuple[Column, Array]:
        """Each trigram as a sentence. Its middle token, `[1::3]`, is read as in the corpus."""
        return Column.of(itertools.chain(*self.trigrams)), 3 * np.arange(len(self.trigrams) + 1)
