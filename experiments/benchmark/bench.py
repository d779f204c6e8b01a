"""The benchmark's data, scratch folder and clocks."""

import argparse
import compileall
import functools
import gc
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import crfopt
from crfopt.io.corpora import load_corpus
from crfopt.tables.table import Table
from experiments.benchmark import peer

# A child's peak memory starts at its parent's, so commands are started from a small process.
_LAUNCHER = """
import os, subprocess, sys, time
began = time.perf_counter()
_, status, usage = os.wait4(subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL).pid, 0)
print(time.perf_counter() - began, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024))
sys.exit(os.waitstatus_to_exitcode(status))
"""


class Row(NamedTuple):
    """One line of the results; times are in seconds."""

    what: str
    ours: float
    theirs: float | None = None
    note: str = ""


class Process(NamedTuple):
    seconds: float
    peak_bytes: float


class PeerSgd(NamedTuple):
    """python-crfsuite's 20 passes of l2sgd, and `train_basic` in turns with them."""

    ours: Process
    seconds: float
    model: Path


def add_release_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--release",
        type=lambda path: Path(path).absolute(),
        metavar="PYTHON",
        help="also time the earlier crfopt that this interpreter has installed",
    )


def crfopt_command(python: Path | None = None) -> list[str]:
    """This crfopt; or that of another interpreter, isolated so that it cannot find this one."""
    return (
        [sys.executable, "-m", "crfopt"] if python is None else [str(python), "-I", "-m", "crfopt"]
    )


def seconds(work: Callable[[], object]) -> float:
    gc.collect()  # or the work would pay for a search of all that the benchmark holds
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def write_table(table: Table, path: Path, copies: int = 1) -> Path:
    assert table.labels is not None
    labelled = Table((*table.columns, table.labels), table.starts)
    sentences = ("\n".join(map(" ".join, rows)) + "\n\n" for rows in peer.rows_of(labelled))
    path.write_text("".join(sentences) * copies, encoding="utf-8")
    return path


@dataclass
class Bench:
    folder: Path
    repeats: int
    quick: bool
    release: Path | None = None  # the Python of an earlier one

    def __post_init__(self) -> None:
        compileall.compile_dir(Path(crfopt.__file__).parent, quiet=2)  # as an installer does
        self.train, self.test = load_corpus("sample" if self.quick else "conll2000")
        self.train_file = write_table(self.train, self.folder / "train.txt")
        self.model = self.folder / "model.crf"
        self.train_basic = ["train", self.train_file, "--template", "basic", "-o", self.model]

    def median(self, measure: Callable[[], float]) -> float:
        return statistics.median(measure() for _ in range(self.repeats))

    def once(
        self,
        *arguments: object,
        environment: Mapping[str, str] | None = None,
        python: Path | None = None,
    ) -> Process:
        """Run crfopt as a process of its own."""
        command = [sys.executable, "-c", _LAUNCHER, *crfopt_command(python)]
        done = subprocess.run(
            [*command, *map(str, arguments)],
            capture_output=True,
            text=True,
            env={**os.environ, **(environment or {})},
        )
        if done.returncode:
            raise crfopt.CrfoptError(f"crfopt {arguments[0]} failed: {done.stderr}")
        return Process(*map(float, done.stdout.split()))

    def process(self, *arguments: object) -> Process:
        """The medians of several runs, after one that fills the compile cache."""
        runs = [self.once(*arguments) for _ in range(self.repeats + 1)][1:]
        return Process(*map(statistics.median, zip(*runs, strict=True)))

    def in_turns(self, theirs: Callable[[], float], *arguments: object) -> tuple[Process, float]:
        """`process` and `median` at once, so that a change in the machine's speed meets both."""
        self.once(*arguments)
        runs, times = [self.once(*arguments)], []
        for _ in range(self.repeats):
            times.append(theirs())
            runs += [self.once(*arguments) for _ in range(1 if self.quick else 3)]
        return Process(*map(statistics.median, zip(*runs, strict=True))), statistics.median(times)

    def f_score(self, test: Table) -> float:
        """Of the model trained last, in per cent."""
        return percent_f(test, crfopt.load(self.model).predict(peer.rows_of(test)))

    @functools.cached_property
    def peer_sgd(self) -> PeerSgd:
        trainer, path = peer.l2sgd(self.train), self.folder / "peer.crfsuite"
        return PeerSgd(*self.in_turns(lambda: trainer.timed_train(path), *self.train_basic), path)


def percent_f(test: Table, predicted: list[list[str]]) -> float:
    assert test.labels is not None
    return 100 * (crfopt.evaluate(test.labels.by_sentence(test.starts), predicted).f1 or 0.0)
