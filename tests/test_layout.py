"""The package against the table in docs/internals.md."""

import ast
import graphlib
import importlib
import re
from collections import Counter
from pathlib import Path

import pytest

import crfopt
from crfopt.cli.train import train
from crfopt.moved import MOVED
from crfopt.train.config import OPTIONS

ROOT = Path(__file__).parents[1]
SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / "crfopt").rglob("*.py")
}


def imports_of(node):
    """Those inside functions too, and those for the type checker alone."""
    if isinstance(node, ast.ImportFrom):
        for alias in node.names:
            yield member if (member := f"{node.module}.{alias.name}") in SOURCES else node.module
    elif isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    else:
        for child in ast.iter_child_nodes(node):
            yield from imports_of(child)


IMPORTS = {
    name: set(imports_of(ast.parse(path.read_text("utf-8")))) & SOURCES.keys()
    for name, path in SOURCES.items()
}


def test_no_modules_import_in_a_circle():
    assert len(list(graphlib.TopologicalSorter(IMPORTS).static_order())) == len(SOURCES)


def test_the_table_lists_every_room_and_imports_go_up_it():
    table = (ROOT / "docs" / "internals.md").read_text("utf-8").split("| Place |")[1]
    rows = [line.split("|")[1] for line in table.split("\n\n")[0].splitlines()[2:]]
    floors = {room: at for at, row in enumerate(rows) for room in re.findall(r"`(\w+)", row)}
    room_of = {name: name.split(".")[1] for name in SOURCES.keys() - {"crfopt", "crfopt.__main__"}}
    assert floors.keys() == set(room_of.values())
    pairs = [(name, other) for name in room_of for other in IMPORTS[name] & room_of.keys()]
    assert [(a, b) for a, b in pairs if floors[room_of[a]] < floors[room_of[b]]] == []


def test_no_folder_is_crowded():
    tops = ("crfopt", "tests", "experiments")
    sizes = Counter(path.parent for top in tops for path in (ROOT / top).rglob("*.py"))
    assert {folder: size for folder, size in sizes.items() if size > 18} == {}


def test_only_the_model_touches_its_private_member():
    users = [name for name, path in SOURCES.items() if "._engine" in path.read_text("utf-8")]
    assert users == ["crfopt.model.model"]


def test_the_command_and_the_estimator_have_every_option():
    names = OPTIONS.keys()
    assert names - crfopt.CRF().get_params().keys() == {"sample_weight"}  # an argument of `fit`
    assert names - {option.name for option in train.params} == set()


@pytest.mark.parametrize(("old", "new"), MOVED.items())
def test_an_old_name_gives_the_same_module(old, new):
    assert importlib.import_module(old) is importlib.import_module(new)
