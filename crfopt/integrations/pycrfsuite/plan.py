"""CRFsuite's parameters, as sklearn-crfsuite names them: each is honoured, refused or warned of."""

import sys
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

from crfopt.errors import CrfoptError
from crfopt.integrations.pycrfsuite.parameters import (
    NO_LIMIT,
    PARAMETERS,
    algorithm_named,
    as_arguments,
    defaults_of,
)
from crfopt.train.arguments import check_real, check_whole
from crfopt.train.seen_pairs import SeenPairs

# Under L1, auto would go on to the optimum. This stops about where 100 iterations of L-BFGS do.
_AUTO_STALL = {"period": 10, "delta": 0.01}
_LINE_SEARCHES = ("MoreThuente", "Backtracking", "StrongBacktracking")

# For each algorithm: crfopt's optimizer, and the arguments that are its settings.
_OPTIMIZERS = {
    "lbfgs": ("lbfgs", ("num_memories", "epsilon", "period", "delta", "max_linesearch")),
    "l2sgd": ("sgd", ()),
    "ap": ("perceptron", ("epsilon",)),
    "pa": ("pa", ("epsilon", "pa_type", "c", "error_sensitive", "averaging")),
    "arow": ("arow", ("epsilon", "variance", "gamma")),
    "auto": ("auto", ()),
}
_OUR_NAMES = {"num_memories": "memory", "max_linesearch": "backtracks"}


class Plan(NamedTuple):
    optimizer: str
    settings: dict[str, Any]
    c1: float
    c2: float
    seen_pairs: SeenPairs | bool
    iterations: int
    period: int  # stop when so many iterations gain less than `delta`; 0 leaves it to the optimizer
    delta: float

    @property
    def passes(self) -> int | None:
        """The loop's budget. The log counts the iterations, and stops the run at their limit."""
        if self.optimizer != "auto":
            return sys.maxsize
        plans_for_it = self.c1 > 0 and self.iterations < NO_LIMIT  # to leave time for making zeros
        return self.iterations if plans_for_it else None


def plan_for(arguments: Mapping[str, Any]) -> Plan:
    given = {name: value for name, value in arguments.items() if value is not None}
    name = algorithm_named(given.get("algorithm", "lbfgs"))
    (optimizer, its_own), defaults = _OPTIMIZERS[name], as_arguments(defaults_of(name))
    if foreign := sorted((given.keys() & as_arguments(PARAMETERS)).difference(defaults)):
        raise CrfoptError(
            f"{name} has no parameter {foreign[0]}; its parameters are {', '.join(defaults)}"
        )
    _report_differences(given)
    values = defaults | given
    for count in ("max_iterations", "num_memories", "period", "max_linesearch"):
        if isinstance(values.get(count), float) and values[count].is_integer():
            values[count] = int(values[count])
        may_be_off = count == "period" or (count == "max_iterations" and "c1" in defaults)
        check_whole(count, values.get(count), 0 if may_be_off else 1)
    for amount in ("c1", "c2", "delta"):
        check_real(amount, values.get(amount))
    if values.get("period") == 0 and optimizer == "lbfgs":
        values |= {"period": 1, "delta": 0.0}
    if optimizer == "auto" and values["c1"] > 0:
        values |= _AUTO_STALL
    settings = {_OUR_NAMES.get(key, key): values[key] for key in its_own}
    if optimizer == "lbfgs":
        settings["settled"] = 0.0  # OWL-QN as published, so that `delta` stops where CRFsuite does
    return Plan(
        optimizer,
        settings,
        values.get("c1", 0.0),
        values.get("c2", 0.0),
        _seen_pairs(given),
        values["max_iterations"] or NO_LIMIT,
        0 if optimizer == "lbfgs" else values.get("period", 0),
        values.get("delta", 0.0),
    )


def _seen_pairs(given: Mapping[str, Any]) -> SeenPairs | bool:
    flags = ("all_possible_states", "all_possible_transitions")
    for flag in flags:
        if given.get(flag, False) not in (True, False):
            raise CrfoptError(f"{flag} is {given[flag]!r}; give True or False")
    try:
        least = max(float(given.get("min_freq", 0)), 0.0)
    except (TypeError, ValueError):
        raise CrfoptError(f"min_freq is {given['min_freq']!r}; give a number") from None
    check_real("min_freq", least)
    if least > 0:
        for flag in filter(given.get, flags):
            _warn(f"{flag} has no effect, as in CRFsuite: min_freq drops the pairs never seen")
        return SeenPairs(least=least)
    states, transitions = (bool(given.get(flag)) for flag in flags)
    return False if states and transitions else SeenPairs(states, transitions)


def _report_differences(given: Mapping[str, Any]) -> None:
    if "trainer_cls" in given:
        raise CrfoptError("crfopt's CRF does not train through a Trainer; leave out trainer_cls")
    if (search := given.get("linesearch", "Backtracking")) not in _LINE_SEARCHES:
        raise CrfoptError(f"linesearch is {search!r}; choose from {', '.join(_LINE_SEARCHES)}")
    if search != "Backtracking":
        _warn(f"linesearch={search!r} has no effect: crfopt backtracks, to the same optimum")
    for name in given:
        if name.startswith("calibration_"):
            _warn(f"{name} has no effect: crfopt calibrates the step size in its own way")


def _warn(message: str) -> None:
    warnings.warn(message, UserWarning, stacklevel=5)  # the line that called `fit` or `train`
