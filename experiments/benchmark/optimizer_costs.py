"""What each optimizer costs on CoNLL-2000 base NP: passes to a test F of 93.6, and time a pass.

93.6 is the F that Vishwanathan et al. (2006) and Schraudolph et al. (2007) train to. The template
is `basic`, with attributes seen 3 times or more, on one thread. Settings are the defaults unless
a name gives others, as in smd:dense=true,mu=0.02. The quick mode uses the bundled sample.
"""

import argparse
import statistics
from collections.abc import Callable, Sequence
from typing import NamedTuple

from crfopt.compare.run import checked_entries
from crfopt.compiler.arrays import Array
from crfopt.errors import CrfoptError, DivergenceError
from crfopt.io.corpora import load_corpus
from crfopt.problems.base import Problem
from crfopt.train.config import TrainConfig
from crfopt.train.loop import minimize
from crfopt.train.preparation import prepare
from crfopt.train.trace import Record
from experiments import common

OPTIMIZERS = [
    *("sgd", "asgd", "adagrad", "sgdqn", "smd"),
    *("olbfgs", "svrg", "svrg-lbfgs", "block-bfgs", "lbfgs"),
]
WARM_UP_PASSES = 3  # enough for every method to have run all of its code


class Goal(NamedTuple):
    corpus: str
    f: float
    least_passes: int  # a run goes on this long, to be timed
    most_passes: int


FULL = Goal("conll2000-np", 0.936, least_passes=7, most_passes=130)
QUICK = Goal("sample", 0.6, least_passes=3, most_passes=5)


class Run(NamedTuple):
    reached: Record | None  # the first with the goal's F
    seconds_a_pass: float  # the mean of all but the first, which includes calibration


def measure(
    problem: Problem, score: Callable[[Array], float], entry: tuple, goal: Goal, seed: int
) -> Run:
    reached: list[Record] = []

    def watch(record: Record, weights: Array) -> bool:
        if not reached and score(weights) >= goal.f:
            reached.append(record)
        return bool(reached) and record.passes >= goal.least_passes

    trace = minimize(problem, *entry, passes=goal.most_passes, seed=seed, callback=watch).trace
    seconds = (trace[-1].seconds - trace[0].seconds) / max(1, len(trace) - 1)
    return Run(reached[0] if reached else None, seconds)


def parse(name: str) -> tuple[str, dict[str, str]]:
    optimizer, _, given = name.partition(":")
    return optimizer, dict(pair.partition("=")[::2] for pair in given.split(",") if pair)


def experiment(arguments: argparse.Namespace) -> None:
    if arguments.seeds < 1:
        raise CrfoptError(f"--seeds is {arguments.seeds}; give 1 or more")
    goal = QUICK if arguments.quick else FULL
    entries = checked_entries({name: parse(name) for name in ["sgd", *arguments.optimizers]})
    train, test = load_corpus(goal.corpus)
    task = prepare(train, TrainConfig("basic", min_count=3, threads=1))
    problem, score = task.problem, task.scorer(test)

    rows: list[list[object]] = []
    unit = None  # sgd's seconds a pass
    for label, entry in entries.items():
        try:
            minimize(problem, *entry, callback=lambda record, _: record.passes >= WARM_UP_PASSES)
            runs = [measure(problem, score, entry, goal, seed) for seed in range(arguments.seeds)]
        except DivergenceError:
            rows.append([label, "diverged", None, None, None, None])
            continue
        seconds = statistics.median(run.seconds_a_pass for run in runs)
        unit = unit or seconds
        passes = (str(r.reached.passes) if r.reached else f">{goal.most_passes}" for r in runs)
        totals: list[float | None] = [None, None]
        if len(reached := [run.reached for run in runs if run.reached]) == len(runs):
            totals = [
                statistics.median(record.evaluations / problem.examples for record in reached),
                statistics.median(record.seconds for record in reached),
            ]
        rows.append([label, ", ".join(passes), *totals, seconds, seconds / unit])

    header = ["Optimizer", f"Passes to F {100 * goal.f:g}, by seed", "Evaluations a sentence"]
    header += ["Seconds in all", "Seconds a pass", "Ratio to sgd"]
    common.report(
        arguments.out / "optimizer-costs.md",
        f"{goal.corpus}, {problem.rows * problem.columns:,} weights. Evaluations and seconds in "
        "all are those to the target F, calibration included. Medians over the seeds.",
        common.markdown_table(header, rows),
    )


def main(argv: Sequence[str] | None = None) -> None:
    parser = common.new_parser(__doc__)
    parser.add_argument("optimizers", nargs="*", default=OPTIMIZERS, metavar="NAME[:KEY=VALUE,...]")
    parser.add_argument("--seeds", type=int, default=1, metavar="N", help="runs of each optimizer")
    common.run(parser, experiment, argv)


if __name__ == "__main__":
    main()
