"""One small problem of every kind, with its optimum from SciPy and its training accuracy."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from crfopt.optimize import Logistic, LogLinear, Quadratic, Svm
from tests.support.chains import enumerate_sentence, random_chain, random_weights
from tests.support.linear_models import LogCosh, choices, classification
from tests.support.reference import scipy_optimum

_CHAIN = {"lengths": [1, 2, 3, 4] * 10, "states": 8}


class Case(NamedTuple):
    problem: object
    accuracy: Callable | None = None  # of given weights, on the training examples


@functools.cache
def _labellings(pairs, dense):
    problem = random_chain(**_CHAIN, pairs=pairs, dense=dense)
    return [enumerate_sentence(problem, sentence)[:2] for sentence in range(problem.examples)]


def _chain(noise, pairs=False, dense=(), **options):
    """Labels drawn from a random CRF; without noise, its best labellings."""
    problem = random_chain(**_CHAIN, pairs=pairs, dense=dense, **options)
    rng = np.random.default_rng(0)

    def best(weights, noise=0.0):
        return np.concatenate(
            [
                paths[(features @ weights + noise * rng.gumbel(size=len(paths))).argmax()]
                for paths, features in _labellings(pairs, dense)
            ]
        )

    problem.gold.labels[:] = best(random_weights(problem), noise)
    return Case(problem, lambda weights: np.mean(best(weights) == problem.gold.labels))


def _classifier(kind, classes, noise, **options):
    X, y = classification(classes=classes, noise=noise)
    problem = kind(X, y, **options)
    return Case(problem, lambda weights: np.mean(problem.predict(weights, X) == y))


def _log_linear(noise):
    f, y, base = choices(noise=noise)
    base = base if noise else base > 0  # so that some weights get every example right
    problem = LogLinear(f, y, base=base)
    return Case(problem, lambda weights: np.mean(problem.predict(weights, f, base) == y))


# Each makes a fresh problem, given the noise in its labels.
CASES = {
    "chain": _chain,
    "chain-float32": functools.partial(_chain, dtype=np.float32),
    "seen-pairs": functools.partial(_chain, pairs=True),
    "dense": functools.partial(_chain, dense=((3, "f2"), (2, "f8"))),
    "dense-seen-pairs": functools.partial(_chain, pairs=True, dense=((3, "f4"),)),
    "partial-labels": lambda noise: Case(random_chain(**_CHAIN, partial=True)),
    "logistic": functools.partial(_classifier, Logistic, 3),
    "log-linear": _log_linear,
    "hinge": functools.partial(_classifier, Svm, 2),
    "squared-hinge": functools.partial(_classifier, Svm, 2, loss="squared-hinge"),
    "realizable": lambda noise: Case(Quadratic(100)),  # the one problem with no penalty
    "noisy-quadratic": lambda noise: Case(Quadratic(100, noise=0.1, c2=0.5)),
    "custom": lambda noise: Case(LogCosh(examples=20)),
}


def new_problem(case):
    return CASES[case](1.0).problem


@functools.cache
def optimum(case):
    if case == "hinge":
        return _hinge_optimum()
    return scipy_optimum(new_problem(case.removesuffix("-float32")))[0]


def _hinge_optimum():
    """By its smooth dual: the most of sum(a) - |sum a y x|^2 / 2 for a in [0, 1], at c2 = 1/2."""
    X, y = classification(classes=2)
    signed = X * (2 * y - 1)[:, None]

    def negated_dual(a):
        weights = a @ signed
        return weights @ weights / 2 - a.sum(), signed @ weights - 1

    options = {"ftol": 1e-15, "gtol": 1e-10}
    bounds = [(0, 1)] * len(y)
    return -minimize(negated_dual, np.zeros(len(y)), jac=True, bounds=bounds, options=options).fun
