"""The averaged structured perceptron (Collins 2002).

w += importance d        loss = importance * the share of the example's labels that are wrong
"""

from crfopt.compiler.arrays import Array
from crfopt.compiler.jit import compiled
from crfopt.kernels.terms import scatter
from crfopt.optimizers.mistake_driven._mistakes import (
    Averaged,
    AveragedState,
    LossOracle,
    MistakeDriven,
    judge,
)
from crfopt.optimizers.shared.averaging import count_iterate


class Perceptron(Averaged[MistakeDriven.Settings]):
    """The averaged perceptron: a unit step away from each wrong labelling."""

    def visit(self, by: LossOracle, examples: Array) -> float:
        return _steps(by, examples, self.state)


@compiled
def _steps(by: LossOracle, examples: Array, state: AveragedState) -> float:
    terms, average, loss = by.oracle.terms, state.average, 0.0
    for example in examples:
        _, wrong, length, importance = judge(by, example, state.weights)
        if wrong:
            scatter(terms, terms.residuals, -importance, state.weights)
            scatter(terms, terms.residuals, -importance * average.mass[0], average.lag)
            loss += importance * wrong / length
        count_iterate(average, 1.0)
    return loss
