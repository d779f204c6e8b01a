"""crfopt tag"""

import sys

import click

from crfopt.cli import options
from crfopt.data.options import ReadOptions


@click.command()
@click.argument("model_path", metavar="MODEL")
@click.argument("files", nargs=-1, metavar="[FILE|-]...")
@click.option("--threads", type=click.IntRange(min=1), metavar="N", help="[default: all cores]")
@options.quiet_option
@options.reading_options
def tag(
    model_path: str, files: tuple[str, ...], threads: int | None, quiet: bool, reading: ReadOptions
) -> None:
    """Write the input's columns, then the predicted label.

    The input, standard input unless files are given, may have its gold column or not.
    """
    from crfopt.data.reader import Block, read_blocks
    from crfopt.kernels.threads import available_cores, in_order
    from crfopt.model.model import load

    model = load(model_path)
    inputs = model._parts.encoder.inputs

    def tagged(block: Block) -> bytes:
        return block.render([model._tag(block.table, threads=1)])

    blocks = (block for path in files or "-" for block in read_blocks(path, reading, inputs=inputs))
    for text in in_order(tagged, blocks, threads or available_cores()):
        sys.stdout.buffer.write(text)
        sys.stdout.buffer.flush()
