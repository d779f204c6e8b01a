"""sgd, asgd, adagrad, smd and sgdqn against naive transcriptions, step for step."""

import math

import numpy as np
import pytest
from sklearn.datasets import load_digits

from crfopt.errors import CrfoptError, DivergenceError
from crfopt.optimizers.shared.pacing import automatic_skip
from crfopt.problems.linear_models.problem import Logistic, Svm
from crfopt.train.checkpoint import Checkpoint
from crfopt.train.loop import minimize
from tests.support.chains import random_chain, random_weights
from tests.support.mean_form import pass_mean
from tests.support.reference import scipy_optimum
from tests.support.stepping import LAYOUTS, NaiveChain, assert_same, run

every_layout = pytest.mark.parametrize("layout", LAYOUTS, ids=str)
every_batch = pytest.mark.parametrize("batch", [1, 3])

FORMS = [
    ("sgd", {}),
    ("sgd", {"penalty": "skip"}),
    ("asgd", {}),
    ("smd", {}),
    ("smd", {"dense": True}),
    ("sgdqn", {}),
    ("sgdqn", {"corrected": False}),
]


def penalty_per_step(chain, batch):
    return 2 * chain.c2 / math.ceil(chain.n / batch)


def sgd_iterates(chain, batches, gain, lam):
    w = np.zeros(chain.problem.size)
    for t, batch in enumerate(batches):
        w = w - gain(t) * (lam * w + chain.gradient(batch, w))
        yield w


@every_layout
@every_batch
@pytest.mark.parametrize("penalty", ["scale", "dense"])
@pytest.mark.parametrize(
    ("settings", "gain"),
    [
        ({"schedule": "constant"}, lambda t, lam: 0.3),
        ({"schedule": "1/t"}, lambda t, lam: 0.3 / (t + 1)),
        ({"tau": 5}, lambda t, lam: 0.3 * 5 / (5 + t)),
        ({}, lambda t, lam: 0.3 / (1 + 0.3 * lam * t)),
    ],
)
def test_sgd(layout, batch, penalty, settings, gain):
    chain = NaiveChain(**layout)
    given = {"eta0": 0.3, "batch": batch, "penalty": penalty, **settings}
    method, batches = run(chain.problem, "sgd", given)
    lam = penalty_per_step(chain, batch)
    *_, w = sgd_iterates(chain, batches, lambda t: gain(t, lam), lam)
    assert_same(method.weights(), w)


@every_layout
@pytest.mark.parametrize("skip", [1, 4])
def test_sgd_with_skip_is_svmsgd2(layout, skip):
    chain = NaiveChain(**layout)
    lam, t0 = penalty_per_step(chain, 1), 20
    settings = {"eta0": 1 / (lam * t0), "penalty": "skip", "skip": skip}
    method, batches = run(chain.problem, "sgd", settings)
    w = np.zeros(chain.problem.size)
    for t, batch in enumerate(batches):
        w -= chain.gradient(batch, w) / (lam * (t + t0))
        if (t + 1) % skip == 0:
            w *= 1 - skip / (t + t0)
    assert_same(method.weights(), w)


