"""What every problem offers to the optimizers."""

from abc import ABC, abstractmethod
from collections.abc import Set
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from crfopt.compiler.arrays import Array, zeros
from crfopt.compiler.jit import compiled
from crfopt.compiler.threads import balanced_ranges, in_parallel, slices
from crfopt.errors import CrfoptError
from crfopt.kernels.rows import norms
from crfopt.kernels.terms import Terms
from crfopt.problems.held_out import Fold, Tally
from crfopt.problems.oracle import Operation, Oracle, ask, compile_routine
from crfopt.problems.standardisation import Standardisation
from crfopt.problems.summing import Exchange, OwnVectors, Shard, new_summer, summing_bytes

_ENTRIES_WORTH_A_THREAD = 100_000
_ORDINARY_VALUE, _VALUES_TO_SURVEY = 3, 1 << 20
_UNCOUNTED = {Operation.LOSS, Operation.BOUND_TERM, Operation.DUAL_SLOPE, Operation.CONFIDENCE}


def stiffness_of(values: Array) -> float:
    """What these feature values do to `Problem.stiffness`: a step moves a score by their size."""
    return max(1.0, float(np.abs(values[:_VALUES_TO_SURVEY]).max(initial=0)) / _ORDINARY_VALUE)


class Routine(NamedTuple):
    """One operation of one problem, with scratch memory for one thread; see oracle.py."""

    function: Any
    workspace: Any
    terms: Terms  # where the function leaves its vectors


