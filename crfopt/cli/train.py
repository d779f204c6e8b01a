"""crfopt train"""

import math
import time
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import click

from crfopt.cli import columns, options
from crfopt.cli.console import logger, say
from crfopt.cli.progress import logging_passes, showing_progress
from crfopt.data.options import ReadOptions
from crfopt.errors import error_at
from crfopt.optimizers import REGISTRY, optimizer_class

if TYPE_CHECKING:
    from crfopt.data.table import Table
    from crfopt.model.model import Model
    from crfopt.task import Task


@click.command()
@click.argument("files", nargs=-1, metavar="[FILE]...")
@options.corpus_option
@click.option("-o", "--output", required=True, metavar="MODEL", help="The model file to write.")
@options.shaping_options
@click.option(
    "--sentence-weights", metavar="FILE", help="A line for each sentence: the factor on its loss."
)
@click.option("--init", metavar="MODEL", help="Continue from this model, with its options.")
@click.option(
    "--anchor/--no-anchor",
    default=None,
    help="Centre the penalty on the weights of --init, so that it keeps what it knew.  "
    "[default: unless it was trained on this very data]",
)
@click.option(
    "--optimizer", default="auto", metavar="NAME", help=f"{', '.join(REGISTRY)}.  [default: auto]"
)
@click.option(
    "--set",
    "assignments",
    multiple=True,
    metavar="KEY=VALUE",
    help="A setting of the optimizer; `crfopt optimizers NAME` lists them.",
)
@click.option("--passes", type=click.IntRange(min=1), metavar="N", help="The most passes to make.")
@click.option(
    "--tol",
    type=click.FloatRange(min=0, min_open=True),
    metavar="X",
    help="Stop when the objective is within X of the optimum, relative.",
)
@click.option("--dev", metavar="FILE", help="Stop when its score stops rising; keep the best.")
@options.seed_option
@click.option("--checkpoint", metavar="FILE", help="Save the optimizer's state after each pass.")
@click.option("--resume", is_flag=True, help="Continue from the --checkpoint file.")
@click.option("--log", metavar="FILE.jsonl", help="Write a JSON line for each pass.")
@click.option(
    "--scheduler", metavar="ADDRESS", help="Train on this Dask cluster, by auto or lbfgs."
)
@options.quiet_option
@options.reading_options
def train(
    files: tuple[str, ...],
    corpus: str | None,
    output: str,
    shaping: dict[str, Any],
    sentence_weights: str | None,
    init: str | None,
    anchor: bool | None,
    optimizer: str,
    assignments: tuple[str, ...],
    dev: str | None,
    checkpoint: str | None,
    resume: bool,
    log: str | None,
    scheduler: str | None,
    quiet: bool,
    reading: ReadOptions,
    **budget: Any,
) -> int:
    """Train a model on labelled files, or on a named corpus.

    FILE has a token a line, its label in the last column, and a blank line after each sentence;
    - is standard input. With --corpus, training ends by scoring the corpus's test set.
    Ctrl-C saves the best model so far.
    """
    began = time.perf_counter()
    options.check_one_source(files, corpus)
    if resume and not checkpoint:
        raise click.UsageError("--resume needs --checkpoint FILE")
    if corpus and not dev and reading != ReadOptions():
        raise click.UsageError("the options for reading files do not apply to --corpus")
    if anchor is not None and not init:
        raise click.UsageError(f"--{'no-' * (not anchor)}anchor needs --init MODEL")
    inputs = [*files, dev, shaping["template"], sentence_weights]
    options.check_outputs([output, checkpoint, log], inputs)
    options.check_outputs([checkpoint, log], [init])  # but a model may replace its forerunner

    from crfopt.model.model import load
    from crfopt.optimizers.settings import parse_settings
    from crfopt.task import prepare
    from crfopt.training.checkpoint import Checkpoint
    from crfopt.training.trace import Record, Status

    settings = options.parse_assignments(assignments)
    parse_settings(optimizer_class(optimizer).Settings, settings, optimizer)  # fail early
    shaping = options.with_template_encoding(shaping, reading)
    if checkpoint:
        Checkpoint(checkpoint).check_replaceable()
    headings: tuple[str, ...] = ()
    if scheduler is None:
        forerunner = load(init) if init else None
        reading = columns.as_in_training(forerunner, reading) if forerunner else reading
        table, test = options.read_training_data(files, corpus, reading, continued=bool(init))
        headings = table.headings
        if forerunner:
            columns.check_headings(
                forerunner._parts.training.get("columns"), table, next(iter(files), corpus)
            )
        dev_table = _read_dev(dev, reading, len(table.columns)) if dev else None
        factors = _read_weights(sentence_weights, table.sentences) if sentence_weights else None
        task = prepare(table, **shaping, sample_weight=factors, init=forerunner, anchor=anchor)
        logger.info(_describe(task, table.tokens))
        del table, forerunner
    else:
        shaping |= {"init": init, "sample_weight": sentence_weights}
        task, test = _prepare_on(scheduler, files, corpus, reading, optimizer, shaping)
        dev_table = _read_dev(dev, reading, task.encoder.inputs) if dev else None

    if dev_table is not None:
        columns.check_headings(headings, dev_table, dev)
    task = columns.remembering(task, reading, headings)
    if "?" in task.tagset.labels:
        logger.warning("? is learnt as a label; if it means unknown, give --unknown-label '?'")

    score_name = "F" if task.tagset.marks_spans else "accuracy"
    with logging_passes(log, resume) as write, showing_progress(quiet, score_name) as show:

        def report(record: Record, weights: object) -> None:
            write(record)
            show(record)

        model, result = task.train(
            optimizer,
            settings,
            dev=dev_table,
            callback=report,
            checkpoint=Checkpoint(checkpoint, resume) if checkpoint else None,
            **budget,
        )
    _save(model, output)
    passes = "1 pass" if result.passes == 1 else f"{result.passes} passes"
    outcome = f"{passes}, objective {result.objective:.7g} ({result.status.value})"
    summary = f"saved {output} after {time.perf_counter() - began:.1f} s: {outcome}"
    if result.status is Status.INTERRUPTED:
        say(summary)
        return 130
    logger.info(summary)
    if budget["tol"] and result.status is Status.BUDGET:
        logger.warning("the passes ran out before --tol was met; raise --passes")
    if test is not None:
        _score(model, test, task.problem.threads)
    return 0


