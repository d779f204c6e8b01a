"""Running several optimizers on one problem, under one clock and one evaluator."""

import contextlib
import dataclasses
import math
import sys
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from numba.core.event import install_recorder

from crfopt.compare.measurements import UNCERTIFIED, Outcome, Point, Trace
from crfopt.compare.optimum import find_optimum, rounding_error
from crfopt.compare.traces import Comparison
from crfopt.compiler import jit
from crfopt.compiler.arrays import Array, copy
from crfopt.errors import CrfoptError, DivergenceError
from crfopt.optimizers import optimizer_class
from crfopt.optimizers.settings import parse_settings
from crfopt.problems.base import Problem
from crfopt.train.loop import minimize
from crfopt.train.trace import Record, Status

Score = Callable[[Array], float]
Entry = str | tuple[str, Mapping[str, Any]]  # an optimizer's name, or its name and settings

_MOST_WARM_UPS = 6
_OUTCOMES: dict[Status, Outcome] = {
    Status.BUDGET: "out of passes",
    Status.STOPPED: "out of time",
    Status.INTERRUPTED: "interrupted",
}


def compare(
    problem: Problem,
    optimizers: Iterable[str] | Mapping[str, Entry],
    *,
    score: Score | Mapping[str, Score] | None = None,
    passes: int | None = None,
    seconds: float | None = None,
    optimum: float | None = None,
    seed: int = 0,
    start: Array | None = None,
    title: str = "",
    callback: Callable[[str | None, Point], None] | None = None,
) -> Comparison:
    """Run each optimizer in turn from the same start, and measure it after every pass.

    An optimizer that diverges or is refused is reported as such. Ctrl-C keeps what is done.

    Args:
        problem: Any problem of `crfopt.optimize`.
        optimizers: A list of names, or a dict from labels to names or to `(name, settings)`.
        score: A function from weights to a number, higher being better, or a dict of several.
            Each gets a row of the plot, and the table shows the first.
        passes: The most passes for each; by default the optimizer's own number.
        seconds: End each run with the pass that exceeds this time.
        optimum: The least objective. Unless it is given, a last run off the clock finds it.
        seed: The seed of every run.
        start: The first weights; by default zeros.
        title: For the table and the plot.
        callback: Called with each label and `Point`. The label of that last run is None.

    Returns:
        A `Comparison`.

    Raises:
        CrfoptError: An optimizer's name or a limit is bad.
    """
    entries = checked_entries(optimizers)
    check_limits(passes, seconds, optimum, seed)
    if start is not None and np.shape(start) != (problem.size,):
        raise CrfoptError(f"the start has shape {np.shape(start)}; give {problem.size} weights")
    scores = {"score": score} if callable(score) else dict(score or {})
    evaluator = _Evaluator(problem, scores, seed, start, callback or (lambda label, point: None))
    traces = {}
    for label, (name, settings) in entries.items():
        traces[label] = evaluator.race(label, name, settings, passes, seconds or math.inf)
    source = "given"
    if optimum is None:
        source, optimum = evaluator.settle_optimum(), evaluator.lowest.objective
    title = title or problem.description[0].upper() + problem.description[1:]
    return Comparison(title, traces, float(optimum), source, evaluator.lowest.scores)


def checked_entries(
    optimizers: Iterable[str] | Mapping[str, Entry],
) -> dict[str, tuple[str, dict[str, Any]]]:
    """Names and parsed settings by label, so that a slip shows before anything has run."""
    if not isinstance(optimizers, Mapping):
        names = [optimizers] if isinstance(optimizers, str) else list(optimizers)
        if not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
            raise CrfoptError(
                "list each optimizer once, by name; for settings or repeats, give a dict such as "
                "{'fast': ('sgd', {'eta0': 0.5})}"
            )
        optimizers = {name: name for name in names}
    if not optimizers:
        raise CrfoptError("there are no optimizers to compare; name at least one")
    entries = {}
    for label, entry in optimizers.items():
        match (entry, {}) if isinstance(entry, str) else entry:
            case (str(name), Mapping() as given):
                parsed = dataclasses.asdict(
                    parse_settings(optimizer_class(name).Settings, given, name)
                )
                keys = (key.replace("-", "_") for key in given)
                entries[str(label)] = name, {key: parsed[key] for key in keys}
            case _:
                raise CrfoptError(f"{label} is {entry!r}; give a name, or (name, settings)")
    return entries


