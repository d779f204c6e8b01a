"""Figures 1 and 2 of the online BFGS paper; experiments.papers.online_bfgs runs it.

Every method reads the same stream of fresh examples, from w = 0, until the deterministic loss is
under a target. First with the paper's settings, over batch sizes; then with settings searched on
one grid for all methods, on other streams than those that are reported.
"""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from crfopt.compiler.arrays import Array
from crfopt.optimizers.shared.stochastic import Stochastic
from crfopt.problems.quadratic import Quadratic
from crfopt.train.loop import choose_optimizer
from experiments import common

SECANT = {"damping": 0.0, "epsilon": 1e-10}
METHODS: dict[str, tuple[str, dict[str, Any]]] = {
    "SGD": ("sgd", {}),
    "SMD": ("smd", {"dense": True}),
    "natural gradient": ("natural", {}),
    "oBFGS": ("obfgs", SECANT),
    "oLBFGS, m = 4": ("olbfgs", SECANT | {"memory": 4}),
    "oLBFGS, m = 10": ("olbfgs", SECANT | {"memory": 10}),
}
# Settings that the paper does not state. The first value goes with those that it does.
UNSTATED = {
    "SMD": ("mu", (0.01, 1e-4, 1.0)),
    "natural gradient": ("damping", (1.0, 0.1, 0.01, 1e-3)),
}
CHECKS_A_DOUBLING = 4


class Choice(NamedTuple):
    batch: int
    eta0: float  # on the batch's mean gradient
    tau: float = math.inf
    unstated: float | None = None


class Case(NamedTuple):
    name: str
    noise: float
    target: float

    def paper_choice(self, label: str, batch: int) -> Choice:
        """From the captions of the two figures."""
        usual = batch / (batch + 2)
        gains = {"natural gradient": (1.0, 100.0)}
        if self.noise:
            gains = {
                "SGD": (usual, 1e4),
                "natural gradient": (0.1, 50.0),
                "oBFGS": (usual, 20.0),
                "oLBFGS, m = 4": (0.1 * usual, 2e4),
                "oLBFGS, m = 10": (usual, 10.0),
            }
        unstated = UNSTATED[label][1][0] if label in UNSTATED else None
        return Choice(batch, *gains.get(label, (usual, math.inf)), unstated)


CASES = [Case("realizable", 0.0, 1e-15), Case("non-realizable", 1e-2, 1e-5)]


class Scale(NamedTuple):
    limit: int  # data points
    replications: int
    batches: Sequence[int]
    grid: tuple[Sequence[int], Sequence[float], Sequence[float]]  # batch, eta0, tau
    tuning_streams: int


FULL = Scale(
    limit=1 << 22,
    replications=10,
    batches=[4**power for power in range(7)],
    grid=([1, 4, 16], [1.5, 1.0, 0.5, 0.2, 0.1, 0.03], [math.inf, 1e4, 1e3, 100.0, 10.0]),
    tuning_streams=10,
)
QUICK = Scale(1 << 11, 2, [4, 16], ([4], [0.5], [math.inf, 100.0]), 1)


class Run(NamedTuple):
    seen: list[int]
    losses: list[float]
    needed: int  # the data points to the target; the limit if it was not reached


def settings_for(label: str, choice: Choice) -> dict[str, Any]:
    name, fixed = METHODS[label]
    summed = choice.batch if name in ("sgd", "smd") else 1  # these two add up a batch's gradients
    settings = fixed | {"batch": choice.batch, "eta0": choice.eta0 / summed}
    if choice.unstated is not None:
        settings[UNSTATED[label][0]] = choice.unstated / summed
    if name == "smd":  # it makes its own schedule
        return settings
    return settings | ({"schedule": "constant"} if choice.tau == math.inf else {"tau": choice.tau})


def follow(problem: Quadratic, label: str, choice: Choice, target: float, limit: int) -> Run:
    """One pass at most, in which the loss is looked at after geometrically spaced batches."""
    method = choose_optimizer(problem, METHODS[label][0], settings_for(label, choice), seed=0)
    assert isinstance(method, Stochastic)
    method.start(problem.new_vector())
    marks = 2 ** (np.arange(CHECKS_A_DOUBLING * math.log2(limit) + 1) / CHECKS_A_DOUBLING)
    seen, losses = [0], []
    for mark in np.unique(np.ceil(marks / choice.batch).astype(int) * choice.batch):
        if mark > limit:
            break
        method.visit(np.arange(seen[-1], mark))
        seen.append(int(mark))
        with np.errstate(over="ignore", invalid="ignore"):
            losses.append(problem.excess_loss(method.weights()))
        if losses[-1] <= target:
            return Run(seen[1:], losses, seen[-1])
        if not math.isfinite(losses[-1]):
            break
    return Run(seen[1:], losses, limit)


def candidates(case: Case, label: str, scale: Scale) -> Iterator[Choice]:
    batches, gains, taus = scale.grid
    yield from (case.paper_choice(label, batch) for batch in batches)
    unstated = UNSTATED[label][1] if label in UNSTATED else [None]
    taus = [math.inf] if label == "SMD" else taus
    yield from itertools.starmap(Choice, itertools.product(batches, gains, taus, unstated))


