"""Linear models as problems: logistic regression, log-linear models and the SVM.

Dense input is stored as sparse rows too, so there is one code path and no zero is ever visited.
No model has an intercept of its own: give it a feature that is always 1.
"""

import functools
import zlib
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from crfopt.compiler.arrays import Array, row_width, zeros
from crfopt.errors import CrfoptError
from crfopt.kernels.terms import new_terms
from crfopt.problems.base import Problem, Routine, stiffness_of
from crfopt.problems.bound_routines import for_softmax
from crfopt.problems.dual_routines import LinearDual, hinge_dual, softmax_dual
from crfopt.problems.linear_models import mistakes as linear_mistakes
from crfopt.problems.linear_models import routines as linear_routines
from crfopt.problems.linear_models.input import (
    Matrix,
    classes_of,
    is_sparse,
    nonnegative,
    numbers,
    precision,
    sparse_rows,
)
from crfopt.problems.linear_models.routines import Examples, Linear
from crfopt.problems.oracle import Operation

# Each operation's function and workspace, given the problem and a fresh Linear.
Routines = Mapping[Operation, Callable[["LinearProblem", Linear], tuple[object, object]]]

_SOFTMAX_ROUTINES: Routines = {
    Operation.LOSS: lambda problem, linear: (linear_routines.softmax_gradient, linear),
    Operation.GRADIENT: lambda problem, linear: (linear_routines.softmax_gradient, linear),
    Operation.HESSIAN: lambda problem, linear: (linear_routines.softmax_hessian, linear),
    Operation.MISTAKE: lambda problem, linear: (linear_mistakes.softmax_mistake, linear),
    Operation.BOUND: lambda problem, linear: for_softmax(linear, by_terms=False),
    Operation.BOUND_TERM: lambda problem, linear: for_softmax(linear, by_terms=True),
    Operation.DUAL_STEP: lambda problem, linear: (softmax_dual, LinearDual(linear, step=True)),
    Operation.DUAL_SLOPE: lambda problem, linear: (softmax_dual, LinearDual(linear, step=False)),
}
_HINGE_ROUTINES: Routines = {
    Operation.LOSS: lambda problem, linear: (linear_routines.hinge_gradient, linear),
    Operation.GRADIENT: lambda problem, linear: (linear_routines.hinge_gradient, linear),
    Operation.HESSIAN: lambda problem, linear: (linear_routines.hinge_hessian, linear),
    Operation.MISTAKE: lambda problem, linear: (linear_mistakes.hinge_mistake, linear),
    Operation.DUAL_STEP: lambda problem, linear: (hinge_dual, LinearDual(linear, step=True)),
    Operation.DUAL_SLOPE: lambda problem, linear: (hinge_dual, LinearDual(linear, step=False)),
}


class LinearProblem(Problem):
    """Examples of `groups` matrix rows each, every row scored by `columns` weight columns."""

    memory_remedy = ", or use fewer features"
    routines: ClassVar[Routines] = _SOFTMAX_ROUTINES
    squared = False

    def __init__(
        self,
        matrix: Any,
        labels: Array,
        columns: int,
        log_base: Array,
        sample_weight: ArrayLike | None,
        **options: Any,
    ) -> None:
        self.groups = matrix.shape[0] // len(labels)
        self.outcomes = self.groups * columns
        starts = matrix.indptr.astype(np.int64)
        shape = matrix.shape[1], columns, row_width(columns)
        super().__init__(starts[:: self.groups], shape, dtype=matrix.dtype, **options)
        given = np.ones(len(labels)) if sample_weight is None else sample_weight
        self.data = Examples(
            starts,
            matrix.indices.astype(np.int32, copy=False),
            matrix.data,
            labels.astype(np.int32),
            nonnegative(given, "sample_weight", labels.shape),
            log_base,
        )
        self.most_entries = int(np.diff(starts[:: self.groups]).max())  # of any one example
        self.operations = set(self.routines)

    def routine(self, operation: Operation) -> Routine:
        terms = new_terms(self.width, self.groups, self.most_entries, self.dtype)
        linear = Linear(
            self.data,
            self.groups,
            step=1 if self.groups == 1 else terms.residuals.shape[1],
            terms=terms,
            table=zeros(terms.residuals.shape, self.dtype),
            outcomes=zeros(self.outcomes, np.float64),
            spare=zeros(self.outcomes, np.float64),
            squared=self.squared,
        )
        return Routine(*self.routines[operation](self, linear), terms)

    @functools.cached_property
    def fingerprint(self) -> int:
        first = zlib.crc32(self.description.encode())
        return functools.reduce(lambda crc, array: zlib.crc32(array.data, crc), self.data, first)

    def stiffness(self) -> float:
        return stiffness_of(self.data.values)

    def row_counts(self) -> Array:
        return np.bincount(self.data.ids, minlength=self.rows)

    def table_cells(self) -> Array:
        return np.full(self.examples, self.outcomes)

    def coefficients(self, weights: Array) -> Array:
        """The flat weights without padding: (features, classes) if logistic, else (features,)."""
        if np.shape(weights) != (self.size,):
            raise CrfoptError(f"the weights have shape {np.shape(weights)}; give {self.size}")
        table = np.reshape(weights, (self.rows, self.width))
        return (table[:, : self.columns] if self.columns > 1 else table[:, 0]).copy()

    def _scores(self, weights: Array, matrix: Matrix, name: str) -> Array:
        rows = sparse_rows(matrix, name, self.dtype)
        if rows.shape[1] != self.rows:
            raise CrfoptError(
                f"{name} has {rows.shape[1]} columns; give {self.rows}, as in training"
            )
        return rows @ self.coefficients(weights)


