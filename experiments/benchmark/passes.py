"""`auto`'s passes: beside their memory traffic, on many threads, and beside an earlier release."""

import functools
import statistics
from collections.abc import Iterator

import numpy as np

import crfopt
from crfopt.compiler.arrays import Array
from crfopt.compiler.jit import compiled
from crfopt.kernels.rows import mix_row, prefetch_row
from crfopt.kernels.terms import PREFETCH_DISTANCE
from crfopt.model.model import engine_of
from crfopt.problems.crf.problem import ChainProblem
from crfopt.train.config import TrainConfig
from crfopt.train.loop import minimize
from crfopt.train.preparation import prepare
from experiments.benchmark.bench import Bench, Row, seconds

_PROJECTED_CORES = 16


def kernel(bench: Bench) -> Iterator[Row]:
    one, two = (
        prepare(bench.train, TrainConfig("basic", threads=threads)).problem for threads in (1, 2)
    )
    weights, out = minimize(one).weights, one.new_vector()
    pairs = [
        [seconds(functools.partial(each.loss_and_gradient, weights, out)) for each in (one, two)]
        for _ in range(3 * bench.repeats)
    ]
    single, double = np.median(pairs, axis=0)
    yield Row("Batch gradient, one thread", single)
    yield Row("Batch gradient, two threads", double, note=f"{single / double:.2f} times as fast")

    rounds = [[_traffic(one, out), _a_pass(one), _a_pass(two)] for _ in range(bench.repeats)]
    floor, single, double = np.median(rounds, axis=0)
    yield Row("Only reading and writing the rows that a pass touches, one thread", floor)
    yield Row("A pass of `auto`, one thread", single, note=f"{single / floor:.1f} times that")
    serial = min(max(2 * double / single - 1, 0), 1)  # by Amdahl's law
    note = (
        f"{single / double:.2f} times as fast, as if {serial:.0%} were serial; that projects to "
        f"{1 / (serial + (1 - serial) / _PROJECTED_CORES):.1f} times on {_PROJECTED_CORES} cores"
    )
    yield Row("A pass of `auto`, two threads", double, note=note)


def _a_pass(problem: ChainProblem) -> float:
    trace = minimize(problem, trace_objective=False).trace
    return float(np.median(np.diff([record.seconds for record in trace])))


def _traffic(problem: ChainProblem, weights: Array) -> float:
    states, starts = problem.encoded.states, problem.encoded.starts
    sentences = np.split(states.ids, states.starts[starts[1:-1]])
    order = np.random.default_rng(0).permutation(len(sentences))
    rows = np.concatenate([sentences[sentence] for sentence in order])
    times = [seconds(lambda: _touch(weights, rows, problem.width)) for _ in range(4)]
    return statistics.median(times[1:])


@compiled
def _touch(weights: Array, rows: Array, width: int) -> None:
    for at in range(len(rows)):
        prefetch_row(weights, rows[min(at + PREFETCH_DISTANCE, len(rows) - 1)] * width, width)
        row = rows[at] * width
        mix_row(weights, row, 0.5, weights, row, 0.5, width)


def threads(bench: Bench) -> Iterator[Row]:
    """More threads than cores show the result and the memory, but not the speed."""
    first = None
    for count in (1, 2) if bench.quick else (1, 2, 16, 64):
        run = bench.once("train", bench.train_file, "-o", bench.model, "--threads", count)
        weights = np.array(engine_of(crfopt.load(bench.model)).parts.weights)
        first = weights if first is None else first
        same = "the same" if np.array_equal(weights, first) else "other"
        note = f"{same} weights as on one; peak memory {run.peak_bytes / 1e6:.0f} MB"
        yield Row(f"`train --threads {count}`, whole process", run.seconds, note=note)


def release(bench: Bench) -> Iterator[Row]:
    """The two take turns, with a seed for each turn, after one that fills their caches."""
    if bench.release is None:
        return
    command, runs = ["train", bench.train_file, "-o", bench.model], []
    for seed in (0, *range(bench.repeats)):
        for python in (None, bench.release):
            run = bench.once(*command, "--seed", seed, python=python)
            runs.append((run.seconds, bench.f_score(bench.test)))
    ours, theirs = np.array(runs[2::2]), np.array(runs[3::2])
    now, then = np.median(ours[:, 0]), np.median(theirs[:, 0])
    note = (
        f"{then / now:.2f} times as fast as the earlier release, which takes {then:.2f} s; "
        f"mean F {ours[:, 1].mean():.2f} against {theirs[:, 1].mean():.2f}"
    )
    yield Row("`train` with no options, whole process", now, note=note)


def l1(bench: Bench) -> Iterator[Row]:
    """In turns with any earlier release, after short runs that fill their caches."""
    command, runs = [*bench.train_basic, "--c1", 0.5, "--c2", 0.00005], []
    pythons = [None, bench.release] if bench.release else [None]
    for limit in (["--passes", 30], *[[]] * bench.repeats):
        for python in pythons:
            run = bench.once(*command, *limit, python=python)
            runs.append((run.seconds, crfopt.load(bench.model).inspect(0)["objective"]))
    (now, ours), *earlier = np.median(np.reshape(runs, (-1, len(pythons), 2))[1:], axis=0)
    note = f"objective {ours:.1f}"
    for then, theirs in earlier:
        note += f"; the earlier release takes {then:.1f} s to reach {theirs:.1f}"
    yield Row("`train --template basic --c1 0.5 --c2 0.00005`, whole process", now, note=note)
