"""Test F after training on sentences that are joined into a few long sequences."""

import argparse
import dataclasses
from collections.abc import Iterator, Sequence

import numpy as np

from crfopt.tables.chunks import selected
from crfopt.train.preparation import prepare
from experiments import common
from experiments.benchmark.accuracy.suite import TASKS, Corpus

_SENTENCES = 2000
_SEQUENCES, _OPTIMIZERS = (20, 1), ("auto", "lbfgs")


def _scores(corpus: Corpus) -> Iterator[str]:
    table = selected(corpus.train, range(min(_SENTENCES, corpus.train.sentences)))
    for count in _SEQUENCES:
        starts = table.starts[np.linspace(0, table.sentences, count + 1).astype(int)]
        task = prepare(dataclasses.replace(table, starts=starts, documents=None))
        score = task.scorer(corpus.test)
        yield from (f"{100 * score(task.train(name)[1].weights):.2f}" for name in _OPTIMIZERS)


def _measure(arguments: argparse.Namespace) -> None:
    names = ["sample"] if arguments.quick else ["conll2000", "jnlpba", "anatem"]
    rows = [[name, *_scores(TASKS[name]())] for name in names]
    header = ["", *(f"`{name}`, {count}" for count in _SEQUENCES for name in _OPTIMIZERS)]
    common.report(arguments.out / "long_sequences.md", common.markdown_table(header, rows))


def main(argv: Sequence[str] | None = None) -> None:
    common.run(common.new_parser(__doc__), _measure, argv)


if __name__ == "__main__":
    main()
