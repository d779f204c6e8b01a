"""crfopt vectors"""

import time

import click

from crfopt.cli import options
from crfopt.cli.console import logger
from crfopt.cli.progress import showing_status

# Perhaps gzipped, as this command does it: without a name or a date.
VECTORS = options.Output("a file of vectors", rb"\d+ \d+\n\S+ -?\d\.\d{4} |\x1f\x8b\x08\0{5}\x04")


@click.command()
@click.argument("files", nargs=-1, required=True, metavar="TEXT...")
@click.option("-o", "--output", required=True, metavar="FILE", help="The file of vectors to write.")
@options.force_option
@click.option("--encoding", metavar="NAME", help="The text's encoding, if not UTF-8 or UTF-16.")
@options.quiet_option
def vectors(files: tuple[str, ...], output: str, force: bool, encoding: str, quiet: bool) -> None:
    """Learn word vectors from plain text, for `train --vectors`.

    TEXT may be gzipped; - is standard input. Name the training file too: its words are read, and
    its labels are not. The output is in word2vec's text format.
    """
    began = time.perf_counter()
    options.check_outputs([(output, VECTORS)], files, force)

    from crfopt.features.embeddings.learning import learn_vectors

    with showing_status(quiet) as show:
        count = learn_vectors(files, output, encoding=encoding, progress=show)
    logger.info(f"saved {output} after {time.perf_counter() - began:.1f} s: {count:,} words")
