"""L-BFGS's first inverse Hessian, where features have large values.

    H = D + sum_j c_j a_j a_j'        a_j = e_j - b_j e_r

The diagonal D divides by each feature's mean square, and so undoes its unit. A feature with an
offset is also nearly a multiple b_j of the reference r, so J is flat along a_j, and c_j makes up
for that. See problems/standardisation.py. J, and so its optimum, stay as they are.
"""

from typing import NamedTuple

import numpy as np

from crfopt.compiler.arrays import Array
from crfopt.problems.base import Problem

_FLAT = 4.0  # an a_j is left out unless c_j is so many times D_j


class Offsets(NamedTuple):
    """The a_j, by the places of their two weights."""

    places: Array = np.zeros(0, np.int64)
    references: Array = np.zeros(0, np.int64)
    shifts: Array = np.zeros(0)  # b_j
    ratios: Array = np.zeros(0)  # c_j / D_j

    def where(self, wanted: Array) -> "Offsets":
        return Offsets._make(array[wanted] for array in self)

    def all_places(self) -> Array:
        return np.union1d(self.places, self.references)

    def unpinned(self, weights: Array) -> "Offsets":
        """Those with no weight at zero, where an L1 penalty may hold it."""
        return self.where((weights[self.places] != 0) & (weights[self.references] != 0))

    def among(self, chosen: Array) -> "Offsets":
        """For a vector of the weights at the places `chosen`, which rise."""
        places, references, *rest = self.where(
            np.isin(self.places, chosen) & np.isin(self.references, chosen)
        )
        return Offsets(np.searchsorted(chosen, places), np.searchsorted(chosen, references), *rest)

    def along(self, vectors: Array) -> Array:
        """Each a_j.v, for a vector or for each row of a matrix."""
        return vectors[..., self.places] - self.shifts * vectors[..., self.references]

    def add(self, amounts: Array, vector: Array) -> None:
        """vector += sum_j amounts[j] a_j."""
        vector[self.places] += amounts
        np.subtract.at(vector, self.references, self.shifts * amounts)


def preconditioner(problem: Problem) -> tuple[Array, Offsets] | None:
    """D by rows, and the a_j; None if no feature is large."""
    if not (found := problem.standardised(for_objective=True)):
        return None
    (factors, mean_squares, centred, references, shifts), columns = found[1], problem.columns
    diagonal = 1 / np.maximum(mean_squares, 1.0)
    offsets = Offsets(
        np.add.outer(centred * problem.width, np.arange(columns)).ravel(),
        np.add.outer(references * problem.width, np.arange(columns)).ravel(),
        shifts.repeat(columns),
        (factors[centred] ** 2 / diagonal[centred]).repeat(columns),
    )
    return diagonal.astype(problem.dtype), offsets.where(offsets.ratios > _FLAT)
