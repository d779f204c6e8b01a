"""The stochastic quadratics of Schraudolph, Yu and Günter (2007), equations 2, 4 and 16.

An example is a draw of x ~ N(0, I) and nu ~ N(0, noise^2), and its loss is

    (x' J' (w - optimum) + nu)^2 / 2

J is a thinned Hilbert matrix, so the expected Hessian J J' is ill-conditioned. Without noise the
problem is realizable: every example's loss vanishes at the optimum.
"""

import functools
import math
import zlib
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from crfopt.compiler.arrays import Array
from crfopt.errors import CrfoptError
from crfopt.kernels.terms import Terms, new_terms
from crfopt.problems.base import Problem, Routine
from crfopt.problems.oracle import Operation, unpack


class _Workspace(NamedTuple):
    inputs: Array
    targets: Array
    terms: Terms


class Quadratic(Problem):
    """The ill-conditioned least squares of Schraudolph, Yu and Günter (2007).

    The other arguments are those of `Logistic`.

    Args:
        examples: The number of random draws.
        dimensions: The number of weights.
        noise: The standard deviation of the noise in the targets.
        seed: It draws the examples, and the true weights `optimum` from N(0, I).
    """

    description = "a stochastic quadratic"
    operations = frozenset({Operation.LOSS, Operation.GRADIENT, Operation.HESSIAN})

    def __init__(
        self,
        examples: int = 1000,
        dimensions: int = 5,
        *,
        noise: float = 0.0,
        seed: int = 0,
        c1: float = 0.0,
        c2: float = 0.0,
        dtype: DTypeLike = np.float64,
        threads: int = 1,
    ) -> None:
        for name, count in (("examples", examples), ("dimensions", dimensions)):
            if count < 1:
                raise CrfoptError(f"{name} is {count}; give 1 or more")
        if not 0 <= noise < math.inf:
            raise CrfoptError(f"noise is {noise}; give a finite number, 0 or more")
        work = np.arange(examples + 1) * dimensions
        super().__init__(work, (dimensions, 1, 1), c1=c1, c2=c2, dtype=dtype, threads=threads)
        random = np.random.default_rng(seed)
        self.jacobian = _thinned_hilbert(dimensions)
        self.optimum = random.standard_normal(dimensions)
        self.inputs = random.standard_normal((examples, dimensions)) @ self.jacobian.T  # J x
        self.targets = self.inputs @ self.optimum - noise * random.standard_normal(examples)

    def excess_loss(self, weights: Array) -> float:
        """The expected loss of a fresh example, less its least value: the paper's equation 1."""
        error = (weights - self.optimum) @ self.jacobian
        return float(error @ error) / 2

    def routine(self, operation: Operation) -> Routine:
        terms = new_terms(1, 1, self.size, self.dtype)
        terms.groups[0], terms.starts[1] = 1, self.size
        terms.rows[: self.size] = np.arange(self.size)
        return Routine(_evaluate, _Workspace(self.inputs, self.targets, terms), terms)

    @functools.cached_property
    def fingerprint(self) -> int:
        return zlib.crc32(self.targets.data)


def _thinned_hilbert(size: int) -> Array:
    """1 / (i + j - 1) where one of i and j, counted from 1, divides the other; else 0."""
    i, j = np.indices((size, size)) + 1
    return ((i % j == 0) | (j % i == 0)) / (i + j - 1)


def _evaluate(workspace: Any, example: int, weights: Any, scale: float, direction: Any) -> float:
    """Serves all three operations: the two derivatives cost next to nothing more."""
    inputs, targets, terms = unpack(workspace)
    score = change = 0.0
    for j in range(inputs.shape[1]):
        terms.values[j] = inputs[example, j]
    for j in range(inputs.shape[1]):  # with a store in it, the order of the sums could vary
        score += inputs[example, j] * weights[j]
        change += inputs[example, j] * direction[j]
    error = scale * score - targets[example]
    terms.residuals[0, 0], terms.products[0, 0] = error, change
    return error * error / 2
