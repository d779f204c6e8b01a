import numpy as np
import pytest
from scipy.special import xlogy
from sklearn.svm import LinearSVC

from crfopt.errors import CrfoptError
from crfopt.problems.linear_models.problem import Svm
from crfopt.train.checkpoint import Checkpoint
from crfopt.train.loop import minimize
from crfopt.train.trace import Status
from tests.support.chains import random_chain, random_weights
from tests.support.outcomes import KINDS, passes_of, spelled_out
from tests.support.reference import scipy_optimum

SIZES = {"lengths": [5] * 40, "states": 30}


def naive_order(done, gaps, draw):
    n = len(gaps)
    part = np.array_split(np.random.default_rng([0, done, 0]).permutation(n), 4)[draw]
    if done == 0 or len(part) == 0:
        return part
    rng, ends = (
        np.random.default_rng([0, done, 1 + draw]),
        np.cumsum(0.8 * gaps / gaps.sum() + 0.2 / n),
    )
    marks = (np.arange(len(part)) + rng.random()) / len(part)
    return rng.permutation([np.argmax(ends > mark) for mark in marks])


@pytest.mark.parametrize("kind", KINDS)
def test_follows_naive_ascent_on_whole_distributions(kind):
    problem, examples = spelled_out(kind, c2=0.3)
    c, w = 2 * problem.c2, np.zeros(problem.size)
    mixtures = [np.eye(len(example.paths))[example.right] for example in examples]
    intercepts, gaps = np.zeros((2, len(examples)))
    for done, method in enumerate(passes_of(problem, "sdca", {}, 4)):
        for i in (i for draw in range(4) for i in naive_order(done, gaps, draw)):
            example, mu = examples[i], mixtures[i]
            nu = example.probabilities(w)
            change = example.slope(nu) - example.slope(mu)
            gaps[i] = max(0, example.loss(w) - intercepts[i] - example.slope(mu) @ w)
            apart = [np.abs(np.bincount(labels, nu - mu)).sum() for labels in example.paths.T]
            j = example.weight * max(apart, default=0) ** 2
            gamma = min(1, (gaps[i] + j / 2) / max(change @ change / c + j, 1e-300))
            tangent = example.loss(w) - example.slope(nu) @ w
            intercepts[i] += gamma * (tangent - intercepts[i]) + gamma * (1 - gamma) * j / 2
            mixtures[i], w = mu + gamma * (nu - mu), w - gamma * change / c
        np.testing.assert_allclose(method.state.iterate, w, atol=1e-10)
        assert method.lower_bound() == pytest.approx(intercepts.sum() - c * w @ w / 2, rel=1e-10)

        for example, mu, intercept in zip(examples, mixtures, intercepts, strict=True):
            entropy = (xlogy(mu, np.exp(example.log_base)) - xlogy(mu, mu)).sum()
            assert intercept <= example.weight * (entropy - example.log_base[example.right]) + 1e-12


@pytest.mark.parametrize("kind", KINDS)
def test_the_dual_rises_to_the_optimum_and_never_past_it(kind):
    problem, _ = spelled_out(kind)
    least, _ = scipy_optimum(problem)
    result = minimize(problem, "sdca", tol=1e-8)
    assert result.status is Status.CERTIFIED
    assert all(record.objective - record.gap <= least for record in result.trace)
    assert result.objective == pytest.approx(least, rel=1e-8)
    assert result.objective == pytest.approx(problem.objective(result.weights), rel=1e-13)


@pytest.mark.parametrize(
    "shape",
    [
        {"c2": 0.5},
        {"c2": 0.01, "weighted": True, "real_values": True},
        {"c2": 50.0, "pairs": True, "shared": False, "weighted": True},
        {"c2": 0.5, "lengths": [300] * 4, "labels": 20, "states": 3000},
    ],
)
def test_the_bound_is_true_in_float32_and_the_run_ends_by_itself(shape):
    least, _ = scipy_optimum(random_chain(**SIZES | shape))
    result = minimize(random_chain(**SIZES | shape, dtype=np.float32), "sdca", passes=20_000)
    assert result.status is Status.CONVERGED
    assert least * (1 - 1e-5) < max(r.objective - r.gap for r in result.trace) <= least


