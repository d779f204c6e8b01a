"""Finding the least objective, from which a comparison measures its gaps."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from crfopt.compiler.arrays import Array
from crfopt.errors import CrfoptError
from crfopt.problems.base import Problem
from crfopt.problems.crf.anchored import AnchoredProblem
from crfopt.problems.crf.problem import ChainProblem
from crfopt.train.loop import minimize
from crfopt.train.trace import Record

_TOLERANCE = {"float32": 1e-6, "float64": 1e-13}  # about what rounding leaves of J


class Optimum(NamedTuple):
    weights: Array
    lower_bound: float  # on J; minus infinity if there is no certificate


def find_optimum(problem: Problem, start: Array, callback: Callable[[Record], None]) -> Optimum:
    """Go on from `start` as far as the precision allows, or stay there if no method can."""
    tol, weights, bound = _TOLERANCE[problem.dtype.name], problem.new_vector(), -math.inf
    working = _in_double_precision(problem)
    try:
        result = minimize(
            working,
            "lbfgs" if problem.smooth else "sdca",
            tol=tol,
            start=start if problem.smooth else None,  # dual variables cannot be told from weights
            callback=lambda record, _: callback(record),
        )
    except CrfoptError:  # it is refused, or has too little memory
        if working.failure:
            raise
        return Optimum(start, bound)
    weights[:] = result.weights
    for record in result.trace:
        if record.gap is not None:
            bound = max(bound, record.objective - max(record.gap, tol * abs(record.objective)))
    return Optimum(weights, bound)


def rounding_error(problem: Problem, objective: float) -> float:
    """An allowance for the error in a computed J."""
    return 40 * float(np.finfo(problem.dtype).eps) * abs(objective)


def _in_double_precision(problem: Problem) -> Problem:
    """A float32 CRF's certificate would be no finer than the gaps to be measured."""
    if not isinstance(problem, ChainProblem) or isinstance(problem, AnchoredProblem):
        return problem
    if problem.dtype == np.float64:
        return problem
    return ChainProblem(
        problem.layout,
        problem.encoded,
        problem.gold,
        c1=problem.c1,
        c2=problem.c2,
        dtype=np.float64,
        threads=problem.threads,
    )
