"""An objective written in plain NumPy, which compiled optimizers reach through a C callback."""

import ctypes
import numbers
from abc import abstractmethod
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from crfopt.compiler.arrays import Array
from crfopt.errors import CrfoptError
from crfopt.kernels.terms import new_terms
from crfopt.problems.base import Problem, Routine
from crfopt.problems.oracle import Interrupted, Operation

_POINTER = ctypes.c_void_p
_ROUTINE = ctypes.CFUNCTYPE(
    ctypes.c_double, _POINTER, ctypes.c_int64, _POINTER, ctypes.c_double, _POINTER
)


class CustomProblem(Problem):
    """Subclass it to minimise J(w) = sum of your examples' losses + c1 |w|_1 + c2 |w|^2.

    Write `example_gradient`. With `example_hessian_product` too, the optimizers that need
    curvature can run; with `total_gradient`, sums over all examples are quick. The methods get
    float64 vectors of their own, and leave the penalty out.

    Args:
        examples: The number of examples.
        size: The number of weights.
        c1: The L1 penalty, c1 |w|_1.
        c2: The L2 penalty, c2 |w|^2.

    Attributes:
        convex: Set it to True, and optimizers certify their distance from the optimum.
        smooth: Set it to False if the gradient has jumps.
        fingerprint: Define this integer, and a checkpoint refuses to resume on other data.
    """

    description = "this objective"
    convex = False

    def __init__(self, examples: int, size: int, *, c1: float = 0.0, c2: float = 0.0) -> None:
        for name, count in (("examples", examples), ("size", size)):
            if not isinstance(count, numbers.Integral) or count < 1:
                raise CrfoptError(f"{name} is {count!r}; give a whole number, 1 or more")
        work = size * np.arange(examples + 1)
        super().__init__(work, (int(size), 1, 1), c1=c1, c2=c2, dtype=np.float64, threads=1)
        self.operations = {Operation.LOSS, Operation.GRADIENT}
        if type(self).example_hessian_product is not CustomProblem.example_hessian_product:
            self.operations = self.operations | {Operation.HESSIAN}

    @abstractmethod
    def example_gradient(self, example: int, weights: Array) -> tuple[float, ArrayLike]:
        """One example's loss and its gradient."""

    def example_hessian_product(self, example: int, weights: Array, direction: Array) -> ArrayLike:
        """The Hessian of one example's loss, times `direction`."""
        raise CrfoptError(f"{type(self).__name__} has no example_hessian_product; write one")

    def total_gradient(self, weights: Array) -> tuple[float, ArrayLike]:
        """The sum of all examples' losses and its gradient."""
        return self._add_up(range(self.examples), weights)

    # Sums stay in Python, where an exception takes its usual course.

    def loss(self, weights: Array, examples: Array | None = None) -> float:
        if examples is not None:
            return self._add_up(examples.tolist(), weights)[0]
        return self._pair("total_gradient", weights)[0]

    def loss_and_gradient(self, weights: Array, out: Array) -> float:
        loss, gradient = self._pair("total_gradient", weights)
        out[:] = gradient + 2 * self.c2 * weights
        self.oracle(Operation.GRADIENT).calls[0] += self.examples
        return loss

    def curvature_product(
        self, operation: Operation, weights: Array, direction: Array, out: Array
    ) -> None:
        examples = self._until_stopped(range(self.examples))
        products = (self._product(example, weights, direction) for example in examples)
        out[:] = sum(products, 2 * self.c2 * direction)
        self.oracle(operation).calls[0] += self.examples

    def row_counts(self) -> Array:
        return np.full(self.size, self.examples)

    def routine(self, operation: Operation) -> Routine:
        """Its terms are of width 1, with the gradient as group 0 and the product as group 1."""
        size, groups = self.size, 2 if operation is Operation.HESSIAN else 1
        terms = new_terms(1, groups, groups * size, self.dtype)
        terms.groups[0], terms.starts[:] = groups, size * np.arange(groups + 1)
        terms.rows[: groups * size] = np.tile(np.arange(size), groups)
        terms.residuals[0, 0] = terms.products[1:, 0] = 1.0
        vector_at: Any = (ctypes.c_double * size).from_address

        def answer(_: int, example: int, weights: int, scale: float, direction: int) -> float:
            try:
                point = scale * np.frombuffer(vector_at(weights))
                loss, terms.values[:size] = self._pair("example_gradient", point, example)
                if operation is Operation.HESSIAN:
                    along = np.frombuffer(vector_at(direction))
                    terms.values[size:] = self._product(example, point, along)
                return loss
            except BaseException as error:  # it cannot cross compiled code; the loop raises it
                self.failure, self.stop[0] = error, True
                return np.nan

        return Routine(_ROUTINE(answer), None, terms)

    def _link(self, routine: Routine) -> tuple[int, Array]:
        return ctypes.cast(routine.function, _POINTER).value or 0, np.zeros(0, np.uint8)

    def _until_stopped(self, examples: Iterable[int]) -> Iterator[int]:
        for example in examples:
            if self.stop[0] and not self.failure:  # a failed run leaves the flag set
                raise Interrupted
            yield example

    def _add_up(self, examples: Iterable[int], weights: Array) -> tuple[float, Array]:
        total, summed = 0.0, np.zeros(self.size)
        for example in self._until_stopped(examples):
            loss, gradient = self._pair("example_gradient", weights, example)
            total += loss
            summed += gradient
        return total, summed

    def _pair(self, method: str, weights: Array, *example: int) -> tuple[float, Array]:
        """The loss and gradient that one of the subclass's methods returns, checked."""
        answer = getattr(self, method)(*example, np.array(weights, np.float64))
        try:
            loss, gradient = answer
            loss = float(loss)
        except (TypeError, ValueError):
            raise CrfoptError(
                f"{type(self).__name__}.{method} returned {answer!r:.60}; "
                "return the loss, a number, and then its gradient"
            ) from None
        return loss, self._vector(method, gradient)

    def _product(self, example: int, weights: Array, direction: Array) -> Array:
        product = self.example_hessian_product(example, weights.copy(), direction.copy())
        return self._vector("example_hessian_product", product)

    def _vector(self, method: str, given: Any) -> Array:
        if np.shape(given) != (self.size,):
            raise CrfoptError(
                f"{type(self).__name__}.{method} returned a vector of shape {np.shape(given)}; "
                f"return one of shape ({self.size},), like the weights"
            )
        return np.asarray(given, np.float64)
