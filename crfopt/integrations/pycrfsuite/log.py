"""Following a training run: CRFsuite's iterations, its stopping rules, and `training_log_`."""

from collections.abc import Callable
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from crfopt.compiler.arrays import Array, frozen, starts_of
from crfopt.errors import CrfoptError
from crfopt.features.dicts.table import DictTable
from crfopt.integrations.pycrfsuite.plan import Plan
from crfopt.labels.partial import PartialColumn
from crfopt.model.decoder import Decoder
from crfopt.tables.table import Column
from crfopt.train.task import Task
from crfopt.train.trace import Record


class LabelScore(NamedTuple):
    """Counts of tokens, and their ratios; None for a label that the dev data lacks."""

    match: int
    model: int
    ref: int
    precision: float | None
    recall: float | None
    f1: float | None


@dataclass
class TrainingLog:
    featgen_num_features: int = 0
    featgen_seconds: float = 0.0
    training_seconds: float = 0.0
    storing_seconds: float = 0.0
    iterations: list[dict[str, Any]] = field(default_factory=list)
    log: list[str] = field(default_factory=list)  # the lines that `verbose` prints

    @property
    def last_iteration(self) -> dict[str, Any] | None:
        return self.iterations[-1] if self.iterations else None


@dataclass
class LogParser(TrainingLog):
    """A Trainer's log. There is nothing to parse: the run fills it in, and says what comes next."""

    events: list[tuple[str, int, int]] = field(default_factory=list)  # and their lines in `log`
    _expected: str | None = None

    @property
    def last_log(self) -> str:
        return "".join(self.log[slice(*self.events[-1][1:])])

    def expect(self, event: str) -> None:
        self._expected = event

    def feed(self, line: str) -> str | None:
        """Keep a message, and return the event that it marks."""
        event, self._expected = self._expected, None
        self.log.append(line)
        if event is not None:
            self.events.append((event, self.events[-1][2] if self.events else 0, len(self.log)))
        return event


class IterationLogger:
    """The loop's callback. An iteration of L-BFGS is a step taken, however many passes it took."""

    def __init__(
        self,
        task: Task,
        plan: Plan,
        dev: DictTable | None,
        log: TrainingLog,
        announce: Callable[[str, str], None],
    ) -> None:
        self.task, self.plan, self.log, self.announce = task, plan, log, announce
        self.holdout = None if dev is None else _Holdout(task, dev)
        self.last: Record | None = None

    def __call__(self, record: Record, weights: Array) -> bool:
        last, iterations = self.last, self.log.iterations
        entry: dict[str, Any] = {"num": len(iterations) + 1, "loss": record.objective, "scores": {}}
        if self.plan.optimizer == "lbfgs":
            if last is None or record.objective == last.objective:  # the start, or a failed trial
                self.last = last or record
                return False
            entry["linesearch_trials"] = record.passes - last.passes
        self.last, weights = record, self.task.model_weights(weights)[0]
        entry["time"] = record.seconds - (last.seconds if last else 0.0)
        entry["feature_norm"] = float(np.sqrt(np.einsum("i,i", weights, weights)))  # not by BLAS
        entry["active_features"] = int(np.count_nonzero(weights != 0))
        if self.holdout:
            entry |= self.holdout.scores(weights)
        iterations.append(entry)
        self.announce("iteration", _line(entry))
        return len(iterations) >= self.plan.iterations or self._has_stalled()

    def _has_stalled(self) -> bool:
        iterations, period = self.log.iterations, self.plan.period
        if not 0 < period < len(iterations):
            return False
        losses = [each["loss"] for each in iterations[-1 - period :]]
        may_rise = self.plan.optimizer == "auto"  # in its first passes, under L1
        change = max(losses) - min(losses) if may_rise else losses[0] - losses[-1]
        return change < self.plan.delta * losses[-1]


class _Holdout:
    def __init__(self, task: Task, dev: DictTable) -> None:
        if dev.labels is None or dev.tokens == 0 or isinstance(dev.labels, PartialColumn):
            raise CrfoptError("the dev data cannot be scored; give tokens that all have a label")
        self.problem, self.states = task.problem, task.tagset.states
        self.encoded = task.extractor.encode(dev)
        labels = Column.of([*self.states, *dev.labels.values])
        self.labels, self.gold = labels.values, labels.codes[len(self.states) :][dev.labels.codes]

    def scores(self, weights: Array) -> dict[str, Any]:
        decoder = Decoder(self.problem.layout, frozen(weights))
        found = decoder.best(self.encoded, decoder.grammar(None), self.problem.threads)
        right = found == self.gold
        counted = (self.gold[right], found, self.gold)
        counts = (np.bincount(each, minlength=len(self.labels)).tolist() for each in counted)
        scores = dict(zip(self.labels, map(_label_score, *counts), strict=True))
        mistakes = np.diff(starts_of(~right)[self.encoded.starts])
        summary: dict[str, Any] = {"scores": scores}
        for name, outcomes in (("item_accuracy", right), ("instance_accuracy", mistakes == 0)):
            summary[name] = Fraction(int(outcomes.sum()), len(outcomes))
            summary[f"{name}_float"] = float(summary[name])
        for name in ("precision", "recall", "f1"):
            total = sum(getattr(score, name) or 0.0 for score in scores.values())
            summary[f"avg_{name}"] = total / len(scores)
        return summary


def _label_score(match: int, model: int, ref: int) -> LabelScore:
    if ref == 0:
        return LabelScore(match, model, ref, None, None, None)
    ratios = match / max(model, 1), match / ref, 2 * match / (model + ref)
    return LabelScore(match, model, ref, *ratios)


def _line(entry: dict[str, Any]) -> str:
    line = "iteration {num}  {time:.2f} s  loss {loss:.2f}  active {active_features}"
    if "avg_f1" in entry:
        line += "  macro F {avg_f1:.3f}  accuracy {item_accuracy_float:.3f}"
    return line.format(**entry) + "\n"
