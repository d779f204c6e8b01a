import threading
import time

import numpy as np
import pytest
from scipy.special import expit

from crfopt.errors import CrfoptError
from crfopt.problems.oracle import Interrupted, Operation
from crfopt.train.loop import minimize
from crfopt.train.trace import Status
from tests.support.chains import random_chain, random_weights
from tests.support.outcomes import KINDS, passes_of, spelled_out
from tests.support.reference import scipy_optimum


def scan(scores, features, terms):
    """The 2013 paper's Algorithm 1: log Z and its gradient; the terms q join `terms`."""
    log_z, mean = -np.inf, 0 * features[0]
    for score, feature in zip(scores, features, strict=True):
        if score > -np.inf:
            r = score - log_z
            if r < np.inf:
                terms.append(np.sqrt(np.tanh(r / 2) / (2 * r) if r else 0.25) * (feature - mean))
            log_z, mean = np.logaddexp(log_z, score), mean + expit(r) * (feature - mean)
    return log_z, mean


def naive_terms(example, w):
    """Scan the first token's labels for each value of the second, and so on to the last."""
    length, labels = example.paths.shape[1], example.paths.max(initial=0) + 1
    scores, terms = example.scores(w), []
    features = example.features
    for t in range(length):
        scores, features = scores.reshape(labels, -1), features.reshape(labels, -1, len(w))
        found = [[] for _ in scores.T]
        results = [scan(scores[:, i], features[:, i], found[i]) for i in range(len(found))]
        scores, features = map(np.array, zip(*results, strict=True))
        later = labels ** max(0, length - t - 2)  # tokens after the next change none of the terms
        terms += [q for some in found[::later] for q in some]
    return np.sqrt(example.weight) * np.reshape(terms, (-1, len(w)))


def naive_curvature(problem, examples, w):
    terms = np.concatenate([naive_terms(example, w) for example in examples])
    return terms.T @ terms + 2 * problem.c2 * np.eye(problem.size)


def product(problem, w, direction):
    out = problem.new_vector()
    problem.curvature_product(Operation.BOUND, w, direction, out)
    return out


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("scale", [0, 1, 1000])
def test_products_match_the_terms_and_the_bound_lies_above_the_objective(kind, scale):
    problem, examples = spelled_out(kind)
    w, gradient = random_weights(problem, scale=scale), problem.new_vector()
    sigma = naive_curvature(problem, examples, w)
    here = problem.loss_and_gradient(w, gradient) + problem.penalty(w)
    shifts = [random_weights(problem, seed, 10.0 ** (seed % 6 - 3)) for seed in range(2, 32)]
    for shift in [*shifts, -w, -2 * w]:  # the bound touches again where the scores are mirrored
        curved = product(problem, w, shift)
        np.testing.assert_allclose(curved, sigma @ shift, atol=1e-9 * np.abs(shift).max())
        there = sum(example.loss(w + shift) for example in examples) + problem.penalty(w + shift)
        assert there <= here + gradient @ shift + shift @ curved / 2 + 1e-12 * here


@pytest.mark.parametrize("kind", KINDS)
def test_a_fully_solved_step_is_the_papers(kind):
    problem, examples = spelled_out(kind)
    w, steps = np.zeros(problem.size), 0
    for method in passes_of(
        problem, "bound", {"products": 999, "residual": 1e-12, "eta0": 1.5}, 999
    ):
        if not np.allclose(method.weights(), w, rtol=0, atol=1e-8):
            gradient = sum(e.slope(e.probabilities(w)) for e in examples) + 2 * problem.c2 * w
            w = w - 1.5 * np.linalg.solve(naive_curvature(problem, examples, w), gradient)
            np.testing.assert_allclose(method.weights(), w, atol=1e-8)
            if (steps := steps + 1) == 3:
                break
    assert steps == 3


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("settings", [{}, {"products": 1, "eta0": 1.99}])
def test_bound_never_raises_the_objective(kind, settings):
    """A step that failed to lower J would end the run short of the optimum."""
    problem, _ = spelled_out(kind)
    least, _ = scipy_optimum(problem)
    seen, start = [], random_weights(problem, scale=3)
    watch = {"callback": lambda _, w: seen.append(problem.objective(w)), "passes": 20_000}
    result = minimize(problem, "bound", settings, tol=1e-6, start=start, **watch)
    assert result.status is Status.CERTIFIED
    assert (np.diff(seen) <= 0).all()
    assert all(record.objective - record.gap <= least for record in result.trace)


