"""SGD-QN (Bordes, Bottou and Gallinari 2009) and its erratum (with Chang and Smith, 2010).

Linear SVMs with the squared hinge loss: the cost of a pass, then the objective and the test error
against online L-BFGS and liblinear. The paper's Alpha and RCV1 are replaced by synthetic stand-ins
and by SecStr; give the real ones with --libsvm. Last, the erratum's CRF on CoNLL-2000.

Each method's step size is tuned on the same grid, for the training objective after the last pass.
"""

import argparse
import math
import sys
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.svm import LinearSVC

from crfopt.compiler.arrays import Array
from crfopt.errors import CrfoptError
from crfopt.io.corpora import load_corpus
from crfopt.problems.base import Problem
from crfopt.problems.linear_models.problem import Svm
from crfopt.train.config import TrainConfig
from crfopt.train.loop import choose_optimizer, minimize
from crfopt.train.preparation import prepare
from crfopt.train.trace import Record
from experiments import common
from experiments.papers import datasets
from experiments.papers.datasets import Dataset

DENSE_LAMBDA, SPARSE_LAMBDA = 1e-5, 1e-4  # the paper's for Alpha and for RCV1, in mean form

TAU_PASSES = (0.01, 0.1, 1)  # for a baseline whose gain may fall as fast as SGD-QN's can
LEAST_GAP = 1e-7  # the reference optimum is not trusted to more

Settings = dict[str, Any]

METHODS: dict[str, tuple[str, Settings]] = {
    "SVMSGD2": ("sgd", {"penalty": "skip"}),
    "SGD-QN 2009": ("sgdqn", {"corrected": False}),
    "SGD-QN 2010": ("sgdqn", {"spread": 100}),
    "averaged SGD": ("asgd", {}),
    "SVMSGD2, tau tuned": ("sgd", {"penalty": "skip"}),
    "oLBFGS": ("olbfgs", {"memory": 5, "diagonal": False, "adapt": False, "average": False}),
}
CRF_METHODS = list(METHODS)[:4]


class Point(NamedTuple):
    passes: int
    seconds: float
    objective: float
    score: float  # test error for an SVM, test F for the CRF; in percent


class Curve(NamedTuple):
    settings: Settings
    points: list[Point]

    @property
    def seconds_a_pass(self) -> float:
        return float(np.median(np.diff([point.seconds for point in self.points])))


class Study(NamedTuple):
    """What was measured on one data set."""

    name: str
    optimum: float
    curves: dict[str, Curve]
    naive: Curve  # SGD that applies the penalty to every weight at every step
    gain_spreads: list[float]  # the greatest gain over the least, in 2009 and in 2010

    def gap(self, objective: Any) -> Any:
        return np.maximum(objective / self.optimum - 1, LEAST_GAP)


def best_settings(problem: Problem, label: str, steps: Sequence[float], passes: int) -> Settings:
    name, fixed = METHODS[label]

    def best_at(eta0: float) -> common.Tuned:
        taus = {
            "SVMSGD2": [problem.examples / (2 * problem.c2 * eta0)],  # 1 / (lambda (t + t0))
            "SVMSGD2, tau tuned": [problem.examples * share for share in TAU_PASSES],
        }
        grid = {"tau": taus[label]} if label in taus else {}
        return common.tune(problem, name, grid, {**fixed, "eta0": eta0}, passes=passes)

    settings, objective = min(map(best_at, steps), key=lambda tuned: tuned.value)
    if objective == math.inf:
        raise CrfoptError(f"{label} diverges at every step size tried; scale the features down")
    if len(steps) > 2 and settings["eta0"] in (steps[0], steps[-1]):
        print(f"warning: {label}'s best eta0, {settings['eta0']}, ends its grid", file=sys.stderr)
    return settings


def follow(
    problem: Problem,
    name: str,
    settings: Settings,
    score: Callable[[Array], float],
    passes: int,
) -> Curve:
    points = []

    def watch(record: Record, weights: Array) -> None:
        points.append(Point(record.passes, record.seconds, record.objective, 100 * score(weights)))

    minimize(problem, name, settings, passes=passes, callback=watch)
    return Curve(settings, points)


def tuned_curve(
    problem: Problem,
    label: str,
    steps: Sequence[float],
    score: Callable[[Array], float],
    passes: int,
) -> Curve:
    settings = best_settings(problem, label, steps, passes)
    return follow(problem, METHODS[label][0], settings, score, passes)


