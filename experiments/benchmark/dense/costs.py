"""The time and memory of `fit` on 60,000 tokens of 768 numbers, and the time of one pass.

    python -m experiments.benchmark.dense.costs [--only arrays dicts pass]

arrays, dicts  `fit` with no options, on arrays and on the same numbers in feature dicts;
               with --release, the dicts go to that crfopt
pass           a pass on one thread, beside its two matrix products in NumPy, in float32
"""

import argparse
import json
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from crfopt.optimize import chain_problem, minimize
from experiments import common
from experiments.benchmark.bench import add_release_option, seconds
from experiments.benchmark.dense import data

_TOKENS = 60_000
_TURNS = 5
_ONE_RUN = {"validate": False}  # or else a pass includes those of the runs that judge it
# A child's peak memory starts at its parent's, so it is started from a small process.
_LAUNCHER = "import subprocess, sys; sys.exit(subprocess.call(sys.argv[1:]))"


def _fits(sets: Sequence[data.Sentences], forms: list[str], release: Path | None) -> str:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "sentences.pickle")
        path.write_bytes(pickle.dumps([tuple(each) for each in sets]))
        for form in forms:
            python = [release, "-I"] if release and form == "dicts" else [sys.executable]
            command = [*python, Path(__file__).with_name("_fit.py"), path, form]
            output = subprocess.check_output([sys.executable, "-c", _LAUNCHER, *command])
            *costs, score = json.loads(output)
            rows.append([form, *costs, f"{score:.2f}"])
    return common.markdown_table(["Given as", "fit, s", "Added MB", "score, s", "F"], rows)


def _passes(train: data.Sentences) -> str:
    problem, _ = chain_problem(tuple(train), threads=1)
    solution = minimize(problem, settings=_ONE_RUN).weights
    numbers, gradient = np.concatenate(train.arrays, dtype=np.float32), problem.new_vector()
    weights = np.ones((numbers.shape[1], problem.columns), np.float32)

    def pass_of_auto() -> float:
        last = minimize(problem, settings=_ONE_RUN).trace[-1]
        return last.seconds / last.passes

    jobs = {
        "the two products": lambda: seconds(lambda: numbers.T @ (numbers @ weights)),
        "a batch gradient": lambda: seconds(lambda: problem.loss_and_gradient(solution, gradient)),
        "a pass of auto": pass_of_auto,
    }
    with threadpool_limits(1):
        times = np.median([[job() for job in jobs.values()] for _ in range(_TURNS)], axis=0)
    rows = zip(jobs, (1000 * times).tolist(), (times / times[0]).tolist(), strict=True)
    return common.markdown_table([f"{problem.columns} states", "ms", "Ratio"], rows)


def _measure(arguments: argparse.Namespace) -> None:
    train, _ = sets = data.load(arguments, _TOKENS)
    tokens, size = sum(map(len, train.arrays)), sum(array.nbytes for array in train.arrays)
    width, dtype = train.arrays[0].shape[1], train.arrays[0].dtype
    paragraphs = [f"{tokens:,} tokens of {width} numbers, {size / 1e6:.0f} MB in {dtype}"]
    if forms := [name for name in arguments.only if name != "pass"]:
        paragraphs.append(_fits(sets, forms, arguments.release))
    if "pass" in arguments.only:
        paragraphs.append(_passes(train))
    common.report(arguments.out / "dense-costs.md", *paragraphs)


def main(argv: Sequence[str] | None = None) -> None:
    parser, parts = data.new_parser(__doc__), ["arrays", "dicts", "pass"]
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    add_release_option(parser)
    common.run(parser, _measure, argv)


if __name__ == "__main__":
    main()
