"""Each of the usual ways to train and to tag, on the sample corpus."""

import dataclasses
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from crfopt.compiler.arrays import copy
from crfopt.evaluation.cross_validation import cross_validate
from crfopt.export import crfsuite
from crfopt.features.dictionary import KeyTable
from crfopt.features.embeddings.vector_file import read_vectors
from crfopt.features.strings import Strings
from crfopt.features.tally import Tally, total
from crfopt.integrations.emissions import compile_kernels
from crfopt.io.corpora import load_corpus
from crfopt.io.raw_table import RawTable
from crfopt.model.engine import Engine
from crfopt.model.model import Model, bytes_of, engine_of, from_content, parse_parts
from crfopt.model.parts import Parts
from crfopt.model.sums import SummingEncoder
from crfopt.problems.oracle import Operation
from crfopt.problems.summing import Exchange, Shard
from crfopt.tables.from_lists import table_of
from crfopt.tables.table import Table
from crfopt.train.config import TrainConfig
from crfopt.train.fitting import fit
from crfopt.train.preparation import prepare
from crfopt.train.tables import labelled_table


def default() -> None:
    table = _sample()
    assert table.labels is not None
    RawTable(table.columns, table.starts).render([table.labels])
    parts = _fit(table, dev=table)
    _fit(table, TrainConfig(init=parts, anchor=True))
    for options in ({"min_count": 2}, {"seen_pairs": True}, {"hash_bits": 10}):
        _fit(table, TrainConfig.of(options))


def dicts() -> None:
    words, y = _words()
    X = [[{"word": word, "length": len(word) / 10} for word in each] for each in words]
    table = labelled_table(X, y, True)
    _fit(table, TrainConfig(seen_pairs=True, optimizer="lbfgs", passes=3))
    parts = _fit(table)
    for each in (parts, parse_parts(crfsuite.content_of(parts), "an export")):
        _tag(Model(each), X, y)
        engine = Engine(each)  # which its sentence holds only weakly
        sentence = engine.new_sentence()
        sentence.read(X[0])
        sentence.marginals()


def exact() -> None:
    for options in ({"tol": 0.1}, {"c1": 0.5}, {"optimizer": "lbfgs", "tol": 1e-12}):
        parts = _fit(_sample(), TrainConfig.of(options))  # the last, until rounding hides the gains
    _fit(_sample(), TrainConfig(init=parts, anchor=False, tol=0.1))


def dense() -> None:
    """Arrays of numbers, which is also what an encoder gives."""
    words, y = _words()
    X = [(each, np.array([[len(word), 1.0] for word in each], np.float32)) for each in words]
    _tag(Model(_fit(labelled_table(X, y, False))), X, y)


def layer() -> None:
    compile_kernels()


def tagging() -> None:
    X, y = _words()
    parts = _fit(labelled_table(X, y, False))
    converted = dataclasses.replace(parts, weights=copy(parts.weights.astype(np.float64)))
    plain = _fit(labelled_table(X, y, False), TrainConfig(iobes=False))
    for model in (Model(parts), Model(parts).shrink(), Model(converted), Model(plain)):
        _tag(model, X, y)
        model.predict_text([" ".join(each) for each in X])
        SummingEncoder(engine_of(model).parts).encode(table_of(X * 4))


def others() -> None:
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "vectors")).write_bytes(b"word 0.6 0.8\n")
        read_vectors(path)
    cross_validate(*_words(), folds=2)


def large() -> None:
    """What only a large corpus, many threads or text beyond ASCII would otherwise reach."""
    names = Strings.of(["é", "b"])
    keys = KeyTable(names.keys()[:, 0])
    keys.reserve(len(keys.slots))
    total([Tally(*names, keys.keys(), np.ones(2, np.int64))] * 2, min_count=2)
    problem = prepare(_sample()).problem
    oracle, weights = problem.oracle(Operation.GRADIENT), problem.new_vector()
    shards = [Shard(oracle, oracle.terms.residuals, 0, 1)]
    Exchange(1 << 10).add_up(shards, weights, weights, 1.0, problem.new_vector())


def _sample() -> Table:
    return load_corpus("sample")[1]


def _words() -> tuple[list[list[str]], list[list[str]]]:
    table = _sample()
    assert table.labels is not None
    return table.columns[0].by_sentence(table.starts), table.labels.by_sentence(table.starts)


def _fit(table: Any, config: TrainConfig | None = None, **details: Any) -> Parts:
    return fit(table, config or TrainConfig(), **details)[0]


def _tag(trained: Model, X: list[Any], y: list[list[str]]) -> None:
    for model in (trained, from_content(bytes_of(trained), "a copy")):
        model.inspect()
        model.predict(X)
        model.predict(X[:1])
        model.predict(X[:1], known=y[:1], well_formed=True)
        for some in (X[:1], X[:2]):  # one sentence has a route of its own
            model.predict_marginals(some)
            model.predict_nbest(some, 2)
            model.predict_spans(some)
        model.probability(X[:1], y[:1])
