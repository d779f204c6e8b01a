"""Averaged AdaGrad for a planned number of passes. Held-out examples decide only how sure to be.

This suits an encoder's vectors. Beside words, their held-out log loss levels off while F still
rises; alone, it falls for forty passes that add little. So the examples are held out only for the
first few passes, which count least in the mean, and data of a middling size can spare them.
"""

from crfopt.optimizers.auto._averaged_adagrad import AveragedAdagrad
from crfopt.optimizers.auto._validated import ValidatedAdagrad

_CHECKS = 2
_LARGE = 50_000  # tokens


class CalibratedAdagrad(ValidatedAdagrad):
    def __init__(self, run: AveragedAdagrad) -> None:
        super().__init__(run)
        self._checks = self._checks[:_CHECKS]

    def planned_passes(self) -> int:
        return self._run.planned_passes()

    def _is_large(self) -> bool:
        return self.problem.tokens >= _LARGE

    def _end_checks(self, passes: int) -> None:
        super()._end_checks(passes)
        self._run.fold_visits = 1
