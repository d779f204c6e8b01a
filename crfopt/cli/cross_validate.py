"""crfopt cross-validate"""

import click

import crfopt
from crfopt.cli import compiling, options
from crfopt.cli.evaluate import REPORT, ScoringOptions, scoring_options
from crfopt.io.options import ReadOptions
from crfopt.train.config import TrainConfig


@click.command("cross-validate")
@click.argument("files", nargs=-1, metavar="[FILE]...")
@options.corpus_option
@click.option(
    "--folds",
    type=click.IntRange(min=2),
    metavar="N",
    help="The number of folds.  [default: 5, or one a document if there are fewer]",
)
@scoring_options
@options.force_option
@options.training_options()
@click.option("--dev", metavar="FILE", help="Stop each training when its score stops rising.")
@options.quiet_option
@options.reading_options
def cross_validate(
    files: tuple[str, ...],
    corpus: str | None,
    scoring: ScoringOptions,
    config: TrainConfig,
    reading: ReadOptions,
    folds: int | None,
    dev: str | None,
    force: bool,
    quiet: bool,
) -> None:
    """Estimate how good a model of these files will be, with no test set.

    Each fold is tagged by a model that is trained on the others, as by `crfopt train`. A document
    stays in one fold, and --seed deals them. The report also plots F against the amount of
    training data.
    """
    options.check_one_source(files, corpus, dev, reading)
    inputs = [*files, config.init, dev, *config.files]
    options.check_outputs([(scoring.report, REPORT)], inputs, force)
    compiling.prepare_to_train(config)

    from crfopt.evaluation.corpus import Corpus

    table, _, config, reading = options.read_training_data(files, corpus, config, reading)
    evaluation = crfopt.cross_validate(
        Corpus.of(table, corpus or ", ".join(files)).with_dev(dev, reading, config.init),
        report=scoring.report,
        strict=scoring.strict,
        spans=scoring.spans,
        folds=folds,
        **vars(config),
    )
    scoring.show(evaluation)
