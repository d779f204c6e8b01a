"""scikit-learn classifiers over the linear problems, trained by any of the optimizers."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from typing import Any, Literal, Self

import numpy as np
from scipy import sparse, special
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from crfopt.compiler.arrays import Array
from crfopt.errors import CrfoptError
from crfopt.estimator import conclude, show_pass
from crfopt.problems.linear_models.input import Matrix, nonnegative
from crfopt.problems.linear_models.problem import LinearProblem, Logistic, Svm
from crfopt.train.arguments import check_flag, check_real, check_whole
from crfopt.train.config import SOLVER, TrainConfig
from crfopt.train.loop import minimize
from crfopt.train.trace import Status

__all__ = ["LogLinearClassifier", "SvmClassifier"]


class _LinearClassifier(ClassifierMixin, BaseEstimator, ABC):
    def __init__(
        self,
        *,
        optimizer: str = "lbfgs",
        settings: Mapping[str, Any] | None = None,
        c1: float = 0.0,
        c2: float = 0.5,
        fit_intercept: bool = True,
        passes: int | None = None,
        tol: float | None = None,
        seed: int = 0,
        threads: int = 1,
        verbose: bool = False,
    ) -> None:
        self.optimizer = optimizer
        self.settings = settings
        self.c1 = c1
        self.c2 = c2
        self.fit_intercept = fit_intercept
        self.passes = passes
        self.tol = tol
        self.seed = seed
        self.threads = threads
        self.verbose = verbose

    @abstractmethod
    def _problems(self, X: Matrix, labels: Array, count: int, **options: Any) -> Iterator[Any]:
        """The problems whose coefficients, side by side, score the `count` classes."""

    def fit(self, X: Matrix, y: Any, sample_weight: Any = None) -> Self:
        """Train on a dense or sparse matrix, in float32 if it holds that. Returns itself."""
        self._check_parameters()
        X, y = validate_data(self, X, y, accept_sparse="csr", dtype=[np.float64, np.float32])
        check_classification_targets(y)
        classes, labels = np.unique(y, return_inverse=True)
        if len(classes) < 2:
            raise CrfoptError(f"y has only one class, {classes[0]}; give at least 2 classes")
        if sample_weight is not None:
            sample_weight = nonnegative(sample_weight, "sample_weight", labels.shape)
            if not sample_weight.any():
                raise CrfoptError("every sample weight is zero; give some a positive one")
        if self.fit_intercept:
            X = sparse.hstack([sparse.csr_array(X), np.ones((len(y), 1), X.dtype)], format="csr")

        options = {"c1": self.c1, "c2": self.c2, "dtype": X.dtype, "threads": self.threads}
        columns, results = [], []
        for problem in self._problems(
            X, labels, len(classes), **options, sample_weight=sample_weight
        ):
            results.append(self._solve(problem))
            columns.append(problem.coefficients(results[-1].weights))
            if results[-1].status is Status.INTERRUPTED:
                raise KeyboardInterrupt
        table = np.column_stack(columns).T
        if len(table) == 2:  # scikit-learn wants one row for two classes
            table = table[1:] - table[:1]
        self.classes_, self.coef_ = classes, table[:, : self.n_features_in_].copy()
        self.intercept_ = table[:, -1].copy() if self.fit_intercept else np.zeros(len(table))
        self.objective_ = sum(result.objective for result in results)
        self.n_iter_ = max(result.passes for result in results)
        conclude(max(results, key=lambda result: result.passes), self.tol)
        return self

    def _check_parameters(self) -> None:
        TrainConfig(**{name: getattr(self, name) for name in SOLVER})  # which checks them
        for name in ("c1", "c2", "threads", "fit_intercept"):
            if getattr(self, name) is None:
                raise CrfoptError(f"{name} is None; give a value, or leave it out")
        check_real("c1", self.c1)
        check_real("c2", self.c2)
        check_whole("threads", self.threads, 1)
        check_flag("fit_intercept", self.fit_intercept)

    def _solve(self, problem: LinearProblem) -> Any:
        return minimize(
            problem,
            self.optimizer,
            self.settings,
            passes=self.passes,
            tol=self.tol,
            seed=self.seed,
            callback=show_pass if self.verbose else None,
        )

    def decision_function(self, X: Matrix) -> Array:
        """Each class's score; with two classes, only by how much the second leads."""
        check_is_fitted(self, "coef_")
        X = validate_data(self, X, accept_sparse="csr", reset=False)
        scores = X @ self.coef_.T + self.intercept_
        return scores[:, 0] if len(self.classes_) == 2 else scores

    def predict(self, X: Matrix) -> Array:
        """The class with the highest score."""
        best = self._scores(X).argmax(axis=1)
        return self.classes_[best]

    def _scores(self, X: Matrix) -> Array:
        scores = self.decision_function(X)
        return np.column_stack([np.zeros_like(scores), scores]) if scores.ndim == 1 else scores

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


class LogLinearClassifier(_LinearClassifier):
    """Multinomial logistic regression: the summed log loss + c1 |w|_1 + c2 |w|^2.

    The other parameters are those of `crfopt.CRF`.

    Args:
        fit_intercept: Add a feature that is always 1. Its weight is penalised like any other.

    Attributes:
        classes_: The classes, sorted.
        coef_: A row of weights for each class; one row if there are two classes.
        intercept_: A number for each of those rows.
        objective_: The objective at the end of training.
        n_iter_: The passes made.
    """

    def _problems(self, X: Matrix, labels: Array, count: int, **options: Any) -> Iterator[Any]:
        yield Logistic(X, labels, **options)

    def predict_proba(self, X: Matrix) -> Array:
        """Each class's probability."""
        return special.softmax(self._scores(X), axis=1)

    def predict_log_proba(self, X: Matrix) -> Array:
        """The logarithm of each class's probability."""
        return special.log_softmax(self._scores(X), axis=1)


class SvmClassifier(_LinearClassifier):
    """The linear SVM; with more than two classes, one for each against the rest.

    `loss` is "squared-hinge", or "hinge", which needs an optimizer such as sdca or sgd. The rest
    is as for LogLinearClassifier.
    """

    def __init__(
        self,
        loss: Literal["hinge", "squared-hinge"] = "squared-hinge",
        *,
        optimizer: str = "lbfgs",
        settings: Mapping[str, Any] | None = None,
        c1: float = 0.0,
        c2: float = 0.5,
        fit_intercept: bool = True,
        passes: int | None = None,
        tol: float | None = None,
        seed: int = 0,
        threads: int = 1,
        verbose: bool = False,
    ) -> None:
        self.loss = loss
        super().__init__(
            optimizer=optimizer,
            settings=settings,
            c1=c1,
            c2=c2,
            fit_intercept=fit_intercept,
            passes=passes,
            tol=tol,
            seed=seed,
            threads=threads,
            verbose=verbose,
        )

    def _problems(self, X: Matrix, labels: Array, count: int, **options: Any) -> Iterator[Any]:
        for positive in range(count) if count > 2 else [1]:
            yield Svm(X, labels == positive, self.loss, **options)
