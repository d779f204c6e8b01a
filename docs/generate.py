"""Write the pages of the reference that come from help texts and docstrings.

    python docs/generate.py

They are committed, so that the manual can be read as plain files. A test keeps them current.
The source is read by Griffe and not imported, so no extra need be installed.
"""

import dataclasses
import inspect
import re
import textwrap
from collections.abc import Iterable, Iterator
from pathlib import Path

import click
import griffe

import crfopt
from crfopt.cli import commands
from crfopt.optimizers import REGISTRY, optimizer_class
from crfopt.optimizers.settings import expectation

DOCS = Path(__file__).parent
NOTICE = "<!-- Written by docs/generate.py. Edit the help texts and docstrings, not this file. -->"

# Classes that public functions return, by the module whose page shows them.
RESULTS = {
    "crfopt": [
        "evaluation.metrics.Scores",
        "evaluation.metrics.SpanScores",
        "evaluation.result.Evaluation",
        "model.posterior.Labelling",
        "model.posterior.Span",
    ],
    "crfopt.optimize": [
        "train.trace.Result",
        "train.trace.Record",
        "train.trace.Status",
        "compare.measurements.Trace",
        "compare.measurements.Point",
    ],
}
# Classes whose methods serve crfopt itself, except for those listed. So do their overrides.
MOSTLY_INTERNAL = {
    "Checkpoint": [],
    "Evaluation": ["as_dict", "report"],
    "Measurements": [],
    "Problem": ["objective"],
    "SpanScores": [],
}
NOT_CONSTRUCTED = {"Model", "Comparison"} | {
    path.rpartition(".")[2] for paths in RESULTS.values() for path in paths
}


def table(header: Iterable[str], rows: Iterable[Iterable[str]]) -> str:
    lines = [[" ".join(cell.split()).replace("|", r"\|") for cell in row] for row in rows]
    header = list(header)
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *lines])


def item(text: str) -> str:
    whole_words = {"break_on_hyphens": False, "break_long_words": False}
    return textwrap.fill("- " + " ".join(text.split()), 100, subsequent_indent="  ", **whole_words)


def commands_page() -> Iterator[str]:
    yield "# Commands"
    yield (
        "`crfopt COMMAND --help` prints the same. Results go to standard output; progress and "
        "warnings\ngo to standard error. The exit status is 0, or 2 for bad input or usage, or 130 "
        "after Ctrl-C or\nSIGTERM."
    )
    root = click.Context(commands, info_name="crfopt")
    listed = {name: commands.get_command(root, name) for name in commands.list_commands(root)}
    summaries = [(f"[{n}](#crfopt-{n})", c.get_short_help_str(200)) for n, c in listed.items()]
    yield table(["Command", "What it does"], summaries)
    for name, command in listed.items():
        context = click.Context(command, root, name)
        yield f"## crfopt {name}"
        yield f"```console\ncrfopt {name} {' '.join(command.collect_usage_pieces(context))}\n```"
        yield inspect.cleandoc(command.help).replace("\b\n", "")
        options = [each for each in command.params if isinstance(each, click.Option)]
        if records := [record for each in options if (record := each.get_help_record(context))]:
            yield "\n".join(item(f"`{flags}`: {text}") for flags, text in records)


def optimizers_page() -> Iterator[str]:
    yield "# The optimizers' settings"
    yield (
        "Give a setting as `--set KEY=VALUE`, or in Python as `settings={KEY: VALUE}`.\n"
        "[Optimizers](../optimizers/algorithms.md) explains the algorithms."
    )
    for name in REGISTRY:
        optimizer = optimizer_class(name)
        yield f"## {name}"
        yield optimizer.__doc__.partition("\n")[0]
        rows = [
            (f"`{f.name}`", spelt(f.default), f"{f.metadata['help']} ({expectation(f)})")
            for f in dataclasses.fields(optimizer.Settings)
        ]
        yield table(["Setting", "Default", "Meaning"], rows)


def spelt(default: object) -> str:
    return "auto" if default is None else str(default).lower()


def module_page(module: griffe.Module, package: griffe.Module) -> Iterator[str]:
    yield f"# {module.path}"
    yield module.docstring.value
    members = list(exported(module))
    if module is package:
        members += [each for each in exported(package["estimator"]) if each.name != "CRF"]
    for member in members:
        yield from described(member, member.path)
    for path in RESULTS.get(module.path, []):
        yield from described(package[path], package[path].name)


