"""What the experiments share: their arguments, tuning over a grid, tables and figures."""

import argparse
import itertools
import math
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from crfopt.compare import plot
from crfopt.compare.plot import add_legend, line_style, new_figure
from crfopt.compiler.arrays import Array
from crfopt.errors import CrfoptError, DivergenceError, error_at
from crfopt.problems.base import Problem
from crfopt.train.loop import minimize

__all__ = [
    "Tuned",
    "add_legend",
    "line_style",
    "markdown_table",
    "new_figure",
    "new_parser",
    "report",
    "run",
    "save_figure",
    "step_grid",
    "tune",
]


def new_parser(description: str | None, *, libsvm: bool = False) -> argparse.ArgumentParser:
    """--quick and --out; with `libsvm`, also any number of --libsvm FILE."""
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--quick", action="store_true", help="a check on tiny data, in seconds")
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("build/experiments"),
        metavar="DIR",
        help="the folder for tables and plots (default: build/experiments)",
    )
    if libsvm:
        parser.add_argument(
            "--libsvm",
            type=Path,
            action="append",
            default=[],
            metavar="FILE",
            help="run on this LIBSVM file in place of the usual data sets; repeatable",
        )
    return parser


def run(
    parser: argparse.ArgumentParser,
    experiment: Callable[[argparse.Namespace], object],
    argv: Sequence[str] | None = None,
) -> None:
    """Make sure that results can be written, then run; bad input exits with one message."""
    arguments = parser.parse_args(argv)
    try:
        try:
            arguments.out.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            message = f"cannot make this folder ({error.strerror}); choose another --out"
            raise error_at(arguments.out, None, message) from None
        plot.check_plot(arguments.out / "figure.png")
        experiment(arguments)
    except CrfoptError as error:
        parser.exit(2, f"error: {error}\n")


def step_grid(low: float, high: float, per_decade: int = 2) -> list[float]:
    """Round numbers from `low` to `high`: 1, 10, ...; or 1, 3, 10, ...; or 1, 2, 5, 10, ..."""
    digits = {1: (1,), 2: (1, 3), 3: (1, 2, 5)}[per_decade]
    powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    steps = (float(f"{digit}e{power}") for power in powers for digit in digits)
    return [step for step in steps if low <= step <= high]


class Tuned(NamedTuple):
    settings: dict[str, Any]  # the fixed ones too
    value: float  # infinite if every trial diverged


def tune(
    problem: Problem,
    optimizer: str,
    grid: Mapping[str, Sequence[Any]],
    fixed: Mapping[str, Any] | None = None,
    *,
    passes: int,
    cost: Callable[[Array], float] | None = None,
    seed: int = 0,
) -> Tuned:
    """Try every combination in `grid`, and keep the one that ends with the least `cost`, or J.

    It warns when the best step size is at an end of its grid: that method may be under-tuned.
    """

    def trial(values: tuple[Any, ...]) -> Tuned:
        settings = {**(fixed or {}), **dict(zip(grid, values, strict=True))}
        try:
            result = minimize(problem, optimizer, settings, passes=passes, seed=seed)
        except DivergenceError:
            return Tuned(settings, math.inf)
        return Tuned(settings, cost(result.weights) if cost else result.objective)

    best = min(map(trial, itertools.product(*grid.values())), key=lambda tuned: tuned.value)
    steps = grid.get("eta0", ())
    if len(steps) > 2 and (step := best.settings["eta0"]) in (steps[0], steps[-1]):
        print(f"warning: {optimizer}'s best eta0, {step}, ends its grid", file=sys.stderr)
    return best


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Floats get three significant digits, and None a dash."""

    def cell(value: object) -> str:
        if isinstance(value, float):
            return f"{value:,.0f}" if 100 <= abs(value) < 1e7 else f"{value:.3g}"
        return "-" if value is None else str(value)

    lines = [header, ["---"] * len(header), *([cell(value) for value in row] for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def report(path: Path, *paragraphs: str) -> None:
    """Print results, and keep them in a file."""
    text = "\n\n".join(paragraphs) + "\n"
    print(text, flush=True)
    path.write_text(text, encoding="utf-8")


def save_figure(figure: Any, path: Path) -> None:
    """Write a PNG with a palette, which is a third of the size and looks the same."""
    from PIL import Image

    plot.save_figure(figure, path)
    with Image.open(path) as picture:
        small = picture.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
    small.save(path, optimize=True)
