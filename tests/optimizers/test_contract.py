"""What every optimizer in the registry owes on every problem."""

import dataclasses
import tracemalloc

import numpy as np
import pytest

from crfopt.errors import CrfoptError, DivergenceError
from crfopt.optimize import Checkpoint, Quadratic, minimize
from crfopt.optimizers import REGISTRY, optimizer_class
from tests.support.chains import random_chain
from tests.support.contract_cases import CASES, new_problem, optimum
from tests.support.linear_models import random_logistic

# (J - J*) / J* with default settings; where J* is 0, J / J(0). Methods that converge linearly
# have up to MANY_PASSES to get there. The others are judged after exactly PASSES.
LINEAR, PASSES, MANY_PASSES = 1e-6, 200, 3000
TOLERANCE = {
    **dict.fromkeys(["lbfgs", "svrg", "svrg-lbfgs", "block-bfgs", "bound", "sdca"], LINEAR),
    **dict.fromkeys(["auto", "sgd", "asgd", "adagrad", "smd", "natural"], 1e-3),
    "olbfgs": 3e-3,
    "sgdqn": 1e-2,
    **dict.fromkeys(["obfgs", "stochastic-bound"], 3e-2),
}
# What a problem allows at best: rounding and a kink end linear convergence, and where the labels
# are very noisy, so is the last iterate of a method that does not converge linearly.
LINEAR_FLOOR = {"chain-float32": 1e-5, "hinge": 1e-2}
SUBLINEAR_FLOOR = {"hinge": 5e-2, "noisy-quadratic": 5e-2}
MISTAKE_DRIVEN = ["perceptron", "pa", "arow"]  # they ignore J, and are held to training accuracy

NO_LABELS = ["realizable", "noisy-quadratic", "custom"]
NO_HESSIAN = dict.fromkeys(["hinge", "partial-labels"], "needs Hessian-vector products")
NO_BOUND = dict.fromkeys([*NO_LABELS, "partial-labels", "hinge", "squared-hinge"], "needs .*bound")
NO_MISTAKES = dict.fromkeys([*NO_LABELS, "partial-labels"], "needs best labellings")
REFUSALS = {
    "lbfgs": {"hinge": "needs a smooth loss"},
    "sgdqn": {"realizable": "set c2 above 0"},
    "sdca": dict.fromkeys([*NO_LABELS, "partial-labels"], "needs .*dual"),
    **dict.fromkeys(["smd", "svrg-lbfgs", "block-bfgs"], NO_HESSIAN),
    **dict.fromkeys(["bound", "stochastic-bound"], NO_BOUND),
    **dict.fromkeys(MISTAKE_DRIVEN, NO_MISTAKES),
}
FULL_MATRIX = {
    "obfgs": ({}, "olbfgs"),
    "natural": ({}, "olbfgs"),
    "stochastic-bound": ({"rank": 0}, "rank=1"),
}


def pairings(names):
    return [(name, case) for name in names for case in CASES if case not in REFUSALS.get(name, {})]


def has_step_size(name):
    return "eta0" in [field.name for field in dataclasses.fields(optimizer_class(name).Settings)]


def test_every_optimizer_is_held_to_something():
    assert sorted([*TOLERANCE, *MISTAKE_DRIVEN]) == sorted(REGISTRY)


@pytest.mark.parametrize(("name", "case"), pairings(TOLERANCE))
def test_gets_near_scipys_optimum(name, case):
    problem, least = new_problem(case), optimum(case)
    scale = problem.objective(problem.new_vector()) if case == "realizable" else least
    if TOLERANCE[name] == LINEAR:
        tolerance = LINEAR_FLOOR.get(case, LINEAR)
        target = least + tolerance * scale
        result = minimize(
            problem, name, passes=MANY_PASSES, callback=lambda record, _: record.objective < target
        )
    else:
        tolerance = SUBLINEAR_FLOOR.get(case, TOLERANCE[name])
        result = minimize(problem, name, {"margin": False} if name == "auto" else {}, passes=PASSES)
    rounding = 1e-6 if problem.dtype == np.float32 else 1e-9
    assert -rounding < (result.objective - least) / scale < tolerance
    assert result.objective == pytest.approx(problem.objective(result.weights), rel=rounding)
    for record in result.trace:
        assert record.gap is None or record.objective - record.gap < least + rounding * scale


