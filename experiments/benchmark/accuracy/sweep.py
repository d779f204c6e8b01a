"""The default run beside the optimum, on random tasks.

    python -m experiments.benchmark.accuracy.sweep [--tasks N] [--first SEED] [--most-tokens N]

It lists the tasks on which the default falls furthest behind, and those on which its confidence is
furthest from its accuracy. Both are measured on fresh tokens, whose labels are as noisy.
"""

import argparse
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from crfopt.model.model import Model
from crfopt.train.config import TrainConfig
from crfopt.train.preparation import prepare
from crfopt.train.tables import labelled_table
from experiments import common
from experiments.benchmark.accuracy.random_tasks import RandomTask

_TEST_TOKENS, _BLOCKS = 10_000, 50
_WORST = 5


class Outcome(NamedTuple):
    task: RandomTask
    passes: int
    accuracy: float
    optimum: float  # the accuracy there
    sampling_error: float  # of the difference between those two
    confidence: float  # the mean probability of the predicted labels

    @property
    def is_accurate(self) -> bool:
        return self.optimum - self.accuracy <= max(0.01, 2 * self.sampling_error)

    @property
    def is_calibrated(self) -> bool:
        return abs(self.confidence - self.accuracy) <= 0.04


def outcome_of(task: RandomTask) -> Outcome:
    table = labelled_table(*task.sample(task.tokens, purpose=0), task.unit is not None)
    prepared, (X, y) = prepare(table, TrainConfig(threads=1)), task.sample(_TEST_TOKENS, purpose=1)
    parts, result = prepared.train(trace_objective=False)
    default, optimum = Model(parts), Model(prepared.train("lbfgs", {"delta": 1e-4})[0])

    labels, gold = np.concatenate(default.predict(X)), np.concatenate(y)
    right, right_at_optimum = labels == gold, np.concatenate(optimum.predict(X)) == gold
    marginals = [token for sentence in default.predict_marginals(X) for token in sentence]
    # Tokens in a run go wrong together, so the error comes from the means of whole blocks.
    differences = (right.astype(float) - right_at_optimum).reshape(_BLOCKS, -1).mean(axis=1)
    return Outcome(
        task,
        result.passes,
        right.mean(),
        right_at_optimum.mean(),
        differences.std(ddof=1) / math.sqrt(_BLOCKS),
        float(np.mean([token[label] for token, label in zip(marginals, labels, strict=True)])),
    )


def _table(outcomes: list[Outcome]) -> str:
    header = [*RandomTask._fields, "passes", "accuracy", "optimum", "confidence"]
    rows = [
        [
            *("" if value is None else f"{value:g}" for value in (*each.task, each.passes)),
            *(f"{100 * value:.1f}" for value in (each.accuracy, each.optimum, each.confidence)),
        ]
        for each in outcomes[:_WORST]
    ]
    return common.markdown_table(header, rows)


def _measure(arguments: argparse.Namespace) -> None:
    count, most = (2, 2000) if arguments.quick else (arguments.tasks, arguments.most_tokens)
    found = [outcome_of(RandomTask.draw(arguments.first + at, most)) for at in range(count)]
    gain = 100 * np.mean([each.accuracy - each.optimum for each in found])
    summary = (
        f"Of {count} tasks, {sum(each.is_accurate for each in found)} are within a point of the "
        f"optimum or two standard errors, and {sum(each.is_calibrated for each in found)} have a "
        f"confidence within 0.04 of their accuracy. The default is {gain:+.2f} points from the "
        "optimum on average."
    )
    behind = _table(sorted(found, key=lambda each: each.accuracy - each.optimum))
    miscalibrated = _table(sorted(found, key=lambda each: -abs(each.confidence - each.accuracy)))
    common.report(arguments.out / "sweep.md", "\n\n".join([summary, behind, miscalibrated]))


def main(argv: Sequence[str] | None = None) -> None:
    parser = common.new_parser(__doc__)
    parser.add_argument("--tasks", type=int, default=200, metavar="N")
    parser.add_argument("--first", type=int, default=0, metavar="SEED")
    parser.add_argument("--most-tokens", type=int, default=200_000, metavar="N")
    common.run(parser, _measure, argv)


if __name__ == "__main__":
    main()
