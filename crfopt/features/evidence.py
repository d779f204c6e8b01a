"""How much an input column says about the labels."""

import numpy as np

from crfopt.compiler.arrays import Array
from crfopt.tables.table import Table

TOKENS_TO_JUDGE = 2000

_MOST_TOKENS = 200_000
_MOST_PAIRS, _TOKENS_FOR_PAIRS = 16, 20_000  # for each column
_PRIOR_COUNTS = (1, 10, 100, 1000)
_OFFSETS = (0, -1, 1, -2, 2)  # as far as the built-in templates read a further column
_BEYOND_CHANCE = 8.0  # nats, in all


def evidence(table: Table, column: int, offset: int = 0) -> float:
    """In nats a token: how much better its label is foretold given the cell at that offset.

    Each label is foretold from the other tokens with the same cell, so a column of noise scores
    about 0 or less however many values it has. Of several smoothings, the best counts.
    """
    tokens = _sample(table, _MOST_TOKENS)
    return _evidence(table, tokens, table.columns[column].codes[(tokens + offset) % table.tokens])


def _sample(table: Table, most: int) -> Array:
    return np.arange(0, table.tokens, -(-table.tokens // most))


def _evidence(table: Table, tokens: Array, cells: Array) -> float:
    assert table.labels is not None
    labels, width = table.labels.codes[tokens], len(table.labels.values)
    pairs, together = np.unique(cells * np.int64(width) + labels, return_counts=True)
    others = np.bincount(cells)[pairs // width] - 1
    shares = np.bincount(labels)[pairs % width] / len(tokens)
    ratios = (((together - 1) / shares + prior) / (others + prior) for prior in _PRIOR_COUNTS)
    return max(float(together @ np.log(ratio)) for ratio in ratios) / len(tokens)


def is_noise(table: Table, column: int) -> bool:
    """Whether there is data enough to show that the column foretells no nearby label.

    Nor may it add to what another column foretells, as two that decide the label together do.
    """
    if table.tokens < TOKENS_TO_JUDGE:
        return False
    least = _BEYOND_CHANCE / min(table.tokens, _MOST_TOKENS)
    if any(evidence(table, column, offset) > least for offset in _OFFSETS):
        return False
    tokens = _sample(table, _TOKENS_FOR_PAIRS)
    nearest = sorted(range(len(table.columns)), key=lambda other: abs(other - column))
    for other in nearest[1 : 1 + _MOST_PAIRS]:
        own, cells = table.columns[column].codes[tokens], table.columns[other].codes[tokens]
        _, both = np.unique((cells.astype(np.int64) << 32) + own, return_inverse=True)
        gain = _evidence(table, tokens, both) - max(_evidence(table, tokens, cells), 0)
        if gain > _BEYOND_CHANCE / len(tokens):
            return False
    return True
