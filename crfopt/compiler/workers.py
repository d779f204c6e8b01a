"""Compiling side by side. Numba compiles one function at a time, so it takes processes.

A job is a function that does a little of some work, and so leaves that work's code in the cache.
Nothing depends on a worker: a process compiles whatever it needs that no other is at work on.
"""

import contextlib
import gc
import importlib
import os
import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from crfopt.compiler import cache
from crfopt.compiler.threads import available_cores
from crfopt.memory import available_memory

_WORKER_BYTES = 500 << 20  # an ample allowance
_FORKS = sys.platform == "linux"
_SCRIPT = f"import sys; sys.path[:] = {{!r}}; from {__name__} import work; work({{!r}})"


@contextlib.contextmanager
def compiling_ahead(jobs: Sequence[str], threads: int | None = None) -> Iterator[None]:
    """If anything inside has to be compiled, start workers on `jobs`, each "module:function"."""
    workers: list[Any] = []

    def start() -> None:
        import subprocess

        cores = min(threads or available_cores(), available_cores())
        count = min(len(jobs), cores, available_memory() // _WORKER_BYTES - 1) if cores > 1 else 0
        shares = [list(jobs[first::count]) for first in range(count)]
        silent: Any = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
        with contextlib.suppress(OSError):
            for own in [shares] if _FORKS and shares else [[share] for share in shares]:
                command = [sys.executable, "-c", _SCRIPT.format(sys.path, own)]
                workers.append(subprocess.Popen(command, start_new_session=_FORKS, **silent))
        _import_numba()

    cache.on_next_miss.append(start)
    try:
        yield
    finally:
        cache.on_next_miss.clear()
        for worker in workers:
            os.killpg(worker.pid, signal.SIGKILL) if _FORKS else worker.kill()
            worker.wait()


def _import_numba() -> None:
    """Numba would import SciPy's linear algebra too, which takes as long and serves no kernel."""
    from crfopt.compiler.jit import prepare_compiler

    modules: dict[str, Any] = sys.modules
    modules.setdefault("scipy.linalg", None)
    try:
        prepare_compiler()
    finally:
        if modules["scipy.linalg"] is None:
            del modules["scipy.linalg"]


def _function_of(job: str) -> Callable[[], object]:
    module, _, function = job.partition(":")
    return getattr(importlib.import_module(module), function)


def run_job(job: str) -> None:
    _function_of(job)()


def work(shares: Sequence[Sequence[str]]) -> None:
    """A worker's whole life. It forks for all shares but one, after the imports that all need."""
    gc.disable()
    functions = [list(map(_function_of, share)) for share in shares]
    _import_numba()
    while len(functions) > 1 and os.fork():
        functions.pop()
    for function in functions[-1]:
        function()
    os._exit(0)
