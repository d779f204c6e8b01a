"""`auto`'s quick route: its rounds, its threads, and long sequences."""

import itertools

import numpy as np
import pytest

from crfopt import CRF
from crfopt.optimizers.auto._rounds import AdagradInRounds
from crfopt.optimizers.first_order.adagrad import Adagrad
from crfopt.problems.crf.anchored import AnchoredProblem
from crfopt.problems.crf.problem import ChainProblem
from crfopt.problems.oracle import Interrupted, Operation
from crfopt.train.checkpoint import Checkpoint
from crfopt.train.loop import minimize
from tests.support.chains import random_chain, random_weights
from tests.support.tasks import TEMPLATE, toy_dicts, toy_rows

LARGE = {"lengths": [5] * 6000, "states": 2000}


def on_threads(threads, **shape):
    problem = random_chain(**LARGE, **shape)
    problem.rough().threads = threads  # more than so little data would get
    return problem


def test_rounds_are_adagrad_on_stale_gradients_with_a_late_penalty():
    problem = random_chain(lengths=[1] * 300, states=40, c2=0.7)
    method = AdagradInRounds(problem, Adagrad.Settings(0.3), 0)
    method.start(problem.new_vector())
    method.run_pass()

    order, ids = method.shuffled(), problem.encoded.states.ids.reshape(-1, 3)
    weights, squares, last = (
        np.zeros((problem.rows, 3)),
        np.ones(problem.rows),
        np.zeros(problem.rows),
    )
    starts = method._round_starts(300, problem.oracle(Operation.GRADIENT).terms)
    for start, stop in itertools.pairwise(starts):
        odds = np.exp(weights[ids[order[start:stop]]].sum(axis=1))
        residuals = odds / odds.sum(axis=1, keepdims=True)
        for example, residual in zip(order[start:stop], residuals, strict=True):
            residual[problem.gold.labels[example]] -= 1
            for row in ids[example]:
                squares[row] += residual @ residual
                eta, elapsed = 0.3 / np.sqrt(squares[row]), stop / 300 - last[row]
                weights[row] = (weights[row] - eta * residual) / (1 + eta * 1.4 * elapsed)
                last[row] = stop / 300
    weights /= (1 + 0.3 / np.sqrt(squares) * 1.4 * (1 - last))[:, None]
    assert np.diff(starts).max() > 3
    np.testing.assert_allclose(problem.layout.unpad(method.weights()), weights, atol=1e-12)


@pytest.mark.parametrize(
    "shape", [{}, {"pairs": True}, {"shared": False, "partial": True}], ids=str
)
def test_any_number_of_threads_gives_the_same_weights(shape):
    one, *others = (minimize(on_threads(n, **shape), passes=2).weights for n in (1, 2, 16))
    for other in others:
        np.testing.assert_array_equal(other, one)


def test_threads_share_one_anchored_point():
    found = []
    for threads in (1, 5):
        plain = random_chain(**LARGE)
        problem = AnchoredProblem(plain, random_weights(plain), np.linspace(0.1, 1, plain.rows))
        problem.rough().threads = threads
        found.append(minimize(problem, passes=2).weights)
    np.testing.assert_array_equal(*found)


def test_a_run_resumes_on_other_threads_to_the_same_weights(tmp_path):
    minimize(on_threads(3), passes=1, checkpoint=Checkpoint(tmp_path / "state"))
    resumed = minimize(on_threads(2), passes=3, checkpoint=Checkpoint(tmp_path / "state", True))
    np.testing.assert_array_equal(resumed.weights, minimize(on_threads(1), passes=3).weights)


def test_an_interruption_ends_every_thread():
    problem = on_threads(4)
    method = AdagradInRounds(problem.rough(), Adagrad.Settings(0.3), 0)
    method.start(problem.new_vector())
    problem.stop[0] = True
    with pytest.raises(Interrupted):
        method.run_pass()


@pytest.mark.parametrize("shape", [{}, {"partial": True}, {"weighted": True}], ids=str)
def test_one_long_sequence_is_learnt_nearly_to_the_optimum(shape):
    problem = random_chain(lengths=[6000], states=30, **shape)
    labels = problem.gold.labels
    follows = (labels >= 0) & (np.arange(6000) % 5 > 0)
    labels[follows] = problem.encoded.states.ids[::3][follows] % 3
    result = minimize(problem, settings={"validate": False})
    least = minimize(problem, "lbfgs").objective
    assert result.objective < 1.01 * least
    assert [record.evaluations for record in result.trace] == list(range(1, result.passes + 1))


def unscaled_dicts():
    X, y = toy_dicts(200, noise=0.2)
    rng = np.random.default_rng(0)
    for token in itertools.chain(*X):
        token |= {"size": 40 * token["size"], "offset": rng.uniform(0, 300)}
    return X, y, {}


def two_labels():
    X, y = toy_rows(200, noise=0.2)
    return X, [[label[0] if label == "O" else "x" for label in labels] for labels in y], {}


def many_labels():
    words = np.random.default_rng(0).integers(300, size=(150, 8))
    y = [[f"l{word}" for word in sentence] for sentence in words]
    return [[f"w{word}" for word in sentence] for sentence in words], y, {"template": TEMPLATE}


def transitions_with_macros():
    return *toy_rows(200, noise=0.2), {"template": TEMPLATE + "B1:%x[0,0]\n"}


@pytest.mark.parametrize("data", [unscaled_dicts, two_labels, many_labels, transitions_with_macros])
def test_rough_steps_learn_as_much_as_exact_ones(data):
    X, y, options = data()
    rough, exact = (
        CRF(passes=10, settings={"rough": rough, "validate": False}, **options).fit(X, y)
        for rough in (True, False)
    )
    assert rough.objective_ < 1.05 * exact.objective_


def test_long_fields_are_learnt_nearly_as_well_as_by_lbfgs(monkeypatch):
    """Few of a field's words say what it is, so its tokens are all wrong together."""

    def forms(seed):
        rng = np.random.default_rng(seed)
        kinds = np.repeat(rng.integers(5, size=240), rng.integers(20, 200, 240))[:20_000]
        words = np.where(rng.random(20_000) < 0.05, kinds, rng.integers(5, 300, 20_000))
        return [column.astype(str).reshape(20, -1).tolist() for column in (words, kinds)]

    def accuracy(**options):
        found = CRF(template="U0:%x[0,0]\nUb\nB\n", **options).fit(*forms(0)).predict(forms(1)[0])
        return np.mean(np.array(found) == forms(1)[1])

    enough = accuracy(optimizer="lbfgs", passes=200) - 0.03
    assert accuracy() > enough
    monkeypatch.setattr(ChainProblem, "stiffness", lambda self: 1.0)
    assert accuracy() < enough


def test_three_sentences_are_fitted_perfectly():
    X, y = toy_rows(3)
    assert CRF().fit(X, y).predict(X) == y
