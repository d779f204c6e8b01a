"""What a training run reports."""

import enum
from dataclasses import dataclass

from crfopt.compiler.arrays import Array


class Status(enum.Enum):
    """Why training stopped."""

    CERTIFIED = "certified within the tolerance"
    CONVERGED = "converged"
    BUDGET = "used all its passes"
    DEV_PLATEAU = "the dev score stopped rising"
    STOPPED = "stopped by the callback"
    INTERRUPTED = "interrupted"


@dataclass(frozen=True)
class Record:
    """The state after one pass."""

    passes: int
    planned: int  # the most passes that the run will make
    evaluations: int  # of one example's gradient or curvature product, calibration included
    seconds: float  # spent in the optimizer; scoring and saving are off the clock
    objective: float  # J at the weights after the pass; NaN if the caller did not want it
    gap: float | None  # J is certain to be within this of the optimum
    dev_score: float | None


@dataclass(frozen=True)
class Result:
    weights: Array
    objective: float  # J(weights)
    status: Status
    trace: list[Record]

    @property
    def passes(self) -> int:
        return len(self.trace)
