"""From word vectors to classes of words, which a model reads as plain attributes.

The vectors are turned to their principal axes. Each clustering is a spherical k-means on the first
so many of those, so the coarse ones follow the broad differences between words. Several that
overlap say nearly as much as the real numbers do, for a tenth of the work.
"""

from collections.abc import Sequence

import numpy as np

from crfopt.compiler.arrays import Array
from crfopt.features.embeddings.classes import WordClasses, places_of
from crfopt.features.embeddings.vector_file import Vectors

# (axes, classes)
CLUSTERINGS = ((8, 16), (16, 32), (24, 24), (32, 48), (32, 96), (48, 64), (96, 160), (96, 255))

_SAMPLE = 8000  # words that the classes are fitted to
_ROUNDS = 6
_BLOCK = 4096  # words at a time


def cluster(vectors: Vectors, words: Sequence[str]) -> WordClasses:
    """Classes for every word that has a vector. They are finest where the given words are."""
    keys, rows = np.unique(vectors.keys, return_index=True)  # of a repeated word, the first
    places = places_of(words, keys)
    sample = _unit(vectors.directions[_sample(rows[places[places >= 0]], len(vectors.keys))])
    mean = sample.mean(axis=0)
    sample -= mean
    axes = np.linalg.eigh(sample.T @ sample)[1][:, ::-1][:, : max(CLUSTERINGS)[0]].copy()
    turned, random = sample @ axes, np.random.default_rng(0)
    centres = [_centres(_unit(turned[:, :size]), count, random) for size, count in CLUSTERINGS]

    classes = np.empty((len(vectors.keys), len(centres)), np.uint8)
    for start in range(0, len(classes), _BLOCK):
        block = (_unit(vectors.directions[start : start + _BLOCK]) - mean) @ axes
        for number, each in enumerate(centres):
            classes[start : start + _BLOCK, number] = 1 + _nearest(block[:, : each.shape[1]], each)
    return WordClasses(keys, classes[rows], vectors.checksum)


def _sample(wanted: Array, count: int) -> Array:
    """The first of the `wanted` rows, and the first of the others if those are too few."""
    is_other = np.ones(count, np.bool_)
    is_other[wanted] = False
    return np.argsort(is_other, kind="stable")[:_SAMPLE]


def _unit(rows: Array) -> Array:
    rows = rows.astype(np.float32)
    return rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), np.float32(1e-20))


def _nearest(points: Array, centres: Array) -> Array:
    return (points @ centres.T).argmax(axis=1)


def _centres(points: Array, count: int, random: np.random.Generator) -> Array:
    """Lloyd's rounds. Importing scikit-learn's would take longer than all of this module's work."""
    count = min(count, max(2, len(points) // 4), len(points))
    centres = points[random.choice(len(points), count, replace=False)]
    for _ in range(_ROUNDS):
        members = np.zeros((count, len(points)), np.float32)
        members[_nearest(points, centres), np.arange(len(points))] = 1
        centres = _unit(members @ points)
    return centres