def liblinear(problem: Svm, train: Dataset, error: Callable[[Array], float], passes: int) -> Curve:
    """Dual coordinate descent, fitted anew for each point; its time includes copying the data."""
    points = []
    for count in sorted({1, 2, passes // 2, passes}):
        svm = LinearSVC(C=1 / (4 * problem.c2), dual=True, fit_intercept=False, random_state=0)
        began = time.perf_counter()
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            svm.set_params(max_iter=count, tol=1e-12).fit(train.X, train.y)
        seconds, weights = time.perf_counter() - began, np.ascontiguousarray(svm.coef_[0])
        points.append(Point(count, seconds, problem.objective(weights), 100 * error(weights)))
    return Curve({}, points)


def gain_spread(problem: Problem, settings: Settings) -> float:
    method = choose_optimizer(problem, "sgdqn", settings, seed=0)
    method.start(problem.new_vector())
    method.run_pass()
    return float(method.state.gains.max() / method.state.gains.min())


def study(data: Dataset, steps: Sequence[float], passes: int) -> Study:
    train, test = data.split(held_out=0.2)
    examples, features = train.X.shape
    density = (train.X != 0).sum() / (examples * features)
    c2 = examples * (DENSE_LAMBDA if density > 0.5 else SPARSE_LAMBDA) / 2
    problem = Svm(train.X, train.y, "squared-hinge", c2=c2)

    def error(weights: Array) -> float:
        return float(np.mean((test.X @ weights > 0) != test.y))

    curves = {label: tuned_curve(problem, label, steps, error, passes) for label in METHODS}
    curves["liblinear"] = liblinear(problem, train, error, passes)
    naive = curves["SVMSGD2"].settings | {"penalty": "dense"}
    return Study(
        data.name,
        minimize(problem, "lbfgs", tol=1e-10).objective,
        curves,
        follow(problem, "sgd", naive, error, min(passes, 6)),
        [gain_spread(problem, curves[label].settings) for label in METHODS if "QN" in label],
    )


def crf_table(quick: bool, passes: int) -> str:
    train, test = load_corpus("sample" if quick else "conll2000")
    task = prepare(train, TrainConfig("basic", min_count=3, threads=1))
    score, steps = task.scorer(test), [0.1] if quick else common.step_grid(0.05, 0.5, 3)
    rows = []
    for label in CRF_METHODS:
        curve = tuned_curve(task.problem, label, steps, score, passes)
        shown = curve.points[passes // 2 - 1], curve.points[-1]
        figures = [f"{point.objective:,.0f} / {point.score:.2f}" for point in shown]
        rows.append([label, curve.settings["eta0"], curve.seconds_a_pass, *figures])
    after = [f"J / test F after {count} passes" for count in (passes // 2, passes)]
    return common.markdown_table(["CRF", "eta0", "Seconds a pass", *after], rows)


def tables(studies: Sequence[Study]) -> Iterator[str]:
    timed = list(METHODS)[:3]
    costs = [
        [s.name, *(1e3 * curve.seconds_a_pass for curve in (s.naive, *map(s.curves.get, timed)))]
        for s in studies
    ]
    yield common.markdown_table(["Milliseconds a pass", "naive SGD", *timed], costs)
    spreads = [[s.name, *s.gain_spreads] for s in studies]
    yield common.markdown_table(["Greatest gain / least, after a pass", *timed[1:]], spreads)
    for s in studies:
        rows = []
        for label, (settings, (*_, end)) in s.curves.items():
            outcome = [end.seconds, f"{s.gap(end.objective):.1e}", f"{end.score:.2f}"]
            rows.append([label, settings.get("eta0"), settings.get("tau"), *outcome])
        header = [s.name, "eta0", "tau", "Seconds", "J / J* - 1", "Test error %"]
        yield common.markdown_table(header, rows)


def draw(studies: Sequence[Study]) -> Any:
    from matplotlib.ticker import LogLocator  # optional; common.run has said so if it is missing

    figure, panels = common.new_figure(len(studies), 3)
    for s, (by_passes, by_seconds, errors) in zip(studies, panels, strict=True):
        for index, (label, curve) in enumerate(s.curves.items()):
            passes, seconds, objectives, scores = np.transpose(curve.points)
            gaps, style = s.gap(objectives), {"label": label, **common.line_style(index)}
            by_passes.semilogy(passes, gaps, **style)
            by_seconds.loglog(seconds, gaps, **style)
            errors.semilogx(seconds, scores, **style)
        by_passes.set(xlabel="passes", ylabel="J / J* - 1")
        by_seconds.set(xlabel="seconds", ylabel="J / J* - 1", title=s.name)
        errors.set(xlabel="seconds", ylabel="test error, %")
        for axes in (by_seconds, errors):
            axes.xaxis.set_minor_locator(LogLocator(subs=(2, 5)))
            axes.xaxis.set_minor_formatter("{x:g}")
            axes.xaxis.set_major_formatter("{x:g}")
    common.add_legend(figure)
    return figure


def chosen_data(arguments: argparse.Namespace) -> list[Dataset]:
    if arguments.libsvm:
        return [datasets.libsvm(path) for path in arguments.libsvm]
    if arguments.quick:
        return [datasets.dense_stand_in(500, 10), datasets.sparse_stand_in(500, 400, words=10)]
    return [datasets.dense_stand_in(50_000), datasets.sparse_stand_in(100_000), datasets.secstr()]


def experiment(arguments: argparse.Namespace) -> None:
    steps, passes = ([0.01, 0.1], 2) if arguments.quick else (common.step_grid(1e-4, 3), 10)
    studies = [study(data, steps, passes) for data in chosen_data(arguments)]
    common.save_figure(draw(studies), arguments.out / "sgdqn.png")
    crf = [] if arguments.libsvm else [crf_table(arguments.quick, passes)]
    common.report(
        arguments.out / "sgdqn.md",
        f"After {passes} passes. Gaps are shown down to {LEAST_GAP:g}.",
        *tables(studies),
        *crf,
    )


def main(argv: Sequence[str] | None = None) -> None:
    common.run(common.new_parser(__doc__, libsvm=True), experiment, argv)


if __name__ == "__main__":
    main()
