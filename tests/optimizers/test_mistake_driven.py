"""perceptron, pa and arow against naive transcriptions, and against CRFsuite itself."""

import numpy as np
import pycrfsuite
import pytest

from crfopt.errors import CrfoptError
from crfopt.problems.linear_models.problem import Logistic, LogLinear, Svm
from crfopt.train.checkpoint import Checkpoint
from crfopt.train.loop import minimize
from tests.support.chains import random_chain, random_weights
from tests.support.stepping import LAYOUTS, NaiveChain, assert_same, run

# Real values and a random start keep ties, which rounding would settle, out of the way.
every_layout = pytest.mark.parametrize(
    "layout", [{**layout, "real_values": True} for layout in LAYOUTS], ids=str
)
NAMES = ["perceptron", "pa", "arow"]


def follow(chain, name, settings, update):
    """Run both; `update(d, lead, wrong, length, importance)` gives a step and a loss."""
    iterates, losses = [random_weights(chain.problem, scale=0.3)], []
    method, batches = run(chain.problem, name, settings, start=iterates[0])
    for (i,) in batches:
        w, (paths, features, agrees) = iterates[-1], chain.sentences[i]
        scores = features @ w
        tied = np.flatnonzero(scores > scores.max() - 1e-12)
        best, gold = min(tied, key=lambda k: paths[k][::-1]), np.argmax(agrees)
        wrong = np.count_nonzero(np.subtract(paths[best], paths[gold]))
        d, step, loss = features[gold] - features[best], 0, 0
        if wrong:
            step, loss = update(d, -d @ w, wrong, len(paths[gold]), chain.importance[i])
        iterates.append(w + step)
        losses.append(loss)
    assert np.count_nonzero(losses) >= 3
    assert method.state.mean_loss[0] == pytest.approx(np.mean(losses[-chain.n :]))
    return method.weights(), iterates


@every_layout
def test_perceptron(layout):
    def update(d, lead, wrong, length, importance):
        return importance * d, importance * wrong / length

    found, iterates = follow(NaiveChain(**layout), "perceptron", {}, update)
    assert_same(found, np.mean(iterates, axis=0))


@every_layout
@pytest.mark.parametrize(("pa_type", "c"), [(0, 1.0), (1, 0.2), (2, 0.2)])
@pytest.mark.parametrize(("sensitive", "averaging"), [(True, True), (False, False)])
def test_pa(layout, pa_type, c, sensitive, averaging):
    def update(d, lead, wrong, length, importance):
        cost, norm = lead + (np.sqrt(wrong) if sensitive else 1), d @ d
        tau = norm and [cost / norm, min(c, cost / norm), cost / (norm + 0.5 / c)][pa_type]
        return importance * tau * d, importance * cost

    settings = {"pa_type": pa_type, "c": c, "error_sensitive": sensitive, "averaging": averaging}
    found, iterates = follow(NaiveChain(**layout), "pa", settings, update)
    assert_same(found, np.mean(iterates, axis=0) if averaging else iterates[-1])


