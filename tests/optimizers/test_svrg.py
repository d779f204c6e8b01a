"""svrg, svrg-lbfgs and block-bfgs, beside their papers' algorithms written out in NumPy."""

import numpy as np
import pytest

from crfopt.compiler.jit import compiled
from crfopt.errors import CrfoptError
from crfopt.optimizers.shared.mean_form import even_batches
from crfopt.optimizers.shared.ring import combine, measure, two_loops
from crfopt.optimizers.variance_reduced._outer_loop import ETA
from crfopt.optimizers.variance_reduced.block_bfgs import factor_columns
from crfopt.problems.oracle import Interrupted
from crfopt.problems.quadratic import Quadratic
from crfopt.train.loop import choose_optimizer, minimize
from crfopt.train.trace import Status
from tests.support.chains import random_chain, random_weights
from tests.support.mean_form import MeanChain, NaiveDiagonal, bfgs_update, run_passes
from tests.support.reference import scipy_optimum
from tests.support.stepping import LAYOUTS, assert_same

FAMILY = ["svrg", "svrg-lbfgs", "block-bfgs"]
DAMPING, SAMPLE, WIDTH = 0.3, 4, 2
METRIC = {"eta0": 0.2, "batch": 2, "hessian_batch": SAMPLE, "damping": DAMPING, "memory": 2}


def naive_svrg(chain, passes, warmup, step, diagonal=None):
    """`step(x, g, random)` gives the next x; after it, `diagonal` sees the batch's gradient."""
    x, x0 = chain.start, None
    for number, batches in enumerate(passes):
        if number >= warmup and (number - warmup) % 2 == 0:
            x0, mu = x, chain.mean_gradient(np.arange(chain.n), x)
            continue
        random = np.random.default_rng([0, number, 3])
        for batch in batches:
            g, before = chain.mean_gradient(batch, x), x
            x = step(x, g if x0 is None else g - chain.mean_gradient(batch, x0) + mu, random)
            if diagonal:
                diagonal.see(batch, before)
    return x


def dense_metric(blocks, h0, size):
    inverse = h0 * np.eye(size)
    for D, Y, *_ in blocks:
        inverse = bfgs_update(inverse, D, Y)
    return inverse


def dense_factor(blocks, h0, size):
    factor = np.sqrt(h0) * np.eye(size)
    for D, Y, columns in blocks:
        factor = factor - D @ np.linalg.solve(D.T @ Y, Y.T @ factor)
        factor[:, columns] += D @ np.linalg.inv(np.linalg.cholesky(D.T @ Y).T)
    return factor


def curvatures(chain, sample, x, D, scaling):
    damping = DAMPING / scaling
    return np.transpose([chain.mean_hessian_times(sample, x, d) + damping * d for d in D.T])


def renew_if_due(diagonal, steps, period, steps_a_pass):
    periods, a_pass = steps // period, -(-steps_a_pass // period)
    if periods % a_pass == 0 or periods in {1, 2, 4} & set(range(a_pass)):
        diagonal.renew()


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(("batch", "warmup", "c2"), [(1, 0, 0.5), (3, 1, 0.0), (1, 2, 300.0)])
def test_lazy_svrg_equals_the_dense_one(layout, batch, warmup, c2):
    chain = MeanChain(**layout, c2=c2)  # the largest c2 makes the scale underflow within a pass
    settings = {"eta0": 0.2, "batch": batch, "warmup": warmup}
    method, passes = run_passes(chain, "svrg", settings, passes=4 + warmup)
    expected = naive_svrg(chain, passes, warmup, lambda x, g, _: x - g / (5 + chain.decay))
    assert_same((1 + c2) * method.weights(), (1 + c2) * expected)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(("period", "warmup"), [(1, 0), (3, 1)])
