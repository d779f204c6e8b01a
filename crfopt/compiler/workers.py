"""Compiling side by side. Numba compiles one function at a time, so it takes processes.

A job is a function that does a little of some work, and so leaves that work's code in the cache.
Nothing depends on a worker: a process compiles whatever it needs that no other is at work on.
"""

import contextlib
import gc
import importlib
import os
import sys
from collections.abc import Iterator, Sequence
from typing import Any

from crfopt.compiler import cache
from crfopt.compiler.threads import available_cores
from crfopt.memory import available_memory

_WORKER_BYTES = 500 << 20  # an ample allowance
_SCRIPT = f"import sys; sys.path[:] = {{!r}}; from {__name__} import work; work(sys.argv[1:])"


@contextlib.contextmanager
def compiling_ahead(jobs: Sequence[str], threads: int | None = None) -> Iterator[None]:
    """If anything inside has to be compiled, start workers on `jobs`, each "module:function"."""
    workers: list[Any] = []

    def start() -> None:
        import subprocess

        cores = min(threads or available_cores(), available_cores())
        count = min(len(jobs), cores, available_memory() // _WORKER_BYTES - 1) if cores > 1 else 0
        command = [sys.executable, "-c", _SCRIPT.format(sys.path)]
        silent: Any = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
        with contextlib.suppress(OSError):
            workers.extend(
                subprocess.Popen([*command, *jobs[first::count]], **silent)
                for first in range(count)
            )

    cache.on_next_miss.append(start)
    try:
        yield
    finally:
        cache.on_next_miss.clear()
        for worker in workers:
            worker.kill()
            worker.wait()


def run_job(job: str) -> None:
    module, _, function = job.partition(":")
    getattr(importlib.import_module(module), function)()


def work(jobs: Sequence[str]) -> None:
    """A worker's whole life."""
    gc.disable()
    for job in jobs:
        run_job(job)
    os._exit(0)
