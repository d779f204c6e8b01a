"""Compiling ahead of time, by doing a little of everything that users do.

A job is named as `compiler.workers` takes it, so that naming one imports nothing.
"""

from crfopt.compiler.workers import run_job

STEPS, OBJECTIVE, TAGGING = (f"{__name__}.first_run:{job}" for job in ("steps", "objective", "tag"))

_ROUTES = ("default", "dicts", "exact", "dense", "layer", "tagging", "large", "others")
EVERYTHING = (
    *(f"{__name__}.routes:{job}" for job in _ROUTES),
    "crfopt.cli.tag.json_lists:compile_kernels",
)


def precompile() -> None:
    """Compile, or load from the cache, all that tagging and the usual ways of training need.

    Call it in the build of an image, or before a server forks its workers.
    """
    for job in EVERYTHING:
        run_job(job)
