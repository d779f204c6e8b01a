"""How much an input column says about the labels."""

import numpy as np

from crfopt.tables.table import Table

TOKENS_TO_JUDGE = 2000

_MOST_TOKENS = 200_000
_PRIOR_COUNTS = (1, 10, 100, 1000)
_OFFSETS = (0, -1, 1, -2, 2)  # as far as the built-in templates read a further column
_BEYOND_CHANCE = 8.0  # nats, in all


def evidence(table: Table, column: int, offset: int = 0) -> float:
    """In nats a token: how much better its label is foretold given the cell at that offset.

    Each label is foretold from the other tokens with the same cell, so a column of noise scores
    about 0 or less however many values it has. Of several smoothings, the best counts.
    """
    assert table.labels is not None
    count, width = table.tokens, len(table.labels.values)
    tokens = np.arange(0, count, -(-count // _MOST_TOKENS))
    cells, labels = (
        table.columns[column].codes[(tokens + offset) % count],
        table.labels.codes[tokens],
    )
    pairs, together = np.unique(cells * np.int64(width) + labels, return_counts=True)
    others = np.bincount(cells)[pairs // width] - 1
    shares = np.bincount(labels)[pairs % width] / len(tokens)
    ratios = (((together - 1) / shares + prior) / (others + prior) for prior in _PRIOR_COUNTS)
    return max(float(together @ np.log(ratio)) for ratio in ratios) / len(tokens)


def is_noise(table: Table, column: int) -> bool:
    """Whether there is data enough to show that the column foretells no nearby label."""
    if table.tokens < TOKENS_TO_JUDGE:
        return False
    least = _BEYOND_CHANCE / min(table.tokens, _MOST_TOKENS)
    return not any(evidence(table, column, offset) > least for offset in _OFFSETS)
