"""crfopt template"""

import click

from crfopt.features import BUILT_IN


@click.command()
@click.argument("name", type=click.Choice(BUILT_IN))
def template(name: str) -> None:
    """Print a built-in template, for editing.

    To train the same model from the copy, add --iobes (except for basic).
    """
    from crfopt.features.templates.builtin import builtin_text

    click.echo(builtin_text(name), nl=False)
