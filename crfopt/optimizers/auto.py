"""The default optimizer: averaged AdaGrad, and an exact finish only when one is asked for.

A few passes of AdaGrad tag as well as the optimum does. The answer is the mean of the weights
after each pass, with pass p counting p - 1 times. A tolerance or an L1 penalty needs more, so
L-BFGS then goes on from that mean, with AdaGrad's step sizes as its first inverse Hessian.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from crfopt.kernels.arrays import Array
from crfopt.kernels.rows import mix
from crfopt.kernels.threads import in_parallel, slices
from crfopt.optimizers.adagrad import SQUARES, Adagrad, AdagradState
from crfopt.optimizers.base import MOST_PASSES, Optimizer
from crfopt.optimizers.lbfgs import Lbfgs
from crfopt.optimizers.replicas import Replicas
from crfopt.optimizers.settings import setting

_STEP = 1.7  # over the root of a token's attributes: 0.38 for the template basic
_ENTRIES_TO_SEE = 25e6  # small data gets more passes, since they cost little and help more
_FEWEST_PASSES, _MOST_PASSES = 6, 30
_ENTRIES_WORTH_TWO_THREADS = 1e6
_LARGEST_COPY = 256 << 20  # bytes; a larger model is not copied twice to use a second thread


class AutoState(NamedTuple):
    adagrad: AdagradState
    mean: Array


class Auto(Optimizer["Auto.Settings"]):
    """The quickest way to a good model with no tuning, or with --tol to the optimum."""

    @dataclass(frozen=True)
    class Settings:
        eta0: float | None = setting(None, "AdaGrad's first step size", above=0)

    supports_l1 = True
    memory_remedy = "leave out --tol and --c1 if you gave them"

    _lbfgs: Lbfgs | None = None  # once it has taken over
    _replicas: Replicas | None = None

    def planned_passes(self) -> int:
        return MOST_PASSES if self._is_exact() else self._stochastic_passes()

    def refusal(self) -> str | None:
        if self.problem.c1 > 0 and not self.problem.smooth:
            return "an L1 penalty needs a smooth loss; leave c1 at 0"
        return None

    def memory(self) -> int:
        finish = self._new_lbfgs().memory() + self.vector_bytes(1) if self._is_exact() else 0
        return self.vector_bytes(2 + 2 * self._uses_two_threads() + 8 / self.problem.width) + finish

    def start(self, weights: Array) -> None:
        indicators = self.problem.indicators_per_score()
        eta0 = self.settings.eta0 or (_STEP / math.sqrt(indicators) if indicators else None)
        self._adagrad = Adagrad(self.problem, Adagrad.Settings(eta0), self.seed)
        self._adagrad.start(weights)
        self.state = AutoState(self._adagrad.state, self.problem.new_vector())

    def run_pass(self) -> None:
        if self._lbfgs is None and self._is_exact() and self.passes >= self._warm_passes():
            self._hand_over()
        if self._lbfgs is not None:
            self._lbfgs.run_pass()
            return
        if self._replicas is None and self._uses_two_threads():
            self._replicas = Replicas(self.problem, self.state.adagrad)
        (self._replicas or self._adagrad).visit(self.shuffled())
        share, mean, latest = min(1.0, 2 / (self.passes + 1)), self.state.mean, self.state.adagrad
        in_parallel(
            lambda part: mix(mean[part], 1 - share, latest.weights[part], share),
            slices(self.problem.size, self.problem.threads),
        )

    def _is_exact(self) -> bool:
        return self.problem.smooth and (self.tolerance is not None or self.problem.c1 > 0)

    def _uses_two_threads(self) -> bool:
        problem = self.problem
        worth_it = problem.threads > 1 and problem.entries >= _ENTRIES_WORTH_TWO_THREADS
        return worth_it and self.vector_bytes(1) <= _LARGEST_COPY

    def _stochastic_passes(self) -> int:
        passes = round(_ENTRIES_TO_SEE / max(1, self.problem.entries))
        return min(max(passes, _FEWEST_PASSES), _MOST_PASSES)

    def _warm_passes(self) -> int:
        """Before the finish; under L1 a short budget still leaves it the passes to make zeros."""
        return min(10, max(1, (self.budget or MOST_PASSES) // 3))

    def _new_lbfgs(self) -> Lbfgs:
        lbfgs = Lbfgs(self.problem, Lbfgs.Settings(), self.seed)
        lbfgs.tolerance = self.tolerance
        return lbfgs

    def _hand_over(self) -> Lbfgs:
        self._replicas, lbfgs = None, self._new_lbfgs()
        steps = 1 / np.sqrt(self.state.adagrad.row_state[:, SQUARES])
        lbfgs.start(self.state.mean, np.repeat(steps, self.problem.width))
        self._lbfgs, self.patience = lbfgs, lbfgs.patience
        return lbfgs

    def weights(self) -> Array:
        if self._lbfgs:
            return self._lbfgs.weights()
        return self.state.mean if self.passes else self.state.adagrad.weights

    def objective(self) -> float | None:
        return self._lbfgs.objective() if self._lbfgs else None

    def lower_bound(self) -> float | None:
        return self._lbfgs.lower_bound() if self._lbfgs else None

    def warming_up(self) -> bool:
        if self._lbfgs is None:
            return self._is_exact()
        making_zeros = self.problem.c1 > 0 and self.passes < 2 * self._warm_passes()
        return making_zeros and not self.finished()

    def finished(self) -> bool:
        return self._lbfgs is not None and self._lbfgs.finished()

    def snapshot(self) -> dict[str, Array]:
        return self._lbfgs.snapshot() if self._lbfgs else super().snapshot()

    def restore(self, snapshot: Mapping[str, Array]) -> None:
        if "mean" in snapshot:
            super().restore(snapshot)
        else:
            self._hand_over().restore(snapshot)
