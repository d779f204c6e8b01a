"""The default optimizer, which takes the quickest route to what is asked for.

a good model              averaged AdaGrad on standardised features, judged by held-out examples
a tolerance               SDCA; then L-BFGS, if rounding keeps SDCA from certifying it
L1, or a tolerance that   averaged AdaGrad; then L-BFGS from there, with AdaGrad's step sizes
SDCA is slow to reach     as its first inverse Hessian; under L1, on a working set
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from crfopt.compiler.arrays import Array
from crfopt.optimizers.auto._averaged_adagrad import AveragedAdagrad
from crfopt.optimizers.auto._calibrated import CalibratedAdagrad
from crfopt.optimizers.auto._validated import ValidatedAdagrad
from crfopt.optimizers.base import MOST_PASSES, Optimizer
from crfopt.optimizers.first_order.adagrad import Adagrad
from crfopt.optimizers.quasi_newton.lbfgs import Lbfgs
from crfopt.optimizers.quasi_newton.working_set import WorkingSet
from crfopt.optimizers.settings import addition, is_on, setting
from crfopt.optimizers.variance_reduced.sdca import Sdca
from crfopt.problems.base import Problem
from crfopt.problems.oracle import Operation
from crfopt.problems.standardisation import Standardisation

_WARM_PASSES = 10
_MOST_DUAL_BYTES = 1 << 30  # by which SDCA's memory may exceed that of L-BFGS
_LONGEST_FOR_DUAL = 150  # tokens in the mean token's sequence; SDCA's passes grow with that


class Auto(Optimizer["Auto.Settings"]):
    """The quickest way to a good model with no tuning, or with --tol to the optimum."""

    @dataclass(frozen=True)
    class Settings:
        eta0: float | None = setting(None, "AdaGrad's first step size", above=0)
        rough: bool = setting(
            True, "step on windows, in rounds, along rough gradients", formerly=False
        )
        margin: bool = setting(
            True, "beat wrong labels by a margin; false heads for the least J", formerly=False
        )
        validate: bool = setting(
            True, "choose the passes and the confidence by held-out examples", formerly=False
        )
        standardise: bool | None = addition(
            "free numeric features of their units and offsets", unless_given=("eta0",)
        )
        working_set: bool = setting(
            True, "under L1, step only on weights that are or may become non-zero", formerly=False
        )
        delta: float = setting(
            5e-3,
            "on a working set and without a tolerance, stop when ten steps lower J by less than "
            "this share",
            least=0,
            formerly=1e-4,
        )

    supports_l1 = True
    memory_remedy = "leave out --tol and --c1 if you gave them"
    quick_route: ClassVar[type[AveragedAdagrad]] = AveragedAdagrad

    def planned_passes(self) -> int:
        if self._is_exact():
            return MOST_PASSES
        return (self._current() if hasattr(self, "_stage") else self._opener()).planned_passes()

    def refusal(self) -> str | None:
        if self.problem.c1 > 0 and not self.problem.smooth:
            return "an L1 penalty needs a smooth loss; leave c1 at 0"
        return None

    def memory(self) -> int:
        finish = self._finisher().memory() + self.vector_bytes(1) if self._is_exact() else 0
        return self._opener().memory() + finish

    def start(self, weights: Array) -> None:
        self._enter(self._opener())
        change = self._change()
        self._stage.start(change.standard(weights) if change else weights)

    def run_pass(self) -> None:
        if self._is_time_to_hand_over():
            self._hand_over()
        self._current().run_pass()

    def _is_exact(self) -> bool:
        return self.problem.smooth and (self.tolerance is not None or self.problem.c1 > 0)

    def _follows_j(self) -> bool:
        return self._is_exact() or not self.settings.margin

    def _opener(self) -> Optimizer[Any]:
        problem = self.problem
        dual = Sdca(problem, Sdca.Settings(), self.seed)
        dual.tolerance, dual.budget = self.tolerance, self.budget
        if (
            self._is_exact()
            and self.settings.eta0 is None
            and problem.c1 == 0
            and dual.needs() <= problem.operations
            and not dual.refusal()
            and problem.indicators_per_score()  # large feature values slow it
            and dual.memory() <= self._finisher().memory() + _MOST_DUAL_BYTES
            and not (self.settings.rough and self._usual_length() > _LONGEST_FOR_DUAL)
        ):
            return dual
        problem = found[0] if (found := self._standardised()) else problem
        quick = self.quick_route(problem, Adagrad.Settings(self.settings.eta0), self.seed)
        quick.rough = self.settings.rough
        if self._follows_j():
            return quick
        validates = self.settings.validate and quick.rough and problem.can_tally
        if Operation.MARGIN in problem.operations and (not validates or problem.suits_margin()):
            quick.operation = Operation.MARGIN
        if validates:
            validated = (CalibratedAdagrad if problem.suitable_passes else ValidatedAdagrad)(quick)
            validated.budget = self.budget
            return validated
        return quick

    def _standardised(self) -> tuple[Problem, Standardisation] | None:
        if not is_on(self.settings, "standardise"):
            return None
        return self.problem.standardised(for_objective=self._follows_j())

    def _change(self) -> Standardisation | None:
        """That between the problem's weights and those of the present stage, if they differ."""
        found = self._stage.problem is not self.problem and self._standardised()
        return found[1] if found else None

    def _usual_length(self) -> float:
        """The length of the sequence that a token is in, on average."""
        cells = self.problem.table_cells().astype(float)
        tokens = self.problem.entries / (self.problem.indicators_per_score() or 1)
        return float(tokens * np.sum((cells / max(1, cells.sum())) ** 2))

    def _finisher(self) -> Lbfgs | WorkingSet:
        settings = Lbfgs.Settings(precondition=is_on(self.settings, "standardise"))
        finisher: Lbfgs | WorkingSet = Lbfgs(self.problem, settings, self.seed)
        if self.problem.c1 > 0 and self.settings.working_set:
            finisher = WorkingSet(self.problem, None, self.seed)
            finisher.precondition, finisher.delta = settings.precondition, self.settings.delta
        finisher.tolerance = self.tolerance
        return finisher

    def _warm_passes(self) -> int:
        """A short budget must still leave L-BFGS the passes to make zeros."""
        return min(_WARM_PASSES, max(1, (self.budget or MOST_PASSES) // 3))

    def _is_time_to_hand_over(self) -> bool:
        if isinstance(self._stage, AveragedAdagrad):
            return self._is_exact() and self.passes >= self._warm_passes()
        return isinstance(self._stage, Sdca) and self.passes > 0 and self._stage.finished()

    def _hand_over(self) -> None:
        opener, finisher = self._current(), self._finisher()
        if not isinstance(opener, AveragedAdagrad):
            finisher.start(self.weights())
        elif isinstance(finisher, WorkingSet):
            gain = float(opener.state.adagrad.eta0[0])
            finisher.start(self.weights(), gain * opener.step_sizes())
        else:
            finisher.start(self.weights(), np.repeat(opener.step_sizes(), self.problem.width))
        self._enter(finisher)

    def _enter(self, stage: Optimizer[Any]) -> None:
        self._stage, self.patience = stage, stage.patience

    def _current(self) -> Optimizer[Any]:
        self._stage.passes = self.passes
        return self._stage

    def weights(self) -> Array:
        weights, change = self._current().weights(), self._change()
        return change.original(weights) if change else weights

    def objective(self) -> float | None:
        return self._stage.objective()

    def lower_bound(self) -> float | None:
        """Only a run that was asked to certify gets near enough for a telling one."""
        return self._stage.lower_bound() if self.tolerance else None

    def warming_up(self) -> bool:
        if isinstance(self._stage, AveragedAdagrad):
            return self._is_exact()
        making_zeros = self.problem.c1 > 0 and self.passes < 2 * self._warm_passes()
        return making_zeros and not self.finished()

    def may_diverge(self) -> bool:
        """The usual step is safe, and J is no measure of where it leads."""
        if self._is_exact() or self.settings.eta0 or not self.settings.rough:
            return True
        return not self._opener().problem.indicators_per_score()

    def finished(self) -> bool:
        return isinstance(self._stage, Lbfgs | WorkingSet) and self._stage.finished()

    def snapshot(self) -> dict[str, Array]:
        return self._stage.snapshot()

    def restore(self, snapshot: Mapping[str, Array]) -> None:
        if self._is_exact() and not self._stage.snapshot().keys() <= snapshot.keys():
            self._hand_over()
        self._stage.restore(snapshot)
