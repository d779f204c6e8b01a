"""From labelled sentences to a model: the one route of the commands and the estimators."""

import contextlib
import dataclasses
from collections.abc import Callable
from typing import Any

from crfopt.compiler.arrays import Array
from crfopt.features.dicts.table import DictTable
from crfopt.features.templates.extractor import TemplateExtractor
from crfopt.model.parts import Parts
from crfopt.tables.table import Table
from crfopt.train.checkpoint import Checkpoint
from crfopt.train.config import SOLVER, TrainConfig
from crfopt.train.preparation import prepare
from crfopt.train.task import Task
from crfopt.train.trace import Record, Result, Status

Callback = Callable[[Record, Array], bool | None]
Watcher = Callable[[Task], contextlib.AbstractContextManager[Callback | None]]


def fit(
    corpus: Any,
    config: TrainConfig,
    *,
    dev: Table | DictTable | None = None,
    preparer: Callable[[Any, TrainConfig], Task] = prepare,
    watcher: Watcher | None = None,
    checkpoint: Checkpoint | None = None,
    trace_objective: bool = False,
) -> tuple[Parts, Result]:
    """Train on a table, or on whatever else `preparer` takes, such as files on a cluster.

    `watcher` is entered once the features are known, and gives the callback for each pass.
    """
    task = preparer(corpus, config)
    if checkpoint and isinstance(task.extractor, TemplateExtractor):
        template = task.settings["template"], task.extractor.template.text
        checkpoint = dataclasses.replace(checkpoint, template=template)
    del corpus  # its memory is free now, unless the caller holds on to it
    with watcher(task) if watcher else contextlib.nullcontext() as callback:
        return task.train(
            **{name: getattr(config, name) for name in SOLVER},
            dev=dev,
            callback=callback,
            checkpoint=checkpoint,
            trace_objective=trace_objective,
        )


def fit_to_the_end(corpus: Any, config: TrainConfig, **details: Any) -> tuple[Parts, Result]:
    """`fit`, where half a training must not pass for a whole one: Ctrl-C is raised."""
    parts, result = fit(corpus, config, **details)
    if result.status is Status.INTERRUPTED:
        raise KeyboardInterrupt
    return parts, result
