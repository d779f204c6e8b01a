"""Showing and logging the passes of a training run."""

import contextlib
import dataclasses
import json
import math
import sys
import time
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from crfopt.cli.console import logger, say
from crfopt.errors import error_at

if TYPE_CHECKING:
    from crfopt.train.trace import Record

Listener = Callable[["Record"], None]


class _Describer:
    """Puts each pass into words, with the time left at the pace of the latest passes."""

    def __init__(self, score_name: str) -> None:
        self._score_name = score_name
        self._times: list[float] = []

    def __call__(self, record: "Record") -> str:
        self._times = [*self._times[-10:], time.perf_counter()]
        planned = _planned(record)
        words = [f"pass {record.passes}/{planned}" if planned else f"pass {record.passes}"]
        if not math.isnan(record.objective):
            words.append(f"objective {record.objective:.7g}")
        if record.gap is not None and record.gap < record.objective:  # J >= 0 says as much
            words.append(f"gap <= {record.gap:.3g}")
        if record.dev_score is not None:
            words.append(f"dev {self._score_name} {100 * record.dev_score:.2f}")
        if len(self._times) > 1 and planned and record.passes < planned:
            pace = (self._times[-1] - self._times[0]) / (len(self._times) - 1)
            words.append(f"{_duration(pace * (planned - record.passes))} to go")
        return "  ".join(words)


def _planned(record: "Record") -> int | None:
    """None for a run that is meant to end by converging."""
    from crfopt.optimizers.base import MOST_PASSES

    return None if record.planned == MOST_PASSES else record.planned


def _duration(seconds: float) -> str:
    return f"{seconds:.1f} s" if seconds < 100 else f"{seconds / 60:.0f} min"


@contextlib.contextmanager
def showing_progress(quiet: bool, score_name: str) -> Iterator[Listener]:
    """A live bar on a terminal; elsewhere a line a pass, and fewer when passes are many."""
    describe = _Describer(score_name)
    if quiet:
        yield lambda record: None
    elif sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TextColumn

        columns = BarColumn(bar_width=12), TextColumn("{task.description}", markup=False)
        with Progress(*columns, console=Console(stderr=True), redirect_stdout=False) as bar:
            task = bar.add_task("training", total=None)
            yield lambda record: bar.update(
                task, completed=record.passes, total=_planned(record), description=describe(record)
            )
    else:

        def show(record: "Record") -> None:
            line = describe(record)
            if record.passes <= 10 or record.passes % 10 == 0:
                say(line)

        yield show


@contextlib.contextmanager
def showing_status(quiet: bool) -> Iterator[Callable[[str], None]]:
    """For work that has no passes: one live line on a terminal, elsewhere a line now and then."""
    if not quiet and sys.stderr.isatty():
        from rich.console import Console

        with Console(stderr=True).status("reading") as status:
            yield status.update
        return
    due = 0.0

    def show(line: str) -> None:
        nonlocal due
        if time.perf_counter() >= due:
            due = time.perf_counter() + 2
            logger.info(line)

    yield show


@contextlib.contextmanager
def logging_passes(path: str | None, append: bool) -> Iterator[Listener]:
    """A JSON object a pass. A log that fails in mid-run is given up, and training goes on."""
    if path is None:
        yield lambda record: None
        return
    with contextlib.ExitStack() as stack:
        try:
            file = stack.enter_context(open(path, "ab" if append else "wb", buffering=0))
        except OSError as error:
            message = f"cannot write the log ({error.strerror}); choose another path"
            raise error_at(path, None, message) from None

        def write(record: "Record") -> None:
            try:
                if not file.closed:
                    file.write(json.dumps(dataclasses.asdict(record)).encode() + b"\n")
            except OSError as error:
                logger.warning("%s: %s; training goes on without a log", path, error.strerror)
                file.close()

        yield write
