"""Whether curvature pays on an encoder's vectors: `compare` on 12,000 tokens, on one thread.

    python -m experiments.benchmark.dense.curvature

The tokens have their vectors alone, and each optimizer has its default settings. F is that of the
last 1,000 training sentences.
"""

import argparse
from collections.abc import Sequence

import numpy as np

from crfopt.optimize import chain_problem, compare
from experiments import common
from experiments.benchmark.dense import data

_TOKENS, _SECONDS, _MOST_PASSES = 12_000, 2.0, 1000
_OPTIMIZERS = "auto", "sgd", "lbfgs", "sdca", "olbfgs", "smd", "sgdqn", "block-bfgs", "bound"


def _measure(arguments: argparse.Namespace) -> None:
    train, held_out = data.load(arguments, _TOKENS)
    problem, f_score = chain_problem(tuple(train), tuple(held_out), threads=1)
    assert f_score is not None
    spread = np.linalg.eigvalsh(np.corrcoef(np.concatenate(train.arrays).T))
    comparison = compare(
        problem,
        arguments.optimizers,
        score={"F": lambda weights: 100 * f_score(weights)},
        passes=2 if arguments.quick else _MOST_PASSES,
        seconds=_SECONDS,
        title=f"{len(train.labels)} sentences, {len(spread)} numbers a token",
    )
    comparison.save(arguments.out / "dense-curvature.json")
    comparison.plot(arguments.out / "dense-curvature.png")
    ratio = f"The correlations' largest eigenvalue is {spread[-1] / np.median(spread):.0f}"
    paragraphs = f"{ratio} times their median.", comparison.table()
    common.report(arguments.out / "dense-curvature.txt", *paragraphs)


def main(argv: Sequence[str] | None = None) -> None:
    parser = data.new_parser(__doc__)
    parser.add_argument("--optimizers", nargs="+", default=_OPTIMIZERS, metavar="NAME")
    common.run(parser, _measure, argv)


if __name__ == "__main__":
    main()
