"""Stochastic block BFGS (Gower, Goldfarb and Richtárik 2016), on binary logistic regression.

Its three sketches against SVRG and the method of Moritz, Nishihara and Jordan (MNJ), by passes and
by seconds; then the sweeps over memory, batch size and sketch width. As in the paper, lambda is
1 / n, there is a bias, and each method gets the constant step that does best in 30 passes. The
paper's LIBSVM sets are replaced by stand-ins; give the real ones with --libsvm. With more than two
classes, the task is to tell the odd ones from the even.
"""

import argparse
import contextlib
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from crfopt.compare.measurements import Trace
from crfopt.compare.run import compare
from crfopt.compare.traces import Comparison
from crfopt.compiler.arrays import Array
from crfopt.errors import DivergenceError, error_at
from crfopt.problems.linear_models.problem import LogLinear
from crfopt.train.loop import minimize
from crfopt.train.trace import Record
from experiments import common
from experiments.papers import datasets
from experiments.papers.datasets import Dataset

Entry = tuple[str, dict[str, Any]]

SKETCHES = ("gauss", "prev", "fact")
AS_PUBLISHED = {"warmup": 0, "damping": 0.0}
STEPS = common.step_grid(1e-8, 300)[::-1]
FLOOR = 1e-13  # on relative gaps: the optimum is known no better
WIDEST = 10


class Study(NamedTuple):
    name: str
    problem: LogLinear
    optimum: float
    passes: int

    def gap(self, objective: float) -> float:
        return max(objective / self.optimum - 1, FLOOR)


def new_study(data: Dataset, passes: int) -> Study:
    """Two outcomes, of which the first has no features: the paper's one weight a feature."""
    X = sparse.csr_array(data.with_bias().X)
    starts = np.repeat(X.indptr, 2)[:-1]
    features = sparse.csr_array((X.data, X.indices, starts), shape=(2 * X.shape[0], X.shape[1]))
    problem = LogLinear(features, data.y % 2, c2=0.5)
    optimum = minimize(problem, "lbfgs", {"memory": 50}, tol=FLOOR, passes=5000).objective
    return Study(data.name, problem, optimum, passes)


def stand_ins() -> list[Dataset]:
    dense = datasets.dense_stand_in(20_000, 50, condition=1e4)
    return [
        datasets.mnist()._replace(name="MNIST odd or even, a stand-in for gisette"),
        datasets.secstr()._replace(name="SecStr, a stand-in for w8a"),
        dense._replace(name="synthetic dense data, a stand-in for covtype"),
        datasets.text()._replace(name="Text, a stand-in for rcv1"),
    ]


def block_entry(problem: LogLinear, sketch: str, **changes: int) -> Entry:
    width = min(round(problem.size ** (1 / 3)), WIDEST)  # the paper: from d^(1/4) to d^(1/2)
    sizes = {"batch": math.ceil(math.sqrt(problem.examples)), "width": width}
    settings = sizes | {"memory": 3 if sketch == "fact" else 5} | changes
    fixed = {"sketch": sketch, "h0": 1.0, "hessian_batch": settings["batch"]}
    return "block-bfgs", AS_PUBLISHED | fixed | settings


def entries(problem: LogLinear) -> dict[str, Entry]:
    batch = math.ceil(math.sqrt(problem.examples))
    sample = int(min(5 * batch, problem.examples ** (2 / 3)))
    return {
        **{sketch: block_entry(problem, sketch) for sketch in SKETCHES},
        "MNJ": ("svrg-lbfgs", AS_PUBLISHED | {"batch": batch, "hessian_batch": sample}),
        "SVRG": ("svrg", {"warmup": 0, "batch": batch}),
        "SVRG, batches of 1": ("svrg", {"warmup": 0, "batch": 1}),
    }


def best_step(study: Study, entry: Entry) -> common.Tuned:
    """Go down the steps until two in a row do worse than the best, which has made progress."""
    start = study.problem.objective(study.problem.new_vector())

    def hopeless(record: Record, _: Array) -> bool:
        return record.passes >= 4 and record.objective > start

    best, misses = common.Tuned(entry[1] | {"eta0": STEPS[-1]}, start), 0
    for eta0 in STEPS:
        settings, misses = entry[1] | {"eta0": eta0}, misses + 1
        with contextlib.suppress(DivergenceError):
            end = minimize(
                study.problem, entry[0], settings, passes=study.passes, callback=hopeless
            )
            if end.objective < best.value:
                best, misses = common.Tuned(settings, end.objective), 0
        if misses >= 2 and best.value < start:
            break
    return best


def tuned_entries(study: Study) -> dict[str, Entry]:
    tuned = {
        label: (entry[0], best_step(study, entry).settings)
        for label, entry in entries(study.problem).items()
    }
    return tuned | {"block-bfgs, untuned": ("block-bfgs", {"diagonal": False})}