@every_layout
def test_arow(layout):
    chain = NaiveChain(**layout)
    variances = np.full(chain.problem.size, 0.7)

    def update(d, lead, wrong, length, importance):
        step = variances * d * (lead + wrong) / (2.5 / importance + variances @ d**2)
        variances[:] = 1 / (1 / variances + importance * d**2 / 2.5)
        return step, importance * (lead + wrong)

    found, iterates = follow(chain, "arow", {"variance": 0.7, "gamma": 2.5}, update)
    assert_same(found, iterates[-1])


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("perceptron", {}),
        ("perceptron", {"epsilon": 0.45}),
        ("pa", {}),
        ("pa", {"pa_type": 0, "averaging": False}),
        ("pa", {"c": 0.01, "error_sensitive": False}),
        ("pa", {"pa_type": 2, "c": 0.05, "epsilon": 5.0}),
        ("arow", {}),
        ("arow", {"variance": 0.3, "gamma": 4.0, "epsilon": 9.0}),
    ],
    ids=str,
)
def test_crfsuite_ends_at_the_same_weights_after_as_many_passes(name, settings, tmp_path):
    """On one sentence, since CRFsuite's shuffle cannot be reproduced."""
    problem = random_chain(lengths=(14,), states=12, real_values=True)
    problem.gold.labels[:3] = range(3)  # CRFsuite numbers labels as it meets them
    states, tokens = problem.encoded.states, [{} for _ in range(14)]
    np.abs(states.values, out=states.values)  # it drops a feature whose values sum to less than 0
    for e, (attribute, value) in enumerate(zip(states.ids, states.values, strict=True)):
        tokens[e // 3][str(attribute)] = tokens[e // 3].get(str(attribute), 0.0) + float(value)

    theirs = {key.removeprefix("pa_"): value for key, value in settings.items()}
    theirs |= {"feature.possible_states": True, "feature.possible_transitions": True}
    trainer = pycrfsuite.Trainer({"perceptron": "ap"}.get(name, name), verbose=False)
    trainer.set_params({**theirs, "max_iterations": 12})
    trainer.append(tokens, list(map(str, problem.gold.labels)))
    trainer.train(str(tmp_path / "model"))
    tagger = pycrfsuite.Tagger()
    tagger.open(str(tmp_path / "model"))
    expected, info = np.zeros((15, 3)), tagger.info()
    for first_row, weights in ((0, info.state_features), (12, info.transitions)):
        for (row, label), weight in weights.items():
            expected[first_row + int(row), int(label)] = weight

    result = minimize(problem, name, settings, passes=12)
    assert result.passes == len(trainer.logparser.iterations)
    assert result.passes < 12 or "epsilon" not in settings
    np.testing.assert_allclose(problem.layout.unpad(result.weights), expected, atol=1e-6)


@pytest.mark.parametrize("kind", [Logistic, LogLinear, Svm])
def test_pa_on_linear_classifiers(kind):
    rng = np.random.default_rng(0)
    X, importance = rng.normal(size=(20, 4)), rng.uniform(0.5, 2, 20)
    y = rng.integers(2 if kind is Svm else 3, size=20)
    features = {  # (examples, outcomes, weights)
        Logistic: np.einsum("if,kc->ikfc", X, np.eye(3, 4)).reshape(20, 3, 16),
        LogLinear: rng.normal(size=(20, 3, 4)),
        Svm: np.stack([-X / 2, X / 2], axis=1),
    }[kind]
    problem = kind(features if kind is LogLinear else X, y, sample_weight=importance)
    method, batches = run(problem, "pa", {"pa_type": 2, "averaging": False})
    w = np.zeros(problem.size)
    for (i,) in batches:
        if (best := np.argmax(features[i] @ w)) != y[i]:
            d = features[i, y[i]] - features[i, best]
            w += importance[i] * d * (1 - d @ w) / (d @ d + 0.5)
    assert_same(method.weights(), w)


def test_labellings_that_no_weight_tells_apart_change_nothing():
    problem = random_chain(lengths=(1,) * 9, real_values=True)
    problem.encoded.states.values[:] = 0
    assert problem.gold.labels.any()
    assert not minimize(problem, "pa", {"pa_type": 0}, passes=2).weights.any()


@pytest.mark.parametrize("name", NAMES)
def test_a_resumed_run_ends_at_the_same_weights(name, tmp_path):
    problem = random_chain(lengths=[4] * 23)
    minimize(problem, name, passes=2, checkpoint=Checkpoint(tmp_path / "state"))
    resumed = minimize(problem, name, passes=4, checkpoint=Checkpoint(tmp_path / "state", True))
    np.testing.assert_array_equal(resumed.weights, minimize(problem, name, passes=4).weights)


@pytest.mark.parametrize("name", NAMES)
def test_partial_labels_are_refused(name):
    with pytest.raises(CrfoptError, match="needs best labellings"):
        minimize(random_chain(partial=True), name)
