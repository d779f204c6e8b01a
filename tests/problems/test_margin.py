"""The chain CRF's loss under a margin, against enumeration; and when `auto` uses it."""

import numpy as np
import pytest
from scipy.special import logsumexp

from crfopt.compiler.jit import compiled
from crfopt.kernels.terms import scatter
from crfopt.problems.crf.problem import ChainProblem
from crfopt.problems.oracle import Operation, ask
from crfopt.train.loop import minimize
from tests.support.chains import enumerate_sentence, random_chain, random_weights


def with_margins(problem):
    labels = problem.layout.labels
    costs = np.random.default_rng(3).uniform(0, 3, (labels, labels)) * (1 - np.eye(labels))
    gold = problem.gold._replace(margins=costs.astype(np.float32))
    return ChainProblem(problem.layout, problem.encoded, gold, dtype=problem.dtype)


@compiled
def add_gradient(oracle, sentence, weights, out):
    loss = ask(oracle, sentence, weights, 1.0)
    scatter(oracle.terms, oracle.terms.residuals, 1.0, out)
    return loss


@pytest.mark.parametrize("shape", [{}, {"shared": False}, {"pairs": True}], ids=str)
def test_loss_and_gradient_match_enumeration(shape):
    problem = with_margins(random_chain(**shape))
    weights, starts = random_weights(problem), problem.encoded.starts
    for sentence in range(problem.examples):
        paths, features, agrees = enumerate_sentence(problem, sentence)
        known = problem.gold.labels[starts[sentence] : starts[sentence + 1]]
        scores = features @ weights + problem.gold.margins[known, paths].sum(axis=1, dtype=float)
        gradient = problem.new_vector()
        loss = add_gradient(problem.oracle(Operation.MARGIN), sentence, weights, gradient)
        assert loss == pytest.approx(logsumexp(scores) - scores[agrees].item())
        expected = np.exp(scores - logsumexp(scores)) @ features - features[agrees][0]
        np.testing.assert_allclose(gradient, expected, atol=1e-10)


def test_the_quick_route_learns_under_the_margin_but_reports_the_plain_objective():
    plain = random_chain()
    result = minimize(with_margins(plain))
    assert result.objective == pytest.approx(plain.objective(result.weights))
    assert np.abs(result.weights - minimize(plain).weights).max() > 0.05


def test_a_tolerance_leads_to_the_plain_optimum():
    plain = random_chain()
    found, optimum = minimize(with_margins(plain), tol=1e-8), minimize(plain, "lbfgs", tol=1e-10)
    assert found.objective == pytest.approx(optimum.objective, rel=1e-7)
