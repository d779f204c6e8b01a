"""The optimizers, one file an algorithm. The registry imports each only when it is asked for."""

import importlib
from typing import TYPE_CHECKING

from crfopt.errors import CrfoptError

if TYPE_CHECKING:
    from crfopt.optimizers.base import Optimizer

REGISTRY = {
    "auto": "auto.Auto",
    "lbfgs": "lbfgs.Lbfgs",
    "sgd": "sgd.Sgd",
    "asgd": "asgd.Asgd",
    "adagrad": "adagrad.Adagrad",
    "smd": "smd.Smd",
    "olbfgs": "olbfgs.Olbfgs",
    "obfgs": "obfgs.Obfgs",
    "natural": "natural.Natural",
    "sgdqn": "sgdqn.Sgdqn",
    "svrg": "svrg.Svrg",
    "svrg-lbfgs": "svrg_lbfgs.SvrgLbfgs",
    "block-bfgs": "block_bfgs.BlockBfgs",
    "bound": "bound.Bound",
    "stochastic-bound": "stochastic_bound.StochasticBound",
    "sdca": "sdca.Sdca",
    "perceptron": "perceptron.Perceptron",
    "pa": "pa.PassiveAggressive",
    "arow": "arow.Arow",
}


def optimizer_class(name: str) -> "type[Optimizer]":
    if name not in REGISTRY:
        raise CrfoptError(f"there is no optimizer {name!r}; choose from {', '.join(REGISTRY)}")
    module, _, member = REGISTRY[name].partition(".")
    return getattr(importlib.import_module(f"{__name__}.{module}"), member)
