"""crfopt convert"""

from typing import Any

import click

from crfopt.cli import options
from crfopt.cli.console import logger


@click.command()
@click.argument("source", metavar="FOREIGN_MODEL")
@click.option("-o", "--output", required=True, metavar="MODEL", help="The model file to write.")
@options.force_option
@click.option("--encoding", metavar="NAME", help="The model's encoding, if it is not UTF-8.")
@click.option(
    "--columns",
    type=click.IntRange(min=1),
    metavar="N",
    help="The input columns of your data.  [default: as many as its template reads]",
)
@click.option(
    "--scheme",
    metavar="NAME",
    help="The label scheme, such as IOB1, runs or classes.  [default: by their letters]",
)
@options.quiet_option
def convert(source: str, output: str, force: bool, quiet: bool, **details: Any) -> None:
    """Convert a model of CRFsuite, CRF++ or Wapiti.

    A CRF++ (MODEL.txt of `crf_learn -t`) or Wapiti model holds its template, and tags files. A
    CRFsuite model holds none: use it from Python, on feature dicts like those it was trained on.
    """
    options.check_outputs([(output, options.MODEL)], [source], force)

    from crfopt.export.convert import convert
    from crfopt.features.dicts.extractor import DictExtractor
    from crfopt.model.model import engine_of

    model = convert(source, **details)
    model.save(output)
    parts = engine_of(model).parts
    scheme = f" in {parts.tagset.scheme.name}" if parts.tagset.scheme.is_followed else ""
    sizes = f"{len(model.labels)} labels{scheme}, {parts.sizes[1]:,} weights"
    logger.info(f"saved {output}: {sizes}")
    if isinstance(parts.extractor, DictExtractor):
        logger.info(f"it reads feature dicts, from Python: crfopt.load({output!r}).predict(X)")
        logger.info(f"it also tags CRFsuite's data files: crfopt tag {output} FILE")
    else:
        logger.info(f"it reads {parts.extractor.inputs} input column(s): crfopt tag {output} FILE")
