"""CoNLL-2000 on a Dask cluster of two worker processes, beside one process with one thread.

    python -m experiments.benchmark.scale_cluster

It compares the results, measures what a pass costs, and projects from that to larger clusters.
Bytes are counted on the loopback interface, so nothing else should be using it.
"""

import argparse
import contextlib
import math
import time
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import psutil
from distributed import Client, LocalCluster

from crfopt.integrations.dask.cluster import Cluster
from crfopt.integrations.dask.task import prepare_on
from crfopt.io.corpora import load_corpus
from crfopt.tables.table import Table
from crfopt.train.config import TrainConfig
from crfopt.train.preparation import prepare
from crfopt.train.task import Task
from experiments import common

WORKERS = 2
MANY_SHARDS = 10
_NETWORKS = {"1 Gbit/s": 1.25e8, "10 Gbit/s": 1.25e9}  # bytes a second
_LARGE_MODEL = 1 << 28  # bytes
_OPTIONS: dict[str, dict[str, Any]] = {"lbfgs": {"template": "basic", "min_count": 3}, "auto": {}}
_TIMED_PASSES = 6


class Cost(NamedTuple):
    """Of the median pass, with its objective."""

    seconds: float
    sent: float


@contextlib.contextmanager
def local_cluster(workers: int = WORKERS) -> Iterator[Client]:
    """A scheduler and worker processes that listen on the loopback interface alone."""
    cluster = LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        memory_limit=0,
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    )
    with cluster, Client(cluster, set_as_default=False) as client:
        yield client


def with_shards(client: Client, shards: int) -> Cluster:
    """The workers take several shards each, and give the result of so many workers."""
    cluster = Cluster(client)
    cluster.workers = [cluster.workers[shard % len(cluster.workers)] for shard in range(shards)]
    return cluster


def outcome(task: Task, test: Table, optimizer: str, quick: bool) -> list[object]:
    """The passes, the objective and the test F, as means over the seeds."""
    seeds, passes = (1, None) if optimizer == "lbfgs" else (1, 2) if quick else (3, None)
    results = [task.train(optimizer, passes=passes, seed=seed)[1] for seed in range(seeds)]
    score = task.scorer(test)
    figures = [(each.passes, each.objective, 100 * score(each.weights)) for each in results]
    made, objective, f_score = np.mean(figures, axis=0)
    return [round(made), f"{objective:.2f}", f"{f_score:.2f}"]


def cost(task: Task, optimizer: str) -> Cost:
    marks = []

    def mark(record: object, weights: object) -> None:
        counters = psutil.net_io_counters(pernic=True)
        sent = sum(each.bytes_sent for name, each in counters.items() if name in ("lo", "lo0"))
        marks.append((time.perf_counter(), sent))

    task.train(optimizer, passes=_TIMED_PASSES, callback=mark)
    return Cost(*np.median(np.diff(marks, axis=0), axis=0).tolist())


def hops(optimizer: str, workers: int) -> int:
    """Transfers of a vector that must follow one another in a pass.

    Going out, it passes through the scheduler to one worker and down a tree; the sum comes back
    the same way. `auto` also sends the mean of its weights out, for the objective.
    """
    return (3 if optimizer == "auto" else 2) * (2 + math.ceil(math.log2(workers)))


def projection(
    optimizer: str, alone: Cost, shared: Cost, tokens: int, vector: int
) -> list[list[Any]]:
    """Millions of tokens at which a cluster beats one core, and has half of its ideal speed."""
    software = (
        max(0.0, shared.seconds - alone.seconds / WORKERS) / hops(optimizer, WORKERS) / vector
    )
    rows = []
    for size in (vector, _LARGE_MODEL):
        for network, speed in _NETWORKS.items():
            cells = []
            for workers in (10, 100):
                waiting = hops(optimizer, workers) * size * (software + 1 / speed)
                millions = waiting / (alone.seconds / tokens) / 1e6
                cells += [millions / (1 - 1 / workers), millions * workers]
            rows.append([optimizer, size / 1e6, network, *(float(f"{c:.2g}") for c in cells)])
    return rows


def experiment(arguments: argparse.Namespace) -> None:
    train, test = load_corpus("sample" if arguments.quick else "conll2000")
    results, costs, projected = [], [], []
    with local_cluster() as client:
        for optimizer, options in _OPTIONS.items():
            options = options | {"c2": 10.0} if arguments.quick else options  # to converge soon
            here = prepare(train, TrainConfig(**options, threads=1))
            there = prepare_on(Cluster(client), train, TrainConfig(**options))
            if arguments.only != "costs":
                tasks = {"one process": here, f"{WORKERS} workers": there}
                if optimizer == "auto":
                    many = with_shards(client, MANY_SHARDS)
                    tasks[f"{MANY_SHARDS} shards"] = prepare_on(many, train, TrainConfig(**options))
                for place, task in tasks.items():
                    results.append(
                        [optimizer, place, *outcome(task, test, optimizer, arguments.quick)]
                    )
            if arguments.only != "results":
                alone, shared = cost(here, optimizer), cost(there, optimizer)
                vector = here.problem.size * here.problem.dtype.itemsize
                seconds = alone.seconds, shared.seconds
                costs.append([optimizer, vector / 1e6, *seconds, shared.sent / 1e6])
                projected += projection(optimizer, alone, shared, train.tokens, vector)

    points = [f"{k} workers: {point}" for k in (10, 100) for point in ("even", "half speed")]
    tables = (
        (["Optimizer", "Where", "Passes", "Objective", "Test F"], results),
        (["Optimizer", "Weights, MB", "Compute, s", "On the cluster, s", "Sent, MB"], costs),
        (["Optimizer", "Weights, MB", "Network", *points], projected),
    )
    titles = "Results:", "A pass:", "A projection, not a measurement, in millions of tokens:"
    sections = (
        f"{title}\n\n{common.markdown_table(*table)}"
        for title, table in zip(titles, tables, strict=True)
        if table[1]
    )
    common.report(arguments.out / "scale_cluster.md", *sections)


def main(argv: Sequence[str] | None = None) -> None:
    parser = common.new_parser(__doc__)
    parser.add_argument(
        "--only", choices=["results", "costs"], help="the costs need an idle machine"
    )
    common.run(parser, experiment, argv)


if __name__ == "__main__":
    main()
