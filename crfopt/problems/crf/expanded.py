"""A chain CRF over some pairs, whose batch gradient runs on dense rows.

With a few dozen labels, the attributes that are read most have a pair with most of them. Whole
vectors over a dense row then beat a scalar loop over its pairs, even with the weights to be
spread out before each pass and the gradient to be picked out after it.
"""

import functools
from typing import NamedTuple

import numpy as np

from crfopt.compiler.arrays import Array
from crfopt.kernels.layout import Encoded, Layout
from crfopt.kernels.rows import mix
from crfopt.problems.crf.problem import ChainProblem

_MOST_CELLS = 1 << 24  # in a dense vector; there are two, and one more for each thread
_CELLS_AN_ENTRY = 8  # beyond this, sweeping the dense vectors costs more than the rows save


class _Dense(NamedTuple):
    problem: ChainProblem  # without a penalty
    places: Array  # of the pairs in its vectors
    weights: Array
    gradient: Array


def worth_expanding(layout: Layout, encoded: Encoded) -> bool:
    most = min(_MOST_CELLS, _CELLS_AN_ENTRY * len(encoded.states.ids))
    return not layout.is_dense and layout.rows * layout.width <= most


class ExpandedProblem(ChainProblem):
    @functools.cached_property
    def _dense(self) -> _Dense:
        """Made on first use, which a stochastic optimizer never comes to."""
        whole, places = self.layout.filled()
        problem = ChainProblem(
            whole, self.encoded, self.gold, c2=0.0, dtype=self.dtype, threads=self.threads
        )
        problem.stop = self.stop
        places = np.append(places, np.arange(problem.dense_start, problem.size))
        return _Dense(problem, places, problem.new_vector(), problem.new_vector())

    def loss_and_gradient(self, weights: Array, out: Array) -> float:
        dense = self._dense
        dense.weights[dense.places] = weights
        loss = dense.problem.loss_and_gradient(dense.weights, dense.gradient)
        dense.gradient.take(dense.places, out=out, mode="clip")  # "raise" would buffer `out`
        mix(out, 1.0, weights, 2 * self.c2)
        return loss

    def evaluations(self) -> int:
        made = "_dense" in vars(self)
        return super().evaluations() + (self._dense.problem.evaluations() if made else 0)
