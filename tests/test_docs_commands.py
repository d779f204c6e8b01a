"""The manual's `console` blocks, which install, start a server or take minutes, and so cannot run.

Each program must exist and accept its arguments, and each extra must exist.
"""

import argparse
import importlib
import re
import shlex
import tomllib

import click
import pytest

from crfopt.cli import commands
from tests.test_docs import PAGES, ROOT, examples, lines_of, name_of

SYNOPSES = "reference/commands.md"  # generated from the commands themselves
EXTRAS = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"][
    "optional-dependencies"
]
SHOWN = sorted(
    {
        command.removeprefix("RUN ").partition(" > ")[0]
        for page in PAGES
        for info, block, _ in examples(page)
        if info == "console" and name_of(page) != SYNOPSES
        for line in lines_of(block)
        for command in line.split(" && ")
    }
)


def imported(name):
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError as error:
        if error.name in ("torch", "transformers"):
            pytest.skip(f"could not import {error.name}")
        raise


def check_click(command, arguments):
    command.make_context(command.name, arguments).close()


def check_experiment(name, arguments, monkeypatch):
    module = imported(name)
    module = imported(f"{name}.__main__") if hasattr(module, "__path__") else module
    parsed = []

    def only_parse(parser, experiment, argv):
        parser.allow_abbrev = False
        parsed.append(parser.parse_args(argv))

    monkeypatch.setattr("experiments.common.run", only_parse)
    module.main(arguments)
    assert [type(each) for each in parsed] == [argparse.Namespace]


def check_extras(text):
    named = {
        name for names in re.findall(r"""["']\.\[(.+?)\]""", text) for name in names.split(",")
    }
    assert named <= EXTRAS.keys()


def check(command, monkeypatch):
    match shlex.split(command):
        case ["crfopt", name, *arguments]:
            check_click(commands.get_command(None, name), arguments)
        case ["python", "-m", name, *arguments]:
            check_experiment(name, arguments, monkeypatch)
        case ["python", script, *arguments]:
            check_click(imported(script.removesuffix(".py").replace("/", ".")).main, arguments)
        case ["dask", name, *arguments]:
            check_click(imported(f"distributed.cli.dask_{name}").main, arguments)
        case ["pip", "install", *_]:
            check_extras(command)
        case ["pytest", "-n", _]:
            assert "pytest-xdist" in EXTRAS["test"]
        case ["cp", *patterns, "."]:
            assert all(list(ROOT.glob(pattern)) for pattern in patterns)
        case _:
            pytest.fail(f"nothing checks `{command}`; mark its block `sh` if it can run")


@pytest.mark.parametrize("command", SHOWN)
def test_a_command_that_is_only_shown_is_well_formed(command, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    check(command, monkeypatch)


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_the_extras_that_a_page_names_exist(page):
    check_extras(page.read_text("utf-8"))


@pytest.mark.parametrize(
    ("command", "error"),
    [
        ("crfopt compare --optimisers sgd", click.UsageError),
        ("python -m experiments.benchmark --only nothing", SystemExit),
        ("python -m experiments.nothing", ModuleNotFoundError),
        ("python data_scripts/export.py nothing train", click.UsageError),
        ('pip install ".[plot,nothing]"', AssertionError),
    ],
)
def test_a_wrong_command_is_caught(command, error, monkeypatch):
    with pytest.raises(error):
        check(command, monkeypatch)
