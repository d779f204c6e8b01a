"""The linear problems against their formulas in NumPy, and against scikit-learn."""

import numpy as np
import pytest
from scipy import sparse
from scipy.special import logsumexp, softmax
from sklearn.linear_model import LogisticRegression
from sklearn.svm import LinearSVC

from crfopt.errors import CrfoptError
from crfopt.problems.base import Problem
from crfopt.problems.linear_models.problem import Logistic, LogLinear, Svm
from crfopt.problems.oracle import Operation
from crfopt.train.loop import minimize
from tests.support.chains import random_weights
from tests.support.linear_models import choices, classification, random_logistic, random_svm

PRECISIONS = [(np.float64, 1e-11), (np.float32, 2e-4)]
IMPORTANCE = np.random.default_rng(5).uniform(0, 2, 60)


def derivatives(problem, weights, direction):
    """The loss, and the gradient and Hessian product as coefficients."""
    gradient, product = problem.new_vector(), problem.new_vector()
    loss = problem.loss_and_gradient(weights, gradient)
    assert loss == problem.loss(weights)
    if Operation.HESSIAN in problem.operations:
        problem.curvature_product(Operation.HESSIAN, weights, direction, product)
    for vector in (gradient, product):
        assert not vector.reshape(problem.rows, -1)[:, problem.columns :].any()
    return loss, problem.coefficients(gradient).ravel(), problem.coefficients(product).ravel()


def check_softmax(problem, f, y, base, scale, tolerance):
    weights, direction = random_weights(problem, scale=scale), random_weights(problem, seed=2)
    w, v = (problem.coefficients(vector).ravel().astype(float) for vector in (weights, direction))
    with np.errstate(divide="ignore"):
        scores = f @ w + np.log(base)
    p, each = softmax(scores, axis=1), np.arange(len(y))
    centred = f - np.einsum("ik,ikd->id", p, f)[:, None]
    expected = (
        IMPORTANCE @ (logsumexp(scores, axis=1) - scores[each, y]),
        -IMPORTANCE @ centred[each, y],
        np.einsum("i,ik,ik,ikd->d", IMPORTANCE, p, centred @ v, centred),
    )
    for found, wanted in zip(derivatives(problem, weights, direction), expected, strict=True):
        np.testing.assert_allclose(found, wanted, atol=tolerance * scale)


@pytest.mark.parametrize("classes", [2, 5, 16, 19])
@pytest.mark.parametrize("scale", [1.0, 1e3])
@pytest.mark.parametrize(("dtype", "tolerance"), PRECISIONS)
def test_logistic_matches_the_formulas(classes, scale, dtype, tolerance):
    X, y = classification()[0], np.arange(60) % classes
    X[3] = 0
    problem = Logistic(X, y, c2=0, sample_weight=IMPORTANCE, dtype=dtype)
    f = np.einsum("id,kj->ikdj", X, np.eye(classes)).reshape(60, classes, -1)
    check_softmax(problem, f, y, 1.0, scale, tolerance)


@pytest.mark.parametrize("shared_base", [False, True])
@pytest.mark.parametrize("scale", [1.0, 1e3])
@pytest.mark.parametrize(("dtype", "tolerance"), PRECISIONS)
def test_log_linear_matches_the_formulas(shared_base, scale, dtype, tolerance):
    f, y, base = choices()
    if shared_base:
        y, base = y % 3, np.array([0.5, 1, 3, 0])
    problem = LogLinear(f, y, base=base, c2=0, sample_weight=IMPORTANCE, dtype=dtype)
    check_softmax(problem, f, y, base, scale, tolerance)


@pytest.mark.parametrize("loss", ["hinge", "squared-hinge"])
@pytest.mark.parametrize(("dtype", "tolerance"), PRECISIONS)
def test_svm_matches_the_formulas(loss, dtype, tolerance):
    X, y = classification(classes=2)
    problem = Svm(X, y, loss, c2=0, sample_weight=IMPORTANCE, dtype=dtype)
    weights, direction = random_weights(problem), random_weights(problem, seed=2)
    signed = X * (2 * y - 1)[:, None]
    shortfall = np.maximum(0, 1 - signed @ weights)
    inside = IMPORTANCE * (shortfall > 0)
    expected = inside @ shortfall, -inside @ signed, 0
    if loss == "squared-hinge":
        curvature = inside * (X @ direction)
        expected = inside @ shortfall**2 / 2, -(inside * shortfall) @ signed, curvature @ X
    assert problem.smooth == (Operation.HESSIAN in problem.operations) == (loss != "hinge")
    for found, wanted in zip(derivatives(problem, weights, direction), expected, strict=True):
        np.testing.assert_allclose(found, wanted, atol=tolerance)


@pytest.mark.parametrize("make", [random_logistic, random_svm])
def test_nan_weights_give_a_nan_loss(make):
    problem = make()
    assert np.isnan(problem.loss(problem.new_vector() + np.nan))


def test_logistic_finds_scikit_learns_model():
    X, y = classification()
    names = np.array(["ant", "bee", "cat"])[y]
    problem, peer = Logistic(X, names), LogisticRegression(C=1, fit_intercept=False, tol=1e-10)
    weights = minimize(problem, "lbfgs", tol=1e-12).weights
    np.testing.assert_allclose(problem.coefficients(weights), peer.fit(X, names).coef_.T, atol=1e-5)
    np.testing.assert_array_equal(problem.predict(weights, X), peer.predict(X))


