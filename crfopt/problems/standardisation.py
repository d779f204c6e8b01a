"""A change of variables that frees numeric features of their units and offsets.

Feature j becomes z_j = f_j (x_j - b_j r), where r is the reference: the most nearly constant
feature, which is the bias if there is one. Weights u on the z score as these do on the x:

    w_j = f_j u_j        w_r = f_r u_r - sum_j b_j w_j
"""

from typing import NamedTuple

import numpy as np

from crfopt.compiler.arrays import Array, copy


class Standardisation(NamedTuple):
    """By the rows that optimizers see."""

    factors: Array  # (rows,) f
    mean_squares: Array  # (rows,) of x, where it is not zero
    centred: Array  # the rows that have a b; the next two are beside it
    references: Array
    shifts: Array  # b

    def extended(self, rows: int) -> "Standardisation":
        """For weights that end in more rows, which stay as they are."""
        ones = np.ones(rows - len(self.factors))
        return self._replace(
            factors=np.append(self.factors, ones), mean_squares=np.append(self.mean_squares, ones)
        )

    def original(self, standard: Array) -> Array:
        """w, given u."""
        weights = copy(standard)
        rows = weights.reshape(len(self.factors), -1)
        rows *= self.factors[:, None]
        np.subtract.at(rows, self.references, self.shifts[:, None] * rows[self.centred])
        return weights

    def standard(self, original: Array) -> Array:
        """u, given w."""
        weights = copy(original)
        rows = weights.reshape(len(self.factors), -1)
        np.add.at(rows, self.references, self.shifts[:, None] * rows[self.centred])
        rows /= self.factors[:, None]
        return weights