def saved_entries(study: Study, path: Path) -> dict[str, Entry]:
    saved = Comparison.load(path)
    if saved.title != study.name:
        raise error_at(path, None, f"these traces are not of {study.name}; leave out --retime")
    return {label: (trace.optimizer, trace.settings) for label, trace in saved.traces.items()}


def race_table(study: Study, comparison: Comparison) -> str:
    def row(label: str, trace: Trace) -> list[object]:
        near = trace.first(lambda point: study.gap(point.objective) <= 1e-3)
        end = trace.points[-1]
        costs = [end.evaluations / study.problem.examples, end.seconds]
        gap = "diverged" if trace.outcome == "diverged" else f"{study.gap(end.objective):.0e}"
        return [label, trace.settings.get("eta0"), gap, *costs, near and near.seconds]

    header = [study.name, "Step", f"J / J* - 1 after {study.passes} passes"]
    header += ["Evaluations an example", "Seconds", "Seconds to 1e-3"]
    return common.markdown_table(header, [row(*run) for run in comparison.traces.items()])


def run_races(studies: Sequence[Study], out: Path, retime: bool) -> None:
    figure, panels = common.new_figure(len(studies), 2, sharey="row")
    tables = []
    for number, (study, (by_passes, by_seconds)) in enumerate(zip(studies, panels, strict=True)):
        path = out / f"block-bfgs-{number + 1}.json"
        runners = saved_entries(study, path) if retime else tuned_entries(study)
        comparison = compare(
            study.problem, runners, passes=study.passes, optimum=study.optimum, title=study.name
        )
        comparison.save(path)
        tables.append(race_table(study, comparison))
        for index, (label, trace) in enumerate(comparison.traces.items()):
            points = trace.points[2::2]  # a snapshot pass leaves the weights as they were
            gaps = [study.gap(point.objective) for point in points]
            style = common.line_style(index) | {"label": label}
            by_passes.semilogy([point.passes for point in points], gaps, **style)
            by_seconds.loglog([point.seconds for point in points], gaps, **style)
        by_passes.set(xlabel="passes", ylabel="J / J* - 1")
        by_passes.set_title(study.name, fontsize="medium", loc="left")
        by_seconds.set(xlabel="seconds")
    common.add_legend(figure)
    common.save_figure(figure, out / "block-bfgs.png")
    common.report(out / "block-bfgs.md", *tables)


def run_sweeps(study: Study, out: Path, quick: bool) -> None:
    """One setting at a time, each value with its own best step."""
    problem = study.problem
    sweeps = {
        "memory": [1, 3, 5, 10],
        "batch": [math.ceil(problem.examples**power) for power in (1 / 3, 1 / 2, 2 / 3, 5 / 6)],
        "width": [width for width in (1, 2, 4, 8, 16) if width <= problem.size],
    }
    figure, (panels,) = common.new_figure(1, len(sweeps), sharey=True)
    tables = []
    for axes, (key, values) in zip(panels, sweeps.items(), strict=True):
        values, rows = values[-1:] if quick else values, []
        for index, sketch in enumerate(SKETCHES):
            tried = (block_entry(problem, sketch, **{key: value}) for value in values)
            gaps = [study.gap(best_step(study, entry).value) for entry in tried]
            style = common.line_style(index) | {"markevery": None}
            axes.loglog(values, gaps, label=sketch, **style)
            rows.append([sketch, *(f"{gap:.0e}" for gap in gaps)])
        axes.set_xlabel(key)
        axes.set_xticks(values, map(str, values))
        axes.set_xticks([], minor=True)
        tables.append(common.markdown_table([key, *map(str, values)], rows))
    measure = f"J / J* - 1 after {study.passes} passes"
    panels[0].set_ylabel(measure)
    figure.suptitle(study.name)
    common.add_legend(figure)
    common.save_figure(figure, out / "block-bfgs-sweeps.png")
    common.report(out / "block-bfgs-sweeps.md", f"{study.name}: {measure}.", *tables)


def experiment(arguments: argparse.Namespace) -> None:
    sets = [datasets.libsvm(path) for path in arguments.libsvm]
    if not sets:
        sets = [datasets.dense_stand_in(200, 8)] if arguments.quick else stand_ins()
    studies = [new_study(data, passes=4 if arguments.quick else 30) for data in sets]
    if arguments.only != "sweeps":
        run_races(studies, arguments.out, arguments.retime)
    if arguments.only != "races" and not arguments.retime:
        run_sweeps(studies[0], arguments.out, arguments.quick)


def main(argv: Sequence[str] | None = None) -> None:
    parser = common.new_parser(__doc__, libsvm=True)
    parts = parser.add_mutually_exclusive_group()
    parts.add_argument("--only", choices=["races", "sweeps"], help="run one of the two parts")
    parts.add_argument(
        "--retime", action="store_true", help="run the races again, with the steps saved in --out"
    )
    common.run(parser, experiment, argv)


if __name__ == "__main__":
    main()