def exported(module: griffe.Module) -> Iterator[griffe.Object | griffe.Alias]:
    """The members of `__all__`. A module among them stands for its own public members."""
    own = [n for n, m in module.members.items() if m.is_public and not m.is_alias and m.is_function]
    for name in module.exports or own:
        member = module[str(name)]
        yield from exported(member) if member.is_module else [member]


def described(member: griffe.Object, title: str, level: int = 2) -> Iterator[str]:
    yield f"{'#' * level} {title}"
    if member.is_function or (member.is_class and member.name not in NOT_CONSTRUCTED):
        yield f"```py\n{signature(member)}\n```"
    if member.docstring:
        yield from sections(member)
    if member.is_class and (values := _enumerated(member)):
        yield table(["Member", "Meaning"], values)
    for method in methods(member) if member.is_class else ():
        yield from described(method, f"{member.name}.{method.name}", level + 1)


def _enumerated(cls: griffe.Class) -> list[tuple[str, str]]:
    if "enum.Enum" not in map(str, cls.bases):
        return []
    return [(f"`{name}`", str(each.value).strip("'")) for name, each in cls.members.items()]


def methods(cls: griffe.Class) -> list[griffe.Object]:
    """Its public methods and properties, with those that it inherits within crfopt."""
    text = cls.docstring.value if cls.docstring else ""
    hidden = set(re.findall(r"^ +(\w+): ", text, re.MULTILINE))  # its docstring lists these
    for each in [cls, *cls.mro()]:
        if each.name in MOSTLY_INTERNAL:
            hidden |= each.members.keys() - MOSTLY_INTERNAL[each.name]
    return [
        member
        for name, member in (cls.members | cls.inherited_members).items()
        if not name.startswith("_") and name not in hidden
        if member.is_function or "property" in member.labels
    ]


def signature(member: griffe.Object) -> str:
    """Without annotations, since the docstring says more than they do."""
    if member.path == "crfopt.CRF":
        parameters = inspect.signature(crfopt.CRF).parameters.values()  # its defaults are computed
        bare = inspect.Signature([p.replace(annotation=p.empty) for p in parameters])
        words = str(bare)[1:-1].split(", ")
    else:
        words = []
        for each in member.parameters:
            if each.kind.name == "keyword_only" and not any(w[0] == "*" for w in words):
                words.append("*")
            stars = {"var_positional": "*", "var_keyword": "**"}.get(each.kind.name, "")
            default = "" if stars or each.default is None else f"={each.default}"
            words += [f"{stars}{each.name}{default}"] * (each.name not in ("self", "cls"))
    call = f"{member.name}({', '.join(words)})"
    return textwrap.fill(call, 88, subsequent_indent="    ", break_on_hyphens=False)


def sections(member: griffe.Object) -> Iterator[str]:
    text = inspect.getdoc(crfopt.CRF) if member.path == "crfopt.CRF" else member.docstring.value
    options = {"warnings": False, "returns_multiple_items": False, "returns_named_value": False}
    for section in griffe.Docstring(text).parse("google", **options):
        match section.kind.name:
            case "text":
                yield section.value
            case "parameters" | "attributes" as kind:
                rows = [(f"`{each.name}`", each.description) for each in section.value]
                yield table(["Argument" if kind == "parameters" else "Attribute", "Meaning"], rows)
            case "returns":
                yield f"**Returns:** {section.value[0].description}"
            case "raises":
                yield from (f"**Raises `{e.annotation}`:** {e.description}" for e in section.value)
            case other:
                raise ValueError(f"{member.path} has a section of {other}, which is not rendered")


def pages() -> dict[Path, str]:
    package = griffe.load("crfopt", search_paths=[DOCS.parent])
    integrations = [each for each in package["integrations"].modules.values() if each.exports]
    parts = {"commands.md": commands_page(), "optimizers.md": optimizers_page()}
    for module in [package, package["optimize"], *integrations]:
        parts[f"api/{module.name}.md"] = module_page(module, package)
    return {
        DOCS / "reference" / name: "\n\n".join([NOTICE, *paragraphs]) + "\n"
        for name, paragraphs in parts.items()
    }


if __name__ == "__main__":
    for path, content in pages().items():
        path.write_text(content, "utf-8")
