"""Stochastic bound majorization (Choromanska and Jebara 2013, figures 2 and 3).

Logistic regression, trained on 90% of each data set: at full rank against passes (ecoli, SecStr,
MNIST), and at rank 1 against seconds (Digit1, Text). The penalties are the paper's; where it gives
none, cross-validation on the training part chooses. MNIST is 5,000 digits, reduced to 50 principal
components to match the paper's 510 weights.

Both kinds of SGD get a grid of steps, batch sizes and decays, and the least training objective
after the last pass wins. The stochastic bound runs with the paper's step, and tuned likewise.
A LIBSVM file runs at full rank if it has up to 1,000 weights.
"""

import argparse
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import log_softmax
from sklearn.decomposition import PCA

from crfopt.compare.measurements import Trace
from crfopt.compare.run import compare
from crfopt.compare.traces import Comparison
from crfopt.compiler.arrays import Array
from crfopt.errors import CrfoptError
from crfopt.problems.linear_models.problem import Logistic
from crfopt.train.loop import minimize
from experiments import common
from experiments.papers import datasets
from experiments.papers.datasets import Dataset

PARTS = ("full-rank", "rank-1")
MOST_AT_FULL_RANK = 1000
MEASURES = {
    "gap": "J / optimum - 1",
    "likelihood": "test log-likelihood",
    "error": "test error, %",
}


class Case(NamedTuple):
    data: Dataset
    penalty: float | None  # the paper's lambda, which is 2 c2
    rank: int  # 0 for full
    passes: int
    seeds: int
    step: float = 1.0  # the paper's, times n
    steps: tuple[float, float] = (1, 1000)  # the ends of the stochastic bound's grid


class Study(NamedTuple):
    case: Case
    title: str
    settings: dict[str, dict[str, Any]]  # by method
    curves: dict[str, dict[str, Array]]  # by method and measure: means over the seeds, by pass
    at_optimum: dict[str, float]


def cases(arguments: argparse.Namespace, part: str) -> Iterator[Case]:
    rank = PARTS.index(part)
    for data in arguments.given:
        if rank == ((data.X.shape[1] + 1) * (data.y.max() + 1) > MOST_AT_FULL_RANK):
            yield Case(data, None, rank, *((2, 1) if arguments.quick else (10, 3)))
    if arguments.given:
        return
    if arguments.quick:
        yield Case(datasets.breast_cancer().take(slice(0, None, 4)), 10.0, rank, passes=3, seeds=1)
    elif rank:
        yield Case(datasets.digit1(), 10.0, rank, passes=10, seeds=5, step=50, steps=(3, 3000))
        yield Case(datasets.text(), 10.0, rank, passes=10, seeds=3)
    else:
        yield Case(datasets.ecoli(), None, rank, passes=30, seeds=10, steps=(1, 30))
        yield Case(datasets.secstr(), 10.0, rank, passes=5, seeds=1, steps=(1, 10))
        yield Case(datasets.mnist(), 0.01, rank, passes=10, seeds=1, steps=(3, 100))


def split(data: Dataset) -> tuple[Dataset, Dataset]:
    train, test = data.split()
    if data.name.startswith("MNIST"):
        reduce = PCA(50, random_state=0).fit(train.X).transform
        train, test = (part._replace(X=reduce(part.X)) for part in (train, test))
    return train.with_bias(), test.with_bias()


def held_out_likelihood(problem: Logistic, weights: Array, test: Dataset) -> float:
    """The mean over the examples whose class occurs in training."""
    logs = log_softmax(problem.scores(weights, test.X), axis=1)
    return float(logs[test.y[:, None] == problem.classes].mean())


def cross_validate(train: Dataset, folds: int = 5) -> float:
    def likelihood(penalty: float) -> float:
        total = 0.0
        for fold in range(folds):
            held = np.arange(len(train.y)) % folds == fold
            rest = train.take(np.flatnonzero(~held))
            problem = Logistic(rest.X, rest.y, c2=penalty / 2)
            weights = minimize(problem, "lbfgs").weights
            total += held_out_likelihood(problem, weights, train.take(np.flatnonzero(held)))
        return total

    return max(common.step_grid(1e-3, 100, per_decade=1), key=likelihood)


def tuned_methods(problem: Logistic, case: Case, quick: bool) -> dict[str, tuple[str, Any]]:
    def best(name: str, grid: dict[str, Any], **fixed: Any) -> common.Tuned:
        return common.tune(problem, name, grid, fixed, passes=case.passes)

    steps = common.step_grid(1e-6, 10, per_decade=1 if quick else 2)
    grid = {"eta0": steps, "batch": [1] if quick else [1, 10, 100]}
    taus = [100.0] if quick else common.step_grid(1, 1e5, per_decade=1)  # tau = 1 is eta0 / t
    multiples = common.step_grid(*case.steps, per_decade=1 if quick else 2)
    bound = best("stochastic-bound", {"eta0": multiples}, rank=case.rank).settings
    return {
        "stochastic bound, paper's step": ("stochastic-bound", bound | {"eta0": case.step}),
        "stochastic bound, tuned": ("stochastic-bound", bound),
        "SGD": ("sgd", best("sgd", grid, schedule="constant").settings),
        "decaying SGD": ("sgd", best("sgd", grid | {"tau": taus}).settings),
        "L-BFGS": ("lbfgs", {}),
        "batch bound": ("bound", {}),
        "SDCA (not in the paper)": ("sdca", {}),
    }