def tune(case: Case, scale: Scale) -> dict[str, Choice]:
    """The choices that need the least data in all; a trial ends once it cannot win."""
    seeds = range(scale.replications, scale.replications + scale.tuning_streams)
    streams = [Quadratic(scale.limit // 16, noise=case.noise, seed=seed) for seed in seeds]
    best = {}
    for label in METHODS:
        least = math.inf
        for choice in candidates(case, label, scale):
            spent = 0
            for stream in streams:
                if spent < least:
                    allowed = int(min(stream.examples, least - spent))
                    spent += follow(stream, label, choice, case.target, allowed).needed
            if spent < least:
                least, best[label] = spent, choice
    return best


Runs = Mapping[tuple[str, Choice], list[Run]]  # one for each replication


def replicate(case: Case, scale: Scale, tuned: Mapping[str, Choice]) -> Runs:
    pairs = [(label, case.paper_choice(label, b)) for label in METHODS for b in scale.batches]
    runs: dict[tuple[str, Choice], list[Run]] = {pair: [] for pair in [*pairs, *tuned.items()]}
    for seed in range(scale.replications):
        problem = Quadratic(scale.limit, noise=case.noise, seed=seed)
        for (label, choice), outcomes in runs.items():
            outcomes.append(follow(problem, label, choice, case.target, scale.limit))
    return runs


def geometric_mean(values: Sequence[float] | Array) -> tuple[float, float]:
    """And its standard error, as a factor."""
    logs = np.log(values)
    return math.exp(logs.mean()), math.exp(logs.std(ddof=1) / math.sqrt(len(logs)))


def data_needed(runs: Sequence[Run]) -> tuple[float, float]:
    return geometric_mean([run.needed for run in runs])


def best_of_paper(case: Case, scale: Scale, runs: Runs, label: str) -> Choice:
    choices = (case.paper_choice(label, batch) for batch in scale.batches)
    return min(choices, key=lambda choice: data_needed(runs[label, choice])[0])


def table(case: Case, scale: Scale, runs: Runs, tuned: Mapping[str, Choice]) -> str:
    def cell(label: str, choice: Choice) -> str:
        outcomes = runs[label, choice]
        mean, error = data_needed(outcomes)
        failed = sum(not run.losses[-1] <= case.target for run in outcomes)
        return f"{mean:,.0f} ± {error - 1:.0%}" + (f" ({failed} failed)" if failed else "")

    rows = []
    for label in METHODS:
        paper, ours = best_of_paper(case, scale, runs, label), tuned[label]
        named = {UNSTATED[label][0]: ours.unstated} if label in UNSTATED else {}
        named = {"batch": ours.batch, "eta0": ours.eta0, "tau": ours.tau} | named
        words = ", ".join(f"{key} {value:.3g}" for key, value in named.items() if value != math.inf)
        rows.append([label, cell(label, paper), paper.batch, cell(label, ours), words])
    first = f"{case.name}: data points to {case.target:g}"
    return common.markdown_table([first, "Paper's settings", "At batch", "Tuned", "With"], rows)


def draw(case: Case, scale: Scale, runs: Runs, panels: Sequence[Any]) -> None:
    by_batch, by_data = panels
    for index, label in enumerate(METHODS):
        style = common.line_style(index) | {"label": label}
        needs = [data_needed(runs[label, case.paper_choice(label, b)]) for b in scale.batches]
        means, errors = np.transpose(needs)
        by_batch.loglog(scale.batches, means, **style | {"markevery": None})
        by_batch.vlines(scale.batches, means / errors, means * errors, color=style["color"])
        outcomes = runs[label, best_of_paper(case, scale, runs, label)]
        seen = max((run.seen for run in outcomes), key=len)
        curves = [np.pad(run.losses, (0, len(seen) - len(run.losses)), "edge") for run in outcomes]
        by_data.loglog(seen, np.median(curves, axis=0), **style)
    by_batch.axhline(scale.limit, color="0.55", linewidth=0.9, zorder=1.8)
    by_batch.set(xlabel="batch size", ylabel=f"data points to a loss of {case.target:g}")
    by_batch.set_title(f"{case.name}: geometric mean; the line is the limit", fontsize="medium")
    by_data.set(xlabel="data points", ylabel="deterministic loss", ylim=(case.target, 100))
    by_data.set_title(f"{case.name}: median, at each method's best batch", fontsize="medium")


def experiment(out: Path, quick: bool) -> None:
    scale, tables = QUICK if quick else FULL, []
    figure, panels = common.new_figure(len(CASES), 2)
    for case, row in zip(CASES, panels, strict=True):
        tuned = tune(case, scale)
        runs = replicate(case, scale, tuned)
        tables.append(table(case, scale, runs, tuned))
        draw(case, scale, runs, row)
    common.add_legend(figure)
    common.save_figure(figure, out / "online-bfgs-quadratics.png")
    note = (
        f"Geometric means of {scale.replications} matched replications, with standard errors. "
        f"A run that failed counts as {scale.limit:,} points."
    )
    common.report(out / "online-bfgs-quadratics.md", note, *tables)
