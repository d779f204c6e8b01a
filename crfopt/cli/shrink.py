"""crfopt shrink"""

import os
from typing import TYPE_CHECKING

import click

from crfopt.cli import options
from crfopt.cli.console import aligned
from crfopt.cli.evaluate import predictions_of
from crfopt.io.options import ReadOptions

if TYPE_CHECKING:
    from crfopt.model.model import Model


@click.command()
@click.argument("model_path", metavar="MODEL")
@click.option("-o", "--output", required=True, metavar="SMALL", help="The model file to write.")
@click.option("--dev", metavar="FILE", help="Labelled data on which to measure the cost.")
@click.option(
    "--max-weights",
    type=click.IntRange(min=1),
    metavar="N",
    help="Keep at most so many, whatever that costs.",
)
@options.force_option
@options.placement_options
@options.quiet_option
@options.reading_options
def shrink(
    model_path: str,
    output: str,
    dev: str | None,
    max_weights: int | None,
    force: bool,
    placement: options.Placement,
    quiet: bool,
    reading: ReadOptions,
) -> None:
    """Make a model far smaller, by dropping and rounding weights.

    The result is a model like any other, with nearly the same predictions.
    """
    if not dev and reading != ReadOptions():
        raise click.UsageError("the options for reading files need --dev FILE")
    if not dev and any(placement):
        raise click.UsageError("--encoder and --device need --dev FILE")
    options.check_outputs([(output, options.MODEL)], [model_path, dev], force)

    from crfopt.memory import describe_bytes

    model = placement.load(model_path)
    small = model.shrink(max_weights)
    hint = "to see what this costs in accuracy, give --dev FILE"
    scores, advice = _cost(model, small, dev, reading) if dev else ([], hint)
    small.save(output)
    rows = [
        ["", "before", "after"],
        ["file", *(describe_bytes(os.path.getsize(path)) for path in (model_path, output))],
        ["weights", *(f"{each.inspect(0)['nonzero']:,}" for each in (model, small))],
    ]
    click.echo(f"{aligned([*rows, *scores])}\n{advice}")


def _cost(
    model: "Model", small: "Model", dev: str, reading: ReadOptions
) -> tuple[list[list[str]], str]:
    from crfopt.evaluation.metrics import scoring_scheme
    from crfopt.model.model import engine_of

    before, after = predictions_of([model, small], (dev,), reading)
    trained = engine_of(model).parts.tagset.scheme
    scheme = scoring_scheme(before.gold, before.predicted, before.table.starts, trained)
    both = [each.matched(scheme, strict=False).scores() for each in (before, after)]
    rows = [["accuracy", *(f"{100 * scores.accuracy:.2f}" for scores in both)]]
    if scheme.marks_spans:
        rows.append(["F", *(f"{100 * (scores.f1 or 0):.2f}" for scores in both)])
    changed = sum(map(str.__ne__, before.predicted.strings(), after.predicted.strings()))
    return rows, f"{changed:,} of {before.table.tokens:,} labels changed in {dev}"
