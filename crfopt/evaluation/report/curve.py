"""Where the learning curve's points and grid lines go in its drawing."""

import math
import statistics
from collections.abc import Sequence
from typing import NamedTuple

from crfopt.evaluation.result import CurvePoint, headline

WIDTH, HEIGHT = 480, 250
_LEFT, _RIGHT, _TOP, _BOTTOM = 75, 440, 20, 205  # of the points
_STEPS = (0.1, 0.2, 0.5, 1, 2, 5, 10, 20)  # between grid lines, in per cent
_MOST_STEPS = 5


class Dot(NamedTuple):
    tokens: int
    score: float  # the folds' mean, in per cent
    x: float
    y: float
    y_of_best: float  # fold
    y_of_worst: float


class Plot(NamedTuple):
    dots: list[Dot]
    grid: list[tuple[str, float]]  # a score and its y
    gain: float  # from the last doubling of the data
    is_clear: bool  # whether that is more than twice its standard error over the folds


def plotted(points: Sequence[CurvePoint]) -> Plot | None:
    """The amounts double from point to point, so even spacing is a logarithmic axis."""
    if len(points) < 2:
        return None
    scores = [[100 * headline(fold) for fold in point.folds] for point in points]
    least, most = min(map(min, scores)), max(map(max, scores))
    step = next(step for step in _STEPS if most - least <= _MOST_STEPS * step)
    low = min(math.floor(least / step), round(100 / step) - 1)
    high = max(math.ceil(most / step), low + 1)

    def y(score: float) -> float:
        return round(_BOTTOM - (score / step - low) / (high - low) * (_BOTTOM - _TOP), 1)

    dots = []
    for point, own in zip(points, scores, strict=True):
        across = 1 - math.log(point.share) / math.log(points[0].share)
        x, mean = round(_LEFT + across * (_RIGHT - _LEFT), 1), statistics.mean(own)
        dots.append(Dot(point.tokens, mean, x, y(mean), y(max(own)), y(min(own))))
    grid = [(f"{line * step:g}", y(line * step)) for line in range(low, high + 1)]
    gains = [after - before for before, after in zip(*scores[-2:], strict=True)]
    gain, error = statistics.mean(gains), statistics.stdev(gains) / math.sqrt(len(gains))
    return Plot(dots, grid, gain, gain > 2 * error)
