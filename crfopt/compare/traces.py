"""What a comparison measured: plain data, from which its table and plots are made."""

import dataclasses
import json
import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from crfopt.errors import CrfoptError, error_at
from crfopt.storage import FilePath, replacing

Outcome = Literal["converged", "out of passes", "out of time", "interrupted", "diverged", "refused"]

UNCERTIFIED = "the lowest value reached"  # an `optimum_source`

_FORMAT = "crfopt comparison 1"
_OBJECTIVE_SLACK = 0.01  # the default targets, as shares of the values at the optimum
_SCORE_SLACK = 0.005


@dataclass(frozen=True)
class Point:
    """The state after a pass; pass 0 is the start."""

    passes: int
    evaluations: int  # of one example's gradient or curvature product, calibration included
    seconds: float  # in the optimizer alone
    objective: float
    scores: dict[str, float]


@dataclass(frozen=True)
class Trace:
    """One optimizer's run."""

    optimizer: str
    settings: dict[str, Any]
    outcome: Outcome
    message: str  # why it diverged or was refused
    points: list[Point]

    def first(self, reached: Callable[[Point], bool]) -> Point | None:
        return next(filter(reached, self.points), None)


@dataclass(frozen=True)
class Targets:
    objective: float
    score: float | None  # for the first of the scores


@dataclass(frozen=True)
class Comparison:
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

    def table(
        self, *, target_objective: float | None = None, target_score: float | None = None
    ) -> str:
        """The passes, evaluations and seconds that each optimizer took to the targets."""
        from crfopt.compare.table import render

        return render(self, self.targets(target_objective, target_score))

    def plot(
        self,
        path: FilePath,
        *,
        target_objective: float | None = None,
        target_score: float | None = None,
    ) -> None:
        """Draw the gap and the scores against passes and seconds; the suffix sets the format."""
        from crfopt.compare.plot import draw, save_figure

        save_figure(draw(self, self.targets(target_objective, target_score)), path)

    def save(self, path: FilePath) -> None:
        """Write it as JSON."""
        content = json.dumps({"format": _FORMAT, **dataclasses.asdict(self)})
        with replacing(path) as file:
            file.write(content.encode() + b"\n")

    @classmethod
    def load(cls, path: FilePath) -> "Comparison":
        """Read what `save` wrote."""
        try:
            saved = json.loads(Path(path).read_bytes())
            if saved["format"] != _FORMAT:
                raise ValueError(saved["format"])
            names = list(saved["optimum_scores"])
            return cls(
                str(saved["title"]),
                {label: _trace(trace, names) for label, trace in saved["traces"].items()},
                float(saved["optimum"]),
                str(saved["optimum_source"]),
                {name: float(saved["optimum_scores"][name]) for name in names},
            )
        except OSError as error:
            message = f"cannot read the traces ({error.strerror}); check the path"
        except (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError):
            message = "these are not whole traces of a comparison; give a file that crfopt saved"
        raise error_at(path, None, message)


def check_targets(objective: float | None, score: float | None) -> None:
    for name, value in (("objective", objective), ("score", score)):
        if value is not None and not math.isfinite(value):
            raise CrfoptError(f"the target {name} is {value}; give a finite number")


def _trace(saved: Any, score_names: list[str]) -> Trace:
    points = [
        Point(
            int(point["passes"]),
            int(point["evaluations"]),
            float(point["seconds"]),
            float(point["objective"]),
            {name: float(point["scores"][name]) for name in score_names},
        )
        for point in saved["points"]
    ]
    texts: Any = {key: str(saved[key]) for key in ("optimizer", "outcome", "message")}
    return Trace(settings=dict(saved["settings"]), points=points, **texts)
