"""Objectives in plain NumPy, as compiled code sees them."""

import numpy as np
import pytest

from crfopt.errors import CrfoptError
from crfopt.problems.base import Problem
from crfopt.problems.custom import CustomProblem
from crfopt.problems.oracle import Operation
from crfopt.train.loop import minimize
from tests.support.chains import random_weights
from tests.support.linear_models import LogCosh


class ByExample(LogCosh):
    total_gradient = CustomProblem.total_gradient


class Mean(CustomProblem):
    def example_gradient(self, example, weights):
        weights -= example  # its own copy
        return weights @ weights / 2, weights


@pytest.mark.parametrize("kind", [LogCosh, ByExample])
def test_the_callback_and_the_sums_in_python_agree(kind):
    problem = kind()
    weights, direction = random_weights(problem), random_weights(problem, seed=2)
    compiled, plain = np.zeros((2, 2, problem.size))
    loss = Problem.loss_and_gradient(problem, weights, compiled[0])
    Problem.curvature_product(problem, Operation.HESSIAN, weights, direction, compiled[1])
    assert problem.loss_and_gradient(weights, plain[0]) == pytest.approx(loss, rel=1e-13)
    problem.curvature_product(Operation.HESSIAN, weights, direction, plain[1])
    np.testing.assert_allclose(compiled, plain, rtol=1e-12)
    assert problem.evaluations() == 4 * problem.examples
    some = np.array([3, 1, 3])
    assert problem.loss(weights, some) == pytest.approx(Problem.loss(problem, weights, some))


@pytest.mark.parametrize(("optimizer", "tolerance"), [("lbfgs", 1e-6), ("adagrad", 0.1)])
def test_a_gradient_is_all_that_is_needed(optimizer, tolerance):
    problem = Mean(11, 2)
    assert Operation.HESSIAN not in problem.operations
    np.testing.assert_allclose(minimize(problem, optimizer, passes=50).weights, 5, atol=tolerance)


@pytest.mark.parametrize("optimizer", ["lbfgs", "adagrad"])
@pytest.mark.parametrize("calls", [0, 45, 79, 100])
def test_an_exception_surfaces_as_itself_and_the_problem_survives(optimizer, calls):
    class Fragile(ByExample):
        left = calls

        def example_gradient(self, example, weights):
            self.left -= 1
            if self.left == -1:
                raise ZeroDivisionError("mine")
            return super().example_gradient(example, weights)

    problem = Fragile()
    with pytest.raises(ZeroDivisionError, match="mine"):
        minimize(problem, optimizer)
    assert problem.objective(np.ones(4)) == pytest.approx(LogCosh().objective(np.ones(4)))
    assert minimize(problem, optimizer).objective == minimize(ByExample(), optimizer).objective


@pytest.mark.parametrize(
    ("answer", "message"),
    [(1.0, "return the loss"), ((np.ones(2), 1.0), "return the loss"), ((1.0, 0.0), r"\(2,\)")],
)
def test_a_malformed_answer_is_explained(answer, message):
    class Wrong(CustomProblem):
        def example_gradient(self, example, weights):
            return answer

    with pytest.raises(CrfoptError, match=f"Wrong.example_gradient returned .*{message}"):
        minimize(Wrong(3, 2), "adagrad")


def test_sizes_are_checked():
    with pytest.raises(CrfoptError, match="examples is 0"):
        Mean(0, 2)
