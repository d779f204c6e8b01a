"""crfopt compare"""

import math
import time
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from crfopt.cli import options
from crfopt.cli.console import logger, printable
from crfopt.errors import CrfoptError
from crfopt.io.options import ReadOptions
from crfopt.train.config import SOLVER, TrainConfig

if TYPE_CHECKING:
    from crfopt.compare.measurements import Point
    from crfopt.compare.traces import Comparison

_FOR_SAVED_TRACES = {"load", "plot", "target_objective", "target_score", "force", "quiet"}
_SECONDS_BETWEEN_LINES = 3.0


@click.command()
@click.argument("files", nargs=-1, metavar="[FILE]...")
@options.corpus_option
@click.option(
    "--test", metavar="FILE", help="Data to score after each pass.  [default: the corpus's]"
)
@options.training_options(but=(*SOLVER, "init", "anchor", "sample_weight"))
@click.option(
    "--optimizers",
    default="auto,sgd,lbfgs",
    show_default=True,
    metavar="NAME,...",
    help="Write LABEL=NAME to run one optimizer under several settings.",
)
@click.option(
    "--set",
    "assignments",
    multiple=True,
    metavar="NAME.KEY=VALUE",
    help="A setting of the optimizer with that name or label, as in sgd.eta0=0.1.",
)
@click.option(
    "--passes",
    type=click.IntRange(min=1),
    metavar="N",
    help="The most passes for each.  [default: its own]",
)
@click.option(
    "--seconds",
    type=click.FloatRange(min=0, min_open=True),
    default=60,
    show_default=True,
    metavar="X",
    help="End each run with the pass that exceeds X seconds.",
)
@click.option(
    "--seed",
    type=click.IntRange(min=0),
    default=0,
    metavar="N",
    help="The seed that shuffles the data.",
)
@click.option("--optimum", type=float, metavar="J", help="The least objective, if you know it.")
@click.option(
    "--target-objective",
    type=float,
    metavar="J",
    help="The objective to reach.  [default: the optimum plus 1%]",
)
@click.option(
    "--target-score",
    type=click.FloatRange(0, 100),
    metavar="F",
    help="The score to reach, out of 100.  [default: 99.5% of the score at the optimum]",
)
@click.option("--plot", metavar="FILE.png", help="Draw the runs; .svg and .pdf work too.")
@click.option("--save", metavar="FILE.json", help="Keep the traces.")
@click.option("--load", metavar="FILE.json", help="Show saved traces, and train nothing.")
@options.force_option
@options.quiet_option
@options.reading_options
def compare(
    plot: str | None,
    save: str | None,
    load: str | None,
    target_objective: float | None,
    target_score: float | None,
    force: bool,
    quiet: bool,
    **run: Any,
) -> int:
    """Compare optimizers on one task: a table, and a plot.

    Features are extracted once. Compiling and scoring are off the clock, and calibrating a step
    size is on it. Ctrl-C shows what has been measured so far.
    """
    if load:
        _refuse_training_options(click.get_current_context())
    else:
        _check_sources(run["files"], run["corpus"], run["test"], run["reading"], target_score)
    inputs = [*run["files"], run["test"], *run["config"].files, load]
    options.check_outputs([(plot, options.PLOT), (save, options.TRACES)], inputs, force)

    from crfopt.compare.measurements import check_targets
    from crfopt.compare.plot import check_plot
    from crfopt.compare.traces import Comparison

    check_targets(target_objective, target_score)
    if plot:
        check_plot(plot)
    comparison = Comparison.load(load) if load else _run(**run)
    targets = {"target_objective": target_objective, "target_score": target_score}
    table = comparison.table(**targets)
    try:
        if save:
            comparison.save(save)
        if plot:
            comparison.plot(plot, **targets)
    finally:
        click.echo("\n".join(map(printable, table.split("\n"))))
    interrupted = any(trace.outcome == "interrupted" for trace in comparison.traces.values())
    return 130 if interrupted and not load else 0


def _refuse_training_options(context: click.Context) -> None:
    for option in context.command.params:
        given = context.get_parameter_source(str(option.name)) is ParameterSource.COMMANDLINE
        if given and option.name not in _FOR_SAVED_TRACES:
            name = "FILE" if option.name == "files" else option.opts[0]
            raise click.UsageError(f"--load trains nothing, so {name} does not apply")


def _check_sources(
    files: tuple[str, ...],
    corpus: str | None,
    test: str | None,
    reading: ReadOptions,
    target_score: float | None,
) -> None:
    options.check_one_source(files, corpus, test, reading)
    if target_score is not None and not (corpus or test):
        raise click.UsageError("--target-score needs --test FILE")


def _entries(listed: str, assignments: Iterable[str]) -> dict[str, tuple[str, dict[str, str]]]:
    """The values of --optimizers and --set, as each label's optimizer and settings."""
    entries: dict[str, tuple[str, dict[str, str]]] = {}
    for item in listed.split(","):
        label, _, name = (part.strip() for part in item.rpartition("="))
        if (label := label or name) in entries:
            raise CrfoptError(
                f"--optimizers has {label} twice; label each, as in a={name},b={name}"
            )
        entries[label] = name, {}
    for place, value in options.parse_assignments(assignments).items():
        label, _, key = place.rpartition(".")
        if label not in entries:
            raise CrfoptError(
                f"--set {place}={value} names none of the runs; write NAME.{key}={value}, "
                f"where NAME is one of {', '.join(entries)}"
            )
        entries[label][1][key] = value
    return entries


def _run(
    files: tuple[str, ...],
    corpus: str | None,
    test: str | None,
    reading: ReadOptions,
    config: TrainConfig,
    optimizers: str,
    assignments: tuple[str, ...],
    **limits: Any,
) -> "Comparison":
    from crfopt.compare import run
    from crfopt.train.preparation import prepare
    from crfopt.train.sources import check_held_out, read_held_out

    entries = run.checked_entries(_entries(optimizers, assignments))
    run.check_limits(**limits)
    table, held_out, config, reading = options.read_training_data(files, corpus, config, reading)
    if own := read_held_out(test, reading, table):
        check_held_out(held_out := own, test, len(table.columns), table.headings)
    task = prepare(table, config)
    scores = {}
    if held_out is not None:
        score, name = task.scorer(held_out), "F" if task.tagset.scheme.marks_spans else "accuracy"
        scores[f"test {name}"] = lambda weights: 100 * score(weights)
    title = (
        f"{corpus or ', '.join(files)}: {table.sentences:,} sentences, "
        f"template {task.settings['template']}, {task.problem.layout.parameters:,} weights"
    )
    return run.compare(
        task.problem, entries, score=scores, title=title, callback=_progress(), **limits
    )


def _progress() -> Callable[[str | None, "Point"], None]:
    """A line for each run's first pass, then one every few seconds."""
    shown = -math.inf

    def show(label: str | None, point: "Point") -> None:
        nonlocal shown
        if point.passes == 1 or time.perf_counter() - shown > _SECONDS_BETWEEN_LINES:
            shown = time.perf_counter()
            scores = "".join(f"  {name} {value:.2f}" for name, value in point.scores.items())
            run = label or "finding the optimum"
            logger.info(f"{run}: pass {point.passes}  objective {point.objective:.7g}{scores}")

    return show
