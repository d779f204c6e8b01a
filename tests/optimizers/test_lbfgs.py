import numpy as np
import pytest

from crfopt.train.loop import minimize
from crfopt.train.trace import Status
from tests.support.chains import random_chain
from tests.support.reference import scipy_optimum

SIZES = {"lengths": [5] * 40, "states": 30}


@pytest.mark.parametrize(("c1", "c2"), [(0, 0.5), (0.7, 0.1), (1.0, 0)])
def test_reaches_scipys_optimum_with_its_zeros(c1, c2):
    problem = random_chain(**SIZES, c1=c1, c2=c2)
    least, weights = scipy_optimum(problem)
    result = minimize(problem, "lbfgs", tol=1e-11)
    assert result.objective == pytest.approx(least, rel=1e-8)
    assert result.objective == pytest.approx(problem.objective(result.weights), rel=1e-13)
    if c2:
        np.testing.assert_array_equal(result.weights == 0, weights == 0)


@pytest.mark.parametrize("c1", [0, 0.5])
def test_the_certified_gap_covers_the_true_one(c1):
    problem = random_chain(**SIZES, c1=c1)
    least, _ = scipy_optimum(problem)
    result = minimize(problem, "lbfgs", tol=1e-5)
    assert result.status is Status.CERTIFIED
    assert all(record.gap >= record.objective - least for record in result.trace)
    assert result.objective <= least * (1 + 1e-5)


@pytest.mark.parametrize("memory", [0, 3])
def test_follows_the_dense_bfgs_update(memory):
    problem = random_chain(**SIZES)
    points = []
    minimize(
        problem, "lbfgs", {"memory": memory}, passes=12, callback=lambda _, w: points.append(w + 0)
    )
    points = [w for i, w in enumerate(points) if i == 0 or (w != points[i - 1]).any()]
    gradients = [problem.new_vector() for _ in points]
    for point, gradient in zip(points, gradients, strict=True):
        problem.loss_and_gradient(point, gradient)
    pairs = list(zip(np.diff(points, axis=0), np.diff(gradients, axis=0), strict=True))
    assert len(pairs) > 6
    for k in range(1, len(pairs)):
        s, y = pairs[k - 1 if memory else 0]
        inverse = np.eye(problem.size) * (s @ y) / (y @ y)
        for s, y in pairs[:k][-memory:]:
            left = np.eye(problem.size) - np.outer(s, y) / (s @ y)
            inverse = left @ inverse @ left.T + np.outer(s, s) / (s @ y)
        direction, step = -inverse @ gradients[k], pairs[k][0]
        np.testing.assert_allclose(
            step / np.linalg.norm(step), direction / np.linalg.norm(direction), atol=1e-9
        )


def test_float32_certifies_a_gap_below_its_own_rounding_error():
    sizes = {"lengths": [20] * 2000, "states": 300}
    result = minimize(random_chain(**sizes, dtype=np.float32), "lbfgs", tol=1e-7)
    exact = random_chain(**sizes)
    assert result.status is Status.CERTIFIED
    reached = exact.objective(result.weights.astype(float))
    assert reached == pytest.approx(scipy_optimum(exact)[0], rel=1e-7)
