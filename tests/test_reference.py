"""The generated reference against the objects that a program really gets."""

import importlib
import inspect
import pkgutil
import re
from pathlib import Path

import pytest

import crfopt.integrations
from crfopt.cli import commands
from crfopt.problems.base import Problem
from docs import generate

REFERENCE = Path(__file__).parents[1] / "docs" / "reference"
INTEGRATIONS = pkgutil.iter_modules(crfopt.integrations.__path__, "crfopt.integrations.")
MODULES = ["crfopt", "crfopt.optimize", *(each.name for each in INTEGRATIONS)]


def test_the_generated_pages_are_current():
    stale = [
        path.name for path, text in generate.pages().items() if path.read_text("utf-8") != text
    ]
    assert stale == [], "run python docs/generate.py"


def test_every_command_and_option_is_there():
    page = (REFERENCE / "commands.md").read_text("utf-8")
    sections = dict(part.split("\n", 1) for part in page.split("\n## crfopt ")[1:])
    for name in commands.list_commands(None):
        options = [each for each in commands.get_command(None, name).params if "-" in each.opts[0]]
        flags = [flag for each in options if not each.hidden for flag in each.opts]
        assert [flag for flag in flags if flag not in sections[name]] == [], name


def own_methods(cls):
    """Those that its own code defines. What problems and checkpoints offer crfopt is internal."""
    if cls.__name__ == "Checkpoint":
        return set()
    found = {name for name, member in vars(cls).items() if inspect.isroutine(member)}
    found -= set(dir(Problem)) if issubclass(cls, Problem) else set()
    return {name for name in found if not re.match(r"_|set_\w+_request", name)}


@pytest.mark.parametrize("name", MODULES)
def test_every_public_name_is_there(name):
    for library in ("spacy", "torch"):
        if library in name:
            pytest.importorskip(library)
    module = importlib.import_module(name)
    for public in getattr(module, "__all__", []):
        page = (REFERENCE / "api" / f"{name.rpartition('.')[2]}.md").read_text("utf-8")
        section = re.search(rf"^## {name}\.{public}\b.*?(?=^## |\Z)", page, re.M | re.S)
        assert section, public
        if inspect.isclass(member := getattr(module, public)):
            named = set(re.findall(r"[.`](\w+)", section[0]))
            assert own_methods(member) - named == set(), public


@pytest.mark.parametrize("page", sorted(REFERENCE.glob("api/*.md")), ids=lambda page: page.name)
def test_every_entry_says_something(page):
    entries = re.split(r"^##+ ", page.read_text("utf-8"), flags=re.M)[1:]
    bare = [re.sub(r"```.*?```", "", entry, flags=re.S).split() for entry in entries]
    assert [words[0] for words in bare if len(words) == 1] == []