@every_layout
@every_batch
@pytest.mark.parametrize("delay", [0, 1, 3])
def test_asgd(layout, batch, delay):
    chain = NaiveChain(**layout)
    method, batches = run(chain.problem, "asgd", {"eta0": 0.3, "batch": batch, "delay": delay})
    lam = penalty_per_step(chain, batch)
    iterates = list(sgd_iterates(chain, batches, lambda t: 0.3 / (1 + 0.3 * lam * t) ** 0.75, lam))
    averaged = iterates[delay * len(batches) // 3 :] or iterates[-1:]
    assert_same(method.weights(), np.mean(averaged, axis=0))


@pytest.mark.parametrize("factor", [0.4, 0.0, -0.4])
def test_asgd_when_the_scale_factor_collapses(factor):
    chain = NaiveChain(c2=35.0)
    lam = penalty_per_step(chain, 1)
    eta = (1 - factor) / lam
    method, batches = run(chain.problem, "asgd", {"eta0": eta, "power": 0, "delay": 0})
    assert_same(
        method.weights(), np.mean(list(sgd_iterates(chain, batches, lambda t: eta, lam)), 0)
    )


@every_batch
def test_adagrad(batch):
    chain = NaiveChain(real_values=True, weighted=True)
    problem, (starts, states, *_) = chain.problem, chain.problem.encoded
    method, batches = run(problem, "adagrad", {"eta0": 0.4, "batch": batch})
    w, squares = np.zeros((problem.rows, problem.width)), np.ones(problem.rows)
    occurrences = chain.reads(range(chain.n))[:: problem.width]

    def entries(i):
        """The row and the gradient of each attribute of each token, then of the transitions."""
        paths, features, gold = chain.sentences[i]
        p = np.exp(features @ w.ravel())
        excess = chain.importance[i] * (p / p.sum() - gold)
        for t, token in enumerate(range(starts[i], starts[i + 1])):
            residual = np.bincount(np.array(paths)[:, t], excess, problem.width)
            for e in range(states.starts[token], states.starts[token + 1]):
                yield states.ids[e], states.values[e] * residual
        if len(paths[0]) > 1:
            gradient = (excess @ features).reshape(w.shape)
            yield from list(enumerate(gradient))[problem.layout.state_rows :]

    for chosen in batches:
        for row, g in [entry for i in chosen for entry in entries(i)]:
            squares[row] += g @ g
            eta = 0.4 / np.sqrt(squares[row])
            w[row] = (w[row] - eta * g) / (1 + eta * 2 * chain.c2 / occurrences[row])
    assert_same(method.weights(), w.ravel())


@every_layout
@every_batch
@pytest.mark.parametrize("dense", [False, True])
@pytest.mark.parametrize(("mu", "decay", "guard"), [(0.1, 1.0, False), (3.0, 0.8, True)])
def test_smd(layout, batch, dense, mu, decay, guard):
    chain = NaiveChain(**layout)
    settings = {"eta0": 0.2, "batch": batch, "dense": dense, "mu": mu, "decay": decay}
    method, batches = run(chain.problem, "smd", settings | {"guard": guard})
    w, v, eta = np.zeros((3, chain.problem.size)) + np.array([[0], [0], [0.2]])
    for chosen in batches:
        lam = 2 * chain.c2 * chain.reads(chosen) / np.maximum(1, chain.reads(range(chain.n)))
        lam = penalty_per_step(chain, batch) if dense else lam
        g = chain.gradient(chosen, w) + lam * w
        hv = chain.hessian_times(chosen, w, v) + lam * v
        if guard and v.any():
            hv *= min(1, 2 * v @ hv / (hv @ (eta * hv) or 1))
        eta = eta * np.clip(1 - mu * g * v, 0.5, 2 if guard else np.inf)
        w, v = w - eta * g, np.where(lam > 0, decay * v - eta * (g + decay * hv), v)
    assert_same(method.weights(), w)
    assert_same(method.state.gains, eta)


@every_layout
@pytest.mark.parametrize("dense", [False, True])
def test_smd_anneals_and_averages(layout, dense):
    chain = NaiveChain(**layout, c2=4.0)
    settings = {"eta0": 0.05, "batch": 1, "dense": dense, "anneal": True, "average": True}
    method, batches = run(chain.problem, "smd", settings | {"guard": False}, passes=6)
    w, v, eta = np.zeros((3, chain.problem.size)) + np.array([[0], [0], [0.05]])
    iterates = []
    for t, chosen in enumerate(batches):
        lam = 2 * chain.c2 * chain.reads(chosen) / np.maximum(1, chain.reads(range(chain.n)))
        lam = penalty_per_step(chain, 1) if dense else lam
        g = chain.gradient(chosen, w) + lam * w
        hv = chain.hessian_times(chosen, w, v) + lam * v
        ceiling = 1 / (1 / (4 * 0.05) + penalty_per_step(chain, 1) * t)
        eta = np.where(lam > 0, np.minimum(eta * np.maximum(1 - 0.005 * g * v, 0.5), ceiling), eta)
        w, v = w - eta * g, np.where(lam > 0, v - eta * (g + hv), v)
        iterates.append(w)
    assert ceiling < 0.025
    assert_same(method.weights(), pass_mean(iterates[chain.n - 1 :: chain.n]))


def test_the_guard_keeps_smd_stable_on_unscaled_features():
    problem = Logistic(*load_digits(return_X_y=True))
    assert minimize(problem, "smd", {"eta0": 0.004}, passes=10).objective < 500  # from 4,138
    with pytest.raises(DivergenceError):
        minimize(problem, "smd", {"eta0": 0.004, "guard": False}, passes=10)


def secant(change, moved):
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(change == 0, 0, np.where(moved == 0, np.inf, change / moved))


@every_layout
@every_batch
@pytest.mark.parametrize(("skip", "spread"), [(1, None), (4, None), (4, 3)])
def test_sgdqn_2010(layout, batch, skip, spread):
    chain = NaiveChain(**layout)
    w, lam = random_weights(chain.problem, scale=0.3), penalty_per_step(chain, batch)
    settings = {"eta0": 0.2, "batch": batch, "skip": skip, "spread": spread}
    method, batches = run(chain.problem, "sgdqn", settings, start=w)
    gains, v = np.full(len(w), 0.2), None
    for t, chosen in enumerate(batches):
        g = chain.gradient(chosen, w)
        if v is not None:
            r = np.clip(
                lam + secant(g - chain.gradient(chosen, v), w - v), lam, (spread or 100) * lam
            )
            gains, v = gains / (1 + skip * gains * r), None
        if (t + 1) % skip == 0:
            v, w = w, w - skip * lam * gains * w
        w = w - gains * g
    assert_same(method.weights(), w)
    assert_same(method.state.gains, gains)


@every_layout
@every_batch
@pytest.mark.parametrize("skip", [2, 4])
def test_sgdqn_2009(layout, batch, skip):
    chain = NaiveChain(**layout)
    w, lam, t0 = random_weights(chain.problem, scale=0.3), penalty_per_step(chain, batch), 30
    settings = {"eta0": 1 / (lam * t0), "batch": batch, "skip": skip, "corrected": False}
    method, batches = run(chain.problem, "sgdqn", settings, start=w)
    gains, k, due = np.full(len(w), 1 / lam), 2, False
    for t, chosen in enumerate(batches):
        v, w = w, w - gains * chain.gradient(chosen, w) / (t + t0)
        if due:
            change = chain.gradient(chosen, w) - chain.gradient(chosen, v)
            ratio = 1 / (lam + np.maximum(0, secant(change, w - v)))
            gains, k, due = np.maximum(gains + 2 / k * (ratio - gains), 0.01 / lam), k + 1, False
        if (t + 1) % skip == 0:
            w, due = w - skip * lam * gains * w / (t + t0), True
    assert_same(method.weights(), w)


def test_only_the_corrected_sgdqn_tells_dense_features_apart():
    """The erratum's finding: in 2009 an example's features cancel from its secant."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(400, 4)) * [1, 0.3, 0.1, 0.03]
    problem = Svm(X, rng.integers(2, size=400), "squared-hinge")
    flawed, corrected = (
        run(problem, "sgdqn", {"eta0": 0.1, "corrected": form})[0].state.gains
        for form in (False, True)
    )
    assert flawed.max() == pytest.approx(flawed.min())
    assert corrected[-1] > 1.2 * corrected[0]


def test_automatic_skip_is_16_over_the_density_within_a_quarter_pass():
    problem = random_chain(lengths=[5] * 4000, states=197)  # a sentence: 20 entries, of 200 rows
    assert [automatic_skip(problem, batch) for batch in (1, 2, 20, 500, 9999)] == [
        160,
        80,
        16,
        2,
        1,
    ]


@pytest.mark.parametrize(("name", "settings"), FORMS, ids=str)
@pytest.mark.parametrize("c2", [0.5, 1e4])
def test_defaults_close_most_of_the_gap(name, settings, c2):
    problem = random_chain(lengths=[6] * 100, states=300, c2=c2)
    least, first = scipy_optimum(problem)[0], problem.objective(problem.new_vector())
    assert minimize(problem, name, settings).objective - least < 0.1 * (first - least)


@pytest.mark.parametrize(("name", "settings"), FORMS, ids=str)
def test_a_resumed_run_ends_at_the_same_weights(name, settings, tmp_path):
    problem = random_chain(lengths=[4] * 23)
    minimize(problem, name, settings, passes=2, checkpoint=Checkpoint(tmp_path / "state"))
    resume = Checkpoint(tmp_path / "state", resume=True)
    resumed = minimize(problem, name, settings, passes=4, checkpoint=resume)
    whole = minimize(problem, name, settings, passes=4)
    np.testing.assert_array_equal(resumed.weights, whole.weights)


@pytest.mark.parametrize(("name", "settings"), FORMS, ids=str)
def test_a_step_far_too_long_is_reported(name, settings):
    with pytest.raises(DivergenceError, match="eta0"):
        minimize(random_chain(lengths=[4] * 23, c2=1e-3), name, {**settings, "eta0": 1e6}, passes=2)


@pytest.mark.parametrize(
    ("name", "settings", "c2", "remedy"),
    [
        ("sgd", {"schedule": "constant", "tau": 5}, 0.5, "has no tau"),
        ("sgd", {"skip": 5}, 0.5, "penalty=skip"),
        ("sgdqn", {}, 0.0, "c2 above 0"),
    ],
)
def test_settings_that_cannot_work_are_refused(name, settings, c2, remedy):
    with pytest.raises(CrfoptError, match=remedy):
        minimize(random_chain(c2=c2), name, settings)
