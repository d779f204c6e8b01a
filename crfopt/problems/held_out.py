"""Holding examples out, and judging weights by them."""

from typing import NamedTuple

import numpy as np

from crfopt.compiler.arrays import Array
from crfopt.compiler.jit import compiled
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
    """Sums over some tokens, each of which gets its likeliest label."""

    tokens: float
    errors: float
    expected_errors: float  # by the model's own probabilities
    log_loss: float  # of the right labels


@compiled
def tally_each(oracle: Oracle, examples: Array, weights: Array, scale: float, out: Array) -> None:
    """Row i of `out` gets the Tally of examples[i], from an oracle for CONFIDENCE."""
    for i in range(len(examples)):
        ask_along(oracle, examples[i], weights, scale, out[i])
