"""Small CRFs and log-linear problems, each example spelled out as a list of all its outcomes."""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from crfopt.problems.linear_models.problem import Logistic, LogLinear
from crfopt.train.loop import choose_optimizer
from tests.support.chains import enumerate_sentence, random_chain

CHAINS = {
    "chain": {},
    "chain with input-dependent moves": {"shared": False, "real_values": True, "weighted": True},
    "chain of seen pairs": {"shared": False, "pairs": True, "weighted": True},
    "chain of 18 labels": {"labels": 18, "lengths": (2, 1, 2), "states": 2},
}
KINDS = [*CHAINS, "logistic", "log-linear"]


class Outcomes(NamedTuple):
    paths: np.ndarray  # (outcomes, tokens)
    features: np.ndarray  # (outcomes, weights)
    log_base: np.ndarray
    right: int
    weight: float

    def scores(self, w):
        return self.features @ w + self.log_base

    def loss(self, w):
        return self.weight * (logsumexp(self.scores(w)) - self.scores(w)[self.right])

    def probabilities(self, w):
        return np.exp(self.scores(w) - logsumexp(self.scores(w)))

    def slope(self, p):
        """The gradient, if p is the model's distribution."""
        return self.weight * (p @ self.features - self.features[self.right])


def spelled_out(kind, **options):
    """A problem of one of KINDS, and its examples' Outcomes."""
    if kind in CHAINS:
        problem = random_chain(**{"lengths": (3, 1, 0, 4, 2, 3), **CHAINS[kind], **options})
        weights = problem.gold.importance if len(problem.gold.importance) else np.ones(99)
        examples = []
        for sentence in range(problem.examples):
            paths, features, agrees = enumerate_sentence(problem, sentence)
            parts = np.array(paths), features, np.zeros(len(paths)), agrees.argmax()
            examples.append(Outcomes(*parts, weights[sentence]))
        return problem, examples

    rng, n, count = np.random.default_rng(0), 12, 5
    labels, weights = np.arange(n) % count, rng.uniform(0.2, 3, n) * (np.arange(n) != 3)
    base = np.ones((n, count))
    if kind == "logistic":
        X = rng.normal(size=(n, 4)) * (rng.random((n, 4)) < 0.7)
        problem = Logistic(X, labels, sample_weight=weights, **options)
        features = np.einsum("nd,kc->nkdc", X, np.eye(count, problem.width)).reshape(n, count, -1)
    else:
        features = rng.normal(size=(n, count, 7))
        base = rng.uniform(0.1, 2, base.shape) * (rng.random(base.shape) < 0.6)
        base[np.arange(n), labels] = 0.5
        problem = LogLinear(features, labels, base=base, sample_weight=weights, **options)
    with np.errstate(divide="ignore"):
        columns = zip(features, np.log(base), labels, weights, strict=True)
    return problem, [Outcomes(np.arange(count)[:, None], *example) for example in columns]


def passes_of(problem, name, settings, count):
    """The optimizer itself, from zero with seed 0, after each pass."""
    method = choose_optimizer(problem, name, settings, 0)
    method.start(problem.new_vector())
    for _ in range(count):
        method.run_pass()
        method.passes += 1
        yield method
