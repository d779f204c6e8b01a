"""`crfopt train` and `crfopt tag` on a cluster, for Python."""

import dataclasses
import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from crfopt.data.options import ReadOptions
from crfopt.data.reader import read_blocks, read_table
from crfopt.data.text import Source
from crfopt.integrations.dask.cluster import Cluster
from crfopt.integrations.dask.shards import Files
from crfopt.integrations.dask.task import check_supported, prepare_on
from crfopt.model.model import Model
from crfopt.task.arguments import check_budget, check_kind
from crfopt.training.trace import Status


def train(
    client: Any,
    paths: Source | Sequence[Source],
    *,
    optimizer: str = "auto",
    settings: Mapping[str, Any] | None = None,
    passes: int | None = None,
    tol: float | None = None,
    seed: int = 0,
    dev: Source | None = None,
    **options: Any,
) -> Model:
    """Train on labelled files that the workers of a `distributed.Client` read for themselves.

    The keywords are the parameters of `crfopt.CRF` and of `crfopt.read_conll`, and a `dev` file.
    """
    check_budget(optimizer, settings, passes, tol, seed)
    check_supported(optimizer, **options)
    names = [field.name for field in dataclasses.fields(ReadOptions)]
    reading = ReadOptions(**{name: options.pop(name, None) for name in names})
    dev_table = None if dev is None else read_table([dev], reading)
    task = prepare_on(Cluster(client), Files.of(paths, reading), **options)
    model, result = task.train(
        optimizer, settings, passes=passes, tol=tol, seed=seed, dev=dev_table
    )
    if result.status is Status.INTERRUPTED:
        raise KeyboardInterrupt
    return model


def tag(
    client: Any,
    model: Model,
    paths: Source | Sequence[Source],
    *,
    well_formed: bool = False,
    **reading: Any,
) -> Iterator[list[list[str]]]:
    """For each file in turn, its sentences' labels. `reading` is as for `crfopt.read_conll`."""
    check_kind("model", model, Model, "a crfopt.Model, as crfopt.load returns")
    files = Files.of(paths, ReadOptions(**reading))
    work = functools.partial(_labels, model, files.options, well_formed)
    return Cluster(client).in_order(work, files.paths)


def _labels(model: Model, reading: ReadOptions, well_formed: bool, path: str) -> list[list[str]]:
    labels = []
    for block in read_blocks(path, reading, inputs=model._parts.encoder.inputs):
        labels += model._tag(block.table, 1, well_formed).by_sentence(block.table.starts)
    return labels
