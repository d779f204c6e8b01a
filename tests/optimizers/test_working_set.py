"""`auto` under L1, beside SciPy on all the weights."""

import numpy as np
import pytest

from crfopt.optimize import Checkpoint, minimize
from crfopt.optimizers.quasi_newton import working_set
from crfopt.train.trace import Status
from tests.support.chains import random_chain, random_weights
from tests.support.linear_models import random_logistic
from tests.support.reference import scipy_optimum
from tests.support.stepping import LAYOUTS

SIZES = {"lengths": [5] * 40, "states": 60}


@pytest.fixture(autouse=True)
def sets_grow_slowly(monkeypatch):
    monkeypatch.setattr(working_set, "_FEWEST_JOINING", 2)
    monkeypatch.setattr(working_set, "_STEPS_TO_ZERO", 1e9)
    monkeypatch.setattr(working_set, "_LEAST_SIZE", 1)


@pytest.mark.parametrize("layout", [*LAYOUTS[:3], None])
@pytest.mark.parametrize("c2", [0.0, 0.1])
def test_it_finds_the_weights_that_it_began_without(layout, c2):
    penalty = {"c1": 0.7, "c2": c2}
    problem = (
        random_logistic(**penalty) if layout is None else random_chain(**layout | SIZES | penalty)
    )
    least, weights = scipy_optimum(problem)
    result = minimize(problem, tol=1e-11)
    assert result.objective == pytest.approx(least, rel=1e-8)
    assert result.objective == pytest.approx(problem.objective(result.weights), rel=1e-12)
    assert all(each.gap is None or each.gap >= each.objective - least for each in result.trace)
    if c2:
        np.testing.assert_array_equal(result.weights == 0, weights == 0)


def test_a_penalty_that_leaves_no_weight():
    result = minimize(random_chain(**SIZES, c1=1e3))
    assert result.status is Status.CONVERGED and not result.weights.any()


def test_it_resumes_after_any_pass(tmp_path):
    problem = random_chain(**SIZES, c1=0.7)
    unbroken = minimize(problem)
    for done in range(unbroken.passes):
        checkpoint = Checkpoint(tmp_path / "state", resume=done > 0)
        resumed = minimize(problem, checkpoint=checkpoint, callback=lambda *_: True)
    np.testing.assert_array_equal(resumed.weights, unbroken.weights)
    assert resumed.trace[-1].evaluations == unbroken.passes * problem.examples


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_narrowed_problem_has_the_same_gradient_on_its_rows(layout):
    problem = random_chain(**layout | SIZES)
    wanted = np.arange(problem.rows) % 3 == 0
    narrow, left = problem.narrowed(wanted)
    assert left[wanted].all() and left.all() != problem.layout.is_dense
    kept = np.repeat(left, problem.width)
    weights, whole, part = random_weights(problem) * kept, problem.new_vector(), narrow.new_vector()
    loss = problem.loss_and_gradient(weights, whole)
    assert narrow.loss_and_gradient(weights[kept], part) == pytest.approx(loss)
    np.testing.assert_allclose(part, whole[kept], atol=1e-12)


def test_without_a_tolerance_it_stops_once_passes_gain_little_and_claims_no_gap():
    problem = random_chain(lengths=[8] * 200, states=400, c1=0.05, c2=1e-4)
    usual, thorough = minimize(problem), minimize(problem, settings={"delta": 1e-4})
    assert usual.status is Status.CONVERGED and usual.passes < 0.9 * thorough.passes
    assert usual.objective < 1.02 * thorough.objective
    assert all(record.gap is None for record in usual.trace)
