"""crfopt cross-validate"""

import dataclasses
from typing import Any

import click

import crfopt
from crfopt.cli import options
from crfopt.cli.evaluate import REPORT, ScoringOptions, judging_options
from crfopt.cli.train import read_sources, train
from crfopt.io.options import ReadOptions
from crfopt.train.config import Shaping

_FROM_TRAIN = "optimizer assignments passes tol dev sentence_weights init anchor"


@click.command("cross-validate")
@click.argument("files", nargs=-1, metavar="[FILE]...")
@options.corpus_option
@click.option(
    "--folds",
    type=click.IntRange(min=2),
    metavar="N",
    help="[default: 5, or one a document if there are fewer]",
)
@judging_options
@options.force_option
@options.shaping_options
@click.option(
    "--seed", type=click.IntRange(min=0), default=0, metavar="N", help="For folds and training."
)
@options.quiet_option
@options.reading_options
def cross_validate(
    files: tuple[str, ...],
    corpus: str | None,
    scoring: ScoringOptions,
    shaping: Shaping,
    reading: ReadOptions,
    **values: Any,
) -> None:
    """Estimate how good a model of these files will be, with no test set.

    Each fold is tagged by a model that is trained on the others, as by `crfopt train`. A document
    stays in one fold. The report also plots F against the amount of training data.
    """
    own = "init", "sentence_weights", "dev", "anchor", "force", "quiet"
    init, weights, dev, anchor, force, _ = map(values.pop, own)
    options.check_one_source(files, corpus)
    if corpus and not dev and reading != ReadOptions():
        raise click.UsageError("the options for reading files do not apply to --corpus")
    inputs = [*files, init, weights, dev, *shaping.files]
    options.check_outputs([(scoring.report, REPORT)], inputs, force)
    settings = options.parse_assignments(values.pop("assignments"))
    shaping = dataclasses.replace(options.with_sources_read(shaping, reading), anchor=anchor)

    from crfopt.evaluation.corpus import Corpus

    table, _, shaping, reading = read_sources(files, corpus, init, weights, shaping, reading)
    evaluation = crfopt.cross_validate(
        Corpus.of(table, corpus or ", ".join(files)).with_dev(dev, reading, shaping.init),
        report=scoring.report,
        strict=scoring.strict,
        spans=scoring.spans,
        outside=scoring.outside,
        settings=settings,
        **vars(shaping),
        **values,
    )
    scoring.show(evaluation)


cross_validate.params += [option for option in train.params if option.name in _FROM_TRAIN.split()]
