"""python-crfsuite's Trainer."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from crfopt.errors import CrfoptError
from crfopt.features.dicts.table import DictTable, TableBuilder
from crfopt.integrations.pycrfsuite.items import ItemSequence, decoded
from crfopt.integrations.pycrfsuite.parameters import (
    PARAMETERS,
    algorithm_named,
    as_arguments,
    defaults_of,
)
from crfopt.storage import FilePath, check_writable
from crfopt.tables.from_lists import labels_of

if TYPE_CHECKING:
    from crfopt.integrations.pycrfsuite.log import LogParser


class BaseTrainer:
    """Collects labelled sequences, and trains a model file in CRFsuite's format.

    Args:
        algorithm: As for `select`; by default "lbfgs".
        params: The algorithm's parameters, as for `set_params`.
        verbose: Print the log of training.
    """

    logparser: LogParser  # once `train` has begun

    def __new__(cls, *arguments: Any, **options: Any) -> Any:
        self = super().__new__(cls)  # python-crfsuite's subclasses need not call `__init__`
        self.verbose = False
        BaseTrainer.select(self, "lbfgs")
        BaseTrainer.clear(self)
        return self

    def __init__(
        self,
        algorithm: str | None = None,
        params: Mapping[str, Any] | None = None,
        verbose: bool = True,
    ) -> None:
        if algorithm is not None:
            self.select(algorithm)
        self.set_params(params or {})
        self.verbose = verbose

    def append(self, xseq: Iterable[Any], yseq: Iterable[str | bytes], group: int = 0) -> None:
        """Add a copy of a sequence and its labels. `train` can hold one group out."""
        items = xseq if isinstance(xseq, list | ItemSequence) else ItemSequence(xseq)
        labels = list(map(decoded, yseq))
        place = f"sentence {len(self._groups)}"
        if len(labels) != len(items):
            raise CrfoptError(f"{place} has {len(items)} items, but {len(labels)} labels")
        for label in labels:
            if not isinstance(label, str):
                raise CrfoptError(f"{place}: a label must be a string, not {label!r:.60}")
        self._sentences.append(items)
        self._labellings.append(labels)
        self._groups.append(group)

    def clear(self) -> None:
        """Forget the sequences."""
        self._sentences = TableBuilder(cuts_at_nul=True)
        self._labellings: list[list[str]] = []
        self._groups: list[int] = []

    def select(self, algorithm: str, type: str = "crf1d") -> None:
        """Choose auto, lbfgs, l2sgd, ap, pa or arow, with its default parameters."""
        if type != "crf1d":
            raise CrfoptError(f"there is no model type {type!r}; give crf1d")
        self._algorithm = algorithm_named(algorithm)
        self._values = defaults_of(self._algorithm)

    def params(self) -> list[str]:
        """The names of the algorithm's parameters."""
        return list(self._values)

    def get(self, name: str) -> Any:
        """The value of a parameter. An unknown name raises `CrfoptError`."""
        return self._values[self._known(name)]

    def get_params(self) -> dict[str, Any]:
        """The values of all the parameters, by name."""
        return dict(self._values)

    def set(self, name: str, value: Any) -> None:
        """Set a parameter. An unknown name or a bad value raises `CrfoptError`."""
        name = self._known(name)
        self._values[name] = PARAMETERS[name].parse(name, value)

    def set_params(self, params: Mapping[str, Any]) -> None:
        """`set` each parameter of a dict."""
        for name, value in params.items():
            self.set(name, value)

    def help(self, name: str) -> str:
        """What a parameter means."""
        return PARAMETERS[self._known(name)].help

    def message(self, message: str) -> None:
        """Receives the log, a piece at a time."""
        if self.verbose:
            print(message, end="", flush=True)

    def train(self, model: FilePath | bytes, holdout: int = -1) -> None:
        """Write a model to that path, unless it is empty. The group `holdout` is only scored."""
        # Programs that only tag start without these.
        from crfopt.integrations.pycrfsuite.log import LogParser
        from crfopt.integrations.pycrfsuite.plan import plan_for
        from crfopt.integrations.pycrfsuite.run import run
        from crfopt.train.trace import Status

        plan, path = plan_for(self._arguments()), os.fsdecode(model) or None
        if path is not None:
            check_writable(path)
        self.logparser = log = LogParser()

        def announce(event: str, text: str) -> None:
            log.expect(event)
            self.message(text)

        _, result = run(lambda: self._tables(holdout), plan, path, log, announce)
        if result.status is Status.INTERRUPTED:
            raise KeyboardInterrupt

    def _known(self, name: str) -> str:
        if (name := decoded(name)) not in self._values:
            names = ", ".join(self._values)
            raise CrfoptError(f"{self._algorithm} has no parameter {name}; choose from {names}")
        return name

    def _arguments(self) -> dict[str, Any]:
        """What differs from the defaults, under sklearn-crfsuite's names."""
        defaults = defaults_of(self._algorithm)
        changed = {name: value for name, value in self._values.items() if value != defaults[name]}
        return {"algorithm": self._algorithm, **as_arguments(changed)}

    def _tables(self, holdout: int) -> tuple[DictTable, DictTable | None]:
        whole = self._sentences.table()
        held = np.array([group == holdout >= 0 for group in self._groups], bool)

        def part(wanted: Any) -> DictTable:
            table = whole if wanted.all() else whole.where(wanted)
            y = [self._labellings[index] for index in np.flatnonzero(wanted)]
            return dataclasses.replace(table, labels=labels_of(y, map(len, y)))

        return part(~held), part(held) if held.any() else None


class Trainer(BaseTrainer):
    """A `BaseTrainer` that, if `verbose`, calls an `on_` method for each event of training."""

    logparser: Any = None

    def message(self, message: str) -> None:
        """Pass a piece of the log to `logparser`, and on to its event's method."""
        event = self.logparser.feed(message)
        if self.verbose and event is not None:
            details = [self.logparser.last_iteration] if event == "iteration" else []
            getattr(self, f"on_{event}")(self.logparser.last_log, *details)

    def on_start(self, log: str) -> None:
        """Print the event's log. These methods do the same for their events:

        `on_featgen_end`, `on_prepared`, `on_prepare_error`, `on_optimization_end` and `on_end`.
        """
        print(log, end="", flush=True)

    on_featgen_end = on_prepared = on_prepare_error = on_optimization_end = on_end = on_start

    def on_iteration(self, log: str, info: Any) -> None:
        """Print an iteration's log; `info` has its figures. `on_featgen_progress` is the same."""
        print(log, end="", flush=True)

    on_featgen_progress = on_iteration
