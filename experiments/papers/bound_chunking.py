"""How far the bound methods get on CoNLL-2000 base NP in a minute each, on one thread.

The template is `basic`, with attributes seen 3 times or more, and the settings are the defaults,
so the stochastic bound has rank 1. A run ends when another pass would not fit in the minute, which
includes calibration. The quick mode makes two passes over three sentences of the bundled sample.
"""

import argparse
from collections.abc import Sequence

from crfopt.compiler.arrays import Array
from crfopt.io.corpora import load_corpus
from crfopt.problems.base import Problem
from crfopt.tables.table import Column, Table
from crfopt.train.config import TrainConfig
from crfopt.train.loop import minimize
from crfopt.train.preparation import prepare
from crfopt.train.trace import Record, Result
from experiments import common

SECONDS = 60.0
METHODS = {"bound": {}, "stochastic-bound": {"rank": 1}, "sdca": {}}  # sdca shows the optimum


def first_sentences(table: Table, count: int) -> Table:
    assert table.labels is not None
    tokens = table.starts[count]
    *columns, labels = (Column.of(c.strings()[:tokens]) for c in (*table.columns, table.labels))
    return Table(tuple(columns), table.starts[: count + 1], labels)


def run_for_a_minute(problem: Problem, name: str, passes: int) -> Result:
    def out_of_time(record: Record, _: Array) -> bool:
        return record.seconds * (1 + 1 / record.passes) > SECONDS

    return minimize(problem, name, METHODS[name], passes=passes, callback=out_of_time)


def experiment(arguments: argparse.Namespace) -> None:
    train, test = load_corpus("sample" if arguments.quick else "conll2000-np")
    tiny = prepare(first_sentences(train, 3), TrainConfig(template="basic", threads=1))
    task = (
        tiny
        if arguments.quick
        else prepare(train, TrainConfig(template="basic", min_count=3, threads=1))
    )
    score, rows = task.scorer(test), []
    for name in [arguments.only] if arguments.only else METHODS:
        run_for_a_minute(tiny.problem, name, 2)  # compiles
        result = run_for_a_minute(task.problem, name, 2 if arguments.quick else 100_000)
        figures = f"{result.objective:.1f}", f"{100 * score(result.weights):.2f}"
        rows.append([name, result.passes, result.trace[-1].seconds, *figures])
    header = ["optimizer", "passes", "seconds", "objective", "test F"]
    common.report(arguments.out / "bound-chunking.md", common.markdown_table(header, rows))


def main(argv: Sequence[str] | None = None) -> None:
    parser = common.new_parser(__doc__)
    parser.add_argument("--only", choices=list(METHODS), help="run just this optimizer")
    common.run(parser, experiment, argv)


if __name__ == "__main__":
    main()
