"""Compiling ahead of time, by doing a little of everything that users do."""

import dataclasses
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from crfopt.compiler.arrays import copy
from crfopt.evaluation.cross_validation import cross_validate
from crfopt.export import crfsuite
from crfopt.features.embeddings.vector_file import read_vectors
from crfopt.integrations.emissions import compile_kernels
from crfopt.io.corpora import load_corpus
from crfopt.io.raw_table import RawTable
from crfopt.model.engine import Engine
from crfopt.model.model import Model, bytes_of, from_content, parse_parts
from crfopt.train.config import TrainConfig
from crfopt.train.fitting import fit
from crfopt.train.tables import labelled_table


def precompile() -> None:
    """Compile, or load from the cache, all that tagging and the usual ways of training need.

    Call it in the build of an image, or before a server forks its workers.
    """
    _, table = load_corpus("sample")
    assert table.labels is not None
    RawTable(table.columns, table.starts).render([table.labels])
    X, y = table.columns[0].by_sentence(table.starts), table.labels.by_sentence(table.starts)
    dicts = [[{"word": word, "length": len(word) / 10} for word in words] for words in X]
    by_words, by_dicts = labelled_table(X, y, False), labelled_table(dicts, y, True)

    lbfgs: dict[str, Any] = {"optimizer": "lbfgs", "passes": 3}
    for options in (lbfgs, {"tol": 0.1}, {"c1": 0.5}, {"seen_pairs": True}, {"hash_bits": 10}):
        fit(by_words, TrainConfig.of(options))
    fit(by_dicts, TrainConfig(seen_pairs=True, **lbfgs))
    cross_validate(X, y, folds=2)
    compile_kernels()  # of the PyTorch layer
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "vectors")).write_bytes(b"word 0.6 0.8\n")
        read_vectors(path)

    parts, _ = fit(by_words, TrainConfig(), dev=by_words)
    fit(by_words, TrainConfig(init=parts, anchor=True))
    converted = dataclasses.replace(parts, weights=copy(parts.weights.astype(np.float64)))
    for model in (Model(parts), Model(parts).shrink(), Model(converted)):
        _tag(model, X, y)
        model.predict_text([" ".join(X[0])])
    parts, _ = fit(by_dicts, TrainConfig())
    for each in (parts, parse_parts(crfsuite.content_of(parts), "an export")):
        _tag(Model(each), dicts, y)
        engine = Engine(each)  # which its sentence holds only weakly
        sentence = engine.new_sentence()
        sentence.read(dicts[0])
        sentence.marginals()


def _tag(trained: Model, X: list[Any], y: list[list[str]]) -> None:
    for model in (trained, from_content(bytes_of(trained), "a copy")):
        model.inspect()
        model.predict(X)
        model.predict(X[:1])
        model.predict(X[:1], known=y[:1], well_formed=True)
        model.predict_marginals(X[:1])
        model.predict_nbest(X[:1], 2)
        model.predict_spans(X[:1])
        model.probability(X[:1], y[:1])
