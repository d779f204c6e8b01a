"""crfopt.cross_validate: each sentence is tagged by a model that was trained on the others."""

import contextlib
import dataclasses
import logging
import warnings
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from crfopt.compiler.arrays import Array
from crfopt.errors import CrfoptError, DataWarning, warn
from crfopt.evaluation.copies import Copies, copies_in
from crfopt.evaluation.corpus import Corpus, corpus_of_files, corpus_of_lists
from crfopt.evaluation.folds import Folds, deal
from crfopt.evaluation.metrics import Scores, scoring_scheme
from crfopt.evaluation.predictions import Predictions, tagged
from crfopt.evaluation.result import CurvePoint, Evaluation, headline, warn_of_label_mismatch
from crfopt.io.options import ReadOptions
from crfopt.labels.counts import LabelCounts
from crfopt.labels.detection import detect_scheme
from crfopt.labels.partial import PartialColumn, with_partial_labels
from crfopt.labels.schemes import LabelScheme
from crfopt.model.engine import Engine
from crfopt.storage import FilePath, check_writable
from crfopt.tables.chunks import selected, taken, tokens_of
from crfopt.tables.table import Column
from crfopt.train.arguments import check_whole
from crfopt.train.config import TrainConfig
from crfopt.train.fitting import fit_to_the_end
from crfopt.train.inputs import reading_for
from crfopt.train.labels import announce
from crfopt.train.preparation import prepare, settings_of
from crfopt.train.sources import with_files_read
from crfopt.train.tables import reads_dicts, sentence_weights
from crfopt.train.trace import Status

logger = logging.getLogger("crfopt.evaluation")

_SHARES = (1 / 8, 1 / 4, 1 / 2)  # of each fold's training data, for the learning curve


def cross_validate(
    X: Any,
    y: Iterable[Any] | None = None,
    *,
    folds: int | None = None,
    documents: Iterable[Hashable] | None = None,
    report: FilePath | None = None,
    strict: bool = False,
    spans: bool = False,
    **options: Any,
) -> Evaluation:
    """Tag each fold of the data with a model that is trained on the other folds, and score all.

    Args:
        X: Sentences as for `CRF.fit`, or the paths of data files.
        y: The sentences' labels. Leave it out with files.
        folds: Their number; by default 5, or one a document if there are fewer.
        documents: A name or number for each sentence's document, which stays in one fold. Files
            may say that themselves.
        report: The path of an HTML page to write.
        strict: As for `evaluate`.
        spans: As for `evaluate`.
        **options: The parameters of `CRF` but `verbose`, and `sample_weight`. With files, also
            the keywords of `read_conll`, and a `dev` file.

    Returns:
        An `Evaluation`.

    Raises:
        CrfoptError: The data or an option is bad, or some labels are unknown.
    """
    check_whole("folds", folds, 2)
    if report is not None:
        check_writable(report)
    corpus, config = _corpus(X, y, options)
    corpus = corpus if documents is None else corpus.in_documents(documents)

    table, gold = corpus.table, corpus.table.labels
    if gold is None or not table.tokens:
        raise CrfoptError("there are no labelled tokens to train on; give some sentences")
    unknown = settings_of(config, table.tokens)["unknown_label"]
    if isinstance(with_partial_labels(gold, unknown), PartialColumn):
        raise CrfoptError("partial labels cannot be scored; give data with every label")
    scheme = _scheme(gold, table.starts, config, spans)
    config = dataclasses.replace(config, scheme=scheme)
    Predictions.of(table, gold).matched(scheme, strict)  # to refuse these before any training
    weights = sentence_weights(config.sample_weight, table.sentences)
    copies = copies_in(table, corpus.hashes(), folds or 2)
    dealt = deal(table.starts, table.documents, folds, config.seed, copies)
    trial = _Trial(corpus.with_vectors(config), copies, dealt, config, weights, scheme, strict)

    if config.init is not None and trial.is_known_to_init():
        warn(
            "the model to continue from was trained on these very sentences, so every fold is "
            "known to it and the scores are too high; leave out --init, or give new sentences"
        )
    evaluation = trial.evaluation(confident=report is not None)
    warn_of_label_mismatch(evaluation.predictions, scheme)
    if report is not None:
        from crfopt.evaluation.report.page import write_report

        write_report(report, evaluation, corpus.name, trial.curve(evaluation.folds))
    return evaluation


def _corpus(X: Any, y: Any, options: dict[str, Any]) -> tuple[Corpus, TrainConfig]:
    """The options' files are read here, once for all folds."""
    if isinstance(X, Corpus):  # which the command has read already
        return X, TrainConfig(**options)
    if y is not None:
        features = options.pop("features", "auto")
        config = with_files_read(TrainConfig.of(options))
        return corpus_of_lists(X, y, reads_dicts(features, config.init)), config
    reading = ReadOptions(**{name: options.pop(name, None) for name in ReadOptions.names()})
    dev = options.pop("dev", None)
    config = with_files_read(TrainConfig.of(options), reading.encoding)
    reading = reading_for(config, reading)
    return corpus_of_files(X, reading, config.init).with_dev(dev, reading, config.init), config


