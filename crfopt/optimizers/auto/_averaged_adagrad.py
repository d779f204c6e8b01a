"""A few passes of AdaGrad, whose average tags as well as the optimum does.

The answer is the mean of the weights after each pass, with pass p counting p - 1 times. The
constants were chosen on the dev data of experiments.benchmark.accuracy.
"""

import math
from typing import NamedTuple

import numpy as np

from crfopt.compiler.arrays import Array
from crfopt.compiler.threads import in_parallel, slices
from crfopt.kernels.rows import mix
from crfopt.optimizers.auto._rounds import AdagradInRounds
from crfopt.optimizers.base import Optimizer
from crfopt.optimizers.first_order.adagrad import SQUARES, Adagrad, AdagradState
from crfopt.problems.held_out import Fold
from crfopt.problems.oracle import Operation

_STEP = 1.7  # over the root of a token's attributes: 0.38 for the template basic
_ENTRIES_TO_SEE = 25e6  # small data gets more passes, since they cost little
_FEWEST_PASSES, _MOST_PASSES = 6, 30
_MARGIN_SCALE = 0.7  # a margin inflates the weights; on clean labels, by about 1 / this


class AveragedState(NamedTuple):
    adagrad: AdagradState
    mean: Array  # times `scale`


class AveragedAdagrad(Optimizer[Adagrad.Settings]):
    operation = Operation.GRADIENT  # or MARGIN
    rough = True
    fold: Fold | None = None  # a pass visits its examples `fold_visits` times, and the others once
    fold_visits = 0
    scale: float

    def pace(self) -> float:
        """How many of its passes teach as much as one usually does."""
        return 1.0

    def planned_passes(self) -> int:
        problem = self.problem
        passes = problem.suitable_passes or round(_ENTRIES_TO_SEE / max(1, problem.entries))
        return round(self.pace() * min(max(passes, _FEWEST_PASSES), _MOST_PASSES))

    def memory(self) -> int:
        return self.vector_bytes(2 + 8 / self.problem.width)

    def start(self, weights: Array) -> None:
        eta0 = self.settings.eta0 or self._usual_step()
        self.state = AveragedState(self.start_adagrad(weights, eta0), self.problem.new_vector())
        self.scale = self.usual_scale()

    def usual_scale(self) -> float:
        return _MARGIN_SCALE if self.operation is Operation.MARGIN else 1.0

    def _usual_step(self) -> float | None:
        """None, to have it calibrated, unless the features' values are about 1."""
        if not (indicators := self.problem.indicators_per_score()):
            return None
        caution = self.problem.stiffness() ** 0.25 if self.rough else 1.0
        return _STEP / math.sqrt(indicators) / caution

    def start_adagrad(self, weights: Array, eta0: float | None) -> AdagradState:
        problem = self.problem.rough() if self.rough else self.problem
        kind = AdagradInRounds if self.rough else Adagrad
        self._adagrad = kind(problem, Adagrad.Settings(eta0), self.seed)
        self._adagrad.operation = self.operation
        self._adagrad.start(weights)
        return self._adagrad.state

    def run_adagrad(self) -> None:
        adagrad = self._adagrad
        adagrad.passes, examples = self.passes, np.arange(adagrad.problem.examples)
        if self.fold:
            examples = examples.repeat(
                np.where(self.fold.marks(len(examples)), self.fold_visits, 1)
            )
        adagrad.visit(adagrad.random().permutation(examples))

    def run_pass(self) -> None:
        self.run_adagrad()
        share = min(1.0, 2 / (self.passes + 1))
        self._mix(1 - share, share * self.scale)

    def rescale(self, scale: float) -> None:
        if scale != self.scale:
            self._mix(scale / self.scale, 0.0)
        self.scale = scale

    def _mix(self, of_mean: float, of_latest: float) -> None:
        latest, mean = self.state
        in_parallel(
            lambda part: mix(mean[part], of_mean, latest.weights[part], of_latest),
            slices(self.problem.size, self.problem.threads),
        )

    def weights(self) -> Array:
        return self.state.mean if self.passes else self.state.adagrad.weights

    def step_sizes(self) -> Array:
        """Each row's, for a gain of 1."""
        return 1 / np.sqrt(self.state.adagrad.row_state[:, SQUARES])
