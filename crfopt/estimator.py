"""crfopt.CRF: the chain CRF as a scikit-learn estimator."""

import contextlib
import dataclasses
import functools
import sys
import warnings
from collections.abc import Callable, Iterable
from typing import Any, Literal, Self

from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.metrics import make_scorer

from crfopt.errors import CrfoptError, warn
from crfopt.evaluation.metrics import paired, quick_score, scoring_scheme
from crfopt.features.dicts.table import DictTable
from crfopt.integrations.joinable import Joinable
from crfopt.model.model import Model, engine_of, placed
from crfopt.model.posterior import Labelling, Span
from crfopt.storage import FilePath
from crfopt.train.config import OPTIONS, Parameters, TrainConfig
from crfopt.train.fitting import fit
from crfopt.train.preparation import prepare
from crfopt.train.sources import with_files_read
from crfopt.train.tables import dev_table, labelled_table, reads_dicts, sentence_weights
from crfopt.train.task import Task
from crfopt.train.trace import Record, Result, Status

__all__ = ["CRF", "entity_f1", "entity_f1_score"]

Sentences = Iterable[Any]

# Their defaults are attributes of the class, so a pickle may lack those that are newer than it.
_PARAMETERS = [field.name for field in dataclasses.fields(Parameters)]


@dataclasses.dataclass(eq=False, repr=False)
class CRF(Parameters, BaseEstimator):
    """A linear-chain CRF as a scikit-learn estimator, with the options of `crfopt train`.

    `X[s][t]` is token t of sentence s: a tuple of columns or a bare string, from which `template`
    makes features, or a dict of features. `y[s][t]` is its label; for training it may also be None
    (unknown) or a set of possible labels.

    `template` may also be a template's text, `lexicon` a list, `init` a Model, and `settings` is a
    dict. An option that is None is as in `init`, or else has its default. Before `fit`, the
    methods that need a model raise scikit-learn's `NotFittedError`.

    Args:
        {options}
        features: "dicts" reads a token that is a list of strings as attributes, not as columns.
        verbose: Write a line for each pass to standard error.

    Attributes:
        model_: The trained `Model`.
        classes_: Its labels, sorted.
        objective_: The objective at the end of the last fit.
        n_iter_: The passes that the last fit made.
        trace_: A `Record` of each of those passes.
    """

    _: dataclasses.KW_ONLY
    features: Literal["auto", "dicts"] = "auto"
    verbose: bool = False

    def fit(
        self,
        X: Sentences,
        y: Sentences,
        X_dev: Sentences | None = None,
        y_dev: Sentences | None = None,
        *,
        sample_weight: Iterable[float] | None = None,
        client: Any = None,
    ) -> Self:
        """Train a model, and keep it in `model_`.

        Args:
            X: The sentences.
            y: Their labels.
            X_dev: Held-out sentences. Training stops when their score stops rising, and keeps the
                best weights.
            y_dev: Their labels.
            sample_weight: For each sentence, the factor on its loss.
            client: A `distributed.Client`, to whose workers the sentences are dealt out.

        Returns:
            The estimator itself.

        Raises:
            CrfoptError: The data or an option is bad. Sentences and tokens are counted from 0.
            KeyboardInterrupt: After Ctrl-C. The best model so far is in `model_`.
        """
        return self._fit(self.init, X, y, X_dev, y_dev, sample_weight, client)

    def partial_fit(
        self,
        X: Sentences,
        y: Sentences,
        X_dev: Sentences | None = None,
        y_dev: Sentences | None = None,
        *,
        sample_weight: Iterable[float] | None = None,
    ) -> Self:
        """Like `fit`, but continue from `model_`. New attributes and labels are added.

        The penalty is centred on the old weights, so they move only as far as the new sentences
        demand, and those of attributes that these lack do not move at all.
        """
        return self._fit(getattr(self, "model_", self.init), X, y, X_dev, y_dev, sample_weight)

    def _fit(
        self,
        init: Any,
        X: Any,
        y: Any,
        X_dev: Any,
        y_dev: Any,
        sample_weight: Any,
        client: Any = None,
    ) -> Self:
        options = {name: getattr(self, name) for name in _PARAMETERS}
        options |= {"init": init, "anchor": None if init is None else self.anchor}
        config = with_files_read(TrainConfig(**options, sample_weight=sample_weight))
        held = [labelled_table(X, y, reads_dicts(self.features, config.init))]  # for `fit` to free
        dev = dev_table(X_dev, y_dev, isinstance(held[0], DictTable))
        parts, result = fit(
            held.pop(),
            config,
            dev=dev,
            preparer=self._preparer(client),
            watcher=lambda _: contextlib.nullcontext(show_pass if self.verbose else None),
            trace_objective=True,
        )
        self.model_ = Model(parts)
        self.classes_ = list(self.model_.labels)
        self.objective_, self.n_iter_, self.trace_ = result.objective, result.passes, result.trace
        conclude(result, self.tol)
        return self

    def _preparer(self, client: Any) -> Callable[..., Task]:
        if client is None:
            return prepare
        from crfopt.integrations.dask.cluster import Cluster
        from crfopt.integrations.dask.task import prepare_on

        return functools.partial(prepare_on, Cluster(client))

    def predict(self, X: Sentences, **constraints: Any) -> list[list[str]]:
        """The best labels, as from `Model.predict`; `constraints` are `known` and `well_formed`."""
        labels = self._model().predict(X, threads=self.threads, **constraints)
        return Joinable(labels) if hasattr(self, "_is_clone") else labels

    def predict_marginals(self, X: Sentences, **constraints: Any) -> list[list[dict[str, float]]]:
        """Every label's probability at each token, as from `Model.predict_marginals`."""
        return self._model().predict_marginals(X, **constraints)

    def predict_nbest(self, X: Sentences, n: int, **constraints: Any) -> list[list[Labelling]]:
        """The `n` best labellings of each sentence, as from `Model.predict_nbest`."""
        return self._model().predict_nbest(X, n, **constraints)

    def predict_spans(self, X: Sentences, **constraints: Any) -> list[list[Span]]:
        """The spans of each sentence, as from `Model.predict_spans`."""
        return self._model().predict_spans(X, **constraints)

    def predict_text(self, texts: Iterable[str], **options: Any) -> list[dict[str, Any]]:
        """For each raw text, its spans with their offsets; see `Model.predict_text`."""
        return self._model().predict_text(texts, **options)

    def probability(self, X: Sentences, y: Sentences, **constraints: Any) -> list[float]:
        """The probability of each sentence's labels, as from `Model.probability`."""
        return self._model().probability(X, y, **constraints)

    def score(
        self, X: Sentences, y: Sentences, sample_weight: Iterable[float] | None = None
    ) -> float:
        """The entity F score; for labels that mark no spans, the share of tokens that are right.

        The spans or tokens of sentence s count `sample_weight[s]` times.
        """
        predicted, gold, starts = paired(y_pred=self.predict(X), y=y)
        trained = engine_of(self.model_).parts.tagset.scheme
        scheme = scoring_scheme(gold, predicted, starts, trained)
        if trained.marks_spans and not scheme.marks_spans:
            warn("the model's labels mark spans, but those of y do not; this is an accuracy")
        weights = sentence_weights(sample_weight, len(starts) - 1)
        return quick_score(gold, predicted, starts, scheme, weights)

    def save(self, path: FilePath) -> None:
        """Write the model file, for `crfopt.load` and the command line."""
        self._model().save(path)

    def _model(self) -> Model:
        if not hasattr(self, "model_"):
            raise NotFittedError("this CRF is not fitted yet; call fit, or use crfopt.load")
        if engine_of(self.model_).parts.encoder:  # these two may be set after fitting
            return placed(self.model_, None, self.device, self.threads)
        return self.model_

    def __sklearn_clone__(self) -> Self:
        """cross_val_predict joins what clones predict; only they need more than a plain list."""
        clone = super().__sklearn_clone__()
        clone._is_clone = True
        return clone

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.input_tags.two_d_array = False
        tags.input_tags.string = tags.input_tags.dict = True
        return tags


