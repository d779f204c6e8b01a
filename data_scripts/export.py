"""Write a split of a named corpus to standard output as a plain column file."""

import sys

import click

from crfopt.errors import CrfoptError
from crfopt.io.corpora import CORPORA, load_corpus
from crfopt.io.raw_table import RawTable


@click.command(help=__doc__)
@click.argument("name", type=click.Choice(CORPORA))
@click.argument("split", type=click.Choice(["train", "test"]))
def main(name: str, split: str) -> None:
    try:
        table = load_corpus(name)[split == "test"]
    except CrfoptError as error:
        click.echo(error, err=True)
        raise SystemExit(2) from None
    assert table.labels is not None
    sys.stdout.buffer.write(RawTable((*table.columns, table.labels), table.starts).render())


if __name__ == "__main__":
    main()