class Problem(ABC):
    """Minimise J(w) = sum of the examples' losses + c1 |w|_1 + c2 |w|^2.

    w is a flat vector of `rows` rows, each `width` long. The first `columns` numbers of a row are
    parameters; the rest are padding, whose gradient is always zero.
    """

    description = "this problem"  # for messages
    memory_remedy = ""  # how to make it smaller, to follow an optimizer's own advice
    convex = True
    smooth = True  # the losses have continuous gradients
    can_tally = False
    suitable_passes: int | None = None  # of AdaGrad, where held-out losses are no guide to that
    operations: Set[Operation]
    tokens: int  # if it can tally
    _evaluations = 0

    def __init__(
        self,
        work: Array,
        shape: tuple[int, int, int],
        *,
        c1: float,
        c2: float,
        dtype: DTypeLike,
        threads: int,
    ) -> None:
        """`work` is the running total of the examples' entries; `shape` (rows, columns, width)."""
        for name, value in (("c1", c1), ("c2", c2)):
            if not 0 <= value < np.inf:
                raise CrfoptError(f"{name} is {value}; give a finite number, 0 or more")
        self.examples = len(work) - 1
        self.entries = int(work[-1])  # weight rows read in a pass, repeats included
        self.rows, self.columns, self.width = shape
        self.size = self.rows * self.width
        self.c1, self.c2 = float(c1), float(c2)
        self.dtype: np.dtype[Any] = np.dtype(dtype)
        self.threads = max(1, min(threads, self.entries // _ENTRIES_WORTH_A_THREAD))
        self.shards = balanced_ranges(work, self.threads)  # each thread's examples
        self.stop = np.zeros(1, np.bool_)  # set it to interrupt a pass
        self.failure: BaseException | None = None  # why a routine in Python set `stop`
        self._oracles: dict[tuple[Operation, int], tuple[Oracle, Routine]] = {}
        self._partial_sums: OwnVectors | Exchange | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A copy makes its own oracles: the original's hold addresses in the original's memory."""
        vars(self).update(state)
        self._evaluations, self._oracles, self._partial_sums = self.evaluations(), {}, None

    @abstractmethod
    def routine(self, operation: Operation) -> Routine:
        """An operation from `operations`, with fresh scratch memory."""

    def _link(self, routine: Routine) -> tuple[int, Array]:
        return compile_routine(routine.function, routine.workspace, self.dtype)

    def oracle(self, operation: Operation, thread: int = 0) -> Oracle:
        """The oracle for one operation and thread. It is valid while this problem lives."""
        if (operation, thread) not in self._oracles:
            routine = self.routine(operation)
            oracle = Oracle(*self._link(routine), routine.terms, self.stop, zeros(1, np.int64))
            self._oracles[operation, thread] = oracle, routine
        return self._oracles[operation, thread][0]

    def evaluations(self) -> int:
        """How often an example has been asked for a gradient or a curvature product."""
        oracles = self._oracles.items()
        own = sum(int(o.calls[0]) for (asked, _), (o, _) in oracles if asked not in _UNCOUNTED)
        return own + self._evaluations

    def count_pass(self) -> None:
        """Count a pass that was made for this problem, but not by its oracles."""
        self._evaluations += self.examples

    @property
    def fingerprint(self) -> int:
        """A checksum of the examples, by which a checkpoint knows its data."""
        return 0

    def indicators_per_score(self) -> float | None:
        """How many weights add up to a typical score, if the features' values are about 1."""
        return None

    def stiffness(self) -> float:
        """How many times more than usual a step from stale weights overshoots; at least 1."""
        return np.inf

    def example_sizes(self) -> Array:
        """About how much work each example is, in any unit."""
        return np.ones(self.examples, np.int64)

    def suits_margin(self) -> bool:
        """For a problem that offers MARGIN: whether that is likely to give the better model."""
        return True

    def rough(self) -> "Problem":
        """Much the same problem, as it best suits stochastic steps.

        Its examples may be smaller. Its gradients may be approximate and come without a loss. Their
        `direction` is two hints: 0 if the weights are those of the last call, and the example that
        is likely to come next.
        """
        return self

    def standardised(self, *, for_objective: bool) -> "tuple[Problem, Standardisation] | None":
        """The same losses over standardised features, and the way back; None if they need none.

        Its penalty is on its own weights. `for_objective` changes only what hinders minimising J.
        """
        return None

    def tally(self, weights: Array, scale: float, sharp: float, fold: Fold) -> Tally:
        """How scale * `weights` does on a fold of the examples of `rough()`.

        The labels that are likeliest under sharp * `weights` stand in for the best labelling.
        """
        raise NotImplementedError

    def narrowed(self, wanted: Array) -> "tuple[Problem, Array]":
        """The same problem with some rows held at zero and left out, if that makes sums quicker.

        `wanted` marks the rows that must stay. Also returns the marks of those that did.
        """
        return self, np.ones_like(wanted)

    def new_vector(self) -> Array:
        return zeros(self.size, self.dtype)

    def penalty(self, weights: Array) -> float:
        parts = in_parallel(lambda part: norms(weights[part]), slices(self.size, self.threads))
        return sum(self.c1 * absolute + self.c2 * squared for absolute, squared in parts)

    def loss(self, weights: Array, examples: Array | None = None) -> float:
        """The sum of the losses of all examples, or of those given."""
        if examples is not None:
            return _sum_losses(self.oracle(Operation.LOSS), examples, weights)

        def sum_shard(share: tuple[int, Oracle, int, int]) -> float:
            _, oracle, start, stop = share
            return _sum_losses(oracle, np.arange(start, stop), weights)

        return sum(in_parallel(sum_shard, self._shares(Operation.LOSS)))

    def objective(self, weights: Array) -> float:
        """J(weights)."""
        return self.loss(weights) + self.penalty(weights)

    def objective_at_zero(self) -> float:
        return self.objective(self.new_vector())

    def loss_and_gradient(self, weights: Array, out: Array) -> float:
        """The sum of the losses; `out` gets the gradient of that sum plus c2 |w|^2."""
        return self._sum(Operation.GRADIENT, weights, weights, out)

    def curvature_product(
        self, operation: Operation, weights: Array, direction: Array, out: Array
    ) -> None:
        """out = (the sum of the examples' curvatures at `weights` + 2 c2 I) direction."""
        self._sum(operation, weights, direction, out)

    def summing_vectors(self) -> float:
        """The memory that those two sums keep, in weight vectors."""
        vector_bytes = max(1, self.size * self.dtype.itemsize)
        return summing_bytes(self.threads, vector_bytes) / vector_bytes

    def row_counts(self) -> Array:
        """How many entries read each row in one pass."""
        counts = np.zeros(self.rows, np.int64)
        _count_rows(self.oracle(Operation.GRADIENT), self.examples, self.new_vector(), counts)
        return counts

    def table_cells(self) -> Array:
        """How many scores each example has; for a problem that offers DUAL_STEP."""
        raise NotImplementedError

    def _shares(self, operation: Operation) -> list[tuple[int, Oracle, int, int]]:
        return [
            (thread, self.oracle(operation, thread), shard.start, shard.stop)
            for thread, shard in enumerate(self.shards)
        ]

    def _sum(self, operation: Operation, weights: Array, direction: Array, out: Array) -> float:
        shards = []
        for _, oracle, start, stop in self._shares(operation):
            terms = oracle.terms
            table = terms.residuals if operation is Operation.GRADIENT else terms.products
            shards.append(Shard(oracle, table, start, stop))
        summer = self._partial_sums or new_summer(len(shards), out)
        self._partial_sums = None  # they are fit for another sum only if nothing interrupts
        loss = summer.add_up(shards, weights, direction, 2 * self.c2, out)
        self._partial_sums = summer
        return loss


@compiled
def _sum_losses(oracle: Oracle, examples: Array, weights: Array) -> float:
    loss = 0.0
    for example in examples:
        loss += ask(oracle, example, weights, 1.0)
    return loss


@compiled
def _count_rows(oracle: Oracle, examples: int, weights: Array, counts: Array) -> None:
    terms = oracle.terms
    for example in range(examples):
        ask(oracle, example, weights, 1.0)
        for e in range(terms.starts[terms.groups[0]]):
            counts[terms.rows[e]] += 1
