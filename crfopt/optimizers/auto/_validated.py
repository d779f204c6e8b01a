"""Averaged AdaGrad, where held-out examples decide when to stop and how sure to be.

They are tagged after passes 1, 3, 5, 10, 20 and 40. Each time the weights are scaled, which
changes no best labelling, until the model expects as many errors as it makes. From pass 5 on, if
their log loss has not fallen much since the last time, the run ends after a fifth more passes.

Large data can spare a thirtieth of its examples until those last passes, which visit them three
times. Small data can spare none, and needs more than that to judge by. There the run sees all the
examples, and is judged by up to five others beside it, which each lack a different fifth.
"""

import copy
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from crfopt.compiler.arrays import Array
from crfopt.optimizers.auto._averaged_adagrad import AveragedAdagrad
from crfopt.optimizers.base import Optimizer
from crfopt.problems.held_out import Fold, Tally

_CHECKS, _FEWEST_PASSES = (1, 3, 5, 10, 20, 40), 5
_LAST_SHARE = 0.2  # of the passes up to the last check: so many follow it
_PAYING_SHARE, _PAYING_NATS = 0.03, 0.008  # the log loss must fall by either; the second, a token
_LARGE_PAYING_SHARE = 0.05  # where passes cost most; CoNLL-2000 shows 0.03 and gains nothing
_SHARP = 3.0  # at so many times the usual scale, the likeliest labels are about the best labelling
_LARGE = 120_000  # tokens
_SPARED, _LATE_VISITS = Fold(15, 30), 3
_FOLDS, _TOKENS_TO_JUDGE = 5, 6000
_PRIOR = 5.0  # errors by which the model may be out, for a scale that is e times the usual one
_LEAST_SCALE, _GREATEST_SCALE, _MOST_TRIALS = 0.02, 3.0, 6
_SCALE, _LOSS, _LAST_CHECK = range(3)  # in `findings`


class ValidatedState(NamedTuple):
    findings: Array  # the last check's pass is 0 until it has been made


class ValidatedAdagrad(Optimizer[None]):
    def __init__(self, run: AveragedAdagrad) -> None:
        super().__init__(run.problem, None, run.seed)
        self._run = run
        self._judged: list[AveragedAdagrad] = []  # the runs that lack their folds
        self._checks = [round(run.pace() * passes) for passes in _CHECKS]
        self._endings = self._checks[_CHECKS.index(_FEWEST_PASSES) :]
        self.state = ValidatedState(np.array([run.usual_scale(), math.inf, 0.0]))

    def planned_passes(self) -> int:
        """Unless the next check asks for more."""
        ahead = (passes for passes in self._endings if passes > self.passes)
        check = int(self.state.findings[_LAST_CHECK]) or next(ahead, self._checks[-1])
        return check + round(_LAST_SHARE * check)

    def memory(self) -> int:
        return self._run.memory() * (1 + (0 if self._is_large() else len(self._folds())))

    def _is_large(self) -> bool:
        return self.problem.tokens >= _LARGE

    def _folds(self) -> list[Fold]:
        count = min(_FOLDS, math.ceil(_FOLDS * _TOKENS_TO_JUDGE / max(1, self.problem.tokens)))
        return [Fold(part, _FOLDS) for part in range(count)]

    def start(self, weights: Array) -> None:
        if self._is_large() and not weights.any():  # a start may have learnt from any example
            self._run.fold, self._judged = _SPARED, [self._run]
        else:
            for fold in self._folds():
                self._judged.append(other := copy.copy(self._run))
                other.fold = fold
                other.start(self.problem.new_vector())
        self._run.start(weights)

    def _others(self) -> list[AveragedAdagrad]:
        return [run for run in self._judged if run is not self._run]

    def run_pass(self) -> None:
        if self._run in self._judged and self._is_budget_ending():
            self._end_checks(self.passes)
        for run in (self._run, *self._others()):
            run.passes = self.passes
            run.run_pass()
        if self._judged and self.passes + 1 in self._checks:
            self._check(self.passes + 1)

    def _is_budget_ending(self) -> bool:
        return bool(self.budget and self.budget <= self.passes + max(1, _LAST_SHARE * self.passes))

    def _check(self, passes: int) -> None:
        findings, tally = self.state.findings, self._tally(self._run.scale)
        share = _LARGE_PAYING_SHARE if self._is_large() else _PAYING_SHARE
        enough = min(share * tally.log_loss, _PAYING_NATS * tally.tokens)
        pays = tally.errors > 0 and findings[_LOSS] - tally.log_loss > enough
        scale, tally = self._calibrated(self._run.scale, tally)
        for run in (self._run, *self._others()):
            run.rescale(scale)
        findings[_SCALE], findings[_LOSS] = scale, tally.log_loss
        if passes == self._checks[-1] or (passes in self._endings and not pays):
            self._end_checks(passes)

    def _end_checks(self, passes: int) -> None:
        self.state.findings[_LAST_CHECK], self._judged = passes, []
        self._run.fold_visits = _LATE_VISITS

    def _tally(self, scale: float) -> Tally:
        sharp = _SHARP * self._run.usual_scale()
        tallies = [
            self.problem.tally(run.state.mean, scale / run.scale, sharp / run.scale, run.fold)
            for run in self._judged
            if run.fold
        ]
        return Tally(*np.sum(tallies, axis=0))

    def _calibrated(self, scale: float, tally: Tally) -> tuple[float, Tally]:
        """By the secant method in log scale, to within half the sampling error."""

        def excess(scale: float, tally: Tally) -> float:
            prior = _PRIOR * math.log(scale / self._run.usual_scale())
            return tally.expected_errors - tally.errors - prior

        slope = _PRIOR + tally.expected_errors  # of the fall in `excess`
        variance = tally.errors * (1 - tally.errors / max(1.0, tally.tokens))
        for _ in range(_MOST_TRIALS):
            if not abs(before := excess(scale, tally)) > math.sqrt(variance + 1) / 2:
                break
            trial = scale * math.exp(min(max(before / slope, -1.0), 1.0))
            if (trial := min(max(trial, _LEAST_SCALE), _GREATEST_SCALE)) == scale:
                break
            tally = self._tally(trial)
            slope = max(_PRIOR, (before - excess(trial, tally)) / math.log(trial / scale))
            scale = trial
        return scale, tally

    def weights(self) -> Array:
        self._run.passes = self.passes
        return self._run.weights()

    def snapshot(self) -> dict[str, Array]:
        arrays = self._run.snapshot() | super().snapshot()
        for number, run in enumerate(self._others()):
            arrays |= {f"fold{number}.{name}": array for name, array in run.snapshot().items()}
        return arrays

    def restore(self, snapshot: Mapping[str, Array]) -> None:
        super().restore(snapshot)
        scale, _, last_check = self.state.findings
        if last_check:
            self._end_checks(last_check)
        self._run.restore(snapshot)
        for number, run in enumerate(self._others()):
            run.restore({name: snapshot[f"fold{number}.{name}"] for name in run.snapshot()})
        for run in (self._run, *self._others()):
            run.scale = float(scale)
