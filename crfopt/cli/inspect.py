"""crfopt inspect"""

import json
from typing import Any

import click

from crfopt.cli.console import aligned

_RECORDS = ("given", "checksum")  # which serve --init, and say little to a reader


@click.command()
@click.argument("model_path", metavar="MODEL")
@click.option(
    "--top",
    type=click.IntRange(min=0),
    default=10,
    show_default=True,
    metavar="N",
    help="How many features and transitions to list.",
)
@click.option("--json", "as_json", is_flag=True, help="Write it as JSON, with the template.")
def inspect(model_path: str, top: int, as_json: bool) -> None:
    """Show a model's labels, sizes, settings and strongest weights."""
    from crfopt.model.model import load

    summary = load(model_path).inspect(top)
    click.echo(json.dumps(summary, indent=2) if as_json else _report(summary))


def _report(summary: dict[str, Any]) -> str:
    facts = [("labels", " ".join(summary["labels"]))]
    if summary["states"] != summary["labels"]:
        facts.append(("inside the model", " ".join(summary["states"])))
    facts += [(key, f"{summary[key]:,}") for key in ("attributes", "weights", "nonzero")]
    dense = summary["dense"]
    if "numbers" in dense:  # whose rules the template shows
        dense["numbers"] = "in column " + ", ".join(str(c[0]) for c in dense["numbers"]["columns"])
    facts += [(kind, _show(record)) for kind, record in dense.items()]
    rest = {key: summary[key] for key in ("tokenizer", "passes", "objective")} | summary["settings"]
    shown = {key: value for key, value in rest.items() if key not in _RECORDS}
    facts += [(key, _show(value)) for key, value in shown.items() if value not in (None, {})]
    features = [(f"{f['weight']:+.3f}", f["label"], f["attribute"]) for f in summary["features"]]
    transitions = [
        (
            f"{transition['weight']:+.3f}",
            transition["from"],
            "->",
            transition["to"],
            transition["attribute"],
        )
        for transition in summary["transitions"]
    ]
    sections = [aligned(facts)]
    for title, rows in (("features", features), ("transitions", transitions)):
        if rows:
            sections.append(f"strongest {title}\n{aligned(rows, indent='  ')}")
    return "\n\n".join(sections)


def _show(value: object) -> str:
    if isinstance(value, dict):
        return " ".join(f"{key}={each}" for key, each in value.items())
    return f"{value:.7g}" if isinstance(value, float) else str(value)
