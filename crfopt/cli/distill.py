"""crfopt distill"""

import contextlib
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING

import click

from crfopt.cli import options
from crfopt.cli.console import aligned, logger
from crfopt.cli.progress import showing_progress
from crfopt.io.options import ReadOptions
from crfopt.train.config import TrainConfig

if TYPE_CHECKING:
    from crfopt.train.fitting import Callback
    from crfopt.train.task import Task


@click.command()
@click.argument("teacher", metavar="TEACHER")
@click.argument("texts", nargs=-1, required=True, metavar="TEXT...")
@click.option(
    "--labelled",
    multiple=True,
    metavar="FILE",
    help="Labelled data to learn from too, usually the teacher's own. There may be several.",
)
@click.option("-o", "--output", required=True, metavar="STUDENT", help="The model file to write.")
@options.force_option
@click.option("--dev", metavar="FILE", help="Score both models on it, and keep the best student.")
@click.option(
    "--columns-from",
    multiple=True,
    metavar="MODEL",
    help="A model that supplies the next input column, such as POS tags.  "
    "[default: one that is learnt from --labelled]",
)
@options.placement_options
@options.training_options(but=["encoder", "encoder_layer", "device"])
@options.quiet_option
@options.reading_options
def distill(
    teacher: str,
    texts: tuple[str, ...],
    labelled: tuple[str, ...],
    output: str,
    force: bool,
    dev: str | None,
    columns_from: tuple[str, ...],
    placement: options.Placement,
    config: TrainConfig,
    quiet: bool,
    reading: ReadOptions,
) -> None:
    """Let a model label plain text, and train an ordinary model on that.

    The student keeps most of what its teacher gains from an encoder, and needs none. TEXT has a
    sentence or a document a line, or tokens in the teacher's columns; - is standard input.
    """
    began = time.perf_counter()
    inputs = [teacher, *texts, *labelled, dev, *columns_from, *config.files]
    options.check_outputs([(output, options.MODEL)], inputs, force)

    from crfopt.model.engine import Engine
    from crfopt.model.model import Model
    from crfopt.train.distillation.api import distillation_of
    from crfopt.train.distillation.unlabelled import tables_in

    job = distillation_of(
        placement.load(teacher), labelled or None, dev, columns_from, config, reading
    )
    measure = "F" if job.teacher.parts.tagset.scheme.marks_spans else "accuracy"

    @contextlib.contextmanager
    def watcher(task: "Task") -> Iterator["Callback"]:
        with showing_progress(quiet, measure) as show:
            yield lambda record, weights: show(record)

    student = job.student(tables_in(texts, job.teacher, reading), watcher)
    Model(student).save(output)
    logger.info(f"saved {output} after {time.perf_counter() - began:.1f} s")
    if dev:
        scores = [f"{100 * job.dev_score(each):.2f}" for each in (job.teacher, Engine(student))]
        click.echo(aligned([["", "teacher", "student"], [f"dev {measure}", *scores]]))