def check_limits(
    passes: int | None, seconds: float | None, optimum: float | None, seed: int
) -> None:
    if passes is not None and passes < 1:
        raise CrfoptError(f"passes is {passes}; give 1 or more")
    if seconds is not None and not seconds > 0:
        raise CrfoptError(f"seconds is {seconds}; give a number above 0")
    if optimum is not None and not math.isfinite(optimum):
        raise CrfoptError(f"the optimum is {optimum}; give a finite number")
    if seed < 0:
        raise CrfoptError(f"the seed is {seed}; give 0 or more")


class _Evaluator:
    """Measures every run's weights the same way, and remembers the best."""

    def __init__(
        self,
        problem: Problem,
        scores: Mapping[str, Score],
        seed: int,
        start: Array | None,
        callback: Callable[[str | None, Point], None],
    ) -> None:
        self.problem, self.scores, self.callback = problem, scores, callback
        self.seed, self.start = seed, start
        self.interrupted = False
        self.lowest_weights = weights = problem.new_vector()
        weights[:] = 0.0 if start is None else start
        self.origin = self.lowest = Point(
            0, 0, 0.0, problem.objective(weights), self._score(weights)
        )

    def race(
        self, label: str, name: str, settings: dict[str, Any], passes: int | None, seconds: float
    ) -> Trace:
        """One run. It begins again whenever a pass has had to compile or load code.

        A fixed warm-up would miss the code that some methods first need after many passes.
        """
        points: list[Point] = []
        warm_ups, loaded = 0, 0

        def watch(record: Record, weights: Array) -> bool:
            nonlocal loaded
            if code_loaded() != loaded and warm_ups < _MOST_WARM_UPS:
                raise _ColdPass
            points.append(self._measure(weights, record.passes, record.evaluations, record.seconds))
            self.callback(label, points[-1])
            loaded = code_loaded()
            return record.seconds > seconds

        def code_loaded() -> int:
            return len(jit.loaded) + len(compiler.buffer) + len(sys.modules)

        options: dict[str, Any] = {"passes": passes, "seed": self.seed, "start": self.start}
        outcome: Outcome = "interrupted"
        message = ""
        with install_recorder("numba:compiler_lock") as compiler:
            while not self.interrupted:
                points[:], loaded = [self.origin], code_loaded()
                try:
                    result = minimize(self.problem, name, settings, callback=watch, **options)
                    outcome = _OUTCOMES.get(result.status, "converged")
                except KeyboardInterrupt:
                    pass
                except _ColdPass:
                    warm_ups += 1
                    continue
                except DivergenceError as error:
                    outcome, message = "diverged", str(error)
                except CrfoptError as error:
                    if len(points) > 1 or self.problem.failure:
                        raise  # from the caller's own code
                    outcome, message, points = "refused", str(error), []
                break
        self.interrupted = outcome == "interrupted"
        return Trace(name, settings, outcome, message, points)

    def settle_optimum(self) -> str:
        """Bring `lowest` down to the optimum, off the clock; returns how well that is known."""

        def show(record: Record) -> None:
            self.callback(None, Point(record.passes, 0, 0.0, record.objective, {}))

        if not self.interrupted:
            with contextlib.suppress(KeyboardInterrupt):
                weights, bound = find_optimum(self.problem, self.lowest_weights, show)
                self._measure(weights)
                if bound > -math.inf:
                    least = self.lowest.objective
                    rounding = rounding_error(self.problem, least)
                    return f"certified to within {abs(least - bound) + rounding:.1g}"
        return UNCERTIFIED

    def _measure(
        self, weights: Array, passes: int = 0, evaluations: int = 0, seconds: float = 0.0
    ) -> Point:
        objective = self.problem.objective(weights)
        point = Point(passes, evaluations, seconds, objective, self._score(weights))
        if objective < self.lowest.objective:
            self.lowest, self.lowest_weights = point, copy(weights)
        return point

    def _score(self, weights: Array) -> dict[str, float]:
        return {name: float(score(weights)) for name, score in self.scores.items()}


class _ColdPass(Exception):
    """The pass just made spent time on compiling or loading code."""