def _prepare_on(
    scheduler: str,
    files: Sequence[str],
    corpus: str | None,
    reading: ReadOptions,
    optimizer: str,
    shaping: dict[str, Any],
) -> tuple["Task", "Table | None"]:
    """A task whose sentences are on a cluster until the command ends, and any test sentences."""
    from crfopt.data.corpora import load_corpus
    from crfopt.integrations.dask.cluster import Cluster, connected
    from crfopt.integrations.dask.shards import Files
    from crfopt.integrations.dask.task import check_supported, prepare_on

    check_supported(optimizer, **shaping)
    source, test = load_corpus(corpus) if corpus else (Files.of(files, reading), None)
    client = click.get_current_context().with_resource(connected(scheduler))
    task = prepare_on(Cluster(client), source, **shaping)
    logger.info(f"{_describe(task, task.tokens)}, on {task.settings['shards']} workers")
    return task, test


def _read_dev(path: str, reading: ReadOptions, inputs: int) -> "Table":
    from crfopt.data.reader import read_table

    dev = read_table([path], reading)
    if len(dev.columns) != inputs:
        found, expected = len(dev.columns) + 1, inputs + 1
        message = f"found {found} columns, but the training data has {expected}"
        raise error_at(path, None, f"{message}; give a dev file with the same columns")
    return dev


def _read_weights(path: str, sentences: int) -> list[float]:
    from crfopt.data.text import read_text

    weights = []
    for number, line in enumerate(read_text(path).splitlines(), 1):
        if line.strip():
            try:
                weights.append(float(line))
            except ValueError:
                weights.append(math.nan)
            if not 0 <= weights[-1] < math.inf:
                raise error_at(path, number, f"found {line!r:.40}; give one number, 0 or more")
    if len(weights) != sentences:
        message = f"found {len(weights):,} weights for {sentences:,} sentences; give one for each"
        raise error_at(path, None, message)
    return weights


def _describe(task: "Task", tokens: int) -> str:
    tagset = task.tagset
    recoding = f" ({len(tagset.states)} in IOBES)" if tagset.recoded else ""
    template = task.settings["template"] or "as in the old model"
    anchoring = ", anchored to the old ones" if task.settings.get("anchored") else ""
    return (
        f"{task.problem.examples:,} sentences, {tokens:,} tokens, "
        f"{len(tagset.labels)} labels{recoding}; template {template}, "
        f"{task.problem.layout.parameters:,} weights{anchoring}"
    )


def _save(model: "Model", path: str) -> None:
    """Ctrl-C at this point would throw the run away, so the first one only restarts the save."""
    try:
        model.save(path)
    except KeyboardInterrupt:
        say("saving; interrupt again to give the model up")
        model.save(path)


def _score(model: "Model", test: "Table", threads: int) -> None:
    from crfopt.metrics import evaluate

    assert test.labels is not None
    predicted = model._tag(test, threads).by_sentence(test.starts)
    click.echo(evaluate(test.labels.by_sentence(test.starts), predicted).report())
