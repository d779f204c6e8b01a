"""What a step of olbfgs costs beside its two gradients, in readings of its stored vectors.

The two gradients are timed alone, on the same batches, and taken off. A reading is the fastest
sweep we can write over as many numbers as the pairs hold. It is timed twice: on numbers that come
from main memory, and on the pairs themselves again and again, which a large cache may then hold.
"""

import argparse
import statistics
import time
from collections.abc import Callable, Sequence

import numpy as np

from crfopt.compiler.arrays import LANES, Array, zeros
from crfopt.compiler.jit import compiled
from crfopt.compiler.vector import load, splat, total
from crfopt.io.corpora import load_corpus
from crfopt.optimizers.shared.mean_form import add_mean, even_batches
from crfopt.problems.oracle import Oracle
from crfopt.train.config import TrainConfig
from crfopt.train.loop import choose_optimizer
from crfopt.train.preparation import prepare
from experiments import common

STEPS, ROUNDS = 100, 7
BEYOND_ANY_CACHE = 1 << 30  # bytes


@compiled
def read(pairs: Array) -> float:
    """Sum a (count, 2, d) array, a pair's two vectors side by side."""
    first = second = splat(pairs, 0.0)
    for pair in pairs:
        for at in range(0, pairs.shape[2], LANES):
            first += load(pair[0], at)
            second += load(pair[1], at)
    return total(first + second)


@compiled
def two_gradients(oracle: Oracle, examples: Array, starts: Array, at: Array, out: Array) -> None:
    for k in range(len(starts) - 1):
        for target in out:
            batch = examples[starts[k] : starts[k + 1]]
            add_mean(oracle, batch, at, at, oracle.terms.residuals, 1.0, target)


def seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def measure(corpus: str, far_bytes: int) -> list[object]:
    problem = prepare(load_corpus(corpus)[0], TrainConfig("basic", min_count=3, threads=1)).problem
    method = choose_optimizer(problem, "olbfgs", {}, seed=0)
    method.start(problem.new_vector())
    examples = np.resize(method.shuffled(), STEPS * method.batch)
    starts, state = even_batches(len(examples), method.batch), method.state
    stored = state.pairs.vectors
    far = zeros((-(-far_bytes // stored.nbytes), *stored.shape), problem.dtype)
    far[...] = 1.0  # untouched pages would all be one cached page of zeros
    sums = zeros(stored.shape[1:], problem.dtype)

    jobs: list[Callable[[], object]] = [
        lambda: method.visit(examples),
        lambda: two_gradients(method.gradients, examples, starts, state.weights, sums),
        lambda: [read(far[k % len(far)]) for k in range(STEPS)],
        lambda: [read(stored) for _ in range(STEPS)],
    ]
    rounds = [[seconds(job) for job in jobs] for _ in range(1 + ROUNDS)][1:]  # the first compiles
    step, gradients, memory, cache = (
        1e3 * statistics.median(times) / STEPS for times in zip(*rounds, strict=True)
    )
    rest = step - gradients
    sizes = [corpus, method.batch, stored.nbytes / 1e6]
    return [*sizes, gradients, rest, memory, rest / memory, cache, rest / cache]


def experiment(arguments: argparse.Namespace) -> None:
    if arguments.quick:
        rows = [measure("sample", far_bytes=1)]
    else:
        rows = [measure(corpus, BEYOND_ANY_CACHE) for corpus in ("conll2000-np", "conll2000")]
    header = ["Corpus", "Batch", "Stored MB", "Two gradients", "Rest of the step"]
    header += ["Reading from memory", "Ratio", "Reading repeatedly", "Ratio"]
    common.report(
        arguments.out / "olbfgs-step.md",
        f"Milliseconds, on one thread: medians of {ROUNDS} rounds of {STEPS} steps.",
        common.markdown_table(header, rows),
    )


def main(argv: Sequence[str] | None = None) -> None:
    common.run(common.new_parser(__doc__), experiment, argv)


if __name__ == "__main__":
    main()