@pytest.mark.parametrize("scaled", [False, True])
def test_svrg_lbfgs_follows_the_paper(layout, period, warmup, scaled):
    chain = MeanChain(**layout)
    settings = METRIC | {"period": period, "warmup": warmup, "diagonal": scaled or None}
    method, passes = run_passes(chain, "svrg-lbfgs", settings, passes=10)
    iterates, pairs, diagonal = [], [], NaiveDiagonal(chain.problem)
    h0 = [1 / method.curvature]

    def step(x, g, random):
        if len(iterates) % period == 0:
            renew_if_due(diagonal, len(iterates), period, len(passes[0]))
            sample = random.choice(chain.n, SAMPLE, replace=False)
            if len(iterates) > period:
                older, newer = np.mean(np.split(np.array(iterates[-2 * period :]), 2), axis=1)
                s = (newer - older)[:, None]
                pairs.append((s, curvatures(chain, sample, newer, s, diagonal.scaling)))
                h0.append(np.vdot(*pairs[-1]) / (diagonal.scaling @ pairs[-1][1] ** 2))
        iterates.append(x - 0.2 * dense_metric(pairs[-2:], h0[-1] * diagonal.scaling, len(x)) @ g)
        return iterates[-1]

    assert_same(method.weights(), naive_svrg(chain, passes, warmup, step, scaled and diagonal))
    assert len(pairs) > 2


@pytest.mark.parametrize("layout", LAYOUTS[:3])
@pytest.mark.parametrize("sketch", ["gauss", "prev", "fact"])
@pytest.mark.parametrize("scaled", [False, True])
def test_block_bfgs_follows_the_dense_block_update(layout, sketch, scaled):
    chain = MeanChain(**layout)
    settings = METRIC | {"sketch": sketch, "width": WIDTH, "h0": 0.7, "warmup": 0}
    method, passes = run_passes(
        chain, "block-bfgs", settings | {"diagonal": scaled or None}, passes=6
    )
    free, moves, blocks = np.flatnonzero(chain.start), [], []
    diagonal = NaiveDiagonal(chain.problem)

    def draw(size, random):
        if sketch == "gauss":
            spread = np.sqrt(diagonal.scaling) * (chain.start != 0)
            return (spread * random.standard_normal((WIDTH, size))).T, None
        if sketch == "prev":
            return np.transpose(moves[-WIDTH:]), None
        columns = free[random.choice(len(free), WIDTH, replace=False)]
        return dense_factor(blocks[-2:], 0.7 * diagonal.scaling, size)[:, columns], columns

    def step(x, g, random):
        if sketch != "prev" or len(moves) % WIDTH == 0:
            renew_if_due(diagonal, len(moves), WIDTH if sketch == "prev" else 1, len(passes[0]))
            sample = random.choice(chain.n, SAMPLE, replace=False)
            if sketch != "prev" or moves:
                D, columns = draw(len(x), random)
                blocks.append((D, curvatures(chain, sample, x, D, diagonal.scaling), columns))
        moves.append(-0.2 * dense_metric(blocks[-2:], 0.7 * diagonal.scaling, len(x)) @ g)
        return x + moves[-1]

    assert_same(method.weights(), naive_svrg(chain, passes, 0, step, scaled and diagonal))
    assert len(blocks) > 2


@compiled
def _multiply(pairs, h0, vectors, out):
    for k in range(len(vectors)):
        measure(pairs, vectors[k])
        two_loops(pairs, h0, 1.0)
        combine(pairs, vectors[k], h0, out[k], np.intp(0), out.shape[1])


def ring_metric(method, h0):
    identity = np.eye(method.problem.size)
    out = np.empty_like(identity)
    _multiply(method.state.pairs, h0, identity, out)
    return out


def new_block_method(memory):
    """In 16 dimensions, so that its vectors need no padding."""
    problem = Quadratic(60, 16, c2=0.3)
    settings = {"eta0": 0.1, "width": 3, "memory": memory, "damping": 0, "h0": 2, "sketch": "fact"}
    method = choose_optimizer(problem, "block-bfgs", settings, seed=0)
    method.start(problem.new_vector())
    return method


