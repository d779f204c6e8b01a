"""OWL-QN as published, so that `max_iterations` buys what it buys in CRFsuite.

`lbfgs` lets a weight move against its gradient. From a cold start that is the slower way through
the first hundred iterations, and scripts for sklearn-crfsuite commonly stop there.
"""

from collections.abc import Callable, Mapping
from typing import Any

from crfopt.kernels.arrays import Array
from crfopt.kernels.jit import compiled
from crfopt.memory import require_memory
from crfopt.optimizers.lbfgs import _NOW, Lbfgs
from crfopt.optimizers.lbfgs_sweeps import _steepest
from crfopt.optimizers.settings import parse_settings
from crfopt.problems.base import Problem
from crfopt.training.loop import _Run
from crfopt.training.trace import Record, Result


class _OwlQn(Lbfgs):
    def _accept(self, objective: float, norm: float) -> None:
        super()._accept(objective, norm)
        vectors, now = self.state.vectors, self.state.counters[_NOW]
        _keep_downhill(
            vectors.points[now], vectors.gradients[now], self.problem.c1, vectors.direction
        )


def minimize_with_l1(
    problem: Problem,
    settings: Mapping[str, Any],
    passes: int,
    callback: Callable[[Record, Array], bool],
) -> Result:
    method = _OwlQn(problem, parse_settings(Lbfgs.Settings, settings, "lbfgs"), seed=0)
    method.budget = passes
    require_memory(method.memory(), f"lbfgs on {problem.size:,} weights", "lower num_memories")
    return _Run("lbfgs", method, None, callback, None).run(None)


@compiled
def _keep_downhill(weights: Array, gradient: Array, c1: float, direction: Array) -> None:
    c1, zero = weights.dtype.type(c1), weights.dtype.type(0.0)
    for i in range(len(weights)):
        downhill = direction[i] * _steepest(weights[i], gradient[i], c1) < 0
        direction[i] = direction[i] if downhill else zero
