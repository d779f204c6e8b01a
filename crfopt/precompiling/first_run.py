"""The largest kernels of a default run, each on two tokens that need no reading and no features."""

import numpy as np

from crfopt.kernels.layout import Attributes, Encoded, Layout
from crfopt.model.decoder import Decoder
from crfopt.problems.crf.problem import ChainProblem
from crfopt.problems.crf.routines import Gold
from crfopt.tables.scanner import join_rows
from crfopt.tables.table import Column
from crfopt.train.loop import choose_optimizer


def steps() -> None:
    problem = _problem()
    method = choose_optimizer(problem, "auto", {}, seed=0)
    method.start(problem.new_vector())
    method.run_pass()


def objective() -> None:
    """And tagging, which has much of its code in common, and for which a model is trained."""
    problem = _problem()
    problem.objective(problem.new_vector())
    tag()


def tag() -> None:
    layout, encoded = _sentence()
    decoder = Decoder(layout, np.zeros(layout.rows * layout.width, np.float32))
    labels = decoder.best(encoded, decoder.grammar(None))
    join_rows([Column(labels, ["a", "b"])], encoded.starts)


def _sentence() -> tuple[Layout, Encoded]:
    states = Attributes(np.array([0, 1, 2]), np.zeros(2, np.int32))
    transitions = Attributes(np.array([0, 0, 1]), np.zeros(1, np.int32))
    return Layout.dense(2, 1, 1, shared=True), Encoded(np.array([0, 2]), states, transitions)


def _problem() -> ChainProblem:
    gold = Gold(np.array([0, 1], np.int32), margins=1 - np.eye(2, dtype=np.float32))
    return ChainProblem(*_sentence(), gold)
