"""Linear-chain CRFs trained in seconds, with stochastic and second-order optimizers."""

import importlib
import sys
from typing import TYPE_CHECKING, Any

from crfopt.errors import CrfoptError, DivergenceError
from crfopt.moved import Forwarder
from crfopt.version import __version__ as __version__

if TYPE_CHECKING:
    from crfopt.estimator import CRF
    from crfopt.evaluation.cross_validation import cross_validate
    from crfopt.evaluation.metrics import evaluate
    from crfopt.export.convert import convert
    from crfopt.features.embeddings.learning import learn_vectors
    from crfopt.io.reader import read_conll
    from crfopt.model.model import Model, load
    from crfopt.precompiling import precompile
    from crfopt.train.distillation.api import distill

__all__ = [
    "CRF",
    "CrfoptError",
    "DivergenceError",
    "Model",
    "convert",
    "cross_validate",
    "distill",
    "evaluate",
    "learn_vectors",
    "load",
    "precompile",
    "read_conll",
]

# Imported on first use: Numba and scikit-learn take a second that `crfopt --help` cannot spare.
_HOMES = {
    "CRF": "crfopt.estimator",
    "Model": "crfopt.model.model",
    "convert": "crfopt.export.convert",
    "cross_validate": "crfopt.evaluation.cross_validation",
    "distill": "crfopt.train.distillation.api",
    "evaluate": "crfopt.evaluation.metrics",
    "learn_vectors": "crfopt.features.embeddings.learning",
    "load": "crfopt.model.model",
    "precompile": "crfopt.precompiling",
    "read_conll": "crfopt.io.reader",
}

sys.meta_path.append(Forwarder())


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'crfopt' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
