"""What the mistake-driven methods share. They follow CRFsuite's trainers of the same names.

Each labels one example at a time with its current weights, and moves them only when that
labelling is wrong, along d = f(gold) - f(best). None of them looks at J.
"""

from abc import abstractmethod
from collections.abc import Set
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from crfopt.compiler.arrays import Array
from crfopt.compiler.jit import inner
from crfopt.optimizers.base import Optimizer
from crfopt.optimizers.settings import setting
from crfopt.optimizers.shared.averaging import Average, new_average, write_mean
from crfopt.problems.oracle import Operation, Oracle, ask_along

SettingsT = TypeVar("SettingsT", bound="MistakeDriven.Settings")


class LossOracle(NamedTuple):
    oracle: Oracle  # whose `terms` hold -d after `judge`
    report: Array  # (3,) where it writes


class Evaluation(NamedTuple):
    lead: float  # the best labelling's score less the gold one's
    wrong: float  # labels
    length: float  # all labels
    importance: float  # the example's weight


@inner
def judge(by: LossOracle, example: int, weights: Array) -> Evaluation:
    lead, report = ask_along(by.oracle, example, weights, 1.0, by.report), by.report
    return Evaluation(lead, np.float64(report[0]), np.float64(report[1]), np.float64(report[2]))


class MistakeDriven(Optimizer[SettingsT]):
    """An optimizer whose `state` has `mean_loss`, by its own measure, of the last pass."""

    @dataclass(frozen=True)
    class Settings:
        epsilon: float = setting(0.0, "stop after a pass whose mean loss is below this", least=0)

    default_passes = 100
    minimizes_objective = False
    divergence_remedy = "scale the feature values down"

    @abstractmethod
    def visit(self, by: LossOracle, examples: Array) -> float:
        """Learn from these examples, in this order; returns the sum of their losses."""

    def needs(self) -> Set[Operation]:
        return {Operation.MISTAKE}

    def run_pass(self) -> None:
        problem = self.problem
        by = LossOracle(problem.oracle(Operation.MISTAKE), np.zeros(3, problem.dtype))
        self.state.mean_loss[0] = self.visit(by, self.shuffled()) / problem.examples

    def finished(self) -> bool:
        return self.state.mean_loss[0] < self.settings.epsilon


class AveragedState(NamedTuple):
    weights: Array
    average: Average
    mean_loss: Array  # (1,)


class Averaged(MistakeDriven[SettingsT]):
    """Its answer is the mean of the starting weights and of those after each example."""

    def start(self, weights: Array) -> None:
        average = new_average(len(weights), weights.dtype)
        average.mass[0] = average.iterates[0] = 1
        self.state = AveragedState(weights, average, np.zeros(1))
        self._mean = self.problem.new_vector()

    def memory(self) -> int:
        return self.vector_bytes(3 + 1 / self.problem.width)

    def weights(self) -> Array:
        write_mean(self.state.average, self.state.weights, self._mean)
        return self._mean