_HELP = "\n        ".join(f"{name}: {OPTIONS[name].described}" for name in _PARAMETERS)
CRF.__doc__ = (CRF.__doc__ or "").format(options=_HELP)


def entity_f1_score(
    y_true: Sentences, y_pred: Sentences, *, sample_weight: Iterable[float] | None = None
) -> float:
    """Score whole spans, as conlleval does. `entity_f1` is the same as a scikit-learn scorer.

    Args:
        y_true: A list of gold labels for each sentence.
        y_pred: The predicted labels, likewise.
        sample_weight: How many times the spans of each sentence count.

    Returns:
        The F score, as a fraction of 1.

    Raises:
        CrfoptError: The labels mark no spans, or the two sides differ in length.
    """
    predicted, gold, starts = paired(y_pred=y_pred, y=y_true)
    scheme = scoring_scheme(gold, predicted, starts)
    if not scheme.marks_spans:
        raise CrfoptError("not all labels mark spans, as B-PER, I-PER and O do; score accuracy")
    weights = sentence_weights(sample_weight, len(starts) - 1)
    return quick_score(gold, predicted, starts, scheme, weights)


entity_f1 = make_scorer(entity_f1_score)
"""`entity_f1_score` as a scorer, for scikit-learn's searches and cross-validation."""


def show_pass(record: Record, weights: object) -> None:
    dev = "" if record.dev_score is None else f"  dev {100 * record.dev_score:.2f}"
    print(f"pass {record.passes}  objective {record.objective:.7g}{dev}", file=sys.stderr)


def conclude(result: Result, tol: float | None) -> None:
    """Once the model is stored: pass Ctrl-C on, or warn of a tolerance that was not met."""
    if result.status is Status.INTERRUPTED:
        raise KeyboardInterrupt
    if tol and result.status is Status.BUDGET:
        message = f"{result.passes} passes were not enough to meet tol; raise passes"
        warnings.warn(message, ConvergenceWarning, stacklevel=3)
