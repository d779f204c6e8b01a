"""Sentences as integers, and where a chain model keeps each weight.

State attribute a owns weight row a. Transition attribute b owns the K rows from
`state_rows + b K` on, one for each previous label. Rows are stored in one of two ways:

    dense    every row holds all labels, padded to `width`
    pairs    row r holds weights pair_starts[r] .. pair_starts[r+1]-1, for the labels that
             `pair_labels` lists; any other label scores zero

Dense features have no part in a layout: a problem keeps their weights after the layout's.
"""

from typing import Any, NamedTuple

import numpy as np

from crfopt.compiler.arrays import Array, row_width, zeros

NO_VALUES = np.zeros(0, np.float32)


class Attributes(NamedTuple):
    """Token t has the attributes ids[starts[t]:starts[t + 1]]."""

    starts: Array  # (tokens + 1,) int64
    ids: Array  # int32
    values: Array = NO_VALUES  # float32, beside `ids`; empty when every value is 1


class DenseFeatures(NamedTuple):
    """D numbers a token, from one or more sources, and how to standardise them; see dense.py."""

    rows: tuple[Any, ...]  # a `tables.dense.Dense` for each source
    mean: Array  # (D,) float64
    scale: Array  # (D,) float64
    dropout: tuple[float, ...]  # for each source, the rate that rough gradients apply
    squared_length: float  # of a token's standardised numbers, on average
    checksum: int = 0  # of the numbers, if they are to be trained on


class Sums(NamedTuple):
    """State scores that are added up already: token t also gets each row `rows[:, t]`."""

    table: Array  # (sums, the labels in whole vectors), at the precision of the weights
    rows: Array  # (any number, tokens) int32


class Encoded(NamedTuple):
    """Sentence s holds the tokens starts[s] .. starts[s+1]-1."""

    starts: Array  # (sentences + 1,) int64
    states: Attributes
    transitions: Attributes  # of the transition into each token; none at a sentence's first
    dense: DenseFeatures | None = None
    sums: Sums | None = None  # only in tagging, in the stead of some state attributes

    @property
    def sparse(self) -> "Encoded":
        """The attributes alone, as compiled code takes them."""
        return self if self.dense is self.sums is None else self._replace(dense=None, sums=None)

    @property
    def dense_rows(self) -> int:
        """The weight rows of the dense features: one for each number, and a bias."""
        return 0 if self.dense is None else len(self.dense.mean) + 1


class Layout(NamedTuple):
    labels: int
    width: int  # of a dense row
    state_rows: int
    rows: int
    shared: bool  # every transition has the same transition attributes
    pair_starts: Array  # (rows + 1,) int64; empty for dense rows
    pair_labels: Array  # (weights,) uint16, rising within a row

    @classmethod
    def dense(cls, labels: int, states: int, transitions: int, shared: bool) -> "Layout":
        """A weight for every attribute and label."""
        no_pairs = np.zeros(0, np.int64), np.zeros(0, np.uint16)
        rows = states + transitions * labels
        return cls(labels, row_width(labels), states, rows, shared, *no_pairs)

    def keeping(self, cells: Array) -> "Layout":
        """The same rows with weights only for `cells`: distinct row * K + label, rising."""
        pair_starts = np.searchsorted(cells, np.arange(self.rows + 1) * self.labels)
        pair_labels = (cells % self.labels).astype(np.uint16)
        return self._replace(pair_starts=pair_starts.astype(np.int64), pair_labels=pair_labels)

    def pair_cells(self) -> Array:
        """What `keeping` was given."""
        rows = np.repeat(np.arange(self.rows), np.diff(self.pair_starts))
        return rows * self.labels + self.pair_labels

    def filled(self) -> tuple["Layout", Array]:
        """The same rows, dense, and the place of each pair among their weights."""
        firsts = np.repeat(np.arange(self.rows) * self.width, np.diff(self.pair_starts))
        whole = self._replace(pair_starts=self.pair_starts[:0], pair_labels=self.pair_labels[:0])
        return whole, firsts + self.pair_labels

    @property
    def is_dense(self) -> bool:
        return len(self.pair_starts) == 0

    @property
    def shape(self) -> tuple[int, int, int]:
        """The weights as optimizers see them: (rows, parameters in a row, width of a row)."""
        if self.is_dense:
            return self.rows, self.labels, self.width
        return len(self.pair_labels), 1, 1

    def shape_with(self, dense_rows: int) -> tuple[int, int, int]:
        """`shape`, for weights that end in so many more padded rows."""
        rows, columns, width = self.shape
        return rows + dense_rows * self.width // width, columns, width

    @property
    def parameters(self) -> int:
        return self.shape[0] * self.shape[1]

    def unpad(self, weights: Array) -> Array:
        """A view of the parameters alone: (rows, K) if dense, else (pairs, 1)."""
        rows, columns, width = self.shape
        return weights[: rows * width].reshape(rows, width)[:, :columns]

    def pad(self, parameters: Array) -> Array:
        """The flat weight vector that holds `parameters`."""
        rows, columns, width = self.shape
        weights = zeros(rows * width, parameters.dtype)
        self.unpad(weights)[...] = parameters.reshape(rows, columns)
        return weights

    def cells(self, parameters: Array) -> tuple[Array, Array]:
        """The row and the label of each given parameter, counted as in `unpad`."""
        if self.is_dense:
            return np.divmod(parameters, self.labels)
        rows = np.searchsorted(self.pair_starts, parameters, side="right") - 1
        return rows, self.pair_labels[parameters].astype(np.int64)
