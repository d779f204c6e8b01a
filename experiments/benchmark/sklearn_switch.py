"""One script, run with sklearn-crfsuite's CRF and with crfopt's in its place.

    python -m experiments.benchmark.sklearn_switch [--part objective|speed|auto] [--corpus NAME]

objective: both train to convergence under an L2 and an elastic-net penalty.
speed: `fit` with c1 = c2 = 0.1 and 100 iterations, then `predict`, conversion of dicts included.
auto: `fit` with at most 100 iterations under each penalty; crfopt's has algorithm="auto".
"""

import argparse
import statistics
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import sklearn_crfsuite

from crfopt.compiler.threads import available_cores
from crfopt.integrations.sklearn_crfsuite import CRF, metrics
from crfopt.io.corpora import load_corpus
from experiments import common
from experiments.benchmark.bench import seconds
from experiments.benchmark.crfsuite_features import feature_dicts, rows_of

LIBRARIES = {"sklearn-crfsuite": sklearn_crfsuite.CRF, "crfopt": CRF}
PARTS = ["objective", "speed", "auto"]
PENALTIES = {"L2": {"c2": 1.0}, "elastic net": {"c1": 0.1, "c2": 0.1}}


class Data(NamedTuple):
    name: str
    X: list[Any]
    y: list[Any]
    X_test: list[Any]
    y_test: list[Any]

    @classmethod
    def load(cls, name: str, sentences: int | None) -> "Data":
        parts = []
        for rows, labels in map(rows_of, load_corpus(name)):
            parts += [list(map(feature_dicts, rows[:sentences])), labels[:sentences]]
        return cls(name, *parts)


def objectives(data: Data) -> Iterator[list[object]]:
    for penalty, options in PENALTIES.items():
        fitted = [kind(**options).fit(data.X, data.y) for kind in LIBRARIES.values()]
        theirs, ours = (crf.training_log_.last_iteration for crf in fitted)
        yield [
            f"{data.name}, {penalty}",
            *(f"{last['loss']:.2f} ({last['num']})" for last in (theirs, ours)),
            f"{ours['loss'] / theirs['loss'] - 1:+.4%}",
            " / ".join(f"{last['active_features']:,}" for last in (theirs, ours)),
            " / ".join(_f_score(crf, data) for crf in fitted),
        ]


def speeds(data: Data, repeats: int) -> Iterator[list[object]]:
    theirs, ours = (kind(c1=0.1, c2=0.1, max_iterations=100) for kind in LIBRARIES.values())
    ours.fit(data.X[:50], data.y[:50]).predict(data.X[:50])  # loads the compiled code
    calls: dict[str, Callable[[Any], object]] = {
        "fit": lambda crf: crf.fit(data.X, data.y),
        "predict": lambda crf: crf.predict(data.X_test),
        "predict_single": lambda crf: list(map(crf.predict_single, data.X_test)),
        "predict_marginals": lambda crf: crf.predict_marginals(data.X_test),
    }
    for name, call in calls.items():
        rounds = [[_seconds(call, crf) for crf in (theirs, ours)] for _ in range(repeats)]
        slow, fast = map(statistics.median, zip(*rounds, strict=True))
        yield [f"{data.name}, {name} (s)", slow, fast, slow / fast]
    lasts = (crf.training_log_.last_iteration for crf in (theirs, ours))
    yield [f"{data.name}, objective", *(f"{last['loss']:.1f}" for last in lasts), None]
    yield [f"{data.name}, test F", _f_score(theirs, data), _f_score(ours, data), None]


def auto_speeds(data: Data, repeats: int) -> Iterator[list[object]]:
    for penalty, options in PENALTIES.items():
        both = [
            kind(algorithm, max_iterations=100, **options)
            for kind, algorithm in zip(LIBRARIES.values(), ("lbfgs", "auto"), strict=True)
        ]
        both[1].fit(data.X[:500], data.y[:500])  # loads the compiled code
        rounds = [
            [_seconds(lambda crf: crf.fit(data.X, data.y), crf) for crf in both]
            for _ in range(repeats)
        ]
        slow, fast = map(statistics.median, zip(*rounds, strict=True))
        scores = " / ".join(_f_score(crf, data) for crf in both)
        yield [f"{data.name}, {penalty}", slow, fast, slow / fast, scores]


def _seconds(call: Callable[[Any], object], crf: Any) -> float:
    return seconds(lambda: call(crf))


def _f_score(crf: Any, data: Data) -> str:
    return f"{100 * metrics.entity_f1_score(data.y_test, crf.predict(data.X_test)):.2f}"


def experiment(arguments: argparse.Namespace) -> None:
    names = ["sample"] if arguments.quick else arguments.corpus or ["conll2000", "jnlpba"]
    parts = [arguments.part] if arguments.part else PARTS
    converged, timed, automatic = [], [], []
    for name in names:
        data = Data.load(name, 40 if arguments.quick else None)
        if "objective" in parts:
            converged += objectives(data)
        if "speed" in parts:
            timed += speeds(data, arguments.repeats)
        if "auto" in parts:
            automatic += auto_speeds(data, arguments.repeats)
    paragraphs = []
    title = f"Median of {arguments.repeats}, with {available_cores()} core(s) to use:"
    if converged:
        header = ["task", *LIBRARIES, "difference", "non-zero weights", "test F"]
        paragraphs += [
            "Converged objective (iterations):",
            common.markdown_table(header, converged),
        ]
    if timed:
        paragraphs += [title, common.markdown_table(["task", *LIBRARIES, "ratio"], timed)]
    if automatic:
        header = ["fit (s)", "sklearn-crfsuite", "crfopt, auto", "ratio", "test F"]
        paragraphs += [title, common.markdown_table(header, automatic)]
    common.report(arguments.out / "sklearn_switch.md", *paragraphs)


def main(argv: Sequence[str] | None = None) -> None:
    parser = common.new_parser(__doc__)
    parser.add_argument("--part", choices=PARTS, help="default: all")
    parser.add_argument(
        "--corpus", action="append", choices=["conll2000", "jnlpba"], help="default: both"
    )
    parser.add_argument(
        "--repeats", type=int, choices=range(1, 100), default=3, metavar="N", help="of each timing"
    )
    common.run(parser, experiment, argv)


if __name__ == "__main__":
    main()