def test_the_two_loops_equal_the_dense_update_and_invert_the_newest_block():
    method, random, blocks = new_block_method(memory=3), np.random.default_rng(0), []
    for _ in range(6):
        sample, D = random.choice(60, 20), random.normal(size=(16, 3))
        inputs = method.problem.inputs[sample]
        blocks.append((D, inputs.T @ inputs @ D / 20 + method.decay * D))
        method.learn(D.T.copy(), method.state.weights, sample)
        inverse = ring_metric(method, 2.0)
        assert_same(inverse, dense_metric(blocks[-3:], 2.0, 16))
        assert_same(inverse @ blocks[-1][1], D)


def test_the_factor_squares_to_the_metric_until_a_block_is_dropped():
    method, random, factor = new_block_method(memory=4), np.random.default_rng(0), np.eye(16)
    for updates in range(1, 7):
        method.update(random.choice(60, 20), random)
        factor_columns(method.state.pairs, method.state.notes, 2.0, np.arange(16), factor)
        assert np.allclose(factor.T @ factor, ring_metric(method, 2.0)) == (updates <= 4)


def test_dependent_directions_are_dropped_from_a_block():
    method = new_block_method(memory=2)
    first, second = np.random.default_rng(0).normal(size=(2, 16))
    slots = method.learn(np.array([first, -3 * first, second]), method.state.weights, np.arange(60))
    assert list(slots >= 0) == [True, False, True]
    hessian = method.problem.inputs.T @ method.problem.inputs / 60 + method.decay * np.eye(16)
    assert_same(ring_metric(method, 2.0) @ hessian @ second, second)


@pytest.mark.parametrize("sketch", ["gauss", "prev", "fact"])
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-8), (np.float32, 1e-5)])
def test_every_sketch_converges_untuned(sketch, dtype, tolerance):
    sizes = {"lengths": [5] * 40, "states": 30}
    least, _ = scipy_optimum(random_chain(**sizes))
    problem = random_chain(**sizes, dtype=dtype)
    result = minimize(problem, "block-bfgs", {"sketch": sketch}, tol=tolerance)
    assert result.status in (Status.CERTIFIED, Status.CONVERGED)
    assert result.objective == pytest.approx(least, rel=tolerance)


@pytest.mark.parametrize("name", FAMILY)
def test_a_calibrated_run_undoes_the_passes_that_blow_up(name):
    problem = Quadratic(200, noise=0.1, c2=0.5)
    method = choose_optimizer(problem, name, {}, seed=0)
    method.start(problem.new_vector())
    method.state.snapshot.scalars[ETA] *= 1e4
    objectives = [method.objective()]
    for method.passes in range(120):
        method.run_pass()
        objectives.append(problem.objective(method.weights()))
    assert objectives[3] == objectives[0]
    assert max(np.diff(objectives)) <= 0
    assert objectives[-1] == pytest.approx(scipy_optimum(problem)[0], rel=1e-6)


def test_an_interrupted_lazy_pass_leaves_the_true_iterate():
    problem = random_chain(lengths=[3] * 20, states=40)
    method = choose_optimizer(problem, "svrg", {"eta0": 0.1, "warmup": 0}, seed=0)
    twin = choose_optimizer(problem, "svrg", {"eta0": 0.1, "warmup": 0}, seed=0)
    for each in (method, twin):
        each.start(random_weights(problem))
        each.run_pass()
    twin.visit(np.arange(5))
    at_x, at_x0 = method._batches
    stop = at_x0.oracle.calls.view(np.bool_)[1:2]  # true from its 256th call on
    at_x0.oracle.calls[0] = 256 - 5
    method._batches = [at_x, at_x0._replace(oracle=at_x0.oracle._replace(stop=stop))]
    with pytest.raises(Interrupted):
        method.visit(np.arange(20))
    assert_same(method.weights(), twin.weights())


def test_a_sketch_wider_than_the_weights_is_refused():
    with pytest.raises(CrfoptError, match=r"only 5 weights.*width"):
        minimize(Quadratic(10), "block-bfgs", {"width": 6})


def test_batches_are_as_few_and_as_even_as_can_be():
    for count in range(1, 40):
        for size in range(1, 45):
            sizes = np.diff(even_batches(count, size))
            assert (sizes.sum(), len(sizes)) == (count, -(-count // size))
            assert sizes.max() <= min(size, sizes.min() + 1)
