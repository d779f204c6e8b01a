"""The chain CRF with dense features, against enumeration and finite differences."""

import pickle

import numpy as np
import pytest

from crfopt.problems.base import Problem
from crfopt.problems.crf.anchored import AnchoredProblem
from crfopt.problems.crf.expanded import ExpandedProblem
from crfopt.problems.crf.problem import ChainProblem
from crfopt.problems.oracle import Operation
from tests.support.chains import exact_derivatives, random_chain, random_weights

MIXED = ((17, "f2"), (1, "f8"), (5, "f4"))
SHAPES = [
    {"dense": ((1, "f4"),)},
    {"dense": MIXED, "shared": False},
    {"dense": MIXED, "real_values": True, "weighted": True, "lengths": (0, 1, 5, 0, 2)},
    {"dense": MIXED, "pairs": True, "lengths": (0, 1, 3, 0, 2)},
    {"dense": ((40, "f2"),), "labels": 2, "lengths": (7,)},
    *({"dense": ((6, "f8"),), "labels": k, "lengths": (1, 2)} for k in (7, 16, 17, 22, 33)),
]


def loss_and_gradient(problem, weights):
    gradient = problem.new_vector()
    return problem.loss_and_gradient(weights, gradient), gradient


def product_with(problem, operation, weights, direction):
    product = problem.new_vector()
    problem.curvature_product(operation, weights, direction, product)
    return product


@pytest.mark.parametrize("shape", SHAPES, ids=str)
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-10), (np.float32, 5e-5)])
def test_loss_gradient_and_hessian_match_enumeration(shape, dtype, tolerance):
    problem = random_chain(**shape, dtype=dtype, c2=0)
    weights, direction = random_weights(problem), random_weights(problem, seed=2)
    loss, gradient, hessian = exact_derivatives(problem, weights)
    found_loss, found_gradient = loss_and_gradient(problem, weights)
    assert found_loss == problem.loss(weights) == pytest.approx(loss, abs=tolerance)
    np.testing.assert_allclose(found_gradient, gradient, atol=tolerance)
    product = product_with(problem, Operation.HESSIAN, weights, direction)
    np.testing.assert_allclose(product, hessian @ direction, atol=10 * tolerance)


@pytest.mark.parametrize("shape", SHAPES[:4], ids=str)
def test_partial_labels_match_enumeration(shape):
    problem = random_chain(**shape, partial=True, c2=0)
    weights = random_weights(problem)
    loss, gradient, _ = exact_derivatives(problem, weights)
    found_loss, found_gradient = loss_and_gradient(problem, weights)
    assert found_loss == pytest.approx(loss, abs=1e-9)
    np.testing.assert_allclose(found_gradient, gradient, atol=1e-10)


@pytest.mark.parametrize("pairs", [False, True])
def test_sentences_of_several_tiles_match_finite_differences(pairs):
    problem = random_chain(labels=5, lengths=(131, 48, 1, 49), dense=MIXED, pairs=pairs, c2=0.7)
    weights, direction = random_weights(problem), random_weights(problem, seed=2)
    ahead, behind = (weights + step * direction for step in (1e-5, -1e-5))
    slope = loss_and_gradient(problem, weights)[1] @ direction
    assert slope == pytest.approx((problem.objective(ahead) - problem.objective(behind)) / 2e-5)
    change = loss_and_gradient(problem, ahead)[1] - loss_and_gradient(problem, behind)[1]
    product = product_with(problem, Operation.HESSIAN, weights, direction)
    np.testing.assert_allclose(product, change / 2e-5, atol=1e-5)


@pytest.mark.parametrize("shape", SHAPES[:4], ids=str)
def test_the_bound_lies_above_the_loss_along_the_dense_weights(shape):
    problem = random_chain(**shape, c2=0)
    weights = random_weights(problem)
    loss, gradient = loss_and_gradient(problem, weights)
    for seed, scale in enumerate([0.01, 0.3, 3.0], 2):
        step = random_weights(problem, seed, scale)
        step[: problem.dense_start] = 0.0
        curvature = step @ product_with(problem, Operation.BOUND, weights, step)
        assert problem.loss(weights + step) <= loss + gradient @ step + curvature / 2


@pytest.mark.parametrize("pairs", [False, True])
def test_an_anchored_problem_is_the_plain_one_at_its_point(pairs):
    plain = random_chain(dense=MIXED, pairs=pairs, c2=0)
    slack = np.random.default_rng(0).uniform(0.2, 1, plain.rows)
    anchored = AnchoredProblem(plain, random_weights(plain), slack)
    change = random_weights(plain, seed=2)
    loss, gradient, _ = exact_derivatives(plain, anchored.point(change))
    found_loss, found_gradient = loss_and_gradient(anchored, change)
    assert found_loss == pytest.approx(loss)
    np.testing.assert_allclose(found_gradient, gradient * slack.repeat(plain.width), atol=1e-10)


def test_expanded_pairs_give_the_same_gradient():
    plain = random_chain(dense=MIXED, pairs=True)
    expanded = ExpandedProblem(plain.layout, plain.encoded, plain.gold, **plain.options)
    weights = random_weights(plain)
    found, expected = (loss_and_gradient(each, weights) for each in (expanded, plain))
    np.testing.assert_allclose(np.append(*found), np.append(*expected), atol=1e-10)


def test_threads_and_a_pickle_give_the_same_sums():
    one = random_chain(lengths=[20] * 600, dense=((128, "f2"),))
    two = ChainProblem(one.layout, one.encoded, one.gold, **one.options | {"threads": 2})
    two = pickle.loads(pickle.dumps(two))
    assert two.threads == 2
    weights = random_weights(one)
    found, expected = (loss_and_gradient(each, weights) for each in (two, one))
    np.testing.assert_allclose(np.append(*found), np.append(*expected), rtol=1e-10, atol=1e-8)


@pytest.mark.parametrize("shape", SHAPES[:4], ids=str)
def test_row_counts_match_the_rows_that_gradients_read(shape):
    problem = random_chain(**shape)
    np.testing.assert_array_equal(problem.row_counts(), Problem.row_counts(problem))
