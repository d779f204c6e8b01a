"""Download corpora ahead of time, to the cache or to a folder that can serve as CRFOPT_DATA."""

from pathlib import Path

import click

from crfopt.errors import CrfoptError
from crfopt.io.corpora import SPLITS, download


@click.command(help=__doc__)
@click.argument("names", nargs=-1, required=True, type=click.Choice(list(SPLITS)))
@click.option("--to", "root", type=click.Path(file_okay=False, path_type=Path))
def main(names: tuple[str, ...], root: Path | None) -> None:
    try:
        for name in names:
            click.echo(download(name, root))
    except CrfoptError as error:
        click.echo(error, err=True)
        raise SystemExit(2) from None


if __name__ == "__main__":
    main()
