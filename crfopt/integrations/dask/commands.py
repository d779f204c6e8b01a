"""`crfopt train` and `crfopt tag` on a cluster, for Python."""

import functools
from collections.abc import Iterator, Sequence
from typing import Any

from crfopt.errors import CrfoptError
from crfopt.integrations.dask.cluster import Cluster
from crfopt.integrations.dask.shards import Files
from crfopt.integrations.dask.task import check_supported, prepare_on
from crfopt.io.decoding import Source
from crfopt.io.options import ReadOptions
from crfopt.io.reader import read_table
from crfopt.model.model import Model, engine_of
from crfopt.model.reading import blocks_for
from crfopt.train.arguments import check_kind
from crfopt.train.config import TrainConfig
from crfopt.train.fitting import fit_to_the_end
from crfopt.train.inputs import reading_for
from crfopt.train.sources import with_files_read


def train(
    client: Any, paths: Source | Sequence[Source], *, dev: Source | None = None, **options: Any
) -> Model:
    """Train on labelled files that the workers of a cluster read for themselves.

    Args:
        client: A `distributed.Client`.
        paths: One file or several, which every worker sees under the same paths.
        dev: A file whose score stops the training.
        **options: The parameters of `crfopt.CRF`, and the keywords of `crfopt.read_conll`.

    Returns:
        A `Model`.

    Raises:
        CrfoptError: The data is bad, an option cannot run on a cluster, or there are no workers.
    """
    reading = ReadOptions(**{name: options.pop(name, None) for name in ReadOptions.names()})
    check_supported(config := TrainConfig.of(options))
    config = with_files_read(config, reading.encoding)
    reading = reading_for(config, reading)
    dev_table = None if dev is None else read_table([dev], reading)
    preparer = functools.partial(prepare_on, Cluster(client))
    parts, _ = fit_to_the_end(Files.of(paths, reading), config, dev=dev_table, preparer=preparer)
    return Model(parts)


def tag(
    client: Any,
    model: Model,
    paths: Source | Sequence[Source],
    *,
    well_formed: bool = False,
    **reading: Any,
) -> Iterator[list[list[str]]]:
    """Tag files on a cluster, a whole file on a worker.

    Args:
        client: A `distributed.Client`.
        model: A `Model`.
        paths: One file or several, which every worker sees under the same paths.
        well_formed: As for `Model.predict`.
        **reading: The keywords of `crfopt.read_conll`.

    Returns:
        An iterator that gives, for each file in turn, the labels of its sentences.

    Raises:
        CrfoptError: A file is bad, or there are no workers.
    """
    check_kind("model", model, Model, "a crfopt.Model, as crfopt.load returns")
    if unknown := sorted(reading.keys() - ReadOptions.names()):
        raise CrfoptError(f"there is no option {unknown[0]!r}; see those of crfopt.read_conll")
    files = Files.of(paths, ReadOptions(**reading, tagging=True))
    work = functools.partial(_labels, model, files.options, well_formed)
    return Cluster(client).in_order(work, files.paths)


def _labels(model: Model, reading: ReadOptions, well_formed: bool, path: str) -> list[list[str]]:
    engine, labels = engine_of(model), []
    for block in blocks_for(engine.parts, path, reading):
        labels += engine.tag(block.table, 1, well_formed).by_sentence(block.table.starts)
    return labels
