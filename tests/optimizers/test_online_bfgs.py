"""olbfgs, obfgs and natural, beside their paper's algorithms written out in NumPy."""

import numpy as np
import pytest

from crfopt.errors import CrfoptError
from crfopt.optimizers.shared.ring import BLOCK
from crfopt.problems.quadratic import Quadratic
from crfopt.train.loop import minimize
from tests.support.mean_form import MeanChain, NaiveDiagonal, bfgs_update, pass_mean, run_passes
from tests.support.stepping import LAYOUTS, assert_same

SECANT = {"eta0": 0.3, "tau": 5.0, "damping": 0.2, "epsilon": 0.01}
WIDE = {"states": BLOCK // 2}  # more weights than a block of the sweeps holds


def two_loops(pairs, gradient, epsilon):
    """Algorithm 3, with equation 14."""
    p, alphas = -gradient, []
    for s, y in reversed(pairs):
        alphas.append(s @ p / (s @ y))
        p = p - alphas[-1] * y
    p = p * (np.mean([s @ y / (y @ y) for s, y in pairs]) if pairs else epsilon)
    for (s, y), alpha in zip(pairs, reversed(alphas), strict=True):
        p = p + (alpha - y @ p / (y @ s)) * s
    return p


@pytest.mark.parametrize("layout", [*LAYOUTS, WIDE])
@pytest.mark.parametrize(("batch", "memory"), [(1, 3), (3, 1), (2, 50)])
def test_olbfgs_follows_the_paper(layout, batch, memory):
    chain = MeanChain(**layout)
    method, passes = run_passes(chain, "olbfgs", SECANT | {"batch": batch, "memory": memory})
    w, pairs = chain.start, []
    for t, examples in enumerate(batch for batches in passes for batch in batches):
        gradient = chain.mean_gradient(examples, w)
        s = 0.3 * 5 / (5 + t) * two_loops(pairs[-memory:], gradient, 0.01)
        w = w + s
        pairs.append((s, chain.mean_gradient(examples, w) - gradient + 0.2 * s))
    assert_same(method.weights(), w)


@pytest.mark.parametrize("layout", [*LAYOUTS, WIDE])
@pytest.mark.parametrize(("batch", "memory"), [(1, 3), (3, 1)])
def test_olbfgs_by_default_scales_adapts_and_averages(layout, batch, memory):
    chain = MeanChain(**layout)
    method, passes = run_passes(chain, "olbfgs", {"batch": batch, "memory": memory}, passes=8)
    w, pairs, diagonal, t = chain.start, [], NaiveDiagonal(chain.problem), 0
    gain, damping, ends, objectives = 2.0, 1.5 * method.curvature / batch, [], [np.inf]
    for batches in passes:
        losses = 0.0
        for k, examples in enumerate(batches):
            if k == 0 or (not ends and t in (1, 2, 4)):
                diagonal.renew()
            diagonal.see(examples, w)
            g, root = chain.mean_gradient(examples, w), np.sqrt(diagonal.scaling)
            scaled = [(s / root, y * root) for s, y in pairs[-memory:]]  # the paper, in w / root
            eta = gain / (1 + t * batch / (10 * chain.n))
            s = eta * root * two_loops(scaled, root * g, 1e-3 / method.curvature)
            pairs.append((s, chain.mean_gradient(examples, w + s) - g + damping * s / root**2))
            change = chain.mean_objective(examples, w + s) - chain.mean_objective(examples, w)
            share = (change - g @ s) / (-eta * g @ s / 2)
            damping *= np.exp(0.05 * np.clip(share / 0.4 - 1, -1, 4))
            losses, w, t = losses + chain.loss(examples, w), w + s, t + 1
        ends.append(w)
        objectives.append(losses + chain.c2 * w @ w)
        gain *= 0.7 if objectives[-1] > objectives[-2] else 1
    assert_same(method.weights(), pass_mean(ends))
    assert method.state.gain.eta0[0] == pytest.approx(gain)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(("batch", "c"), [(1, 1.0), (3, 0.1)])
def test_obfgs_follows_the_paper(layout, batch, c):
    chain = MeanChain(**layout)
    method, passes = run_passes(chain, "obfgs", SECANT | {"batch": batch, "c": c})
    w = chain.start
    inverse = 0.01 * np.eye(len(w))
    for t, examples in enumerate(batch for batches in passes for batch in batches):
        gradient = chain.mean_gradient(examples, w)
        s = -0.3 * 5 / (5 + t) / c * inverse @ gradient
        w = w + s
        y = chain.mean_gradient(examples, w) - gradient + 0.2 * s
        if t == 0:
            inverse = s @ y / (y @ y) * np.eye(len(w))
        inverse = bfgs_update(inverse, s[:, None], y[:, None], c)
    assert_same(method.weights(), w)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("batch", [1, 3])
def test_natural_solves_with_the_mean_outer_product(layout, batch):
    chain = MeanChain(**layout)
    settings = {"eta0": 0.05, "schedule": "constant", "damping": 2.0, "batch": batch}
    method, passes = run_passes(chain, "natural", settings)
    w = chain.start
    outer = 2.0 * np.eye(len(w))
    for t, examples in enumerate((batch for batches in passes for batch in batches), 1):
        gradient = chain.mean_gradient(examples, w)
        outer += np.outer(gradient, gradient)
        w = w - 0.05 * np.linalg.solve(outer / t, gradient)
    assert_same(method.weights(), w)


@pytest.mark.parametrize("name", ["olbfgs", "obfgs"])
def test_a_pair_without_curvature_is_left_out(name):
    problem = Quadratic(64)
    problem.inputs[::2] = problem.targets[::2] = 0.0  # their gradients, s and y are all zero
    settings = {"eta0": 0.1, "batch": 1, "damping": 0.01}
    result = minimize(problem, name, settings, passes=20)
    assert result.objective < 0.01 * problem.objective(problem.new_vector())


def test_obfgs_solves_the_realizable_quadratic_with_the_papers_settings():
    problem = Quadratic(2000)
    settings = {"eta0": 4 / 6, "batch": 4, "schedule": "constant", "damping": 0, "epsilon": 1e-10}
    assert problem.excess_loss(minimize(problem, "obfgs", settings, passes=1).weights) < 1e-15


@pytest.mark.parametrize("name", ["olbfgs", "obfgs", "natural"])
def test_tau_is_not_silently_ignored(name):
    with pytest.raises(CrfoptError, match="tau"):
        minimize(Quadratic(10), name, {"schedule": "constant", "tau": 5})
