"""Online BFGS (Schraudolph, Yu and Günter 2007): its two quadratics, and its two CRFs.

The CRFs run with the paper's settings. Its features are not published, so ours differ; the minimum
counts give models of about its sizes. Everything is counted in data, so no quiet machine is needed.
"""

import argparse
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from crfopt.compiler.arrays import Array
from crfopt.errors import DivergenceError
from crfopt.io.corpora import load_corpus
from crfopt.problems.base import Problem
from crfopt.train.config import TrainConfig
from crfopt.train.loop import minimize
from crfopt.train.preparation import prepare
from crfopt.train.trace import Record
from experiments import common
from experiments.papers import online_quadratics

BATCH_PASSES = 6  # L-BFGS gets this many times the passes of the others


class Study(NamedTuple):
    corpus: str
    template: str
    min_count: int
    batch: int
    mu: float  # SMD's
    passes: int
    goal: float  # an F: the paper's for base NP; for JNLPBA, a little under the best methods'


FULL = [
    Study("conll2000-np", "basic", min_count=3, batch=8, mu=0.1, passes=50, goal=93.6),
    Study("jnlpba", "words-1", min_count=100, batch=6, mu=0.02, passes=25, goal=67.0),
]
QUICK = [Study("sample", "basic", min_count=3, batch=8, mu=0.1, passes=2, goal=60.0)]


class Point(NamedTuple):
    passes: int
    evaluations: float  # a sentence
    objective: float
    f: float


class Curve(NamedTuple):
    points: list[Point]
    diverged: bool


def methods(study: Study) -> dict[str, tuple[str, dict[str, Any]]]:
    """Figure 3's. The paper sums a batch's losses, so its lambda = 1 is our 1 / batch."""
    first_order = {"eta0": 0.1, "batch": study.batch}
    online = {"eta0": 1.0, "tau": 1e4, "damping": 1 / study.batch, "batch": study.batch}
    return {
        "SGD": ("sgd", first_order | {"schedule": "constant"}),
        "SMD": ("smd", first_order | {"mu": study.mu, "dense": True}),
        "oLBFGS": ("olbfgs", online | {"memory": 5}),
        "L-BFGS": ("lbfgs", {"memory": 5}),
        "SGD, decaying like oLBFGS": ("sgd", first_order | {"tau": online["tau"]}),
    }


def follow(
    problem: Problem,
    entry: tuple[str, dict[str, Any]],
    score: Callable[[Array], float],
    passes: int,
) -> Curve:
    points = []

    def watch(record: Record, weights: Array) -> None:
        evaluations = record.evaluations / problem.examples
        points.append(Point(record.passes, evaluations, record.objective, 100 * score(weights)))

    try:
        minimize(problem, *entry, passes=passes, callback=watch)
    except DivergenceError:
        return Curve(points, diverged=True)
    return Curve(points, diverged=False)


def table(title: str, study: Study, curves: dict[str, Curve]) -> str:
    rows = []
    for label, (points, diverged) in curves.items():
        first = next((point for point in points if point.f >= study.goal), None)
        costs = [first.passes, first.evaluations] if first else [None, None]
        end = ["diverged", None, None]
        if not diverged:
            end = [str(points[-1].passes), f"{points[-1].objective:,.0f}", f"{points[-1].f:.2f}"]
        rows.append([label, *costs, *end])
    header = [title, f"Passes to F {study.goal:g}", "Evaluations a sentence", "Passes in all"]
    return common.markdown_table([*header, "Final J", "Final F"], rows)


def draw(title: str, curves: dict[str, Curve], panels: Sequence[Any]) -> None:
    objective_panel, f_panel, both_panel = panels
    drawn = [curve.points for curve in curves.values() if curve.points]
    for index, (label, curve) in enumerate(curves.items()):
        if curve.points:
            passes, _, objectives, scores = np.transpose(curve.points)
            style = common.line_style(index) | {"label": label}
            objective_panel.semilogx(passes, objectives, **style)
            f_panel.semilogx(passes, scores, **style)
            both_panel.plot(objectives, scores, **style | {"linestyle": "none", "markevery": None})
    least = min(point.objective for points in drawn for point in points)
    best = max(point.f for points in drawn for point in points)
    highest = max(2 * least, *(1.1 * points[-1].objective for points in drawn))
    objective_range, f_range = (0.95 * least, highest), (best - (100 - best) / 4, best + 0.2)
    objective_panel.set(xlabel="passes", ylabel="training objective", ylim=objective_range)
    f_panel.set(xlabel="passes", ylabel="test F", ylim=f_range, title=title)
    both_panel.set(xlabel="training objective", ylabel="test F", xlim=objective_range, ylim=f_range)
    both_panel.locator_params(axis="x", nbins=5)
    for axes in (objective_panel, f_panel):
        axes.xaxis.set_major_formatter("{x:g}")


def crf_experiment(out: Path, quick: bool) -> None:
    studies, tables = QUICK if quick else FULL, []
    figure, panels = common.new_figure(len(studies), 3)
    for study, row in zip(studies, panels, strict=True):
        train, test = load_corpus(study.corpus)
        task = prepare(
            train, TrainConfig(study.template, min_count=study.min_count, iobes=False, threads=1)
        )
        problem, score, curves = task.problem, task.scorer(test), {}
        for label, entry in methods(study).items():
            passes = study.passes * (BATCH_PASSES if entry[0] == "lbfgs" else 1)
            curves[label] = follow(problem, entry, score, passes)
        title = f"{study.corpus}, {problem.rows * problem.columns:,} weights"
        tables.append(table(title, study, curves))
        draw(title, curves, row)
    common.add_legend(figure)
    common.save_figure(figure, out / "online-bfgs-crfs.png")
    common.report(out / "online-bfgs-crfs.md", *tables)


PARTS = {"quadratics": online_quadratics.experiment, "crfs": crf_experiment}


def experiment(arguments: argparse.Namespace) -> None:
    for part in [arguments.only] if arguments.only else PARTS:
        PARTS[part](arguments.out, arguments.quick)


def main(argv: Sequence[str] | None = None) -> None:
    parser = common.new_parser(__doc__)
    parser.add_argument("--only", choices=PARTS, help="run one of the two parts")
    common.run(parser, experiment, argv)


if __name__ == "__main__":
    main()
