"""A chain CRF whose sentences stay on the workers, and whose sums run there."""

import functools
import operator
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from crfopt.compiler.arrays import Array, copy
from crfopt.compiler.threads import available_cores
from crfopt.integrations.dask.cluster import Cluster
from crfopt.kernels.layout import Encoded, Layout
from crfopt.kernels.rows import mix
from crfopt.problems.base import Problem, Routine
from crfopt.problems.crf.problem import ChainProblem
from crfopt.problems.crf.routines import Gold
from crfopt.problems.held_out import Fold, Tally
from crfopt.problems.oracle import Operation


@dataclass(frozen=True)
class Shard:
    """Not a tuple, or Dask would count what is mapped from disk as memory, and try to spill it."""

    layout: Layout
    encoded: Encoded
    gold: Gold
    dtype: str
    threads: int

    def problem(self) -> ChainProblem:
        """Without a penalty. Each task makes its own, as it holds scratch memory."""
        arrays = self.layout, self.encoded, self.gold
        return ChainProblem(*arrays, c2=0.0, dtype=self.dtype, threads=self.threads)


class _Sizes(NamedTuple):
    sentences: int
    tokens: int
    entries: int
    checksums: list[int]
    row_counts: Array
    stiffness: float  # times the tokens
    tokens_for_margin: int  # of the shards that it suits


class ClusterProblem(Problem):
    """It has no oracles, so it suits only optimizers that ask for sums over all the examples."""

    description = "a CRF on a cluster"
    memory_remedy = ChainProblem.memory_remedy
    can_tally = True
    operations = frozenset({Operation.LOSS, Operation.GRADIENT, Operation.MARGIN})

    def __init__(
        self,
        cluster: Cluster,
        shards: Sequence[Any],
        layout: Layout,
        dense_rows: int,
        **options: Any,
    ) -> None:
        """`shards` are futures of Shards; `options` are c1, c2 and dtype."""
        self.layout, self.parts, self._cluster = layout, shards, cluster
        homes = cluster.homes_of(shards)
        sizes = cluster.map(homes, _measure, shards)
        self._sizes = _Sizes(*cluster.result(cluster.reduce(_add, sizes, homes)))
        work = np.array([0, self._sizes.entries])
        super().__init__(work, layout.shape_with(dense_rows), threads=available_cores(), **options)
        self.examples, self.tokens = self._sizes.sentences, self._sizes.tokens

    def total(self, work: Callable[..., tuple[Any, ...]], *arguments: Any) -> tuple[Any, ...]:
        """The sum, member by member, of work(shard, its number, *arguments) over the shards."""
        cluster = self._cluster
        homes = cluster.homes_of(self.parts, self.stop)
        copies, numbers = cluster.send(arguments, homes), range(len(homes))
        terms = cluster.map(homes, functools.partial(_apply, work), self.parts, numbers, copies)
        outcome = cluster.reduce(_add, terms, homes)
        del copies, terms  # the workers can now free each as soon as it has been used
        return cluster.result(outcome, self.stop)

    def loss(self, weights: Array, examples: Array | None = None) -> float:
        assert examples is None
        return self.total(_loss, weights)[0]

    def objective_at_zero(self) -> float:
        return self.tokens * float(np.log(self.layout.labels))

    def loss_and_gradient(self, weights: Array, out: Array) -> float:
        loss, out[:] = self.total(_loss_and_gradient, weights)
        mix(out, 1.0, weights, 2 * self.c2)
        self.count_pass()
        return loss

    def tally(self, weights: Array, scale: float, sharp: float, fold: Fold) -> Tally:
        return Tally(*self.total(_tally, weights, scale, sharp, fold))

    def routine(self, operation: Operation) -> Routine:
        raise NotImplementedError("the examples are on the workers")

    @functools.cached_property
    def fingerprint(self) -> int:
        return zlib.crc32(np.array(self._sizes.checksums, np.uint32).data)

    def indicators_per_score(self) -> float:
        return self.entries / self.tokens

    def stiffness(self) -> float:
        return self._sizes.stiffness / self.tokens

    def suits_margin(self) -> bool:
        return self._sizes.tokens_for_margin > self.tokens / 2

    def row_counts(self) -> Array:
        return self._sizes.row_counts


def _apply(work: Callable[..., Any], shard: Shard, index: int, arguments: Sequence[Any]) -> Any:
    return work(shard, index, *arguments)


def _add(one: Sequence[Any], other: Sequence[Any]) -> tuple[Any, ...]:
    return tuple(map(operator.add, one, other))


def _measure(shard: Shard) -> _Sizes:
    problem, tokens = shard.problem(), len(shard.gold.labels)
    sizes = problem.examples, tokens, problem.entries, [problem.fingerprint], problem.row_counts()
    return _Sizes(*sizes, problem.stiffness() * tokens, problem.suits_margin() * tokens)


# What has travelled may be read-only and start anywhere, so the kernels get a copy.


def _loss(shard: Shard, index: int, weights: Array) -> tuple[float]:
    return (shard.problem().loss(copy(weights)),)


def _tally(shard: Shard, index: int, weights: Array, *how: Any) -> Tally:
    return shard.problem().tally(copy(weights), *how)


def _loss_and_gradient(shard: Shard, index: int, weights: Array) -> tuple[float, Array]:
    problem = shard.problem()
    gradient = problem.new_vector()
    return problem.loss_and_gradient(copy(weights), gradient), gradient
