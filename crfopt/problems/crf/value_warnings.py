"""Warnings about numeric features that a run cannot make the most of."""

from collections.abc import Iterator

import numpy as np

from crfopt.features.strings import Strings
from crfopt.problems.crf.problem import ChainProblem, StandardisedProblem

_LARGE = 100.0
_PRECONDITIONED = ("auto", "lbfgs")


def value_warnings(problem: ChainProblem, names: Strings, optimizer: str) -> Iterator[str]:
    """`names` are those of the state attributes."""
    _, ids, values = problem.encoded.states
    if len(values) == 0:
        return
    if optimizer not in _PRECONDITIONED:
        at = max(values.argmax(), values.argmin(), key=lambda at: np.abs(values[at]))
        if abs(values[at]) > _LARGE:
            yield (
                f"the feature {names.get(ids[at])!r} has values as large as {values[at]:g}, which "
                f"hinder {optimizer}; scale it to about 1, or train with auto or lbfgs"
            )
    elif optimizer == "auto" and (found := problem.standardised(for_objective=False)):
        row = found[0].uncentred if isinstance(found[0], StandardisedProblem) else None
        if row is not None:
            yield (
                f"the feature {names.get(row)!r} is always far from 0, and the model has no bias "
                "to subtract from it; give every token a constant feature, such as 'bias': 1.0"
            )
