"""Holding examples out, and judging weights by them."""

from typing import NamedTuple

import numpy as np

from crfopt.compiler.arrays import Array
from crfopt.compiler.jit import compiled
from crfopt.compiler.threads import in_parallel
from crfopt.problems.oracle import Oracle, ask_along

_LONGEST_BLOCK, _FEWEST_BLOCKS = 10, 8  # examples in a block, and blocks in a fold


class Fold(NamedTuple):
    """One of `parts` equal parts of the examples.

    It takes them in blocks, since a sentence shares its rare words with its neighbours.
    """

    part: int
    parts: int

    def marks(self, examples: int) -> Array:
        block = min(max(examples // (self.parts * _FEWEST_BLOCKS), 1), _LONGEST_BLOCK)
        return np.arange(examples) // block % self.parts == self.part


class Tally(NamedTuple):
    """Sums over some tokens, for the labels that the model gives them."""

    tokens: float
    errors: float
    expected_errors: float  # by the model's own probabilities
    log_loss: float  # of the right labels


def tally_each(
    oracles: list[Oracle],
    examples: Array,
    longest: int,
    weights: Array,
    scales: tuple[float, float],
) -> Array:
    """Each example's Tally at the second scale, for the labels that are likeliest at the first.

    There is an oracle for CONFIDENCE for each thread.
    """
    reports = np.full((len(examples), len(Tally._fields) + longest), -1, weights.dtype)
    parts = (np.array_split(array, len(oracles)) for array in (examples, reports))
    shares = list(zip(oracles, *parts, strict=True))
    in_parallel(lambda share: _report(share[0], share[1], share[2], weights, scales), shares)
    return reports[:, : len(Tally._fields)].astype(float)


@compiled
def _report(
    oracle: Oracle, examples: Array, reports: Array, weights: Array, scales: tuple[float, float]
) -> None:
    for i in range(len(examples)):
        for scale in scales:
            ask_along(oracle, examples[i], weights, scale, reports[i])
