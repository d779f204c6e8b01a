import argparse
import statistics
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import crfopt
from crfopt.features.embeddings.vector_file import Vectors, read_vectors
from crfopt.tables.chunks import selected
from crfopt.tables.table import Table
from crfopt.train.config import TrainConfig
from crfopt.train.preparation import prepare
from experiments import common
from experiments.benchmark import accuracy
from experiments.benchmark.accuracy.suite import TASKS, data_path

_FEW = 500  # sentences


def _vectors(train: Table, unlabelled: str | None) -> Vectors:
    with tempfile.TemporaryDirectory() as folder:
        text, vectors = Path(folder, "text"), Path(folder, "vectors")
        lines = map(" ".join, train.columns[0].by_sentence(train.starts))
        text.write_text("\n".join(lines), "utf-8")
        crfopt.learn_vectors([text, data_path(unlabelled)] if unlabelled else text, vectors)
        return read_vectors(vectors)


def _scores(train: Table, scored: Table, config: TrainConfig, seeds: int) -> str:
    task = prepare(train, config)
    score = task.scorer(scored)
    found = [100 * score(task.train(seed=seed)[1].weights) for seed in range(seeds)]
    return f"{statistics.mean(found):.2f}"


def _cells(name: str, arguments: argparse.Namespace) -> Iterator[str]:
    corpus = TASKS[name]()
    train, scored = corpus.split(arguments.test)
    few = selected(train, range(0, train.sentences, train.sentences // _FEW or 1)[:_FEW])
    configs = [TrainConfig()]
    if arguments.vectors:
        configs.append(TrainConfig(vectors=_vectors(train, corpus.unlabelled)))
    for table in (train, few):
        yield from (_scores(table, scored, config, arguments.seeds) for config in configs)


def _measure(arguments: argparse.Namespace) -> None:
    rows = []
    for name in ["sample"] if arguments.quick else arguments.only:
        rows.append([name, *_cells(name, arguments)])
        print(*rows[-1], file=sys.stderr, flush=True)
    more = ["With vectors"] * arguments.vectors
    header = ["Test" if arguments.test else "Dev", "Whole", *more, f"{_FEW} sentences", *more]
    common.report(arguments.out / "accuracy.md", common.markdown_table(header, rows))


def main(argv: Sequence[str] | None = None) -> None:
    parser = common.new_parser(accuracy.__doc__)
    real = [name for name in TASKS if name != "sample"]
    parser.add_argument("--only", nargs="+", choices=TASKS, default=real)
    parser.add_argument("--vectors", action="store_true")
    parser.add_argument("--seeds", type=int, default=3, metavar="N")
    parser.add_argument("--test", action="store_true")
    common.run(parser, _measure, argv)


if __name__ == "__main__":
    main()
