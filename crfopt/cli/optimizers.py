"""crfopt optimizers"""

import dataclasses

import click

from crfopt.cli.console import aligned
from crfopt.optimizers import REGISTRY, optimizer_class


@click.command()
@click.argument("name", required=False)
def optimizers(name: str | None) -> None:
    """List the optimizers, or the settings of one."""
    from crfopt.optimizers.settings import expectation

    if name is None:
        click.echo(aligned([(each, _summary(each)) for each in REGISTRY]))
        return
    click.echo(f"{name}: {_summary(name)}")
    for field in dataclasses.fields(optimizer_class(name).Settings):
        default = "auto" if field.default is None else str(field.default).lower()
        meaning = f"{field.metadata['help']} ({expectation(field)})"
        click.echo(f"\n  --set {field.name}={default}")
        click.echo(click.wrap_text(meaning, initial_indent=" " * 6, subsequent_indent=" " * 6))


def _summary(name: str) -> str:
    return (optimizer_class(name).__doc__ or "").partition("\n")[0]
