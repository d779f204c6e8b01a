"""`auto` on a cluster: each worker makes an AdaGrad pass over its shard, from the same weights.

A shard that adds s to a row's sum of squares G takes the row about this share of the way to where
the shard wants it, since s estimates the curvature:

    h(s) = 1 - exp(-c eta0 s / sqrt(G + s))

One worker that read all k shards in turn would have come h(s_1 + ... + s_k). So the changes are
added with the factor f = h(s_1 + ... + s_k) / (h(s_1) + ... + h(s_k)): a rare row gets their sum,
and a common one their mean. The mean learns less from a pass, which momentum and some more passes
make up for. The constants were chosen on held-out parts of the CoNLL-2000 and AnatEM training sets.
"""

import math
from typing import NamedTuple

import numpy as np

from crfopt.compiler.arrays import Array, copy, zeros
from crfopt.integrations.dask.problem import ClusterProblem, Shard
from crfopt.kernels.rows import mix
from crfopt.optimizers.auto import auto
from crfopt.optimizers.auto._averaged_adagrad import AveragedAdagrad
from crfopt.optimizers.first_order.adagrad import SQUARES, Adagrad, new_row_state
from crfopt.problems.held_out import Fold
from crfopt.problems.oracle import Operation

_OVERLAP = 3.0  # c: rows move a score together
_MOMENTUM = 0.3  # with very many shards


class _State(NamedTuple):
    weights: Array
    row_state: Array
    eta0: Array
    velocity: Array  # empty unless rough


class _Orders(NamedTuple):
    """All that a worker needs for a pass."""

    weights: Array
    squares: Array
    eta0: float
    seeds: Array  # one a shard
    passes: int
    rough: bool
    operation: Operation
    fold: Fold | None
    fold_visits: int


class _WorkersAdagrad(AveragedAdagrad):
    problem: ClusterProblem

    def pace(self) -> float:
        return 1 + math.log10(len(self.problem.parts))

    def memory(self) -> int:
        return super().memory() + self.vector_bytes(3)  # the velocity; on their way out and in

    def start_adagrad(self, weights: Array, eta0: float | None) -> _State:  # type: ignore[override]
        velocity = zeros(len(weights) * self.rough, weights.dtype)
        return _State(weights, new_row_state(self.problem, weights), np.array([eta0]), velocity)

    def run_adagrad(self) -> None:
        problem, (weights, row_state, (eta0,), velocity) = self.problem, self.state.adagrad
        shards, squares = len(problem.parts), row_state[:, SQUARES]
        seeds = self.random().integers(1 << 62, size=shards)
        how = self.passes, self.rough, self.operation, self.fold, self.fold_visits
        orders = _Orders(weights, copy(squares), float(eta0), seeds, *how)
        change, added, shares = problem.total(_pass_over, orders)
        problem.count_pass()

        squares += added
        factors = np.ones_like(shares)
        np.divide(_share_of_way(orders.eta0, added, squares), shares, factors, where=shares > 0)
        change = (factors[:, None] * change.reshape(problem.rows, problem.width)).ravel()
        if len(velocity):
            mix(velocity, _MOMENTUM * (1 - 1 / shards), change, 1.0)
            change = velocity
        weights += change
        rows = weights.reshape(problem.rows, problem.width)
        rows /= (1 + 2 * problem.c2 * orders.eta0 * factors / np.sqrt(squares))[:, None]

    def snapshot(self) -> dict[str, Array]:
        return {name: array for name, array in super().snapshot().items() if array.size}


class Auto(auto.Auto):
    """Only the AdaGrad pass differs; the mean of the passes and the exact finish are inherited."""

    quick_route = _WorkersAdagrad


def _share_of_way(eta0: float, added: Array, squares: Array) -> Array:
    """h(added), given the sum of squares that includes it."""
    return -np.expm1(-_OVERLAP * eta0 * added / np.sqrt(squares))


def _pass_over(shard: Shard, index: int, orders: _Orders) -> tuple[Array, Array, Array]:
    """How a pass without a penalty changes the weights; and each row's s and h(s)."""
    method = AveragedAdagrad(shard.problem(), Adagrad.Settings(), int(orders.seeds[index]))
    method.passes, method.rough, method.operation = orders.passes, orders.rough, orders.operation
    method.fold, method.fold_visits = orders.fold, orders.fold_visits
    weights, row_state, _ = method.start_adagrad(copy(orders.weights), orders.eta0)
    row_state[:, SQUARES] = orders.squares
    method.run_adagrad()
    weights -= orders.weights
    added = row_state[:, SQUARES] - orders.squares
    return weights, added, _share_of_way(orders.eta0, added, row_state[:, SQUARES])
