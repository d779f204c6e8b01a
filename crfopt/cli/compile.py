"""crfopt compile"""

import logging
import time

import click

from crfopt.cli import options
from crfopt.cli.console import logger, say
from crfopt.errors import CrfoptError


@click.command()
@options.quiet_option
def compile(quiet: bool) -> None:
    """Fill the cache of compiled code, so that later commands start at once.

    It covers every kind of tagging, and training by auto and lbfgs. Without it, each command
    compiles what it needs on first use.
    """
    from crfopt.compiler.cache import unsaved
    from crfopt.compiler.workers import compiling_ahead
    from crfopt.precompiling import EVERYTHING, precompile

    began = time.perf_counter()
    logger.info(
        "compiling for this machine whatever is not cached yet; that can take half a minute"
    )
    logger.setLevel(logging.WARNING)  # the commentary of its trial runs
    with compiling_ahead(EVERYTHING[:0:-1]):  # they begin at the other end
        precompile()
    if unsaved:
        raise CrfoptError(
            "the compiled code could not be cached; install crfopt as files, not as a zip, and "
            "name a folder that can be written in NUMBA_CACHE_DIR"
        )
    if not quiet:
        say(f"done after {time.perf_counter() - began:.1f} s")
