"""crfopt train"""

import contextlib
import dataclasses
import functools
import os
import time
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import click

from crfopt.cli import compiling, options
from crfopt.cli.console import logger, say
from crfopt.cli.progress import logging_passes, showing_progress
from crfopt.io.options import ReadOptions
from crfopt.optimizers import optimizer_class
from crfopt.train.config import TrainConfig

if TYPE_CHECKING:
    from crfopt.model.parts import Parts, Tagset
    from crfopt.tables.table import Table
    from crfopt.train.fitting import Callback
    from crfopt.train.task import Task
    from crfopt.train.trace import Record, Result


@dataclasses.dataclass(frozen=True)
class _Job:
    """The options that say where things come from and go to."""

    files: tuple[str, ...]
    corpus: str | None
    output: str
    force: bool
    dev: str | None
    checkpoint: str | None
    resume: bool
    log: str | None
    scheduler: str | None
    quiet: bool


@click.command()
@click.argument("files", nargs=-1, metavar="[FILE]...")
@options.corpus_option
@click.option("-o", "--output", required=True, metavar="MODEL", help="The model file to write.")
@options.force_option
@options.training_options()
@click.option(
    "--dev", metavar="FILE", help="Stop when this file's score stops rising; keep the best."
)
@click.option("--checkpoint", metavar="FILE", help="Save the optimizer's state after each pass.")
@click.option("--resume", is_flag=True, help="Continue from the --checkpoint file.")
@click.option("--log", metavar="FILE.jsonl", help="Write a JSON line for each pass.")
@click.option(
    "--scheduler", metavar="ADDRESS", help="Train on this Dask cluster, by auto or lbfgs."
)
@options.quiet_option
@options.reading_options
def train(config: TrainConfig, reading: ReadOptions, **values: Any) -> int:
    """Train a model on labelled files, or on a named corpus.

    FILE is an annotation tool's file, or has a token a line, its label in the last column, and a
    blank line after each sentence. The name - means standard input. With --corpus, training ends
    by scoring the corpus's test set. Ctrl-C saves the best model so far.
    """
    began = time.perf_counter()
    job = _Job(**values)
    _check_usage(job, config, reading)
    compiling.prepare_to_train(config)

    from crfopt.train.trace import Status

    parts, result, test = _fit(job, config, reading)
    _save(parts, job.output)
    summary = _closing_line(job.output, time.perf_counter() - began, parts, result)
    if result.status is Status.INTERRUPTED:
        say(summary)
        return 130
    logger.info(summary)
    if config.tol and result.status is Status.BUDGET:
        logger.warning("the passes ran out before --tol was met; raise --passes")
    if test is not None:
        _score(parts, test, config.threads)
    return 0


def _closing_line(path: str, seconds: float, parts: "Parts", result: "Result") -> str:
    from crfopt.memory import describe_bytes
    from crfopt.train.trace import Status

    size = f" ({describe_bytes(os.path.getsize(path))})" if os.path.isfile(path) else ""
    passes = "1 pass" if result.passes == 1 else f"{result.passes} passes"
    line = f"saved {path}{size} after {seconds:.1f} s: {passes}, objective {result.objective:.7g}"
    if result.status is not Status.BUDGET:  # which is how a run is meant to end
        line += f" ({result.status.value})"
    if scores := [
        (each.dev_score, each.passes) for each in result.trace if each.dev_score is not None
    ]:
        best, when = max(scores, key=lambda each: each[0])
        line += f"; best dev {_score_name(parts.tagset)} {100 * best:.2f} at pass {when}"
    return line


def _score_name(tagset: "Tagset") -> str:
    return "F" if tagset.scheme.marks_spans else "accuracy"


def _check_usage(job: _Job, config: TrainConfig, reading: ReadOptions) -> None:
    options.check_one_source(job.files, job.corpus, job.dev, reading)
    if job.resume and not job.checkpoint:
        raise click.UsageError("--resume needs --checkpoint FILE")
    if config.anchor is not None and not config.init:
        raise click.UsageError(f"--{'no-' * (not config.anchor)}anchor needs --init MODEL")
    inputs = [*job.files, job.dev, *config.files]
    others = [(job.checkpoint, options.CHECKPOINT), (job.log, options.LOG)]
    options.check_outputs([(job.output, options.MODEL), *others], inputs, job.force)
    options.check_outputs(others, [config.init], job.force)  # but a model may replace it


