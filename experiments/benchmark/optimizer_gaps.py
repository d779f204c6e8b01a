"""How near each optimizer comes to the optimum in 30 passes with default settings, task by task.

The CRFs keep attributes seen 3 times or more; the linear tasks are logistic regressions. All have
c2 = 0.5 and run on one thread, and seconds are processor time. The corpora beyond CoNLL-2000 are
read from under CRFOPT_DATA. Results and optima are kept in optimizer-gaps.json, so tasks and
optimizers can be run a few at a time; the table shows all that have been.
"""

import argparse
import json
import os
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from crfopt.errors import CrfoptError
from crfopt.io.corpora import load_corpus
from crfopt.io.reader import read_table
from crfopt.problems.base import Problem
from crfopt.problems.linear_models.problem import Logistic
from crfopt.tables.table import Table
from crfopt.train.config import TrainConfig
from crfopt.train.loop import choose_optimizer, minimize
from crfopt.train.preparation import prepare
from experiments import common
from experiments.papers import datasets

OPTIMIZERS = [
    *("sgd", "asgd", "adagrad", "sgdqn", "smd", "olbfgs"),
    *("svrg", "svrg-lbfgs", "block-bfgs", "lbfgs", "sdca"),
]
PASSES = 30
TOLERANCE = 1e-4  # of the optimum


def chain(table: Table, template: str) -> Problem:
    return prepare(table, TrainConfig(template, min_count=3, threads=1)).problem


def corpus_file(name: str) -> Table:
    return read_table(Path(os.environ.get("CRFOPT_DATA", ""), name))


def logistic(data: datasets.Dataset) -> Problem:
    return Logistic(data.X, data.y, threads=1)


TASKS: dict[str, Callable[[], Problem]] = {
    "base-np": lambda: chain(load_corpus("conll2000-np")[0], "basic"),
    "chunks": lambda: chain(load_corpus("conll2000")[0], "basic"),
    "anatem": lambda: chain(corpus_file("anatem/train.tsv"), "words"),
    "dutch": lambda: chain(corpus_file("conll2002-dutch/dev.txt"), "basic"),
    "pos": lambda: chain(corpus_file("ud/en_ewt-dev.conllu"), "words"),
    "digits": lambda: logistic(datasets.digits()),
    "dense": lambda: logistic(datasets.dense_stand_in()),
    "sparse": lambda: logistic(datasets.sparse_stand_in()),
}
QUICK = {"sample": lambda: chain(load_corpus("sample")[0], "basic")}


def measure(problem: Problem, name: str, most_seconds: float) -> dict[str, float]:
    """Calibration is on the clock. The passes are driven from here, so J is found only once."""
    began = time.process_time()
    method = choose_optimizer(problem, name, {}, seed=0)
    method.start(problem.new_vector())
    while method.passes < PASSES and not (method.passes and method.finished()):
        method.run_pass()
        method.passes += 1
        if (seconds := time.process_time() - began) > most_seconds:
            break
    objective = problem.objective(method.weights())
    return {"passes": method.passes, "seconds": seconds, "objective": objective}


def cell(task: dict[str, Any], name: str) -> str | None:
    if not (run := task["runs"].get(name)):
        return None
    gap = 100 * (run["objective"] / task["optimum"] - 1)
    shown = "<0.01" if gap < 100 * TOLERANCE else f"{float(f'{gap:.2g}'):g}"
    passes = f", {run['passes']} passes" if run["passes"] < PASSES else ""
    return f"{shown} ({run['seconds']:.2g} s{passes})"


def experiment(arguments: argparse.Namespace) -> None:
    makers = QUICK if arguments.quick else TASKS
    if unknown := [name for name in arguments.tasks if name not in makers]:
        raise CrfoptError(f"there is no task {unknown[0]!r}; choose from {', '.join(makers)}")
    path = arguments.out / "optimizer-gaps.json"
    results = json.loads(path.read_text("utf-8")) if path.exists() else {}
    for task in arguments.tasks or makers:
        problem = makers[task]()
        if results.get(task, {}).get("fingerprint") != problem.fingerprint:
            optimum = minimize(problem, tol=TOLERANCE).objective
            results[task] = {"fingerprint": problem.fingerprint, "optimum": optimum, "runs": {}}
        small = logistic(datasets.breast_cancer()) if isinstance(problem, Logistic) else None
        for name in filter(None, arguments.optimizers.split(",")):
            minimize(small or QUICK["sample"](), name, passes=3)  # loads the compiled code
            results[task]["runs"][name] = measure(problem, name, arguments.seconds)
        path.write_text(json.dumps(results, indent=1), encoding="utf-8")

    tasks = [task for task in makers if task in results]
    names = dict.fromkeys(name for task in tasks for name in results[task]["runs"])
    rows = [[f"`{name}`", *(cell(results[task], name) for task in tasks)] for name in names]
    common.report(
        arguments.out / "optimizer-gaps.md",
        f"Per cent above the optimum after {PASSES} passes, or those named, and the seconds taken.",
        common.markdown_table(["Optimizer", *tasks], rows),
    )


def main(argv: Sequence[str] | None = None) -> None:
    parser = common.new_parser(__doc__)
    parser.add_argument("tasks", nargs="*", metavar="TASK", help=f"among {', '.join(TASKS)}")
    parser.add_argument("--optimizers", default=",".join(OPTIMIZERS), metavar="A,B")
    parser.add_argument(
        "--seconds", type=float, default=15, help="the most for a run (default: 15)"
    )
    common.run(parser, experiment, argv)


if __name__ == "__main__":
    main()
