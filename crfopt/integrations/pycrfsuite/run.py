"""A training run as CRFsuite makes one, for `Trainer` and for sklearn-crfsuite's `CRF`."""

import contextlib
import dataclasses
import time
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from crfopt.features.dicts.table import DictTable
from crfopt.integrations.pycrfsuite.log import IterationLogger, TrainingLog
from crfopt.integrations.pycrfsuite.plan import Plan
from crfopt.labels.partial import allowed_by
from crfopt.model.model import Model
from crfopt.model.parts import Parts
from crfopt.storage import FilePath
from crfopt.train.config import TrainConfig
from crfopt.train.fitting import fit
from crfopt.train.task import Task
from crfopt.train.trace import Result


def run(
    tables: Callable[[], tuple[DictTable, DictTable | None]],
    plan: Plan,
    path: FilePath | None,
    log: TrainingLog,
    announce: Callable[[str, str], None],
) -> tuple[Model, Result]:
    """Train on the first table, score the second, and write CRFsuite's file to `path`.

    It fills in `log`, and announces each of python-crfsuite's events with a line of text.
    """
    began = time.perf_counter()
    announce("start", "")
    table, dev = tables()
    assert table.labels is not None
    labels = list(dict.fromkeys(label for each in allowed_by(table.labels) for label in each))
    handed = [table]  # so that `fit` holds the only reference, and can free it
    del table

    @contextlib.contextmanager
    def watcher(task: Task) -> Iterator[IterationLogger]:
        features, seconds = task.problem.layout.parameters, time.perf_counter() - began
        log.featgen_num_features, log.featgen_seconds = features, seconds
        announce("featgen_end", f"{features:,} features in {seconds:.2f} s\n")
        announce("prepared", "")
        yield IterationLogger(task, plan, dev, log, announce)

    options = ("optimizer", "settings", "passes", "c1", "c2", "seen_pairs")
    config = TrainConfig(**{name: getattr(plan, name) for name in options})
    parts, result = fit(handed.pop(), config, watcher=watcher, trace_objective=True)
    model = Model(_in_order(parts, labels))

    trained = time.perf_counter()
    log.training_seconds = trained - began - log.featgen_seconds
    announce("optimization_end", f"trained in {log.training_seconds:.2f} s\n")
    if path is not None:
        model.export(path, to="crfsuite")
    log.storing_seconds = time.perf_counter() - trained
    announce("end", "")
    return model, result


def _in_order(parts: Parts, labels: Sequence[str]) -> Parts:
    """With its states in that order, so that ties fall as they do in CRFsuite."""
    layout, first_transition = parts.layout, parts.layout.state_rows
    places = np.array([labels.index(state) for state in parts.tagset.states])
    row_places = np.append(np.arange(first_transition), first_transition + places)
    rows, columns = layout.cells(np.arange(layout.parameters))
    cells = row_places[rows] * layout.labels + places[columns]
    order = np.argsort(cells, kind="stable")
    assert parts.reads is not None
    return dataclasses.replace(
        parts,
        tagset=dataclasses.replace(parts.tagset, states=tuple(labels)),
        layout=layout if layout.is_dense else layout.keeping(cells[order]),
        weights=layout.pad(layout.unpad(parts.weights).ravel()[order]),
        reads=parts.reads[np.argsort(row_places) if layout.is_dense else order],
    )