@pytest.mark.parametrize(("name", "case"), pairings(MISTAKE_DRIVEN))
def test_fits_separable_labels(name, case):
    problem, accuracy = CASES[case](0.0)
    assert accuracy(problem.new_vector()) < 0.7
    assert accuracy(minimize(problem, name).weights) >= 0.95


@pytest.mark.parametrize(
    ("name", "case"), [(name, case) for name in REFUSALS for case in REFUSALS[name]]
)
def test_is_refused_before_any_work(name, case):
    problem = new_problem(case)
    with pytest.raises(CrfoptError, match=f"^{name} .*{REFUSALS[name][case]}") as refusal:
        minimize(problem, name)
    assert problem.description in str(refusal.value)
    assert problem.evaluations() == 0


@pytest.mark.parametrize(("name", "case"), pairings(REGISTRY))
def test_is_reproducible_resumable_and_leaves_padding_alone(name, case, tmp_path):
    options = {"passes": 7, "seed": 5}
    unbroken = minimize(new_problem(case), name, **options)
    problem = new_problem(case)
    np.testing.assert_array_equal(minimize(problem, name, **options).weights, unbroken.weights)
    table = unbroken.weights.reshape(problem.rows, problem.width)
    assert table[:, : problem.columns].any()
    assert not table[:, problem.columns :].any()

    for done in range(unbroken.passes):  # a fresh problem and optimizer for every pass
        checkpoint = Checkpoint(tmp_path / "state", resume=done > 0)
        resumed = minimize(
            new_problem(case), name, **options, checkpoint=checkpoint, callback=lambda *_: True
        )
    assert resumed.passes == unbroken.passes
    np.testing.assert_array_equal(resumed.weights, unbroken.weights)


@pytest.mark.parametrize("name", [name for name in REGISTRY if name not in ("lbfgs", "bound")])
def test_the_seed_matters_to_stochastic_methods(name):
    one, two = (minimize(new_problem("chain"), name, passes=3, seed=seed) for seed in (1, 2))
    assert (one.weights != two.weights).any()


@pytest.mark.parametrize("name", REGISTRY)
def test_l1_is_applied_or_refused(name):
    problem = random_logistic(c1=3)
    if optimizer_class(name).supports_l1:
        table = problem.coefficients(minimize(problem, name).weights)
        assert 0 < np.count_nonzero(table) < table.size
    else:
        with pytest.raises(CrfoptError, match="cannot apply an L1 penalty"):
            minimize(problem, name)


@pytest.mark.parametrize("case", [case for case in CASES if case != "hinge"])
def test_auto_finishes_exactly_when_asked_and_resumes_across_its_phases(case, tmp_path):
    problem, least = new_problem(case), optimum(case)
    unbroken = minimize(problem, tol=1e-9)
    assert unbroken.objective == pytest.approx(least, rel=LINEAR_FLOOR.get(case, LINEAR), abs=1e-9)
    for resume in [False, *[True] * (unbroken.passes // 4)]:
        resumed = minimize(
            new_problem(case),
            tol=1e-9,
            checkpoint=Checkpoint(tmp_path / "state", resume),
            callback=lambda record, _: record.passes % 4 == 0,
        )
    np.testing.assert_array_equal(resumed.weights, unbroken.weights)


@pytest.mark.parametrize("name", [name for name in REGISTRY if has_step_size(name)])
@pytest.mark.parametrize("eta0", [1e9, 1e300])
def test_an_absurd_step_size_is_named(name, eta0):
    problems = [random_logistic(c2=1e-12), random_chain(lengths=[5] * 20, c2=1e-12, dtype="f4")]
    if "noisy-quadratic" not in REFUSALS.get(name, {}):
        problems.append(Quadratic(100, noise=0.1, c2=1e-12))
    for problem in problems:  # `bound` cannot diverge: such a step is out of its range
        with pytest.raises(CrfoptError if name == "bound" else DivergenceError, match="eta0"):
            minimize(problem, name, {"eta0": eta0}, passes=5)


@pytest.mark.parametrize("name", FULL_MATRIX)
def test_a_full_matrix_on_a_large_crf_is_refused_at_once(name):
    problem, (settings, alternative) = random_chain(states=2_000_000), FULL_MATRIX[name]
    tracemalloc.start()
    try:
        with pytest.raises(CrfoptError, match=f"needs about .* TB of memory.*{alternative}"):
            minimize(problem, name, settings)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < problem.size * problem.dtype.itemsize
    assert problem.evaluations() == 0
