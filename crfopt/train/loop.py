"""The one training loop: budget, stopping, divergence, dev score, trace, checkpoints, Ctrl-C."""

import math
import threading
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Future, wait
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from crfopt.compiler.arrays import Array, copy
from crfopt.errors import CrfoptError, DivergenceError, error_at
from crfopt.memory import require_memory
from crfopt.optimizers import optimizer_class
from crfopt.optimizers.base import Optimizer
from crfopt.optimizers.settings import parse_settings
from crfopt.problems.base import Problem
from crfopt.train.checkpoint import Checkpoint
from crfopt.train.trace import Record, Result, Status

Value = TypeVar("Value")

_RUNAWAY = 1e3  # times the objective at the start
_SECONDS_TO_STOP = 0.5  # how long an interrupted pass gets to notice


def minimize(
    problem: Problem,
    optimizer: str | type[Optimizer[Any]] = "auto",
    settings: Mapping[str, Any] | None = None,
    *,
    passes: int | None = None,
    tol: float | None = None,
    seed: int = 0,
    start: Array | None = None,
    dev_score: Callable[[Array], float] | None = None,
    callback: Callable[[Record, Array], bool | None] | None = None,
    checkpoint: Checkpoint | None = None,
    trace_objective: bool = True,
) -> Result:
    """Run an optimizer on a problem. Ctrl-C ends the run, and shows in the result's status.

    Args:
        problem: Any problem of `crfopt.optimize`.
        optimizer: Its name, or its class.
        settings: Its own settings, which `crfopt optimizers NAME` lists.
        passes: The most passes over the examples; by default the optimizer's own number.
        tol: Stop this near the optimum, relative. A method that cannot certify that stops when
            its last few passes have gained less.
        seed: The same seed and number of threads give the same weights.
        start: The first weights, `problem.size` of them; by default zeros.
        dev_score: A function of the weights. Stop when it stops rising, and return the best.
        callback: Called with each pass's `Record` and weights; stop when it returns true. Copy
            the weights to keep them.
        checkpoint: A `Checkpoint`, to save after each pass or to resume.
        trace_objective: False saves the time of computing J wherever the run does not need it.
            The records then hold NaN, and the result still has J.

    Returns:
        A `Result`.

    Raises:
        CrfoptError: The optimizer cannot run on this problem, or would not fit in memory.
        DivergenceError: The run diverged. The message names the setting to change.
    """
    method = choose_optimizer(problem, optimizer, settings or {}, seed)
    if checkpoint and checkpoint.resume:
        saved = checkpoint.settings(_name_of(optimizer), method)
        method = choose_optimizer(problem, optimizer, {**saved, **(settings or {})}, seed)
    optimizer = _name_of(optimizer)
    if passes is not None and passes < 1:
        raise CrfoptError(f"passes is {passes}; give 1 or more")
    if tol is not None and not 0 < tol < math.inf:
        raise CrfoptError(f"tol is {tol}; give a finite number above 0")
    if tol is not None and not method.minimizes_objective:
        raise CrfoptError(f"{optimizer} does not minimise the objective; leave out --tol")
    if start is not None and np.shape(start) != (problem.size,):
        raise CrfoptError(f"the start has shape {np.shape(start)}; give {problem.size} weights")
    method.tolerance, method.budget = tol, passes
    needed = method.memory() + method.vector_bytes(dev_score is not None)
    job = f"{optimizer} on {problem.rows * problem.columns:,} weights"
    require_memory(needed, job, f"{method.memory_remedy}{problem.memory_remedy}")
    watched = trace_objective or bool(tol or checkpoint) or method.may_diverge()
    return _Run(optimizer, method, dev_score, callback, checkpoint, watched).run(start)


def _name_of(optimizer: str | type[Optimizer[Any]]) -> str:
    return optimizer.__name__.lower() if isinstance(optimizer, type) else optimizer


