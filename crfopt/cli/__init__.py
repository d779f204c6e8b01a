"""The command line. A command imports NumPy, Numba and the rest only when it runs."""

import atexit
import contextlib
import errno
import gc
import importlib
import os
import signal
import sys
from typing import Any, NoReturn

import click

from crfopt.cli.console import announce_library_messages, say
from crfopt.errors import CrfoptError
from crfopt.version import __version__

_COMMANDS = {
    "train": "train.train",
    "tag": "tag.command.tag",
    "eval": "evaluate.evaluate",
    "cross-validate": "cross_validate.cross_validate",
    "distill": "distill.distill",
    "vectors": "vectors.vectors",
    "inspect": "inspect.inspect",
    "compare": "compare.compare",
    "convert": "convert.convert",
    "shrink": "shrink.shrink",
    "export": "export.export",
    "optimizers": "optimizers.optimizers",
    "template": "template.template",
    "compile": "compile.compile",
}
_signals: list[int] = []  # those received


class _Commands(click.Group):
    """Each command is a function in a module of its own, which is imported when it is asked for."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, name: str) -> click.Command | None:
        if name not in _COMMANDS:
            return None
        module, _, function = _COMMANDS[name].rpartition(".")
        return getattr(importlib.import_module(f"crfopt.cli.{module}"), function)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            status = super().invoke(ctx)
            sys.stdout.flush()
        except BrokenPipeError:  # the reader has what it wants, as with `| head`
            return 0
        return status


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="crfopt")
def commands() -> None:
    """Train, run and score linear-chain CRFs.

    To begin: crfopt train --corpus sample -o sample.crf
    """


def run(arguments: list[str] | None = None) -> int:
    """Run one command line and return its exit status.

    None is the process's own, whose wildcards click then expands on Windows, as no shell does.
    """
    try:
        with announce_library_messages():
            return commands.main(arguments, "crfopt", standalone_mode=False) or 0
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
    except click.UsageError as error:
        command = error.ctx.command_path if error.ctx else "crfopt"
        say(f"crfopt: error: {error.format_message()} (see `{command} --help`)")
    except CrfoptError as error:
        say(f"crfopt: error: {error}")
    except MemoryError:
        say("crfopt: error: out of memory; use less data, a smaller template or --min-count")
    except (click.Abort, KeyboardInterrupt):
        say("crfopt: interrupted")
        return 130
    except ImportError:
        if not _signals:
            raise
        say("crfopt: interrupted")  # a C extension that was loading reports it so
        return 130
    except OSError as error:
        cause = "it is closed" if error.errno == errno.EBADF else error.strerror
        say(f"crfopt: error: {error.filename or 'cannot write the output'}: {cause}")
    return 2


def _interrupt(number: int, frame: object) -> NoReturn:
    _signals.append(number)
    raise KeyboardInterrupt


def _stand_in_for_closed_streams() -> None:
    """Python has None for one. Input and output fail only if used, and messages are dropped."""
    for name, flag, mode in [
        ("stdin", os.O_WRONLY, "r"),
        ("stdout", os.O_RDONLY, "w"),
        ("stderr", os.O_WRONLY, "w"),
    ]:
        if getattr(sys, name) is None:
            setattr(sys, name, os.fdopen(os.open(os.devnull, flag), mode, encoding="utf-8"))


def _leave(statuses: list[int]) -> None:
    """Once all else is tidy, end without taking each module and array apart, which takes 25 ms."""
    if statuses:
        with contextlib.suppress(OSError):
            sys.stderr.flush()
        os._exit(statuses[0])


def main() -> NoReturn:
    statuses: list[int] = []
    atexit.register(_leave, statuses)  # the first to be registered is the last to be called
    _stand_in_for_closed_streams()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads spin on our cores
    gc.set_threshold(200_000, 100)  # importing and compiling make many objects, and little garbage
    sys.setswitchinterval(2e-4)  # or a thread back from a kernel waits 5 ms for its turn
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _interrupt)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    status = run()
    try:
        sys.stdout.flush()
    except OSError:  # already dealt with; keep Python from trying again on its way out
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    statuses.append(status)
    sys.exit(status)
