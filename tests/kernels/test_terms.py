import numpy as np
import pytest

from crfopt.compiler.arrays import row_width
from crfopt.compiler.jit import compiled
from crfopt.kernels.terms import gather, new_terms


@compiled
def gathered(terms, weights, scores):
    gather(terms, weights, 0.5, scores)


@pytest.mark.parametrize("width", sorted({row_width(labels) for labels in range(1, 120)}))
def test_scores_are_sums_of_rows_at_every_width(width):
    random = np.random.default_rng(width)
    weights, terms = random.normal(size=(6, width)), new_terms(width, 3, 9, np.float64)
    terms.groups[0], terms.starts[:] = 3, [0, 4, 4, 9]
    terms.rows[:9], terms.values[:] = random.integers(6, size=9), random.normal(size=9)
    scores, expected = np.full_like(terms.residuals, np.nan), np.zeros_like(terms.residuals)
    gathered(terms, weights.ravel(), scores)
    for group, row, value in zip([0] * 4 + [2] * 5, terms.rows, terms.values, strict=False):
        expected[group, :width] += 0.5 * value * weights[row]
    np.testing.assert_allclose(scores, expected, atol=1e-12)
