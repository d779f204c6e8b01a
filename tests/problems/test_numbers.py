"""Numeric features of any unit and offset."""

import numpy as np
import pytest

from crfopt import CRF
from crfopt.errors import DataWarning
from crfopt.problems.crf.anchored import AnchoredProblem
from crfopt.train.config import TrainConfig
from crfopt.train.preparation import prepare
from crfopt.train.tables import labelled_table
from experiments.benchmark.accuracy.random_tasks import RandomTask
from tests.support.chains import random_weights

PLAIN = RandomTask(0, 2000, 3, noise=0, skew=1, run=3, length=10, telling=0.5, unit=1, offset=0)
AWKWARD = PLAIN._replace(unit=5.0, offset=200)


def accuracy(crf, task):
    return crf.score(*task.sample(3000, purpose=1))


@pytest.mark.parametrize("anchored", [False, True])
@pytest.mark.parametrize("seen_pairs", [False, True])
@pytest.mark.parametrize("for_objective", [False, True])
def test_standardising_changes_no_loss(anchored, seen_pairs, for_objective):
    X, y = AWKWARD.sample(300, purpose=0)
    del X[0][0]["idle"]
    X[1][0] |= {"rare": 1e3, "tiny": 1e-6}
    config = TrainConfig(seen_pairs=seen_pairs, dtype="float64")
    problem = prepare(labelled_table(X, y, True), config).problem
    if anchored:
        slack = np.linspace(0.1, 1, problem.rows)
        problem = AnchoredProblem(problem, 1e-3 * random_weights(problem), slack)
    standard, change = problem.standardised(for_objective=for_objective)
    weights = random_weights(standard)
    assert len(change.centred) and change.factors.max() <= 1
    assert problem.loss(change.original(weights)) == pytest.approx(standard.loss(weights), rel=1e-6)
    np.testing.assert_allclose(change.standard(change.original(weights)), weights, atol=1e-9)


@pytest.mark.parametrize(("unit", "offset"), [(1e-4, 0), (1e4, 0), (5, 200), (1e-3, -1000)])
def test_the_default_model_is_the_same_in_any_unit(unit, offset):
    tasks = PLAIN, PLAIN._replace(unit=unit, offset=offset)
    one, other = (
        np.concatenate(CRF().fit(*task.sample(2000, 0)).predict(task.sample(3000, 1)[0]))
        for task in tasks
    )
    assert np.mean(one == other) > 0.98


def test_an_update_learns_as_well_in_any_unit():
    found = []
    for task in (PLAIN, AWKWARD):
        crf = CRF().fit(*task.sample(50, purpose=2)).partial_fit(*task.sample(2000, purpose=0))
        found.append(accuracy(crf, task))
    assert found[1] == pytest.approx(found[0], abs=0.02)


@pytest.mark.filterwarnings("ignore:.*passes were not enough")
@pytest.mark.parametrize(
    "options",
    [{"optimizer": "lbfgs"}, {"optimizer": "lbfgs", "c1": 0.1, "seen_pairs": True}, {"c1": 0.1}],
    ids=str,
)
def test_preconditioning_heads_for_the_same_optimum_sooner(options):
    X, y = AWKWARD.sample(500, purpose=0)
    off = {"precondition" if "optimizer" in options else "standardise": False}

    aided, unaided, patient = (
        CRF(passes=passes, settings=settings, dtype="float64", tol=1e-9, **options).fit(X, y)
        for passes, settings in [(100, None), (100, off), (3000, off)]
    )
    assert aided.objective_ < 1.002 * patient.objective_ < unaided.objective_ / 1.05


def test_an_offset_with_no_bias_to_take_it_is_announced():
    X, y = AWKWARD.sample(300, purpose=0)
    X = [[{"signal": token["signal"]} for token in sentence] for sentence in X]
    with pytest.warns(DataWarning, match="'signal' is always far from 0.*'bias': 1.0"):
        CRF().fit(X, y)


def test_an_optimizer_that_large_values_hinder_says_so():
    with pytest.warns(DataWarning, match="as large as 10.*hinder perceptron"):
        CRF(optimizer="perceptron", passes=1).fit(*AWKWARD.sample(300, purpose=0))