def test_svm_finds_liblinears_model():
    X, y = classification(classes=2)
    problem, peer = Svm(X, y, "squared-hinge"), LinearSVC(C=0.5, fit_intercept=False, tol=1e-10)
    weights = minimize(problem, "lbfgs", tol=1e-12).weights
    np.testing.assert_allclose(problem.coefficients(weights), peer.fit(X, y).coef_[0], atol=1e-5)
    np.testing.assert_array_equal(problem.predict(weights, X), peer.predict(X))


def test_log_linear_predicts_under_the_base_measure():
    f, y, base = choices()
    problem = LogLinear(f, y, base=base)
    weights = random_weights(problem)
    expected = (base * np.exp(f @ weights)).argmax(axis=1)
    np.testing.assert_array_equal(problem.predict(weights, f, base), expected)
    with pytest.raises(CrfoptError, match="give `base` too"):
        problem.predict(weights, f)


@pytest.mark.parametrize("form", [sparse.csr_matrix, sparse.csc_array, sparse.coo_array, list])
def test_every_form_of_a_matrix_is_the_same_problem(form):
    (X, y), (f, outcomes, _) = classification(), choices()
    assert Logistic(form(X), y).fingerprint == Logistic(X, y).fingerprint
    flat = form(f.reshape(-1, 6))
    assert LogLinear(flat, outcomes).fingerprint == LogLinear(f, outcomes).fingerprint


def test_the_fingerprint_tells_problems_apart():
    X, y = classification(classes=2)
    variants = [(X, y), (2 * X, y), (X, 1 - y), (X, y, "squared-hinge")]
    assert len({Svm(*variant).fingerprint for variant in variants}) == len(variants)


def test_repeated_entries_add_up_and_the_callers_matrix_is_left_alone():
    X = sparse.csr_array(([1.0, 2.0, 0.0, 4.0], [1, 1, 0, 0], [0, 3, 4]), shape=(2, 2))
    assert Svm(X, [0, 1]).fingerprint == Svm([[0, 3], [4, 0]], [0, 1]).fingerprint
    assert X.data.tolist() == [1, 2, 0, 4]


def test_row_counts_match_the_rows_that_gradients_read():
    problem = LogLinear(*choices()[:2])
    np.testing.assert_array_equal(problem.row_counts(), Problem.row_counts(problem))


def test_threads_give_the_same_sums():
    one, two = (random_logistic(examples=3000, features=100, threads=n) for n in (1, 2))
    assert two.threads == 2
    point = random_weights(one), random_weights(one, seed=2)
    for found, wanted in zip(derivatives(two, *point), derivatives(one, *point), strict=True):
        np.testing.assert_allclose(found, wanted, rtol=1e-10)


EYE, CUBE = np.eye(2), np.ones((2, 3, 4))
OUT_OF_RANGE = sparse.csr_array(([1.0], [7], [0, 1, 1]), shape=(2, 2))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Logistic([[1, 2], [3]], [0, 1]), "not a rectangular array"),
        (lambda: Logistic([["a"], ["b"]], [0, 1]), "real numbers"),
        (lambda: Logistic([1, 2], [0, 1]), r"X has shape \(2,\)"),
        (lambda: Logistic([[1, 2], [3, np.nan]], [0, 1]), "nan in row 1, column 1"),
        (lambda: Logistic(1e300 * EYE, [0, 1], dtype=np.float32), "finite in float32"),
        (lambda: Logistic(OUT_OF_RANGE, [0, 1]), "damaged sparse matrix"),
        (lambda: Logistic(EYE, [0, 1, 1]), "each of the 2 rows"),
        (lambda: Logistic(EYE, [0, np.nan]), r"y\[1\] is nan"),
        (lambda: Logistic(EYE, [0, None]), "cannot be sorted"),
        (lambda: Logistic(EYE, [1, 1]), "at least 2"),
        (lambda: Logistic(np.zeros((0, 2)), []), "at least 2"),
        (lambda: Logistic(EYE, [0, 1], sample_weight=[1, -1]), r"sample_weight\[1\] is -1"),
        (lambda: Logistic(EYE, [0, 1], sample_weight=[1]), r"give shape \(2,\)"),
        (lambda: Logistic(EYE, [0, 1], dtype=int), "float32 or float64"),
        (lambda: Logistic(EYE, [0, 1]).predict(np.zeros(8), np.eye(3)), "3 columns; give 2"),
        (lambda: Logistic(EYE, [0, 1]).coefficients(np.zeros(4)), "give 8"),
        (lambda: Svm(np.eye(3), [0, 1, 2]), "separates 2"),
        (lambda: Svm(EYE, [0, 1], "log"), "no loss 'log'"),
        (lambda: LogLinear(CUBE, [0, 1, 1]), "same number of outcomes"),
        (lambda: LogLinear(CUBE, [0, 3]), r"y\[1\] is 3"),
        (lambda: LogLinear(CUBE, [0, 1], base=[1, 0, 1]), "example 1 .* base measure is zero"),
        (lambda: LogLinear(CUBE, [0, 1], base=[1, 1]), r"\(3,\) or \(2, 3\)"),
    ],
)
def test_bad_input_gets_a_clear_message(make, message):
    with pytest.raises(CrfoptError, match=message):
        make()
