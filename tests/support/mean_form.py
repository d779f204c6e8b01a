"""Naive counterparts of what the quasi-Newton methods and the SVRG family build on."""

import numpy as np

from crfopt.optimizers.shared.mean_form import add_mean, even_batches
from crfopt.problems.oracle import Operation
from crfopt.train.loop import choose_optimizer
from tests.support.chains import random_weights
from tests.support.stepping import NaiveChain


class MeanChain(NaiveChain):
    """The derivatives of a batch's mean loss plus its share of the penalty, by enumeration."""

    def __init__(self, **options):
        super().__init__(**options)
        self.decay = 2 * self.c2 / self.n
        self.start = random_weights(self.problem, scale=0.3)

    def mean_gradient(self, batch, w):
        return self.gradient(batch, w) / len(batch) + self.decay * w

    def mean_objective(self, batch, w):
        return self.loss(batch, w) / len(batch) + self.decay * w @ w / 2

    def mean_hessian_times(self, batch, w, v):
        return self.hessian_times(batch, w, v) / len(batch) + self.decay * v


class NaiveDiagonal:
    """The diagonal of the first inverse Hessian; `scaling` is all ones until it is renewed."""

    def __init__(self, problem):
        self.problem, self.squares, self.entries = problem, np.zeros(problem.rows), 0
        self.floor, self.scaling = None, np.ones(problem.size)

    def see(self, batch, w):
        oracle = self.problem.oracle(Operation.GRADIENT)
        terms, w = oracle.terms, np.ascontiguousarray(w)
        for example in batch:
            add_mean(oracle, np.array([example]), w, w, terms.residuals, 1.0, np.zeros_like(w))
            for g in range(terms.groups[0]):
                for e in range(terms.starts[g], terms.starts[g + 1]):
                    gradient = terms.values[e] * terms.residuals[g, : terms.width]
                    self.squares[terms.rows[e]] += gradient @ gradient
                    self.entries += 1

    def renew(self):
        if self.squares.any():
            self.floor = self.floor or 100 * self.squares.sum() / self.entries
            by_row = (self.squares + self.floor) ** -0.5
            by_row /= np.average(by_row, weights=self.squares)
            self.scaling = np.repeat(by_row, self.problem.width)


def pass_mean(iterates):
    """Pass p counts (p - 1) p (p + 1) (p + 2) times."""
    counts = [(p - 1) * p * (p + 1) * (p + 2) for p in range(1, len(iterates) + 1)]
    return np.average(iterates, axis=0, weights=counts)


def run_passes(chain, name, settings, passes=3):
    """The optimizer after so many passes from `chain.start`, and each pass's batches."""
    method = choose_optimizer(chain.problem, name, settings, seed=0)
    method.start(chain.start.copy())
    batches = []
    for _ in range(passes):
        batches.append(np.split(method.shuffled(), even_batches(chain.n, method.batch)[1:-1]))
        method.run_pass()
        method.passes += 1
    return method, batches


def bfgs_update(inverse, D, Y, c=1.0):
    """The block update on the columns of D and Y; one column is ordinary BFGS."""
    G = np.linalg.inv(D.T @ Y)
    P = np.eye(len(D)) - D @ G @ Y.T
    return c * D @ G @ D.T + P @ inverse @ P.T
