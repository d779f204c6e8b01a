"""crfopt export"""

from pathlib import Path

import click

from crfopt.cli import options
from crfopt.cli.console import logger
from crfopt.export import WRITTEN, writer_for


@click.command()
@click.argument("model_path", metavar="MODEL")
@click.option("--to", required=True, type=click.Choice(WRITTEN), help="The runtime.")
@click.option("-o", "--output", required=True, metavar="PATH", help="The file or folder to write.")
@options.force_option
@options.quiet_option
def export(model_path: str, to: str, output: str, force: bool, quiet: bool) -> None:
    """Write a model for CRFsuite, for Wapiti, or as a Python package that needs only NumPy.

    The export gives the model's own labels. What a runtime cannot compute is refused.
    """
    from crfopt.memory import describe_bytes
    from crfopt.model.model import load

    writer = writer_for(to)
    if not (to == "python" and Path(output).is_dir()):  # that writer looks into a folder itself
        kind = options.Output(writer.NAME, writer.MAGIC)
        options.check_outputs([(output, kind)], [model_path], force)
    load(model_path).export(output, to)
    size = sum(
        file.stat().st_size for file in [Path(output), *Path(output).rglob("*")] if file.is_file()
    )
    logger.info(f"saved {output}: {describe_bytes(size)}")
