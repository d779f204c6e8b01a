"""The training loop, and the default optimizer."""

import os
import signal

import numpy as np
import pytest

from crfopt import CRF
from crfopt.errors import DivergenceError
from crfopt.optimizers.first_order.adagrad import Adagrad
from crfopt.problems.crf.anchored import AnchoredProblem
from crfopt.train.checkpoint import Checkpoint
from crfopt.train.loop import minimize
from crfopt.train.trace import Status
from tests.support.chains import random_chain, random_weights
from tests.support.reference import scipy_optimum

SMALL = {"lengths": [5] * 40, "states": 30}


def test_every_reported_objective_is_j_at_that_passs_weights():
    problem, checked = random_chain(**SMALL, c1=0.3), []

    def check(record, weights):
        checked.append(record.objective == pytest.approx(problem.objective(weights), rel=1e-12))

    minimize(problem, passes=20, callback=check)
    assert checked == [True] * 20


@pytest.mark.parametrize("dev_score", [None, lambda weights: 0.5])
def test_an_objective_that_nobody_wants_is_computed_once(monkeypatch, dev_score):
    problem, calls = random_chain(**SMALL), []
    traced, objective = minimize(problem, dev_score=dev_score), problem.objective
    monkeypatch.setattr(problem, "objective", lambda w: calls.append(1) or objective(w))
    result = minimize(problem, dev_score=dev_score, trace_objective=False)
    assert (len(calls), result.objective, result.status) == (1, traced.objective, traced.status)
    np.testing.assert_array_equal(result.weights, traced.weights)


def test_a_step_that_was_given_is_watched_from_the_first_pass():
    with pytest.raises(DivergenceError, match="after pass 1 "):
        minimize(random_chain(**SMALL, c2=0), "auto", {"eta0": 1e6}, trace_objective=False)


def test_too_few_passes_are_no_divergence():
    crf = CRF(passes=1, settings={"margin": False})
    crf.fit([["aa", "bb"]] * 2, [["B-X", "I-X"], ["B-X", "O"]])
    assert crf.objective_ > 4 * np.log(4)


@pytest.mark.parametrize(
    "shape", [{}, {"weighted": True, "pairs": True}, {"partial": True}], ids=str
)
def test_the_objective_at_zero_is_that_of_zero_weights(shape):
    plain = random_chain(**shape)
    for problem in (plain, AnchoredProblem(plain, random_weights(plain), np.ones(plain.rows))):
        assert problem.objective_at_zero() == pytest.approx(problem.objective(problem.new_vector()))


def test_auto_returns_the_weighted_mean_of_adagrads_passes():
    problem, passes = random_chain(**SMALL), []
    minimize(
        problem, "adagrad", {"eta0": 0.3}, passes=4, callback=lambda _, w: passes.append(w + 0)
    )
    result = minimize(problem, "auto", {"eta0": 0.3, "rough": False}, passes=4)
    np.testing.assert_allclose(result.weights, np.average(passes, 0, [0, 1, 2, 3]), atol=1e-14)


@pytest.mark.parametrize("c1", [0, 0.7])
def test_auto_certifies_a_tolerance_and_finds_exact_zeros(c1):
    problem = random_chain(**SMALL, c1=c1)
    least, weights = scipy_optimum(problem)
    result = minimize(problem, tol=1e-9)
    assert result.status is Status.CERTIFIED
    assert result.objective == pytest.approx(least, rel=1e-9)
    np.testing.assert_array_equal(result.weights == 0, weights == 0)


def test_a_dev_score_never_keeps_the_dense_warm_start_of_an_l1_run():
    problem = random_chain(**SMALL, c1=0.7)
    result = minimize(problem, "auto", {"delta": 0}, dev_score=lambda weights: 0.5)
    assert result.status is Status.DEV_PLATEAU
    assert not problem.layout.unpad(result.weights).all()


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
def test_ctrl_c_stops_a_pass_that_would_never_end(monkeypatch):
    def endless_pass(self):
        self.visit(self.shuffled())
        os.kill(os.getpid(), signal.SIGINT)
        while True:
            self.visit(self.shuffled())

    monkeypatch.setattr(Adagrad, "run_pass", endless_pass)
    problem = random_chain(**SMALL)
    result = minimize(problem, "adagrad")
    assert result.status is Status.INTERRUPTED
    assert result.objective == problem.objective(result.weights)
    assert result.objective < problem.objective(problem.new_vector())


def test_lbfgs_certifies_what_rounding_keeps_sdca_from_and_resumes_there(tmp_path):
    problem = random_chain(**SMALL, dtype=np.float32)
    dual, unbroken = (minimize(problem, name, tol=1e-8) for name in ("sdca", "auto"))
    assert (dual.status, unbroken.status) == (Status.CONVERGED, Status.CERTIFIED)
    assert unbroken.trace[dual.passes - 1].objective == dual.objective
    for resume, passes in ((False, dual.passes + 1), (True, None)):
        checkpoint = Checkpoint(tmp_path / "state", resume)
        resumed = minimize(problem, tol=1e-8, passes=passes, checkpoint=checkpoint)
    np.testing.assert_array_equal(resumed.weights, unbroken.weights)
