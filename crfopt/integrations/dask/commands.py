"""`crfopt train` and `crfopt tag` on a cluster, for Python."""

import dataclasses
import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from crfopt.errors import CrfoptError
from crfopt.features.templates.builtin import resolved
from crfopt.integrations.dask.cluster import Cluster
from crfopt.integrations.dask.shards import Files
from crfopt.integrations.dask.task import check_supported, prepare_on
from crfopt.io.decoding import Source
from crfopt.io.options import ReadOptions
from crfopt.io.reader import read_table
from crfopt.model.model import Model, engine_of
from crfopt.model.reading import blocks_for
from crfopt.train.arguments import check_budget, check_kind
from crfopt.train.config import Shaping, Solving
from crfopt.train.fitting import fit
from crfopt.train.inputs import reading_for
from crfopt.train.preparation import check_options
from crfopt.train.trace import Status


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
    reading = ReadOptions(**{name: options.pop(name, None) for name in ReadOptions.names()})
    shaping = Shaping.exactly(options)
    check_options(shaping)
    shaping = dataclasses.replace(shaping, template=resolved(shaping.template, reading.encoding))
    reading = reading_for(shaping.template, reading)
    check_supported(optimizer, shaping)
    dev_table = None if dev is None else read_table([dev], reading)
    model, result = fit(
        Files.of(paths, reading),
        shaping,
        Solving(optimizer, settings, passes, tol, seed),
        dev=dev_table,
        preparer=functools.partial(prepare_on, Cluster(client)),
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
    if unknown := sorted(reading.keys() - ReadOptions.names()):
        raise CrfoptError(f"there is no option {unknown[0]!r}; see those of crfopt.read_conll")
    files = Files.of(paths, ReadOptions(**reading, tagging=True))
    work = functools.partial(_labels, model, files.options, well_formed)
    return Cluster(client).in_order(work, files.paths)


def _labels(model: Model, reading: ReadOptions, well_formed: bool, path: str) -> list[list[str]]:
    labels = []
    for block in blocks_for(engine_of(model).parts, path, reading):
        labels += engine_of(model).tag(block.table, 1, well_formed).by_sentence(block.table.starts)
    return labels
