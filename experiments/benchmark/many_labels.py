"""Hundreds of labels: CoNLL-2000's POS and chunk tags joined, predicted from the words.

    python -m experiments.benchmark.many_labels

python-crfsuite's L-BFGS runs until it stops by itself, which on all the sentences would take hours.
So it gets --sentences of them: the first with each of the 319 labels, and then the earliest others.
crfopt gets the same feature dicts, pairs and penalty, and runs until it has certified that it is
within 1e-5 of the optimum; then with no tolerance, on those sentences and on all.
Every run has a process of its own, whose peak memory includes the dicts.
"""

import argparse
import functools
import multiprocessing
import resource
import statistics
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from crfopt.io.corpora import load_corpus
from experiments import common
from experiments.benchmark.crfsuite_features import feature_dicts, rows_of

C2 = 0.5
TOLERANCE = 1e-5


class Trained(NamedTuple):
    passes: int
    seconds: float
    objective: float
    tag: Callable[[list[Any]], list[list[str]]]


class Run(NamedTuple):
    sentences: int
    labels: int
    passes: int
    seconds: float
    objective: str
    megabytes: float
    accuracy: str


def train_peer(X: list[Any], y: list[Any]) -> Trained:
    import pycrfsuite

    with tempfile.TemporaryDirectory() as folder:
        began, path = time.perf_counter(), Path(folder, "model")
        trainer = pycrfsuite.Trainer("lbfgs", {"c2": C2}, verbose=False)
        for sentence, labels in zip(X, y, strict=True):
            trainer.append(sentence, labels)
        trainer.train(str(path))
        seconds, content = time.perf_counter() - began, path.read_bytes()

    def tag(sentences: list[Any]) -> list[list[str]]:
        tagger = pycrfsuite.Tagger()
        tagger.open_inmemory(content)
        return list(map(tagger.tag, sentences))

    last = trainer.logparser.last_iteration
    return Trained(last["num"], seconds, last["loss"], tag)


def train_ours(X: list[Any], y: list[Any], tol: float | None = None) -> Trained:
    from crfopt import CRF

    crf = CRF(seen_pairs=True, c2=C2, tol=tol)
    crf.fit(X[:5], y[:5])  # loads the compiled code
    began = time.perf_counter()
    crf.fit(X, y)
    return Trained(crf.n_iter_, time.perf_counter() - began, crf.objective_, crf.predict)


def measure(train: Callable[..., Trained], sentences: int | None, quick: bool) -> Run:
    (rows, y), (test_rows, y_test) = (
        _joined(*rows_of(table), 30 if quick else None)
        for table in load_corpus("sample" if quick else "conll2000")
    )
    chosen = with_every_label(y, sentences or len(y))
    y = [y[index] for index in chosen]
    trained = train([feature_dicts(rows[index]) for index in chosen], y)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss  # bytes on macOS, else KiB
    right = [
        wanted == found
        for pair in zip(y_test, trained.tag(list(map(feature_dicts, test_rows))), strict=True)
        for wanted, found in zip(*pair, strict=True)
    ]
    return Run(
        sentences=len(y),
        labels=len(set().union(*y)),
        passes=trained.passes,
        seconds=trained.seconds,
        objective=f"{trained.objective:.2f}",
        megabytes=peak * (1 if sys.platform == "darwin" else 1024) / 1e6,
        accuracy=f"{100 * statistics.fmean(right):.2f}",
    )


def with_every_label(y: list[list[str]], count: int) -> list[int]:
    """The first sentence with each label, and then the earliest others up to `count`."""
    firsts = {label: index for index in reversed(range(len(y))) for label in y[index]}
    needed = set(firsts.values())
    others = [index for index in range(len(y)) if index not in needed]
    return sorted([*needed, *others[: max(0, count - len(needed))]])


def _joined(rows: list[Any], chunks: list[Any], count: int | None) -> tuple[list[Any], list[Any]]:
    words = [[token[:1] for token in sentence] for sentence in rows[:count]]
    y = [
        [f"{token[-1]}/{chunk}" for token, chunk in zip(*pair, strict=True)]
        for pair in zip(rows[:count], chunks[:count], strict=True)
    ]
    return words, y


def experiment(arguments: argparse.Namespace) -> None:
    def once(train: Callable[..., Trained], sentences: int | None) -> Run:
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            return pool.apply(measure, (train, sentences, arguments.quick))

    def run(train: Callable[..., Trained], sentences: int | None = arguments.sentences) -> Run:
        runs = [once(train, sentences) for _ in range(arguments.repeats)]
        return runs[0]._replace(seconds=statistics.median(each.seconds for each in runs))

    peer, ours = run(train_peer), run(functools.partial(train_ours, tol=TOLERANCE))
    rows = [["python-crfsuite L-BFGS", *peer], [f"crfopt, tol={TOLERANCE}", *ours]]
    if not arguments.quick:
        rows += [["crfopt", *run(train_ours)], ["crfopt", *run(train_ours, None)]]
    header = ["Trainer", "Sentences", "Labels", "Passes", "Seconds", "Objective", "Peak MB"]
    table = common.markdown_table([*header, "Test accuracy"], rows)
    evaluation = f"crfopt converged {peer.seconds / ours.seconds:.1f} times as fast."
    common.report(arguments.out / "many_labels.md", table, evaluation)


def main(argv: Sequence[str] | None = None) -> None:
    parser = common.new_parser(__doc__)
    parser.add_argument("--sentences", type=int, default=400, metavar="N", help="default: 400")
    parser.add_argument("--repeats", type=int, default=1, choices=range(1, 100), metavar="N")
    common.run(parser, experiment, argv)


if __name__ == "__main__":
    main()
