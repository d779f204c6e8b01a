"""The rules that a built-in template gives a column of numbers.

Each column gets its own value. A piecewise linear function of it, and the neighbours' values, are
what some tasks turn on, but cost accuracy on little data that has no use for them. So there they
must pass Rao's score test, against a softmax regression on the values and the previous label.
The neighbours must also add to the next label, or any run of one label would let them pass.
"""

from collections.abc import Collection

import numpy as np

from crfopt.compiler.arrays import Array
from crfopt.features.templates.numbers import NumberRule, Numbers, surveyed
from crfopt.tables.table import Table

_PIECES = 6
_MOST_COLUMNS = 32  # more are a vector, whose components get their own values alone
_PLENTY = 10_000  # tokens, from which every column gets every rule
_MOST_LABELS = 6  # in the test; the rarer ones count as one
_NEWTON_STEPS = 8
_DEVIATIONS = 3.0  # by which the statistic must exceed its mean under chance


def number_rules(table: Table, columns: Collection[int]) -> dict[int, list[str]]:
    """For each of these columns."""
    rules = {column: [f"Unum{column}+0:%number[0,{column}]"] for column in columns}
    if not 0 < len(columns) <= _MOST_COLUMNS:
        return rules
    of_pieces = of_neighbours = None
    if table.labels and len(table.labels.codes) == table.tokens < _PLENTY:  # it may be an outline
        found = {column: surveyed(table, column) for column in columns}

        def read(column: int, rows: tuple[int, ...], pieces: int | None = None) -> Array:
            reader, numbers = found[column]
            own = [NumberRule.fitted("", row, column, pieces, numbers) for row in rows]
            return Numbers([reader], own).read(table, quietly=True)

        values = np.hstack([read(column, (0,)) for column in columns])
        of_pieces, of_neighbours = (_ScoreTest(values, table, both) for both in (False, True))
    for column in columns:
        if not of_neighbours or of_neighbours.passes(read(column, (-1, 1))):
            rules[column] += [f"Unum{column}{row:+d}:%number[{row},{column}]" for row in (-1, 1)]
        if not of_pieces or of_pieces.passes(read(column, (0,), _PIECES)):
            rules[column].append(f"Upiece{column}:%number[0,{column},{_PIECES}]")
    return rules


class _ScoreTest:
    """Every weight has the standard normal prior, as under the default penalty."""

    def __init__(self, values: Array, table: Table, both_sides: bool) -> None:
        assert table.labels is not None
        ranks = np.argsort(np.argsort(-np.bincount(table.labels.codes), kind="stable"))
        labels = np.minimum(ranks[table.labels.codes], _MOST_LABELS - 1)
        gold = np.eye(labels.max() + 1)[labels]
        before, after = np.roll(gold, 1, axis=0), np.roll(gold, -1, axis=0)
        before[table.starts[:-1] % table.tokens] = after[table.starts[1:] - 1] = 0
        beside = [before, after] if both_sides else [before]
        self._known = known = np.hstack([_standardised(values), *beside, np.ones((len(gold), 1))])
        weights = np.zeros((known.shape[1], gold.shape[1]))
        for _ in range(_NEWTON_STEPS):
            scores = known @ weights
            chances = np.exp(scores - scores.max(axis=1, keepdims=True))
            self._chances = chances / chances.sum(axis=1, keepdims=True)
            self._residuals = gold - self._chances
            self._hessian = self._information(known, known) + np.eye(weights.size)
            gradient = (known.T @ self._residuals - weights).ravel()
            weights += np.linalg.solve(self._hessian, gradient).reshape(weights.shape)

    def passes(self, more: Array) -> bool:
        """Whether these features would raise the likelihood by more than chance does."""
        more = _standardised(more)
        score, shared = (more.T @ self._residuals).ravel(), self._information(self._known, more)
        own = self._information(more, more) - shared.T @ np.linalg.solve(self._hessian, shared)
        inverse = np.linalg.inv(own + np.eye(len(own)))
        freedom = np.trace(own @ inverse)
        return bool(score @ inverse @ score > freedom + _DEVIATIONS * np.sqrt(2 * freedom + 2))

    def _information(self, a: Array, b: Array) -> Array:
        """Between the weights of two sets of features: the sum of a b' x (diag p - p p')."""
        p = self._chances
        labels = np.eye(p.shape[1])
        blocks = [
            [(a.T * (p[:, k] * (labels[k, m] - p[:, m]))) @ b for m in range(len(labels))]
            for k in range(len(labels))
        ]
        return np.transpose(blocks, (2, 0, 3, 1)).reshape(a.shape[1] * len(labels), -1)


def _standardised(values: Array) -> Array:
    values = values - values.mean(axis=0, dtype=float)
    return values / np.where((spread := values.std(axis=0)) > 0, spread, 1)
