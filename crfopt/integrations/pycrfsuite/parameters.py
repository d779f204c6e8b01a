"""CRFsuite's algorithms and their parameters."""

from typing import Any, NamedTuple

from crfopt.errors import CrfoptError


class Parameter(NamedTuple):
    kind: type
    help: str
    argument: str | None = None  # its name in sklearn-crfsuite, if that differs

    def parse(self, name: str, value: Any) -> Any:
        """CRFsuite takes every value as text, so "0.1" will do."""
        try:
            if self.kind is str:
                return str(value)
            return float(value) if self.kind is float else self.kind(int(float(value)))
        except (TypeError, ValueError, OverflowError):
            raise CrfoptError(f"{name} is {value!r}; give a number") from None


NO_LIMIT = 2**31 - 1  # of iterations
_NO_EFFECT = "No effect: crfopt calibrates the step size in its own way."

PARAMETERS = {
    "feature.minfreq": Parameter(float, "Drop the pairs seen less often than this.", "min_freq"),
    "feature.possible_states": Parameter(
        bool, "Give every attribute a weight for every label.", "all_possible_states"
    ),
    "feature.possible_transitions": Parameter(
        bool, "Give a weight to every two labels in a row.", "all_possible_transitions"
    ),
    "c1": Parameter(float, "The factor of the weights' L1 norm in the objective."),
    "c2": Parameter(float, "The factor of the weights' squared L2 norm in the objective."),
    "max_iterations": Parameter(int, "Stop after so many iterations."),
    "num_memories": Parameter(int, "How many steps L-BFGS remembers."),
    "epsilon": Parameter(float, "Stop when the gradient, or else the mean loss, is this small."),
    "period": Parameter(int, "The iterations over which `delta` is measured; 0 for never."),
    "delta": Parameter(float, "Stop when the objective falls by less than this share."),
    "linesearch": Parameter(str, "No effect: crfopt always backtracks."),
    "max_linesearch": Parameter(int, "The most trials in one line search."),
    "calibration.eta": Parameter(float, _NO_EFFECT, "calibration_eta"),
    "calibration.rate": Parameter(float, _NO_EFFECT, "calibration_rate"),
    "calibration.samples": Parameter(float, _NO_EFFECT, "calibration_samples"),
    "calibration.candidates": Parameter(int, _NO_EFFECT, "calibration_candidates"),
    "calibration.max_trials": Parameter(int, _NO_EFFECT, "calibration_max_trials"),
    "type": Parameter(int, "The variant: 0 without slack, 1 PA-I, 2 PA-II.", "pa_type"),
    "c": Parameter(float, "How aggressive an update may be."),
    "error_sensitive": Parameter(bool, "Ask for a wider margin where more labels are wrong."),
    "averaging": Parameter(bool, "Keep the mean of the weights over all updates."),
    "variance": Parameter(float, "Each weight's variance at the start."),
    "gamma": Parameter(float, "The larger, the less an update changes the weights."),
}

_FEATURES = {
    "feature.minfreq": 0.0,
    "feature.possible_states": False,
    "feature.possible_transitions": False,
}
_MISTAKE_DRIVEN = {"max_iterations": 100, "epsilon": 0.0}
_PENALISED = {"c1": 0.0, "c2": 1.0, "max_iterations": NO_LIMIT}
_DEFAULTS: dict[str, dict[str, Any]] = {
    "lbfgs": {
        **_PENALISED,
        "num_memories": 6,
        "epsilon": 1e-5,
        "period": 10,
        "delta": 1e-5,
        "linesearch": "MoreThuente",
        "max_linesearch": 20,
    },
    "l2sgd": {
        "c2": 1.0,
        "max_iterations": 1000,
        "period": 10,
        "delta": 1e-6,
        "calibration.eta": 0.1,
        "calibration.rate": 2.0,
        "calibration.samples": 1000.0,
        "calibration.candidates": 10,
        "calibration.max_trials": 20,
    },
    "ap": _MISTAKE_DRIVEN,
    "pa": {"type": 1, "c": 1.0, "error_sensitive": True, "averaging": True, **_MISTAKE_DRIVEN},
    "arow": {"variance": 1.0, "gamma": 1.0, **_MISTAKE_DRIVEN},
    "auto": _PENALISED,  # not CRFsuite's, but crfopt's default optimizer
}
_ALIASES = {"averaged-perceptron": "ap", "passive-aggressive": "pa"}


def algorithm_named(name: object) -> str:
    name = str(name).lower()
    if (algorithm := _ALIASES.get(name, name)) not in _DEFAULTS:
        raise CrfoptError(f"there is no algorithm {name!r}; choose from {', '.join(_DEFAULTS)}")
    return algorithm


def defaults_of(algorithm: str) -> dict[str, Any]:
    return _FEATURES | _DEFAULTS[algorithm]


def as_arguments(values: dict[str, Any]) -> dict[str, Any]:
    """Under sklearn-crfsuite's names."""
    return {PARAMETERS[name].argument or name: value for name, value in values.items()}
