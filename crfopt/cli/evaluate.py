"""crfopt eval"""

import json
from typing import TYPE_CHECKING, NamedTuple

import click

from crfopt.cli import options
from crfopt.cli.console import logger
from crfopt.errors import error_at, some_of
from crfopt.io.options import ReadOptions

if TYPE_CHECKING:
    from crfopt.evaluation.predictions import Predictions
    from crfopt.evaluation.result import Evaluation
    from crfopt.model.model import Model
    from crfopt.model.parts import Parts
    from crfopt.tables.table import Table

REPORT = options.Output("a report", rb'<!doctype html>.*name="generator" content="crfopt')


class ScoringOptions(NamedTuple):
    """How labels are scored, and what is shown."""

    strict: bool
    spans: bool
    errors: bool
    report: str | None
    as_json: bool

    def show(self, evaluation: "Evaluation") -> None:
        if self.report:
            logger.info("saved %s", self.report)
        if self.as_json:
            click.echo(json.dumps(evaluation.as_dict(self.errors), indent=2))
        else:
            click.echo(evaluation.report(self.errors))


def _flag(*names: str, help: str) -> click.Option:
    return click.Option(names, is_flag=True, help=help)


scoring_options = options.bundle(
    "scoring",
    ScoringOptions,
    _flag("--strict", help="Count only spans whose labels follow the scheme."),
    _flag("--spans", help="Score each run of a bare label, such as PER, as a span."),
    _flag("--errors", help="Count the errors of each kind, and show the commonest."),
    click.Option(["--report"], metavar="FILE.html", help="Write a page of scores and errors."),
    _flag("--json", "as_json", help="Write the scores as JSON."),
)


@click.command("eval")
@click.argument("paths", nargs=-1, metavar="[MODEL FILE...]")
@click.option(
    "--predictions",
    metavar="FILE",
    help="Score a file whose last two columns are the gold and the predicted label.",
)
@click.option(
    "--scheme",
    metavar="auto|runs|classes|NAME",
    help="What the labels mean, as for train.  [default: the model's]",
)
@click.option("--outside", metavar="LABEL", help="Score spans, with LABEL in the place of O.")
@scoring_options
@options.force_option
@options.threads_option
@options.placement_options
@options.quiet_option
@options.reading_options
def evaluate(
    paths: tuple[str, ...],
    predictions: str | None,
    scheme: str | None,
    outside: str | None,
    scoring: ScoringOptions,
    force: bool,
    threads: int | None,
    placement: options.Placement,
    quiet: bool,
    reading: ReadOptions,
) -> None:
    """Score a model on labelled files, or score predictions.

    Spans get precision, recall and F, as from conlleval. Other labels get those for each label,
    and an accuracy.
    """
    if bool(predictions) == bool(paths) or len(paths) == 1:
        raise click.UsageError("give a model and a labelled file, or --predictions FILE alone")
    if predictions and (threads or any(placement)):
        raise click.UsageError("--threads, --encoder and --device do not apply to --predictions")
    options.check_outputs([(scoring.report, REPORT)], [*paths, predictions], force)

    from crfopt.evaluation.metrics import scoring_scheme
    from crfopt.evaluation.predictions import Predictions
    from crfopt.evaluation.result import Evaluation, warn_of_label_mismatch
    from crfopt.io.reader import read_predictions
    from crfopt.model.model import engine_of

    if predictions:
        table = read_predictions(predictions, reading)
        found, tagset = Predictions.of(table, table.columns[-1]), None
    else:
        model = placement.load(paths[0], threads)
        (found,) = predictions_of([model], paths[1:], reading, bool(scoring.report), threads)
        tagset = engine_of(model).parts.tagset
    trained, known = (tagset.scheme, tagset.labels) if tagset else (None, ())
    sides = found.gold, found.predicted, found.table.starts
    meaning = scoring_scheme(*sides, trained, scheme, outside, scoring.spans)
    evaluation = Evaluation(found, meaning, scoring.strict)
    warn_of_label_mismatch(found, meaning, known)
    if scoring.report:
        from crfopt.evaluation.report.page import write_report

        subject = predictions or f"{paths[0]} on {', '.join(paths[1:])}"
        write_report(scoring.report, evaluation, subject)
    scoring.show(evaluation)


def predictions_of(
    models: list["Model"],
    files: tuple[str, ...],
    reading: ReadOptions,
    confident: bool = False,
    threads: int | None = None,
) -> list["Predictions"]:
    """Each model's predictions. They read the same columns, so the files are read once."""
    from crfopt.evaluation.overlap import warn_if_seen
    from crfopt.evaluation.predictions import Predictions, tagged
    from crfopt.features.dense import with_dense
    from crfopt.features.templates.extractor import TemplateExtractor
    from crfopt.io.decoding import name_of
    from crfopt.io.opening import grouped
    from crfopt.model.model import engine_of
    from crfopt.model.reading import blocks_for

    engines = list(map(engine_of, models))
    extractor, encoder = engines[0].parts.extractor, engines[0].parts.encoder
    sample = engines[0].parts.training.get("sample")
    narrowed = extractor.narrowed if isinstance(extractor, TemplateExtractor) else lambda t: t
    parts: list[list[Predictions]] = []
    for path in grouped(files, reading):
        read = []
        for block in blocks_for(engines[0].parts, path, reading):
            if not (table := block.table).tokens:
                continue
            if table.labels is None:
                raise error_at(name_of(path), None, _lack_of_labels(table, engines[0].parts))
            read.append(narrowed(table))
            table = with_dense(table, [encoder]) if encoder else table  # once for all the models
            parts.append(
                [Predictions.of(table, *tagged(e, table, threads, confident)) for e in engines]
            )
        if not read:
            raise error_at(
                name_of(path), None, "found no sentences; give a file of labelled tokens"
            )
        warn_if_seen(sample, read, name_of(path))
    return list(map(Predictions.joined, zip(*parts, strict=True)))


def _lack_of_labels(table: "Table", parts: "Parts") -> str:
    if table.holds_attributes:
        return "found no gold labels before the attributes; add them, or use `crfopt tag`"
    if table.roles and table.roles.width > len(table.roles.inputs):
        return (
            f"no column holds the model's labels ({some_of(parts.tagset.labels)}); if one holds "
            "gold labels of other types, name it with --label-column, or else use `crfopt tag`"
        )
    place = f"after the {parts.extractor.inputs} column(s) that the model reads"
    return f"found no gold labels {place}; add them, or use `crfopt tag`"