def test_drift_of_the_iterate_cannot_raise_the_bound():
    problem = random_chain(**SIZES)
    least, _ = scipy_optimum(problem)
    for method in passes_of(problem, "sdca", {}, 30):
        assert method.lower_bound() <= least
        method.state.iterate[:] *= 0.9


@pytest.mark.parametrize("loss", ["hinge", "squared-hinge"])
def test_certifies_liblinears_svm(loss):
    rng = np.random.default_rng(0)
    X, weights = rng.normal(size=(80, 6)), rng.uniform(0.5, 2, 80)
    y = X[:, 0] + rng.normal(size=80) > 0
    problem = Svm(X, y, loss, sample_weight=weights, c2=2.0)
    C = 1 / (2 * problem.c2) / (1 if loss == "hinge" else 2)
    peer = LinearSVC(
        loss=loss.replace("-", "_"), C=C, fit_intercept=False, tol=1e-10, max_iter=10**6
    )
    least = problem.objective(peer.fit(X, y, weights).coef_[0])
    result = minimize(problem, "sdca", tol=1e-7)
    assert result.status is Status.CERTIFIED
    assert all(record.objective - record.gap <= least for record in result.trace)
    assert result.objective == pytest.approx(least, rel=1e-7)


def test_a_start_at_the_optimum_is_certified_at_once():
    problem = random_chain(**SIZES)
    _, weights = scipy_optimum(problem)
    result = minimize(problem, "sdca", tol=1e-9, start=weights)
    assert (result.status, result.passes) == (Status.CERTIFIED, 1)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_recovers_from_a_start_with_extreme_scores(dtype):
    least, _ = scipy_optimum(random_chain(**SIZES))
    problem = random_chain(**SIZES, dtype=dtype)
    result = minimize(problem, "sdca", tol=1e-4, start=random_weights(problem, scale=1e3))
    assert result.status is Status.CERTIFIED
    assert all(record.objective - record.gap <= least for record in result.trace)


@pytest.mark.parametrize("name", ["sdca", "bound", "stochastic-bound"])
def test_resumes_to_the_same_weights(name, tmp_path):
    problem, path = random_chain(**SIZES), tmp_path / "checkpoint"
    minimize(problem, name, passes=3, checkpoint=Checkpoint(path))
    resumed = minimize(problem, name, passes=14, checkpoint=Checkpoint(path, resume=True))
    np.testing.assert_array_equal(resumed.weights, minimize(problem, name, passes=14).weights)


@pytest.mark.parametrize("name", ["sdca", "stochastic-bound"])
@pytest.mark.parametrize(
    ("shape", "words"), [({"c2": 0}, "set c2 above 0"), ({"partial": True}, "partial labels")]
)
def test_refuses(name, shape, words):
    with pytest.raises(CrfoptError, match=words):
        minimize(random_chain(**shape), name)


def test_far_from_the_tolerance_it_looks_less_often_and_stops_as_soon():
    problem = random_chain(lengths=[5] * 40, states=30)
    every_pass = minimize(problem, "sdca", passes=60).trace
    first = next(each for each in every_pass if each.gap <= 1e-6 * (each.objective - each.gap))
    result = minimize(problem, tol=1e-6)
    assert result.passes == first.passes
    assert result.trace[3].objective == result.trace[0].objective > every_pass[3].objective
    assert minimize(problem, tol=1e-6, passes=3).objective == pytest.approx(every_pass[2].objective)


def test_auto_leaves_long_sequences_to_lbfgs():
    problem = random_chain(lengths=[2000, 3, 3, 3], states=30)
    result, dual = (minimize(problem, name, tol=1e-3, passes=80) for name in ("auto", "sdca"))
    assert result.status is Status.CERTIFIED and dual.status is Status.BUDGET
