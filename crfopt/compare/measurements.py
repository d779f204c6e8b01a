"""What a comparison measured: plain data, from which its table and plots are made."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

from crfopt.errors import CrfoptError

Outcome = Literal["converged", "out of passes", "out of time", "interrupted", "diverged", "refused"]

UNCERTIFIED = "the lowest value reached"  # an `optimum_source`

_OBJECTIVE_SLACK = 0.01  # the default targets, as shares of the values at the optimum
_SCORE_SLACK = 0.005


@dataclass(frozen=True)
class Point:
    """The state after a pass of a comparison.

    Attributes:
        passes: The passes made; 0 is the start.
        evaluations: Those of one example's gradient or curvature product, calibration included.
        seconds: The time in the optimizer alone.
        objective: J.
        scores: Each score, by name.
    """

    passes: int
    evaluations: int
    seconds: float
    objective: float
    scores: dict[str, float]


@dataclass(frozen=True)
class Trace:
    """One optimizer's run in a comparison.

    Attributes:
        optimizer: Its name.
        settings: Its settings.
        outcome: converged, out of passes, out of time, interrupted, diverged or refused.
        message: Why it diverged or was refused.
        points: A `Point` for the start and for each pass.
    """

    optimizer: str
    settings: dict[str, Any]
    outcome: Outcome
    message: str
    points: list[Point]

    def first(self, reached: Callable[[Point], bool]) -> Point | None:
        """The first point for which `reached` is true, or None."""
        return next(filter(reached, self.points), None)


@dataclass(frozen=True)
class Targets:
    objective: float
    score: float | None  # for the first of the scores


@dataclass(frozen=True)
class Measurements:
    title: str
    traces: dict[str, Trace]  # by label
    optimum: float
    optimum_source: str  # how it is known, in words
    optimum_scores: dict[str, float]  # at the lowest objective that was reached

    @property
    def score_names(self) -> list[str]:
        return list(self.optimum_scores)

    def targets(self, objective: float | None = None, score: float | None = None) -> Targets:
        """Those given; else the optimum plus 1%, and the score there less 0.5% of itself."""
        check_targets(objective, score)
        if score is not None and not self.optimum_scores:
            raise CrfoptError("these runs were not scored; leave out the target score")
        if objective is None:
            objective = self.optimum + _OBJECTIVE_SLACK * abs(self.optimum)
        if score is None and self.optimum_scores:
            reference = self.optimum_scores[self.score_names[0]]
            score = reference - _SCORE_SLACK * abs(reference)
        return Targets(objective, score)


def check_targets(objective: float | None, score: float | None) -> None:
    for name, value in (("objective", objective), ("score", score)):
        if value is not None and not math.isfinite(value):
            raise CrfoptError(f"the target {name} is {value}; give a finite number")
