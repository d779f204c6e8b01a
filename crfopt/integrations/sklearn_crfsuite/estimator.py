"""sklearn-crfsuite's CRF."""

import inspect
import os
from collections.abc import Callable, Iterable
from contextvars import ContextVar
from pathlib import Path
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError

from crfopt.compiler.arrays import Array
from crfopt.errors import CrfoptError
from crfopt.estimator import conclude
from crfopt.export import crfsuite
from crfopt.features.dicts.table import DictTable
from crfopt.integrations.pycrfsuite.items import decoded
from crfopt.integrations.pycrfsuite.log import TrainingLog
from crfopt.integrations.pycrfsuite.plan import plan_for
from crfopt.integrations.pycrfsuite.run import run
from crfopt.integrations.sklearn_crfsuite.explaining import explain_like_sklearn_crfsuite
from crfopt.integrations.sklearn_crfsuite.metrics import flat_accuracy_score
from crfopt.integrations.sklearn_crfsuite.modelfile import ModelFile
from crfopt.integrations.sklearn_crfsuite.tagger import Tagger
from crfopt.model.model import Model, engine_of, load
from crfopt.model.sentence import columns_of
from crfopt.storage import FilePath, check_writable
from crfopt.tables.from_lists import is_listlike, lists_of
from crfopt.train.tables import dev_table, labelled_table, sentence_weights

Sentences = Iterable[Any]

_CALLED: ContextVar[object] = ContextVar("override", default=None)  # by `_one_by_one`, just now


