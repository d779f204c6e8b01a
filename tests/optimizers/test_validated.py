"""The default run, as its held-out examples steer it."""

import numpy as np
import pytest

from crfopt import CRF
from crfopt.optimizers.auto import _validated
from crfopt.problems.crf.problem import ChainProblem
from crfopt.problems.crf.windows import has_long_runs
from crfopt.problems.held_out import Fold
from crfopt.train.checkpoint import Checkpoint
from crfopt.train.loop import minimize
from experiments.benchmark.accuracy.random_tasks import RandomTask
from experiments.benchmark.accuracy.sweep import outcome_of
from tests.support.chains import enumerate_sentence, random_chain, random_weights

NOISY = RandomTask(0, 4000, 2, noise=0.8, skew=0, run=1, length=10, telling=1, unit=None, offset=0)


@pytest.fixture(params=["small", "large"])
def size(request, monkeypatch):
    if request.param == "large":
        monkeypatch.setattr(_validated, "_LARGE", 0)
    return request.param


@pytest.mark.parametrize("seed", range(16))
def test_on_a_random_task_it_is_as_accurate_as_the_optimum_and_knows_how_accurate(seed):
    outcome = outcome_of(RandomTask.draw(seed, most_tokens=20_000))
    assert outcome.is_accurate and outcome.is_calibrated, outcome


@pytest.mark.parametrize("passes", [None, 2])
def test_labels_that_are_right_three_times_in_five_give_that_confidence(size, passes):
    X, y = NOISY.sample(60_000 if size == "large" else 4000, purpose=0)
    crf = CRF(template="U0:%x[0,0]\nB\n", passes=passes).fit(X, y)
    X, y = NOISY.sample(5000, purpose=1)
    confidence = np.mean(
        [max(token.values()) for each in crf.predict_marginals(X) for token in each]
    )
    assert crf.score(X, y) > 0.55 and confidence == pytest.approx(crf.score(X, y), abs=0.04)


def test_it_goes_on_while_passes_pay():
    X, y = NOISY._replace(noise=0.05, labels=9).sample(4000, purpose=0)
    usual, slow = (CRF(settings={"eta0": eta0}).fit(X, y) for eta0 in (None, 0.02))
    assert usual.n_iter_ == 6 and slow.n_iter_ > 6
    assert [record.planned for record in slow.trace_][3:6] == [6, 12, 12]


@pytest.mark.parametrize("passes", [None, 1, 4])
def test_every_example_is_learnt_in_the_end(size, passes):
    """Only its own word tells a sentence's label."""
    labels = np.random.default_rng(0).choice(["a", "b"], (300, 1)).tolist()
    X = [[f"w{number}"] for number in range(300)]
    assert CRF(template="U0:%x[0,0]\n", passes=passes).fit(X, labels).predict(X) == labels


@pytest.mark.parametrize("killed_after", [2, 5])
def test_a_killed_run_resumes_to_the_weights_of_an_unbroken_one(size, killed_after, tmp_path):
    def run(**options):
        return minimize(random_chain(lengths=[5] * 300, states=50), **options)

    run(checkpoint=Checkpoint(tmp_path / "s"), callback=lambda at, _: at.passes == killed_after)
    resumed = run(checkpoint=Checkpoint(tmp_path / "s", resume=True))
    np.testing.assert_array_equal(resumed.weights, run().weights)


def test_a_tally_agrees_with_enumeration():
    plain = random_chain(lengths=[1, 3, 4, 2, 4, 3])
    importance = np.array([0.5, 1.5, 0, 2, 1, 1])
    allowed = np.ones((4, 4), bool)
    allowed[[0, 3, 1], [1, 2, 3]] = False
    gold = plain.gold._replace(importance=importance, allowed=allowed)
    problem = ChainProblem(plain.layout, plain.encoded, gold, dtype=plain.dtype)
    weights, expected = random_weights(problem), np.zeros(4)
    for sentence in (1, 3, 5):
        paths, features, agrees = enumerate_sentence(plain, sentence)
        paths, edge = np.array(paths), [(0, 0), (1, 1)]
        padded = np.pad(paths, edge, constant_values=plain.layout.labels)
        odds = np.exp(0.3 * features @ weights) * allowed[padded[:, :-1], padded[:, 1:]].all(axis=1)
        best, right = paths[odds.argmax()], paths[agrees.argmax()]
        sure, own = (odds @ (paths == path) / odds.sum() for path in (best, right))
        sums = len(best), np.sum(best != right), np.sum(1 - sure), -np.log(own + 1e-4).sum()
        expected += importance[sentence] * np.array(sums)
    np.testing.assert_allclose(problem.tally(weights, 0.3, 5.0, Fold(1, 2)), expected, rtol=2e-3)


@pytest.mark.parametrize(("run", "noise", "long"), [(30, 0, True), (30, 0.5, True), (3, 0, False)])
def test_long_runs_are_seen_through_noise(run, noise, long):
    _, y = NOISY._replace(run=run, noise=noise, labels=5, length=100).sample(10_000, purpose=0)
    labels = np.unique(y, return_inverse=True)[1].ravel()
    assert has_long_runs(labels, np.arange(0, 10_001, 100)) == long


def test_a_list_of_names_is_no_long_run():
    assert not has_long_runs(np.array([1, 0] * 500 + [0] * 2000), np.array([0, 1000, 3000]))


def test_recoded_spans_are_judged_under_the_rules_that_tagging_obeys():
    def spans(purpose):
        X, y = NOISY._replace(noise=0.15, labels=5, run=3, telling=0.9).sample(5000, purpose)
        pairs = (zip(labels, [None, *labels], strict=False) for labels in y)
        return X, [[f"{'BI'[label == last]}-{label}" for label, last in each] for each in pairs]

    crf, (X, y) = CRF(iobes=True).fit(*spans(0)), spans(1)
    labels, marginals = np.concatenate(crf.predict(X)), np.concatenate(crf.predict_marginals(X))
    confidence = np.mean([token[label] for token, label in zip(marginals, labels, strict=True)])
    assert confidence == pytest.approx(np.mean(labels == np.concatenate(y)), abs=0.04)
