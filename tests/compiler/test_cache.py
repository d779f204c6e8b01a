"""Compile caches that are raced for, damaged, or cannot be written."""

import hashlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import crfopt


class Install:
    """A copy of the kernels, run in new processes with the cache where a test wants it."""

    SCRIPT = (
        "import logging, numpy; from crfopt.kernels.rows import dot\n"
        "logging.basicConfig(level='INFO'); print(dot(numpy.arange(40.0), numpy.ones(40)))"
    )

    def __init__(self, folder):
        self.folder, self.kernels = folder, folder / "crfopt" / "kernels"
        for room in ("compiler", "kernels"):
            source, ignore = Path(crfopt.__file__).parent / room, shutil.ignore_patterns("__py*")
            shutil.copytree(source, folder / "crfopt" / room, ignore=ignore)
        for source in Path(crfopt.__file__).parent.glob("*.py"):
            shutil.copy(source, folder / "crfopt")
        self.environment = {k: v for k, v in os.environ.items() if not k.startswith("NUMBA_")}
        self.environment["XDG_CACHE_HOME"] = str(folder / "user")

    def compiles(self, processes=1):
        """Whether each of some processes, started together, had to compile; all must be right."""
        options = {"cwd": self.folder, "env": self.environment, "text": True}
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        command = [sys.executable, "-c", self.SCRIPT]
        started = [subprocess.Popen(command, **options, **pipes) for _ in range(processes)]
        outputs = [process.communicate(timeout=120) for process in started]
        assert [out for out, _ in outputs] == [f"{np.arange(40.0).sum()}\n"] * processes, outputs
        return ["compiling" in err for _, err in outputs]


def test_the_cache_survives_a_race_and_damage_and_notices_edits(tmp_path):
    install = Install(tmp_path)
    assert any(install.compiles(processes=3))
    assert install.compiles() == [False]
    (entry,) = install.kernels.glob("__pycache__/*.code")
    content = entry.read_bytes()
    entry.write_bytes(content[:2000] + bytes(100) + content[2100:])
    assert install.compiles() == [True]
    moved = b"ccrfopt.no_longer_here\nRoom\n."  # a whole pickle, of a class that is gone
    entry.write_bytes(hashlib.sha256(moved).digest() + moved)
    assert install.compiles() + install.compiles() == [True, False]
    with (tmp_path / "crfopt" / "compiler" / "vector.py").open("a") as imported:
        imported.write("# edited\n")
    assert install.compiles() == [True]
    assert len(list(install.kernels.glob("__pycache__/*.code"))) == 1


def test_new_code_can_call_code_that_came_from_the_cache(tmp_path):
    install = Install(tmp_path)
    assert install.compiles() == [True]
    (install.kernels / "caller.py").write_text(
        "from crfopt.compiler.jit import compiled\nfrom crfopt.kernels import rows\n"
        "@compiled\ndef dot(first, second): return rows.dot(first, second)\n"
    )
    install.SCRIPT = install.SCRIPT.replace("kernels.rows", "kernels.caller")
    assert install.compiles() + install.compiles() == [True, False]


@pytest.mark.parametrize("forks", {False, sys.platform == "linux"})
def test_a_miss_starts_workers_whose_code_is_then_in_the_cache(tmp_path, forks):
    install = Install(tmp_path)
    (tmp_path / "job.py").write_text(
        "import numpy; from crfopt.kernels.rows import mix, norms\n"
        "def one(): norms(numpy.ones(3))\ndef two(): mix(numpy.ones(3), 1.0, numpy.ones(3), 1.0)\n"
    )
    install.SCRIPT = f"""
import pathlib, time; from crfopt.compiler import workers
workers.available_cores, workers.available_memory = lambda: 2, lambda: 1 << 40
workers._FORKS = {forks}
with workers.compiling_ahead(["job:one", "job:two"]):
    exec({Install.SCRIPT!r})
    while len(list(pathlib.Path().rglob("rows.*.code"))) < 3:
        time.sleep(0.05)
import scipy.linalg
"""
    assert install.compiles() == [True]
    install.SCRIPT = f"{Install.SCRIPT}; import job; job.one(), job.two()"
    assert install.compiles() == [False]


def test_it_runs_where_no_cache_can_be_written(tmp_path):
    install = Install(tmp_path)
    blocker = install.kernels / "__pycache__"
    blocker.touch()  # a file in a folder's place stops even root
    install.environment |= {"HOME": str(blocker), "XDG_CACHE_HOME": str(blocker)}
    assert install.compiles() + install.compiles() == [True, True]


def test_a_cache_that_cannot_be_written_is_still_read_and_soon_given_up(tmp_path):
    """As on Windows, where `tempfile` takes a refusal for a name in use, and tries for ever."""
    install = Install(tmp_path)
    assert install.compiles() == [True]
    install.SCRIPT = (
        "import pathlib, tempfile\n"
        "def refuse(*_, **__): raise PermissionError(13, 'Access is denied')\n"
        "pathlib.Path.write_bytes = refuse\n"
        "tempfile._mkstemp_inner = lambda *_: exit('tempfile would retry without end')\n"
    ) + install.SCRIPT
    assert install.compiles() == [False]
    shutil.rmtree(install.kernels / "__pycache__")
    assert install.compiles() == [True]
