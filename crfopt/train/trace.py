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
    """The state after one pass.

    Attributes:
        passes: The passes made.
        planned: The pass at which the run now means to stop, if it has not converged before.
        evaluations: Those of one example's gradient or curvature product, calibration included.
        seconds: The time in the optimizer, with any compiling, but without scoring and saving.
        objective: J at the weights after the pass; NaN if the caller did not want it.
        gap: J is certain to be within this of the optimum; None if there is no certificate.
        dev_score: The score of the dev data, or None.
    """

    passes: int
    planned: int
    evaluations: int
    seconds: float
    objective: float
    gap: float | None
    dev_score: float | None


@dataclass(frozen=True)
class Result:
    """What `minimize` returns.

    Attributes:
        weights: One flat vector. It may hold padding, so read it through the problem's methods.
        objective: J at those weights.
        status: Why the run stopped, as a `Status`.
        trace: A `Record` of each pass.
        passes: Their number.
    """

    weights: Array
    objective: float
    status: Status
    trace: list[Record]

    @property
    def passes(self) -> int:
        return len(self.trace)
