"""How far the bound methods get on CoNLL-2000 base NP in a minute each.

The template is `basic`, with attributes seen 3 times or more, and all settings but the rank are
the defaults. Each row is the last pass that ended within the time, calibration included. SDCA,
which stops by itself, shows the optimum. The quick mode trains on three
sentences of the bundled sample.
"""

import argparse
from collections.abc import Sequence

from crfopt.compare.run import Entry, compare
from crfopt.data.corpora import load_corpus
from crfopt.data.table import Column, Table
from crfopt.task import prepare
from experiments import common

SECONDS = 60.0
METHODS: dict[str, Entry] = {
    "bound": "bound",
    "stochastic-bound, rank 1": ("stochastic-bound", {"rank": 1}),
    "sdca": "sdca",
}


def first_sentences(table: Table, count: int) -> Table:
    assert table.labels is not None
    tokens = table.starts[count]
    *columns, labels = (Column.of(c.strings()[:tokens]) for c in (*table.columns, table.labels))
    return Table(tuple(columns), table.starts[: count + 1], labels)


def experiment(arguments: argparse.Namespace) -> None:
    train, test = load_corpus("sample" if arguments.quick else "conll2000-np")
    if arguments.quick:
        train = first_sentences(train, 3)
    task = prepare(train, template="basic", min_count=3)
    passes = 2 if arguments.quick else 100_000
    found = compare(
        task.problem, METHODS, score=task.scorer(test), passes=passes, seconds=SECONDS, optimum=0.0
    )
    rows = []
    for label, trace in found.traces.items():
        for last in [point for point in trace.points if point.seconds <= SECONDS][-1:]:
            figures = f"{last.objective:,.1f}", f"{100 * last.scores['score']:.2f}"
            rows.append([label, last.passes, last.seconds, *figures, trace.outcome])
    header = ["optimizer", "passes", "seconds", "objective", "test F", "outcome"]
    common.report(arguments.out / "bound-chunking.md", common.markdown_table(header, rows))


def main(argv: Sequence[str] | None = None) -> None:
    common.run(common.new_parser(__doc__), experiment, argv)


if __name__ == "__main__":
    main()