def _scheme(gold: Column, starts: Array, config: TrainConfig, spans: bool) -> LabelScheme:
    """Settled once, for all the folds."""
    told = config.scheme, config.outside, spans
    if old := config.init and config.init.tagset:
        return scoring_scheme(gold, Column.of(old.labels), starts, old.scheme, *told)
    counts = LabelCounts.of(gold, starts)
    scheme = detect_scheme(counts, (), *told)
    announce(scheme, counts, config)
    return scheme


@contextlib.contextmanager
def _without_remarks() -> Iterator[None]:
    """The first training says what there is to say of the data. Small shares would cry wolf."""

    def is_warning(record: logging.LogRecord) -> bool:
        return record.levelno >= logging.WARNING

    with warnings.catch_warnings(action="ignore", category=DataWarning):
        logging.getLogger("crfopt").addFilter(is_warning)
        try:
            yield
        finally:
            logging.getLogger("crfopt").removeFilter(is_warning)


@dataclass(frozen=True)
class _Trial:
    corpus: Corpus
    copies: Copies
    folds: Folds
    config: TrainConfig
    weights: Array  # of the sentences, or none
    scheme: LabelScheme  # of all the gold labels
    strict: bool

    def is_known_to_init(self) -> bool:
        """Training anchors by default just if the data is new to the model."""
        weights = self.weights if len(self.weights) else None
        config = dataclasses.replace(self.config, anchor=None, sample_weight=weights)
        with _without_remarks():
            task = prepare(self.corpus.draw(np.arange(self.corpus.table.sentences)), config)
        return not task.settings["anchored"]

    def evaluation(self, confident: bool) -> Evaluation:
        table, count = self.corpus.table, self.folds.count
        parts, scores, folds = [], [], range(count)
        for fold in folds:
            parts.append(self._predictions(fold, 1, confident))
            scores.append(self._scores(parts[-1]))
            name = "accuracy" if scores[-1].f1 is None else "F"
            logger.info("fold %d/%d  %s %.2f", fold + 1, count, name, 100 * headline(scores[-1]))
        pooled = Predictions.joined(parts)
        by_fold, _ = tokens_of(table.starts, np.concatenate(list(map(self.folds.held_out, folds))))
        places = np.zeros(table.tokens, np.int64)
        places[by_fold] = np.arange(len(by_fold))
        distinct = self.copies.distinct
        in_order = places[tokens_of(table.starts, distinct)[0]]
        confidence = None if pooled.confidence is None else pooled.confidence[in_order]
        predicted = taken(pooled.predicted, in_order)
        predictions = Predictions.of(selected(table, distinct), predicted, confidence)
        given = distinct.searchsorted(self.copies.counted)
        return Evaluation(predictions, self.scheme, self.strict, scores, given)

    def curve(self, with_all: list[Scores]) -> list[CurvePoint]:
        """The same folds again, with less to learn from."""
        folds, points = range(self.folds.count), []
        for share in (*_SHARES, 1):
            scores = with_all
            if share < 1:
                logger.info("for the learning curve, training on 1/%d of the data", 1 / share)
                try:
                    scores = [self._scores(self._predictions(fold, share)) for fold in folds]
                except CrfoptError as error:  # so little data may have no span, or no feature
                    logger.info("that is too little: %s", error)
                    continue
            lengths = np.diff(self.corpus.table.starts)
            tokens = np.mean([lengths[self.folds.training(fold, share)].sum() for fold in folds])
            points.append(CurvePoint(share, round(float(tokens)), scores))
        return points

    def _predictions(self, fold: int, share: float, confident: bool = False) -> Predictions:
        training, held_out = self.folds.training(fold, share), self.folds.held_out(fold)
        weights = self.weights[training] if len(self.weights) else None
        config = dataclasses.replace(self.config, sample_weight=weights)
        with contextlib.nullcontext() if (fold, share) == (0, 1) else _without_remarks():
            parts, result = fit_to_the_end(self.corpus.draw(training), config, dev=self.corpus.dev)
        if config.tol and result.status is Status.BUDGET and share == 1:
            message = "in fold %d, the passes ran out before --tol was met; raise --passes"
            logger.warning(message, fold + 1)
        found = tagged(Engine(parts), self.corpus.draw(held_out), config.threads, confident)
        return Predictions.of(selected(self.corpus.table, held_out), *found)

    def _scores(self, predictions: Predictions) -> Scores:
        return predictions.matched(self.scheme, self.strict).scores()
