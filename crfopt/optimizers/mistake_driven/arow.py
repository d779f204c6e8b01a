"""Adaptive regularization of weights (Crammer, Kulesza and Dredze 2009; Mejer and Crammer 2010).

Each weight has a variance s, which falls as the weight takes part in mistakes. Element-wise:

    cost = score(best) - score(gold) + wrong labels        r = gamma / importance
    w += s d cost / (r + sum of s d^2)                     1 / s += d^2 / r

The loss is importance * cost. CRFsuite ignores an example's importance here; we let it scale
the example's squared hinge loss, from which the update is derived.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from crfopt.compiler.arrays import LANES, Array, zeros
from crfopt.compiler.jit import compiled, inner
from crfopt.compiler.vector import load_part, splat, store_part, total
from crfopt.optimizers.mistake_driven._mistakes import LossOracle, MistakeDriven, judge
from crfopt.optimizers.settings import setting
from crfopt.optimizers.shared.row_sums import RowSums, add_terms, clear, new_row_sums


class ArowState(NamedTuple):
    weights: Array
    variances: Array
    mean_loss: Array  # (1,)


class Arow(MistakeDriven["Arow.Settings"]):
    """AROW: a wrong labelling moves most those weights that have seldom moved."""

    @dataclass(frozen=True)
    class Settings(MistakeDriven.Settings):
        variance: float = setting(1.0, "every weight's first variance", above=0)
        gamma: float = setting(1.0, "how much a small change counts against the loss", above=0)

    def memory(self) -> int:
        return self.vector_bytes(2 + 1 / self.problem.width)

    def start(self, weights: Array) -> None:
        variances = zeros(len(weights), weights.dtype)
        variances[:] = self.settings.variance
        self.state = ArowState(weights, variances, np.zeros(1))

    def visit(self, by: LossOracle, examples: Array) -> float:
        sums = new_row_sums(self.problem, len(by.oracle.terms.values))
        return _steps(by, examples, self.state, sums, self.settings.gamma)

    def finished(self) -> bool:
        """Equality counts too: with no mean to refine, a pass without mistakes is the last."""
        return self.state.mean_loss[0] <= self.settings.epsilon


@inner
def _update(state: ArowState, sums: RowSums, width: int, cost: float, r: float) -> None:
    weights, variances = state.weights, state.variances
    spread = splat(weights, 0.0)
    for slot in range(sums.used[0]):
        for k in range(0, width, LANES):
            away = load_part(sums.gradient, slot * width + k, width - k)
            spread += away * away * load_part(variances, sums.rows[slot] * width + k, width - k)
    step = cost / (r + total(spread))
    for slot in range(sums.used[0]):
        for k in range(0, width, LANES):
            at, left = sums.rows[slot] * width + k, width - k
            away, s = (
                load_part(sums.gradient, slot * width + k, left),
                load_part(variances, at, left),
            )
            store_part(weights, at, left, load_part(weights, at, left) - step * s * away)
            store_part(variances, at, left, s / (1.0 + s * away * away * (1 / r)))


@compiled
def _steps(by: LossOracle, examples: Array, state: ArowState, sums: RowSums, gamma: float) -> float:
    width, loss = by.oracle.terms.width, 0.0
    for example in examples:
        lead, wrong, _, importance = judge(by, example, state.weights)
        if wrong and importance:
            clear(sums, width)
            add_terms(sums, by.oracle.terms)
            _update(state, sums, width, lead + wrong, gamma / importance)
            loss += importance * (lead + wrong)
    return loss
