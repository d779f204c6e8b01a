"""Passive-aggressive learning (Crammer, Dekel, Keshet, Shalev-Shwartz and Singer 2006).

The least change to w after which the gold labelling leads the best one by a margin:

    cost = score(best) - score(gold) + margin        margin = sqrt(wrong labels), or 1
    w += importance tau d                            loss = importance cost

    tau = cost / |d|^2 (type 0),    min(c, cost / |d|^2) (1),    cost / (|d|^2 + 1 / 2c) (2)
"""

import math
from dataclasses import dataclass

from crfopt.compiler.arrays import Array
from crfopt.compiler.jit import compiled
from crfopt.kernels.rows import dot, mix_row
from crfopt.optimizers.mistake_driven._mistakes import (
    Averaged,
    AveragedState,
    LossOracle,
    MistakeDriven,
    judge,
)
from crfopt.optimizers.settings import setting
from crfopt.optimizers.shared.averaging import count_iterate
from crfopt.optimizers.shared.row_sums import RowSums, add_terms, clear, new_row_sums


class PassiveAggressive(Averaged["PassiveAggressive.Settings"]):
    """Passive-aggressive: the least step that puts the gold labelling ahead of a wrong one."""

    @dataclass(frozen=True)
    class Settings(MistakeDriven.Settings):
        pa_type: int = setting(1, "0: no slack; 1: linear slack; 2: quadratic", least=0, most=2)
        c: float = setting(1.0, "aggressiveness: the price of slack, in types 1 and 2", above=0)
        error_sensitive: bool = setting(True, "ask a margin of sqrt(wrong labels), not of 1")
        averaging: bool = setting(True, "return the mean of the iterates, not the last")

    def refusal(self) -> str | None:
        if self.settings.pa_type == 0 and self.settings.c != 1:
            return "pa_type=0 has no slack for c to price; leave out one of the two"
        return None

    def visit(self, by: LossOracle, examples: Array) -> float:
        settings = self.settings
        sums = new_row_sums(self.problem, len(by.oracle.terms.values))
        longest = settings.c if settings.pa_type == 1 else math.inf
        softening = 0.5 / settings.c if settings.pa_type == 2 else 0.0
        return _steps(by, examples, self.state, sums, longest, softening, settings.error_sensitive)

    def weights(self) -> Array:
        return super().weights() if self.settings.averaging else self.state.weights


@compiled
def _steps(
    by: LossOracle,
    examples: Array,
    state: AveragedState,
    sums: RowSums,
    longest: float,
    softening: float,
    error_sensitive: bool,
) -> float:
    weights, average, width, loss = state.weights, state.average, by.oracle.terms.width, 0.0
    for example in examples:
        lead, wrong, _, importance = judge(by, example, weights)
        if wrong:
            clear(sums, width)
            add_terms(sums, by.oracle.terms)
            away = sums.gradient[: sums.used[0] * width]  # -d
            cost, squared = lead + (math.sqrt(wrong) if error_sensitive else 1.0), dot(away, away)
            if squared > 0:  # or else no weight can tell the two labellings apart
                step = -importance * min(longest, cost / (squared + softening))
                for slot in range(sums.used[0]):
                    at, cell = sums.rows[slot] * width, slot * width
                    mix_row(weights, at, 1.0, away, cell, step, width)
                    mix_row(average.lag, at, 1.0, away, cell, step * average.mass[0], width)
            loss += importance * cost
        count_iterate(average, 1.0)
    return loss
