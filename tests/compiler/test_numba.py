"""crfopt under another Numba, in a zip, or with compiling switched off."""

import ctypes
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import numba
import pytest

import crfopt
from crfopt.compiler import internals, jit
from crfopt.compiler.jit import compiled, compiled_with_gil
from tests.support.commands import SAMPLE, assert_refused, in_a_new_process

PACKAGE = Path(crfopt.__file__).parent

# Compiled code reaches a problem's arrays through raw bytes, which reference counts could spoil.
SOLVE = """
import gc, numpy
from crfopt.optimize import Logistic, minimize
problem = Logistic(numpy.array([[0, 1.0], [1, 0], [1, 1], [2, 0.5]]), [0, 1, 0, 1])
problem.objective(problem.new_vector()), gc.collect()
print(minimize(problem, "sgd", {"eta0": 0.1}, passes=2).objective)
"""


def empty_cache(folder):
    return {"NUMBA_CACHE_DIR": str(folder / "first"), "XDG_CACHE_HOME": str(folder / "second")}


def python(script, **options):
    command = [sys.executable, "-c", script]
    return subprocess.run(command, capture_output=True, text=True, timeout=300, **options)


def test_without_a_private_part_it_warns_and_gives_the_same_result(tmp_path):
    ours = python(SOLVE)
    lacking = f"import crfopt.compiler.internals as i; i._LEAN['gone'] = True{SOLVE}"
    public = python(lacking, env=os.environ | empty_cache(tmp_path))
    assert float(public.stdout) == pytest.approx(float(ours.stdout), rel=1e-9)
    assert public.stderr.count("every run will compile") == 1 and ours.stderr == ""


def test_an_untested_release_has_to_pass_a_trial(monkeypatch, caplog):
    monkeypatch.setattr(internals, "TESTED", ((0, 1), (0, 2)))
    assert jit.prepare_compiler.__wrapped__() is not None
    monkeypatch.setattr(internals, "write_result", lambda *arguments: "d")  # and writes nothing
    assert jit.prepare_compiler.__wrapped__() is None and "a wrong result" in caplog.text


def test_only_the_compiler_room_imports_private_modules():
    """The others use what Numba's guide to extensions and its event API document."""
    public = ("numba.core import cgutils", "numba.core import types", "numba.core.event import")
    public += ('"numba.core.cgutils"', '"numba.core.types"')
    lines = {
        line
        for path in PACKAGE.rglob("*.py")
        if path.name != "internals.py"
        for line in path.read_text("utf-8").splitlines()
        if "numba.core" in line or "targetoptions" in line or "_numba_type_" in line
    }
    assert [line for line in lines if not any(name in line for name in public)] == []


@pytest.mark.parametrize(("decorator", "held"), [(compiled, 0), (compiled_with_gil, 1)])
def test_the_gil_is_held_only_when_asked_for(decorator, held, monkeypatch, tmp_path):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / str(held)))
    check = numba.types.ExternalFunction("PyGILState_Check", numba.types.intc())
    assert ctypes.pythonapi.PyGILState_Check() == 1
    assert decorator(lambda: check())() == held


def test_disabled_compiling_gets_one_line(tmp_path):
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"} | empty_cache(tmp_path)
    outcome = in_a_new_process("train", SAMPLE / "train.txt", "-o", tmp_path / "m", env=environment)
    assert_refused(outcome, "unset NUMBA_DISABLE_JIT")


def test_from_a_zip_it_runs_uncached_and_finds_its_files(tmp_path):
    with zipfile.ZipFile(tmp_path / "bundle.zip", "w") as archive:
        for path in PACKAGE.rglob("*"):
            if "__pycache__" not in path.parts:
                archive.write(path, path.relative_to(PACKAGE.parent))
    script = (
        "import sys; sys.path.insert(0, 'bundle.zip')\n"
        "from crfopt.io import corpora\n"
        "from crfopt.features.templates.builtin import builtin_text\n"
        "tokens = corpora.load_corpus('sample')[1].tokens\n"
        "print(corpora.__file__, tokens, len(builtin_text('basic')))"
    )
    done = python(script, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    source, tokens, characters = done.stdout.split()
    assert "bundle.zip" in source
    assert int(tokens) == sum(map(len, crfopt.read_conll(SAMPLE / "test.txt")[1]))
    assert int(characters) == len(
        (PACKAGE / "features/templates/texts/basic.txt").read_text("utf-8")
    )