def choose_optimizer(
    problem: Problem, optimizer: str | type[Optimizer[Any]], settings: Mapping[str, Any], seed: int
) -> Optimizer[Any]:
    """An optimizer that has not started yet, or an error if it cannot run on this problem."""
    name = _name_of(optimizer)
    kind = optimizer if isinstance(optimizer, type) else optimizer_class(name)
    if seed < 0:
        raise CrfoptError(f"the seed is {seed}; give 0 or more")
    method = kind(problem, parse_settings(kind.Settings, settings, name), seed)
    if missing := sorted(need.value for need in method.needs() - problem.operations):
        raise CrfoptError(
            f"{name} needs {' and '.join(missing)}, which {problem.description} does not offer; "
            "use auto, lbfgs or sgd"
        )
    if problem.c1 > 0 and not method.supports_l1:
        raise CrfoptError(f"{name} cannot apply an L1 penalty; leave c1 at 0, or use auto or lbfgs")
    if reason := method.refusal():
        raise CrfoptError(f"{name} cannot run on {problem.description}: {reason}")
    return method


@dataclass
class _Run:
    name: str
    method: Optimizer[Any]
    dev_score: Callable[[Array], float] | None
    callback: Callable[[Record, Array], bool | None] | None
    checkpoint: Checkpoint | None
    watched: bool  # the objective is wanted after every pass, and not only after the last
    trace: list[Record] = field(default_factory=list)
    best_weights: Array | None = None  # by dev score
    seconds: float = 0.0
    evaluations: int = 0
    started: bool = False
    abandoned: Future[Any] | None = None  # the work of an interrupted thread that goes on
    ceiling: float = math.inf  # J before training, or at zero if that is higher; if it may diverge

    def run(self, start: Array | None) -> Result:
        method, problem = self.method, self.method.problem
        weights = problem.new_vector()
        status = None
        try:
            if method.minimizes_objective and method.may_diverge():
                self.ceiling = self._aside(problem.objective_at_zero)
            if start is not None:
                weights[:] = start
            if start is not None and self.ceiling < math.inf:
                self.ceiling = max(self.ceiling, self._aside(lambda: problem.objective(weights)))
            self._start(weights)
            self.started = True
            while (status := self._reason_to_stop()) is None:
                record = self._pass()
                if self.callback and self.callback(record, method.weights()):
                    status = Status.STOPPED
                    break
        except KeyboardInterrupt:
            if not (self.trace or (self.started and not self.abandoned)):
                raise  # there is nothing to keep yet
            status = Status.INTERRUPTED
        return self._result(status)

    def _start(self, weights: Array) -> None:
        began, counted = time.perf_counter(), self.method.problem.evaluations()
        self._aside(lambda: self.method.start(weights))
        self.seconds = time.perf_counter() - began
        self.evaluations = self.method.problem.evaluations() - counted
        if self.checkpoint and self.checkpoint.resume:
            self.trace, self.best_weights = self.checkpoint.load(self.name, self.method)
            if self.method.passes > (self.method.budget or math.inf):
                message = f"the checkpoint has made {self.method.passes} passes already"
                raise error_at(self.checkpoint.path, None, f"{message}; ask for that many or more")
            self.seconds, self.evaluations = self.trace[-1].seconds, self.trace[-1].evaluations

    def _pass(self) -> Record:
        method, problem = self.method, self.method.problem
        began, counted = time.perf_counter(), problem.evaluations()
        self._aside(method.run_pass)
        self.seconds += time.perf_counter() - began
        self.evaluations += problem.evaluations() - counted
        method.passes += 1

        weights, objective = method.weights(), method.objective()
        if objective is None and (self.watched or method.passes >= self._budget()):
            objective = self._aside(lambda: problem.objective(weights))
        if objective is None:
            objective = math.nan
        elif not math.isfinite(objective) or objective > _RUNAWAY * self.ceiling > 0:
            raise self._divergence(objective)
        bound = method.lower_bound()
        record = Record(
            passes=method.passes,
            planned=self._budget(),
            evaluations=self.evaluations,
            seconds=self.seconds,
            objective=objective,
            gap=None if bound is None else max(0.0, objective - bound),
            dev_score=self.dev_score(weights)
            if self.dev_score and not method.warming_up()
            else None,
        )
        self.trace.append(record)
        if record.dev_score is not None and self._best() is record:
            self.best_weights = copy(weights)
        if self.checkpoint:
            self.checkpoint.save(self.name, method, self.trace, self.best_weights)
        return record

    def _budget(self) -> int:
        return self.method.budget or self.method.planned_passes()

    def _best(self) -> Record:
        """The first record with the highest dev score."""
        return max(
            self.trace, key=lambda each: -math.inf if each.dev_score is None else each.dev_score
        )

    def _reason_to_stop(self) -> Status | None:
        method, tol = self.method, self.method.tolerance
        if not self.trace:
            return None
        if method.warming_up():
            return Status.BUDGET if method.passes >= self._budget() else None
        last, earlier = self.trace[-1], self.trace[-1 - method.patience :][0]
        if tol and last.gap is not None and last.gap <= tol * (last.objective - last.gap):
            return Status.CERTIFIED
        judged_by_gain = last.gap is None and len(self.trace) > method.patience
        gain = abs(earlier.objective - last.objective)
        if tol and judged_by_gain and gain <= tol * abs(last.objective):
            return Status.CONVERGED
        if method.finished():
            return Status.CONVERGED
        if self.dev_score and last.passes - self._best().passes >= method.patience:
            return Status.DEV_PLATEAU
        return Status.BUDGET if method.passes >= self._budget() else None

    def _result(self, status: Status) -> Result:
        method = self.method
        if self.best_weights is not None:
            weights, objective = self.best_weights, self._best().objective
        elif status is Status.INTERRUPTED and not self.abandoned:
            weights = method.weights()
            objective = method.objective() or method.problem.objective(weights)
        else:
            weights, objective = method.weights(), self.trace[-1].objective
        if math.isnan(objective) and not self.watched:
            if self.abandoned:
                wait([self.abandoned])
            objective = self._aside(lambda: method.problem.objective(weights))
        if not math.isfinite(objective):
            raise self._divergence(objective)
        ran_its_course = status in (Status.BUDGET, Status.CONVERGED, Status.DEV_PLATEAU)
        if ran_its_course and objective > 1.01 * self.ceiling:
            raise self._divergence(objective)
        return Result(weights, objective, status, self.trace)

    def _divergence(self, objective: float) -> DivergenceError:
        before = f", from {self.ceiling:.6g} before training" if self.ceiling < math.inf else ""
        return DivergenceError(
            f"{self.name} diverged: after pass {self.method.passes} the objective is "
            f"{objective:.6g}{before}; {self.method.divergence_remedy}"
        )

    def _aside(self, work: Callable[[], Value]) -> Value:
        """Do compiled work on another thread, since only an idle main thread sees Ctrl-C."""
        problem = self.method.problem
        outcome: Future[Value] = Future()

        def attempt() -> None:
            try:
                with np.errstate(over="ignore"):  # it is reported as divergence
                    outcome.set_result(work())
            except BaseException as error:
                outcome.set_exception(problem.failure or error)

        problem.stop[0], problem.failure = False, None
        try:
            threading.Thread(target=attempt, daemon=True).start()
            while not wait([outcome], timeout=0.2).done:  # Windows sees signals only between waits
                pass
        except KeyboardInterrupt:
            problem.stop[0] = True
            if not wait([outcome], timeout=_SECONDS_TO_STOP).done:
                self.abandoned = outcome  # it is compiling, and will stop at its first example
            problem.stop[0] = self.abandoned is not None
            raise
        if problem.failure:
            raise problem.failure
        return outcome.result()