class Logistic(LinearProblem):
    """Multinomial logistic regression: p(k | x) is proportional to exp(w_k . x).

    Every class has weights, even if there are two. There is no intercept: add a column of ones.

    Args:
        X: A dense or SciPy sparse matrix, with a row for each example.
        y: Each example's class.
        c1: The L1 penalty, c1 |w|_1.
        c2: The L2 penalty, c2 |w|^2.
        sample_weight: For each example, the factor on its loss.
        dtype: float32 or float64.
        threads: The most threads to use.

    Raises:
        CrfoptError: The shapes do not agree, or a number is not finite.
    """

    description = "logistic regression"

    def __init__(
        self,
        X: Matrix,
        y: ArrayLike,
        *,
        c1: float = 0.0,
        c2: float = 0.5,
        sample_weight: ArrayLike | None = None,
        dtype: DTypeLike = np.float64,
        threads: int = 1,
    ) -> None:
        matrix = sparse_rows(X, "X", precision(dtype))
        self.classes, labels = classes_of(y, matrix.shape[0])
        count = len(self.classes)
        uniform = np.zeros((1, count))
        super().__init__(
            matrix, labels, count, uniform, sample_weight, c1=c1, c2=c2, threads=threads
        )

    def scores(self, weights: Array, X: Matrix) -> Array:
        """(examples, classes): w_k . x, whose softmax is the probabilities."""
        return self._scores(weights, X, "X")

    def predict(self, weights: Array, X: Matrix) -> Array:
        """The most probable of `classes` for each row."""
        return self.classes[self.scores(weights, X).argmax(axis=1)]


