"""crfopt tag"""

import sys
from collections.abc import Iterator
from typing import Any

import click

from crfopt.cli import options
from crfopt.data.options import ReadOptions


@click.command()
@click.argument("model_path", metavar="MODEL")
@click.argument("files", nargs=-1, metavar="[FILE|-]...")
@click.option("--marginals", is_flag=True, help="Add a column LABEL/PROBABILITY for each label.")
@click.option("--probability", is_flag=True, help="Put its probability above each labelling.")
@click.option(
    "--nbest",
    type=click.IntRange(min=1),
    metavar="N",
    help="Write each sentence with its N best labellings, ranks and probabilities.",
)
@click.option("--spans", is_flag=True, help="List each labelling's spans, with a confidence.")
@click.option(
    "--known",
    is_flag=True,
    help="Hold the input's labels fixed: ? is unknown, and A|B allows either.",
)
@click.option("--unknown-label", metavar="TEXT", help="What --known takes as unknown, if not ?.")
@click.option("--well-formed", is_flag=True, help="Give only labellings that the scheme allows.")
@click.option("--threads", type=click.IntRange(min=1), metavar="N", help="[default: all cores]")
@options.quiet_option
@options.reading_options
def tag(
    model_path: str,
    files: tuple[str, ...],
    well_formed: bool,
    threads: int | None,
    quiet: bool,
    reading: ReadOptions,
    **extras: Any,
) -> None:
    """Write the input's columns, then the predicted label.

    The input, standard input unless files are given, may have its gold column or not.
    """
    if extras["unknown_label"] is not None and not extras["known"]:
        raise click.UsageError("--unknown-label needs --known")

    from crfopt.data.reader import Block, read_blocks
    from crfopt.kernels.threads import available_cores, in_order
    from crfopt.model.model import load

    model = load(model_path)
    inputs = model._parts.encoder.inputs
    model._grammar(well_formed)  # refuse it before any input is read
    annotator = None
    if any(extras.values()):
        from crfopt.cli.tag_extras import Annotator

        annotator = Annotator(model, well_formed, **extras)

    def blocks() -> Iterator[tuple[Block, str, int]]:
        """Each with its file, and the number of its first sentence there."""
        for path in files or "-":
            first = 0
            for block in read_blocks(path, reading, inputs=inputs):
                yield block, path, first
                first += block.table.sentences

    def tagged(placed: tuple[Block, str, int]) -> bytes:
        if annotator:
            return annotator.render(*placed)
        block = placed[0]
        return block.render([model._tag(block.table, 1, well_formed)])

    for text in in_order(tagged, blocks(), threads or available_cores()):
        sys.stdout.buffer.write(text)
        sys.stdout.buffer.flush()