def test_bound_runs_without_a_penalty():
    problem, _ = spelled_out("log-linear", c2=0)
    result = minimize(problem, "bound", tol=1e-10)
    assert result.objective == pytest.approx(scipy_optimum(problem)[0], rel=1e-8)


def sketched(factor, diagonal, terms):
    """Rank k plus a diagonal after taking in these terms, by the singular value decomposition."""
    for q in terms:
        _, lengths, rows = np.linalg.svd(np.vstack([factor, q]), full_matrices=False)
        factor, dropped = np.split(lengths[:, None] * rows, [-1])
        diagonal = diagonal + np.abs(dropped).sum() * np.abs(dropped[0])
    return factor, diagonal


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("rank", "batch"), [(0, 1), (0, 4), (1, 1), (3, 2)])
def test_stochastic_bound_follows_the_naive_algorithm(kind, rank, batch):
    """It starts away from zero, where symmetry ties the directions that a sketch could drop."""
    problem, examples = spelled_out(kind, c2=0.7)
    n, d, c = len(examples), problem.size, 2 * problem.c2
    w = random_weights(problem)
    settings = {"rank": rank, "batch": batch, "eta0": 1.3}
    found = minimize(problem, "stochastic-bound", settings, passes=2, start=w).weights
    for done in range(2):
        mu, exact, factor, diagonal = np.zeros(d), c * np.eye(d), np.zeros((rank, d)), np.full(d, c)
        order = np.random.default_rng([0, done, 0]).permutation(n)
        for chosen in np.split(order, range(batch, n, batch)):
            for example in (examples[i] for i in chosen):
                mu += example.slope(example.probabilities(w)) + c * w / n
                terms = naive_terms(example, w)
                exact += terms.T @ terms
                if rank:
                    own, diagonal = sketched(np.zeros((rank, d)), diagonal, terms)
                    factor, diagonal = sketched(factor, diagonal, own)
            sigma = factor.T @ factor + np.diag(diagonal) if rank else exact
            w = w - 1.3 * len(chosen) / n * np.linalg.solve(sigma, mu)
        assert np.linalg.eigvalsh(sigma - exact).min() > -1e-10
    np.testing.assert_allclose(found, w, atol=1e-8)


@pytest.mark.parametrize(("name", "settings"), [("bound", {}), ("stochastic-bound", {"rank": 1})])
def test_defaults_come_near_the_optimum_in_float32(name, settings):
    sizes = {"lengths": [5] * 40, "states": 30}
    result = minimize(random_chain(**sizes, dtype=np.float32), name, settings)
    least, _ = scipy_optimum(random_chain(**sizes))
    assert result.objective == pytest.approx(least, rel=1e-5 if name == "bound" else 0.05)


def test_full_rank_refuses_a_large_crf_at_once():
    with pytest.raises(CrfoptError, match=r"TB of memory.*--set rank=1"):
        minimize(random_chain(states=10**6), "stochastic-bound", {"rank": 0})


@pytest.mark.parametrize("rank", [0, 2])
def test_stochastic_bound_stops_inside_a_sentence(rank):
    """The only sentence has 190,000 terms, so a check between examples would come too late."""
    problem = random_chain(lengths=[500], labels=20, states=20)
    list(passes_of(random_chain(), "stochastic-bound", {"eta0": 1}, 1))  # compiles
    asked = problem.oracle(Operation.BOUND_TERM).calls

    def interrupt():
        while asked[0] < 3:
            time.sleep(0.001)
        problem.stop[0] = True

    threading.Thread(target=interrupt, daemon=True).start()
    with pytest.raises(Interrupted):
        list(passes_of(problem, "stochastic-bound", {"rank": rank, "eta0": 1}, 1))
    assert asked[0] < 100_000
