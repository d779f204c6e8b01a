"""A comparison as users hold it: to show, save and load. Pickles name this module."""

import dataclasses
import json
from pathlib import Path
from typing import Any

from crfopt.compare.measurements import Measurements, Point, Trace
from crfopt.compare.plot import draw, save_figure
from crfopt.compare.table import render
from crfopt.errors import error_at
from crfopt.storage import FilePath, replacing

_FORMAT = "crfopt comparison 1"


@dataclasses.dataclass(frozen=True)
class Comparison(Measurements):
    """What `compare` returns.

    Attributes:
        title: The problem, in words.
        traces: A `Trace` for each label.
        optimum: The least objective.
        optimum_source: How that is known, in words.
        optimum_scores: Each score at the lowest objective that was reached.
    """

    def table(
        self, *, target_objective: float | None = None, target_score: float | None = None
    ) -> str:
        """The passes, evaluations and seconds that each optimizer took to the targets.

        Args:
            target_objective: By default the optimum plus 1%.
            target_score: By default 99.5% of the score at the optimum.
        """
        return render(self, self.targets(target_objective, target_score))

    def plot(
        self,
        path: FilePath,
        *,
        target_objective: float | None = None,
        target_score: float | None = None,
    ) -> None:
        """Draw the gap and the scores against passes and seconds, with the targets of `table`.

        The suffix of `path` sets the format: .png, .svg or .pdf. It needs the extra `plot`.
        """
        save_figure(draw(self, self.targets(target_objective, target_score)), path)

    def save(self, path: FilePath) -> None:
        """Write it as JSON."""
        content = json.dumps({"format": _FORMAT, **dataclasses.asdict(self)})
        with replacing(path) as file:
            file.write(content.encode() + b"\n")

    @classmethod
    def load(cls, path: FilePath) -> "Comparison":
        """Read what `save` wrote, or raise `CrfoptError`."""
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