def _fit(
    job: _Job, config: TrainConfig, reading: ReadOptions
) -> tuple["Parts", "Result", "Table | None"]:
    """Read the data and train. Also returns a named corpus's test sentences."""
    from crfopt.features.templates.extractor import TemplateExtractor
    from crfopt.optimizers.settings import parse_settings
    from crfopt.train.checkpoint import Checkpoint
    from crfopt.train.fitting import fit
    from crfopt.train.inputs import reading_for
    from crfopt.train.preparation import prepare
    from crfopt.train.sources import check_held_out, read_held_out, with_files_read

    name = config.optimizer
    parse_settings(optimizer_class(name).Settings, config.settings or {}, name)  # fail early
    checkpoint = Checkpoint(job.checkpoint, job.resume) if job.checkpoint else None
    if checkpoint:
        config = checkpoint.resuming(config)
    preparer: Callable[[Any, TrainConfig], Task] = prepare
    if job.scheduler is None:
        corpus, test, config, reading = options.read_training_data(
            job.files, job.corpus, config, reading
        )
    else:
        from crfopt.integrations.dask.task import check_supported

        check_supported(config)
        config = with_files_read(config, reading.encoding)
        reading = reading_for(config, reading)
        preparer, corpus, test = _on_cluster(job, config, reading)
    dev = read_held_out(job.dev, reading, corpus, config.init)

    def watcher(task: "Task") -> Any:
        logger.info(_describe(task))
        if dev is not None and isinstance(extractor := task.extractor, TemplateExtractor):
            headings = task.settings.get("columns", ())
            check_held_out(extractor.narrowed(dev), job.dev, extractor.inputs, headings)
        return _reporting(job, task)

    held = [corpus]  # so that `fit` can free it
    del corpus
    parts, result = fit(
        held.pop(),
        config,
        dev=dev,
        preparer=preparer,
        watcher=watcher,
        checkpoint=checkpoint,
        trace_objective=job.log is not None,
    )
    return parts, result, test


@contextlib.contextmanager
def _reporting(job: _Job, task: "Task") -> Iterator["Callback"]:
    if "?" in task.tagset.labels:
        logger.warning("? is learnt as a label; if it means unknown, give --unknown-label '?'")
    score = _score_name(task.tagset)
    with logging_passes(job.log, job.resume) as write, showing_progress(job.quiet, score) as show:

        def report(record: "Record", weights: object) -> None:
            write(record)
            show(record)

        yield report


def _on_cluster(
    job: _Job, config: TrainConfig, reading: ReadOptions
) -> tuple[Callable[[Any, TrainConfig], "Task"], Any, "Table | None"]:
    """A preparer that keeps sentences on the cluster until the command ends, and the sentences."""
    from crfopt.integrations.dask.cluster import Cluster, connected
    from crfopt.integrations.dask.shards import Files
    from crfopt.integrations.dask.task import prepare_on
    from crfopt.io.corpora import load_corpus

    source, test = load_corpus(job.corpus) if job.corpus else (Files.of(job.files, reading), None)
    client = click.get_current_context().with_resource(connected(str(job.scheduler)))
    return functools.partial(prepare_on, Cluster(client)), source, test


def _describe(task: "Task") -> str:
    from crfopt.features.dicts.extractor import DictExtractor

    tagset = task.tagset
    recoding = f" ({len(tagset.states)} in IOBES)" if tagset.recoded else ""
    features = f"template {task.settings['template'] or 'as in the old model'}"
    if isinstance(task.extractor, DictExtractor):
        features = f"{len(task.extractor.states):,} attributes"
    anchoring = ", anchored to the old ones" if task.settings.get("anchored") else ""
    where = f", on {task.settings['shards']} workers" if "shards" in task.settings else ""
    sentences, dense = task.problem.examples, task.extractor.dense
    weights = task.problem.layout.parameters + len(dense.names if dense else ()) * len(
        tagset.states
    )
    return (
        f"{sentences:,} sentence{'s' * (sentences != 1)}, {task.tokens:,} tokens, "
        f"{len(tagset.labels)} labels{recoding}; {features}, "
        f"{weights:,} weights{anchoring}{where}"
    )


def _save(parts: "Parts", path: str) -> None:
    """Ctrl-C at this point would throw the run away, so the first one only restarts the save."""
    from crfopt.model.model import Model

    try:
        Model(parts).save(path)
    except KeyboardInterrupt:
        say("saving; interrupt again to give the model up")
        Model(parts).save(path)


def _score(parts: "Parts", test: "Table", threads: int | None) -> None:
    from crfopt.evaluation.metrics import match
    from crfopt.model.engine import Engine

    assert test.labels is not None
    predicted = Engine(parts).tag(test, threads)
    click.echo(match(test.labels, predicted, test.starts, parts.tagset.scheme).scores().report())