def study(case: Case, quick: bool) -> Study:
    train, test = split(case.data)
    penalty = case.penalty or cross_validate(train)
    problem = Logistic(train.X, train.y, c2=penalty / 2)
    scores = {
        "likelihood": lambda weights: held_out_likelihood(problem, weights, test),
        "error": lambda weights: 100 * np.mean(problem.predict(weights, test.X) != test.y),
    }
    exact = minimize(problem, "lbfgs", {"memory": 20}, tol=1e-10, passes=10_000)
    methods = tuned_methods(problem, case, quick)
    runs = [
        compare(
            problem, methods, score=scores, passes=case.passes, optimum=exact.objective, seed=seed
        )
        for seed in range(case.seeds)
    ]
    size = problem.rows * problem.columns
    return Study(
        case,
        f"{case.data.name}: n = {problem.examples:,}, d = {size:,}, λ = {penalty:g}",
        {label: settings for label, (_, settings) in methods.items()},
        {label: mean_curves(runs, label, case.passes) for label in methods},
        {name: score(exact.weights) for name, score in scores.items()},
    )


def mean_curves(runs: list[Comparison], label: str, passes: int) -> dict[str, Array]:
    def table(trace: Trace, optimum: float) -> list[list[float]]:
        if trace.outcome == "interrupted":
            raise KeyboardInterrupt
        if trace.outcome == "refused":
            raise CrfoptError(trace.message)
        rows = [
            [point.passes, point.seconds, point.objective / optimum - 1, *point.scores.values()]
            for point in trace.points[1:]
        ]
        rest = [np.nan] * 5 if trace.outcome == "diverged" else rows[-1]
        return rows + [rest] * (passes - len(rows))

    means = np.mean([table(run.traces[label], run.optimum) for run in runs], axis=0)
    return dict(zip(["passes", "seconds", *MEASURES], means.T, strict=True))


def describe(found: Study) -> str:
    def row(label: str) -> list[Any]:
        curves = found.curves[label]
        chosen = found.settings[label].items()
        settings = ", ".join(f"{k}={v:g}" for k, v in chosen if k not in ("rank", "schedule"))
        ends = [f"{curves['likelihood'][-1]:.4f}", curves["error"][-1], curves["seconds"][-1]]
        return [label, settings or None, curves["gap"][0], curves["gap"][-1], *ends]

    header = ["method", "settings", "gap, pass 1", f"gap, pass {found.case.passes}"]
    header += [MEASURES["likelihood"], MEASURES["error"], "seconds"]
    likelihood, error = found.at_optimum.values()
    optimum = ["the optimum", None, None, None, f"{likelihood:.4f}", error, None]
    table = common.markdown_table(header, [*map(row, found.curves), optimum])
    return f"{found.title}; mean of {found.case.seeds} run(s)\n\n{table}"


def draw(studies: list[Study], cost: str) -> Any:
    figure, panels = common.new_figure(len(MEASURES), len(studies), sharex="col")
    for column, found in zip(panels.T, studies, strict=True):
        for axes, (measure, name) in zip(column, MEASURES.items(), strict=True):
            for index, (label, curves) in enumerate(found.curves.items()):
                axes.plot(curves[cost], curves[measure], label=label, **common.line_style(index))
            axes.set_ylabel(name)
            if measure == "gap":
                axes.set_yscale("log", nonpositive="mask")
            else:
                best = found.at_optimum[measure]
                axes.axhline(best, color="0.55", linewidth=0.9, label="at the optimum")
                zoom(axes, best, [curves[measure] for curves in found.curves.values()])
        column[0].set_title(found.title, fontsize="medium")
        column[-1].set(xlabel=cost, xscale="log" if cost == "seconds" else "linear")
        if cost == "passes":
            column[-1].xaxis.get_major_locator().set_params(integer=True)
    common.add_legend(figure)
    return figure


def zoom(axes: Any, best: float, curves: list[Array]) -> None:
    """Leave out the worst quarter of the points, which would squash the rest."""
    if (reach := 1.5 * np.nanquantile(np.abs(np.array(curves) - best), 0.75)) > 0:
        low, high = axes.get_ylim()
        axes.set_ylim(max(low, best - reach), min(high, best + reach))


def experiment(arguments: argparse.Namespace) -> None:
    arguments.given = [datasets.libsvm(path) for path in arguments.libsvm]
    for part in [arguments.part] if arguments.part else PARTS:
        studies = [study(case, arguments.quick) for case in cases(arguments, part)]
        if studies:
            common.report(arguments.out / f"bound-{part}.md", *map(describe, studies))
            figure = draw(studies, "passes" if part == "full-rank" else "seconds")
            common.save_figure(figure, arguments.out / f"bound-{part}.png")
        elif arguments.part:
            raise CrfoptError(f"no file given is of the size for {part}; leave out --part")


def main(argv: Sequence[str] | None = None) -> None:
    parser = common.new_parser(__doc__, libsvm=True)
    parser.add_argument("--part", choices=PARTS, help="run only this half")
    common.run(parser, experiment, argv)


if __name__ == "__main__":
    main()
