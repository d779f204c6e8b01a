"""crfopt convert"""

import click

from crfopt.cli import options
from crfopt.cli.console import logger


@click.command()
@click.argument("source", metavar="FOREIGN_MODEL")
@click.option("-o", "--output", required=True, metavar="MODEL", help="The model file to write.")
@click.option("--encoding", metavar="NAME", help="Of the model's strings, if it is not UTF-8.")
@options.quiet_option
def convert(source: str, output: str, encoding: str | None, quiet: bool) -> None:
    """Convert a CRFsuite model or a CRF++ text model.

    A CRF++ model (MODEL.txt of `crf_learn -t`) holds its template, so it tags column files. A
    CRFsuite model holds none: use it from Python, on the feature dicts it was trained on.
    """
    from crfopt.model.foreign import convert_model

    options.check_outputs([output], [source])
    model = convert_model(source, encoding=encoding)
    model.save(output)
    logger.info("Saved %s", output)
