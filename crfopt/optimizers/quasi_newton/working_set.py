"""OWL-QN on a working set: the weights that are not zero, and those that may soon leave it.

Under L1 most weights are pinned at zero, where they play no part in lbfgs.py's step or pairs. So
its vectors hold only the working set, and its gradient comes from a problem that reads only the
rows of that set. Now and then a pass is a review, which takes the gradient of all the weights,
chooses the set anew, and carries the pairs over to it. Only a review ends the run or bounds J.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from crfopt.compiler.arrays import Array
from crfopt.optimizers.base import Optimizer
from crfopt.optimizers.quasi_newton._lbfgs_sweeps import Vectors
from crfopt.optimizers.quasi_newton._preconditioner import Offsets, preconditioner
from crfopt.optimizers.quasi_newton.lbfgs import Lbfgs
from crfopt.problems.base import Problem, Routine
from crfopt.problems.oracle import Operation

_STEPS_TO_ZERO = 3  # of AdaGrad, by the L1 penalty alone: a weight that close starts at zero
_NEARLY = 0.9  # a zero weight joins once its gradient is this share of c1
_FEWEST_JOINING = 10_000  # at most so many join in a review, or as many as are not zero
_FEWEST_STEPS, _PAUSE = 5, 0.2  # between reviews; the second is a share of the passes so far
_NEGLIGIBLE = 0.25  # at the end, the share of the squared subgradient that may lie outside the set
_FEWEST_PAIRS, _MOST_PAIRS = (
    6,
    50,
)  # a small set can afford many, and they save a third of the steps
_LEAST_SIZE = 1 << 20  # a smaller problem has as much room for pairs as one of so many weights
_SETTLED = 0.2  # see lbfgs.py; after a warm start, few signs have yet to change
_NEXT_REVIEW, _FINISHED = range(2)  # in `marks`


class _Part(Problem):
    """A problem as a function of some of its weights, with all the others at zero."""

    def __init__(self, whole: Problem, chosen: Array) -> None:
        options = {name: getattr(whole, name) for name in ("c1", "c2", "dtype", "threads")}
        super().__init__(np.array([0, whole.entries]), (len(chosen), 1, 1), **options)
        rows, columns = np.divmod(chosen, whole.width)
        wanted = np.zeros(whole.rows, np.bool_)
        wanted[rows] = True
        self._whole = whole
        self._narrow, left = whole.narrowed(wanted)
        self._places = (np.cumsum(left) - 1)[rows] * whole.width + columns
        self._weights, self._gradient = self._narrow.new_vector(), self._narrow.new_vector()

    def loss_and_gradient(self, weights: Array, out: Array) -> float:
        self._weights[self._places] = weights
        loss = self._narrow.loss_and_gradient(self._weights, self._gradient)
        out[:] = self._gradient[self._places]
        if self._narrow is not self._whole:
            self._whole.count_pass()
        return loss

    def routine(self, operation: Operation) -> Routine:
        raise NotImplementedError("only whole sums are offered")


def _union(one: Array, other: Array) -> Array:
    """Like np.union1d, whose hashing is several times slower."""
    both = np.sort(np.concatenate([one, other]))
    return both[np.diff(both, prepend=-1) > 0]


class WorkingSetState(NamedTuple):
    chosen: Array  # the working set's places among all the weights, rising
    row_steps: Array  # (rows,) the first inverse Hessian's diagonal, up to a factor
    marks: Array
    lower_bound: Array  # (1,)


class WorkingSet(Optimizer[None]):
    patience = Lbfgs.patience
    precondition, delta = True, 1e-4  # as in lbfgs.py; the second, if there is no tolerance

    def memory(self) -> int:
        """With the rings at their largest, and the copy of the data that a set reads."""
        vectors = 8 + 4 * _FEWEST_PAIRS + 2 * self.problem.summing_vectors()
        return self.vector_bytes(vectors) + 8 * self.problem.entries

    def start(self, weights: Array, row_steps: Array | None = None) -> None:
        """Given the step sizes of an AdaGrad that ignored L1, it first drops the small weights."""
        problem = self.problem
        found = preconditioner(problem) if self.precondition else None
        diagonal, self._offsets = found or (np.ones(problem.rows, problem.dtype), Offsets())
        if row_steps is None:
            row_steps = diagonal
        else:
            row_steps = row_steps * diagonal
            rows = weights.reshape(problem.rows, problem.width)
            rows[np.abs(rows) <= _STEPS_TO_ZERO * problem.c1 * row_steps[:, None]] = 0.0
        chosen, marks = np.flatnonzero(weights), np.zeros(2, np.int64)
        self.state = WorkingSetState(chosen, row_steps, marks, np.array([-math.inf]))
        self._weights, self._gradient = weights, problem.new_vector()
        self._begin(chosen, self._affordable_pairs(chosen))

    def _affordable_pairs(self, chosen: Array) -> int:
        room = _FEWEST_PAIRS * max(self.problem.size, _LEAST_SIZE) // 2
        return min(max(room // max(1, len(chosen)), _FEWEST_PAIRS), _MOST_PAIRS)

    def _begin(self, chosen: Array, pairs: int) -> None:
        self.state = self.state._replace(chosen=chosen)
        delta = self.delta if self.tolerance is None else None
        settings = Lbfgs.Settings(memory=pairs, delta=delta, settled=_SETTLED)
        self._lbfgs = Lbfgs(_Part(self.problem, chosen), settings, self.seed)
        self._lbfgs.tolerance, self._lbfgs.offsets = self.tolerance, self._offsets.among(chosen)
        self._lbfgs.start(self._weights[chosen], self._scaling(chosen))

    def _scaling(self, places: Array) -> Array:
        return self.state.row_steps[places // self.problem.width]

    def run_pass(self) -> None:
        if self.passes >= self.state.marks[_NEXT_REVIEW] or self._lbfgs.finished():
            self._review()
        else:
            self._lbfgs.run_pass()
            self._weights[self.state.chosen] = self._lbfgs.weights()

    def _review(self) -> None:
        problem, state, weights, gradient = self.problem, self.state, self._weights, self._gradient
        objective = problem.loss_and_gradient(weights, gradient) + problem.penalty(weights)
        active = state.chosen[weights[state.chosen] != 0]
        nearly = _NEARLY * problem.c1
        near = np.flatnonzero((gradient > nearly) | (gradient < -nearly))
        near = near[weights[near] == 0]

        # The subgradient of least size, which is zero everywhere else.
        slopes = gradient[active] + problem.c1 * np.sign(weights[active], dtype=np.float64)
        excess = np.abs(gradient[near], dtype=np.float64) - problem.c1
        squares = np.maximum(excess, 0) ** 2
        squared = np.sum(slopes**2) + squares.sum()
        if problem.convex and problem.c2 > 0:  # by strong convexity
            state.lower_bound[0] = max(state.lower_bound[0], objective - squared / (4 * problem.c2))

        if self._lbfgs.finished():
            outside = squares[~np.isin(near, state.chosen, assume_unique=True)].sum()
            if not outside > _NEGLIGIBLE * squared:
                state.marks[_FINISHED] = True
                return
        most = max(_FEWEST_JOINING, len(active))
        if len(near) > most:
            urgency = excess * np.sqrt(self._scaling(near))
            near = near[np.argsort(-urgency, kind="stable")[:most]]
        self._choose(active, near)
        state.marks[_NEXT_REVIEW] = self.passes + 1 + max(_FEWEST_STEPS, _PAUSE * self.passes)

    def _choose(self, active: Array, joining: Array) -> None:
        """A weight leaves only when no pair holds it, so that the pairs' products stay right."""
        lbfgs, before = self._lbfgs, self.state.chosen
        old = lbfgs.state.vectors
        staying = (lbfgs.weights() != 0) | (old.direction != 0)
        staying |= old.steps.any(axis=0) | old.changes.any(axis=0)
        chosen = _union(before[staying], joining)
        fits = 1 / 2 <= self._affordable_pairs(chosen) / len(old.steps) <= 2
        if lbfgs.finished() or lbfgs.objective() is None or not (fits and len(before)):
            chosen = _union(active, joining)
            self._begin(chosen, self._affordable_pairs(chosen))
            return
        origins = np.minimum(np.searchsorted(before, chosen), len(before) - 1)
        is_old = before[origins] == chosen
        new = Vectors._make(array.take(origins, axis=-1, mode="clip") for array in old)
        for array in new:
            array *= is_old
        new.gradients[:], new.scaling[:] = self._gradient[chosen], self._scaling(chosen)
        self.state = self.state._replace(chosen=chosen)
        lbfgs.problem, lbfgs.state = _Part(self.problem, chosen), lbfgs.state._replace(vectors=new)
        lbfgs.offsets = self._offsets.among(chosen)

    def weights(self) -> Array:
        return self._weights

    def objective(self) -> float | None:
        return self._lbfgs.objective()

    def lower_bound(self) -> float | None:
        bound = float(self.state.lower_bound[0])
        return bound if bound > -math.inf else None

    def finished(self) -> bool:
        return bool(self.state.marks[_FINISHED])

    def snapshot(self) -> dict[str, Array]:
        return self._lbfgs.snapshot() | super().snapshot()

    def restore(self, snapshot: Mapping[str, Array]) -> None:
        chosen = np.array(snapshot["chosen"], np.int64)
        if np.any(np.diff(chosen, prepend=-1, append=self.problem.size) <= 0):
            raise ValueError("its working set is out of order or out of range")
        self._begin(chosen, len(snapshot["slots"]))
        super().restore(snapshot)
        self._lbfgs.restore(snapshot)
        self._weights[:] = 0.0
        self._weights[chosen] = self._lbfgs.weights()