class CRF(BaseEstimator):
    """A CRF over feature dicts, with the arguments and defaults of `sklearn_crfsuite.CRF`.

    As there, the fitted attributes are None before `fit`. `model_` is the crfopt.Model.
    `algorithm` may also be "auto", crfopt's default optimizer, with the penalties of "lbfgs".
    """

    training_log_: TrainingLog | None = None
    _tagger: Tagger | None = None

    def __init__(
        self,
        algorithm: str | None = None,
        min_freq: float | None = None,
        all_possible_states: bool | None = None,
        all_possible_transitions: bool | None = None,
        c1: float | None = None,
        c2: float | None = None,
        max_iterations: int | None = None,
        num_memories: int | None = None,
        epsilon: float | None = None,
        period: int | None = None,
        delta: float | None = None,
        linesearch: str | None = None,
        max_linesearch: int | None = None,
        calibration_eta: float | None = None,
        calibration_rate: float | None = None,
        calibration_samples: int | None = None,
        calibration_candidates: int | None = None,
        calibration_max_trials: int | None = None,
        pa_type: int | None = None,
        c: float | None = None,
        error_sensitive: bool | None = None,
        averaging: bool | None = None,
        variance: float | None = None,
        gamma: float | None = None,
        verbose: bool = False,
        model_filename: FilePath | None = None,
        keep_tempfiles: bool = False,
        trainer_cls: type | None = None,
    ) -> None:
        self.algorithm = algorithm
        self.min_freq = min_freq
        self.all_possible_states = all_possible_states
        self.all_possible_transitions = all_possible_transitions
        self.c1 = c1
        self.c2 = c2
        self.max_iterations = max_iterations
        self.num_memories = num_memories
        self.epsilon = epsilon
        self.period = period
        self.delta = delta
        self.linesearch = linesearch
        self.max_linesearch = max_linesearch
        self.calibration_eta = calibration_eta
        self.calibration_rate = calibration_rate
        self.calibration_samples = calibration_samples
        self.calibration_candidates = calibration_candidates
        self.calibration_max_trials = calibration_max_trials
        self.pa_type = pa_type
        self.c = c
        self.error_sensitive = error_sensitive
        self.averaging = averaging
        self.variance = variance
        self.gamma = gamma
        self.verbose = verbose
        self.model_filename = model_filename
        self.keep_tempfiles = keep_tempfiles
        self.trainer_cls = trainer_cls

    def fit(
        self,
        X: Sentences,
        y: Sentences,
        X_dev: Sentences | None = None,
        y_dev: Sentences | None = None,
    ) -> Self:
        """Train. Dev data is scored after each iteration, for `training_log_` alone."""
        plan, log = plan_for(self.get_params(deep=False)), TrainingLog()
        if self.model_filename is not None:
            check_writable(self.model_filename)

        def tables() -> tuple[Any, DictTable | None]:
            dev_labels = None if y_dev is None else _labellings(y_dev, "y_dev")
            dev = dev_table(X_dev, dev_labels, dicts=True, cuts_at_nul=True)
            return labelled_table(X, _labellings(y, "y"), dicts=True, cuts_at_nul=True), dev

        def announce(event: str, line: str) -> None:
            if event == "iteration":
                log.log.append(line)
                if self.verbose:
                    print(line, end="", flush=True)

        model, result = run(tables, plan, self.model_filename, log, announce)
        self._tagger, self.training_log_ = _tagger_of(model), log
        conclude(result, tol=None)
        return self

    def predict(self, X: Sentences) -> Array:
        """An array that holds a list of labels for each sentence."""
        if self._overrides("predict_single"):
            return self._one_by_one(self.predict_single, X)
        return _array_of_lists(self._fitted().model.predict(X))

    def predict_single(self, xseq: Iterable[Any]) -> list[str]:
        """The labels of one sentence."""
        return self._fitted().tag(xseq)

    def predict_marginals(self, X: Sentences) -> Array:
        """An array that holds a list of {label: probability} for each sentence."""
        if self._overrides("predict_marginals_single"):
            return self._one_by_one(self.predict_marginals_single, X)
        sentences, of_one = enumerate(_listed(X)), self._fitted()._marginal_dicts
        return _array_of_lists([of_one(xseq, f"sentence {at}") for at, xseq in sentences])

    def predict_marginals_single(self, xseq: Iterable[Any]) -> list[dict[str, float]]:
        """{label: probability} for each token of one sentence."""
        return self._fitted()._marginal_dicts(xseq, "sentence 0")

    def score(
        self, X: Sentences, y: Sentences, sample_weight: Iterable[float] | None = None
    ) -> float:
        """The share of tokens that are right; sentence s counts `sample_weight[s]` times."""
        gold = _labellings(y, "y")
        weights = sentence_weights(sample_weight, len(gold))
        of_tokens = np.repeat(weights, list(map(len, gold))) if len(weights) else None
        return flat_accuracy_score(gold, self.predict(X), sample_weight=of_tokens)

    @classmethod
    def from_sklearn_crfsuite(cls, estimator: Any) -> Self:
        """A copy of a fitted `sklearn_crfsuite.CRF`, such as one from an old pickle.

        Args:
            estimator: It is left as it is.

        Returns:
            A CRF with its model and its arguments, but no `training_log_` or `trainer_cls`.

        Raises:
            CrfoptError: It is no such estimator, is not fitted, or has lost its model's file.
        """
        if not hasattr(estimator, "modelfile"):
            raise CrfoptError(f"a {type(estimator).__name__} is no sklearn_crfsuite.CRF; give one")
        if (path := estimator.modelfile.name) is None:
            raise CrfoptError("the sklearn_crfsuite.CRF is not fitted; call its fit first")
        crf = cls(**_arguments_of(estimator))
        crf._tagger = _tagger_of(load(path))
        return crf

    def to_sklearn_crfsuite(self) -> Any:
        """A fitted `sklearn_crfsuite.CRF` with this model, whose pickle opens without crfopt.

        Returns:
            An estimator with these arguments, but with "lbfgs" for "auto" and no `model_filename`,
            so that its pickle holds the model. It has no `training_log_`.

        Raises:
            NotFittedError: There is no model yet.
            ModuleNotFoundError: sklearn-crfsuite is not installed.
        """
        import sklearn_crfsuite

        content = crfsuite.content_of(engine_of(self._fitted().model).parts)
        arguments = _arguments_of(self) | {"model_filename": None}
        if str(self.algorithm).lower() == "auto":
            arguments["algorithm"] = "lbfgs"
        estimator = sklearn_crfsuite.CRF(**arguments)
        estimator.modelfile.refresh()
        Path(estimator.modelfile.name).write_bytes(content)
        return estimator

    @property
    def modelfile(self) -> ModelFile:
        """Its `name` is the path of the model's file, in CRFsuite's format."""
        return ModelFile(self)

    @property
    def tagger_(self) -> Tagger | None:
        """Before `fit`, that of the model in `model_filename`, if there is one."""
        if self._tagger is None and self.model_filename and os.path.exists(self.model_filename):
            self._tagger = _tagger_of(load(self.model_filename))
        return self._tagger

    @property
    def model_(self) -> Model | None:
        """The same model as a `crfopt.Model`."""
        return self.tagger_.model if self.tagger_ else None

    @property
    def classes_(self) -> list[str] | None:
        """The labels, in the order in which training met them."""
        return self.tagger_.labels() if self.tagger_ else None

    @property
    def size_(self) -> int | None:
        """The bytes that the model takes in CRFsuite's format."""
        return len(crfsuite.content_of(engine_of(self.model_).parts)) if self.model_ else None

    @property
    def attributes_(self) -> list[str] | None:
        """The attributes that have a weight other than zero."""
        return self.tagger_.info().attributes if self.tagger_ else None

    @property
    def num_attributes_(self) -> int | None:
        """The number of `attributes_`."""
        return len(self.tagger_.info().attributes) if self.tagger_ else None

    @property
    def state_features_(self) -> dict[tuple[str, str], float] | None:
        """{(attribute, label): weight}"""
        return self.tagger_.info().state_features if self.tagger_ else None

    @property
    def transition_features_(self) -> dict[tuple[str, str], float] | None:
        """{(label, next label): weight}"""
        return self.tagger_.info().transitions if self.tagger_ else None

    def _overrides(self, name: str) -> bool:
        """Whether that method is another's, and not itself the caller of the one for many."""
        method = getattr(self, name)
        return getattr(method, "__func__", None) is not vars(CRF)[name] and method != _CALLED.get()

    def _one_by_one(self, method: Callable[[Any], Any], X: Sentences) -> Array:
        token = _CALLED.set(method)
        try:
            return _array_of_lists(list(map(method, _listed(X))))
        finally:
            _CALLED.reset(token)

    def _fitted(self) -> Tagger:
        if (tagger := self._tagger or self.tagger_) is None:
            missing = f", and there is no file {self.model_filename}" if self.model_filename else ""
            raise NotFittedError(f"this CRF is not fitted yet{missing}; call fit first")
        return tagger

    def __sklearn_is_fitted__(self) -> bool:
        return self.tagger_ is not None

    def __getstate__(self) -> dict[str, Any]:
        _ = self.tagger_  # a pickle holds the model, not just the name of its file
        return super().__getstate__()


explain_like_sklearn_crfsuite(CRF)


def _arguments_of(estimator: Any) -> dict[str, Any]:
    """Not by `get_params`, which fails on the pickles of sklearn-crfsuite 0.3."""
    names = set(inspect.signature(CRF).parameters) - {"trainer_cls"}
    return {name: getattr(estimator, name) for name in names if hasattr(estimator, name)}


def _labellings(y: Sentences, name: str) -> list[list[Any]]:
    return [list(map(decoded, labels)) for labels in lists_of(y, name, "labels")]


def _listed(X: Sentences) -> Sentences:
    if not is_listlike(X):
        raise CrfoptError(f"X must be a list of lists of feature dicts, not {X!r:.60}")
    return X


def _tagger_of(model: Model) -> Tagger:
    return Tagger(model, list(columns_of(engine_of(model).parts.tagset)))


def _array_of_lists(lists: list[list[Any]]) -> Array:
    """Of one dimension, even when the lists are all of one length."""
    return np.fromiter(lists, object, len(lists))