class LogLinear(LinearProblem):
    """A log-linear model: p(k | x) is proportional to h(k) exp(w . f(x, k)).

    The other arguments, and the errors, are those of `Logistic`.

    Args:
        features: An array of shape (examples, outcomes, d), or a dense or sparse matrix of those
            rows in that order.
        y: Each example's right outcome, numbered from 0.
        base: h, of shape (outcomes,) or (examples, outcomes). A zero rules an outcome out, so
            examples can differ in how many they have.
    """

    description = "a log-linear model"

    def __init__(
        self,
        features: Matrix,
        y: ArrayLike,
        *,
        base: ArrayLike | None = None,
        c1: float = 0.0,
        c2: float = 0.5,
        sample_weight: ArrayLike | None = None,
        dtype: DTypeLike = np.float64,
        threads: int = 1,
    ) -> None:
        labels = numbers(y, "y")
        if labels.ndim != 1 or len(labels) == 0:
            raise CrfoptError(f"y has shape {labels.shape}; give one outcome for each example")
        examples = len(labels)
        flat, stated = _flatten(features)
        matrix = sparse_rows(flat, "features", precision(dtype))
        outcomes = stated or matrix.shape[0] // examples
        if outcomes < 2 or matrix.shape[0] != examples * outcomes:
            raise CrfoptError(
                f"features has shape {np.shape(features)}; give the same number of outcomes, "
                f"2 or more, for each of the {examples} examples in y"
            )
        if len(bad := np.flatnonzero(~np.isin(labels, np.arange(outcomes)))):
            raise CrfoptError(
                f"y[{bad[0]}] is {labels[bad[0]]}; give a whole number from 0 to {outcomes - 1}"
            )
        labels = labels.astype(np.int32)
        log_base = _log_base(base, examples, outcomes)
        right = np.broadcast_to(log_base, (examples, outcomes))[np.arange(examples), labels]
        if len(bad := np.flatnonzero(right == -np.inf)):
            raise CrfoptError(
                f"example {bad[0]} has the outcome {labels[bad[0]]}, whose base measure is zero; "
                "make that positive, or leave the example out"
            )
        super().__init__(matrix, labels, 1, log_base, sample_weight, c1=c1, c2=c2, threads=threads)

    def scores(self, weights: Array, features: Matrix, base: ArrayLike | None = None) -> Array:
        """(examples, outcomes): log h(k) + w . f(x, k).

        `base` defaults to that of training, unless each example had its own.
        """
        flat, stated = _flatten(features)
        scores = self._scores(weights, flat, "features")
        if len(scores) % self.outcomes or stated not in (None, self.outcomes):
            raise CrfoptError(
                f"features has shape {np.shape(features)}; give {self.outcomes} outcomes for "
                "each example, as in training"
            )
        table = scores.reshape(-1, self.outcomes)
        if base is None and len(self.data.log_base) > 1:
            raise CrfoptError("each training example had its own base measure; give `base` too")
        return table + (self.data.log_base if base is None else _log_base(base, *table.shape))

    def predict(self, weights: Array, features: Matrix, base: ArrayLike | None = None) -> Array:
        """The most probable outcome of each example."""
        return self.scores(weights, features, base).argmax(axis=1)


class Svm(LinearProblem):
    """The linear SVM for two classes, of which the one that sorts last is y = +1.

    The other arguments, and the errors, are those of `Logistic`.

    Args:
        loss: "hinge" is max(0, 1 - y w . x), and "squared-hinge" is half its square.
    """

    routines = _HINGE_ROUTINES

    def __init__(
        self,
        X: Matrix,
        y: ArrayLike,
        loss: Literal["hinge", "squared-hinge"] = "hinge",
        *,
        c1: float = 0.0,
        c2: float = 0.5,
        sample_weight: ArrayLike | None = None,
        dtype: DTypeLike = np.float64,
        threads: int = 1,
    ) -> None:
        if loss not in ("hinge", "squared-hinge"):
            raise CrfoptError(f"there is no loss {loss!r}; choose from hinge, squared-hinge")
        matrix = sparse_rows(X, "X", precision(dtype))
        self.classes, labels = classes_of(y, matrix.shape[0])
        if len(self.classes) > 2:
            raise CrfoptError(
                f"y has {len(self.classes)} distinct labels, and an SVM separates 2; "
                "train one for each class against the rest, or use Logistic"
            )
        no_base = np.zeros((1, 1))
        super().__init__(matrix, labels, 1, no_base, sample_weight, c1=c1, c2=c2, threads=threads)
        self.description = f"an SVM with the {loss.replace('-', ' ')} loss"
        self.smooth = self.squared = loss == "squared-hinge"
        if not self.smooth:
            self.operations = self.operations - {Operation.HESSIAN}

    def scores(self, weights: Array, X: Matrix) -> Array:
        """(examples,): w . x, positive for classes[1]."""
        return self._scores(weights, X, "X")

    def predict(self, weights: Array, X: Matrix) -> Array:
        """One of `classes` for each row."""
        return self.classes[(self.scores(weights, X) > 0).astype(np.intp)]


def _flatten(features: Matrix) -> tuple[Matrix, int | None]:
    """A row for each example and outcome, and the number of outcomes if the shape states it."""
    if not is_sparse(features):
        features = numbers(features, "features")
    if features.ndim != 3:
        return features, None
    examples, outcomes, columns = features.shape
    return features.reshape(examples * outcomes, columns), outcomes


def _log_base(base: ArrayLike | None, examples: int, outcomes: int) -> Array:
    if base is None:
        return np.zeros((1, outcomes))
    measure = nonnegative(base, "base", (outcomes,), (examples, outcomes))
    with np.errstate(divide="ignore"):
        return np.log(measure).reshape(-1, outcomes)
