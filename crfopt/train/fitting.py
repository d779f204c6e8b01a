"""From labelled sentences to a model: the one route of the commands and the estimators."""

import contextlib
from collections.abc import Callable
from typing import Any

from crfopt.compiler.arrays import Array
from crfopt.features.dicts.table import DictTable
from crfopt.model.model import Model
from crfopt.tables.table import Table
from crfopt.train.checkpoint import Checkpoint
from crfopt.train.config import Shaping, Solving
from crfopt.train.preparation import prepare
from crfopt.train.task import Task
from crfopt.train.trace import Record, Result

Callback = Callable[[Record, Array], bool | None]
Watcher = Callable[[Task], contextlib.AbstractContextManager[Callback | None]]


def fit(
    corpus: Any,
    shaping: Shaping,
    solving: Solving,
    *,
    dev: Table | DictTable | None = None,
    preparer: Callable[[Any, Shaping], Task] = prepare,
    watcher: Watcher | None = None,
    checkpoint: Checkpoint | None = None,
    trace_objective: bool = False,
) -> tuple[Model, Result]:
    """Train on a table, or on whatever else `preparer` takes, such as files on a cluster.

    `watcher` is entered once the features are known, and gives the callback for each pass.
    """
    task = preparer(corpus, shaping)
    del corpus  # its memory is free now, unless the caller holds on to it
    with watcher(task) if watcher else contextlib.nullcontext() as callback:
        return task.train(
            **vars(solving),
            dev=dev,
            callback=callback,
            checkpoint=checkpoint,
            trace_objective=trace_objective,
        )
