"""An optimizer's whole state on disk, from which a run continues as if it had never stopped."""

import contextlib
import dataclasses
import functools
from dataclasses import dataclass
from typing import Any

from crfopt.compiler.arrays import Array, copy
from crfopt.errors import error_at
from crfopt.features.templates.builtin import as_formerly, is_built_in
from crfopt.features.templates.template import Template
from crfopt.optimizers.base import Optimizer
from crfopt.optimizers.settings import migrated
from crfopt.problems.base import Problem
from crfopt.storage import FilePath, Format
from crfopt.train.config import TrainConfig
from crfopt.train.trace import Record

_FORMAT = Format("checkpoint", b"crfoptCP", version=3)
_BEST = "best_weights"


@dataclass(frozen=True)
class Checkpoint:
    """Where to save after each pass, and whether to begin from what is there.

    Args:
        path: The file.
        resume: Continue from the file, to exactly the weights of an unbroken run.
    """

    path: FilePath
    resume: bool = False
    _: dataclasses.KW_ONLY
    template: tuple[str | None, str] | None = None  # the name and text of a CRF's

    def check_replaceable(self) -> None:
        """Refuse to write over a file that is something else, such as a model."""
        with contextlib.suppress(OSError), open(self.path, "rb") as file:
            if file.read(len(_FORMAT.magic)) not in (_FORMAT.magic, b""):
                message = "this file is not a checkpoint, and would be overwritten; name another"
                raise error_at(self.path, None, f"{message} (to continue from a model, use --init)")

    def save(
        self, name: str, method: Optimizer[Any], trace: list[Record], best_weights: Array | None
    ) -> None:
        records = list(map(dataclasses.asdict, trace))
        meta: dict[str, Any] = {"run": _identity(name, method), "trace": records}
        meta |= {"former_features": self.has_former_features, "template": self.template}
        meta["former_scheme"] = self.has_former_scheme
        best = {} if best_weights is None else {_BEST: best_weights}
        _FORMAT.write(self.path, meta, method.snapshot() | best)

    @functools.cached_property
    def has_former_features(self) -> bool:
        """Whether the run to resume began in format 1, when built-in templates were otherwise."""
        return self._began_before("former_features")

    @functools.cached_property
    def has_former_scheme(self) -> bool:
        """Whether it began before format 3, when fewer labels were read as spans."""
        return self._began_before("former_scheme")

    def _began_before(self, key: str) -> bool:
        if not self.resume:
            return False
        meta, _ = _FORMAT.read(self.path)
        with _FORMAT.checking(self.path):
            return bool(meta.get(key, True))

    def resuming(self, config: TrainConfig) -> TrainConfig:
        """With the built-in template of the run to resume, whatever has become of it since."""
        if not self.resume or config.init:
            return config
        config = dataclasses.replace(config, resumes_former_scheme=self.has_former_scheme)
        if self.has_former_features:
            return dataclasses.replace(config, template=as_formerly(config.template))
        meta, _ = _FORMAT.read(self.path)
        with _FORMAT.checking(self.path):
            name, text = meta.get("template") or ("", "")
            saved = Template.parse(text, name) if is_built_in(name) else None
        reads_numbers = bool(saved and saved.numbers)
        return dataclasses.replace(config, resumed_template=saved, reads_numbers=reads_numbers)

    def settings(self, name: str, method: Optimizer[Any]) -> dict[str, Any]:
        """The settings of the run that wrote it, whatever the defaults have become since."""
        meta, _ = _FORMAT.read(self.path)
        with _FORMAT.checking(self.path):
            saved = _saved_identity(meta, method)
            return saved["settings"] if saved["optimizer"] == name else {}

    def load(self, name: str, method: Optimizer[Any]) -> tuple[list[Record], Array | None]:
        """Restore a started optimizer; returns the trace and the best weights by dev score."""
        meta, arrays = _FORMAT.read(self.path)
        with _FORMAT.checking(self.path):
            saved = _saved_identity(meta, method)
        for key, value in _identity(name, method).items():
            if saved.get(key) != value:
                change = "" if key == "data" else f" ({saved.get(key)}, and now {value})"
                raise error_at(
                    self.path,
                    None,
                    f"the checkpoint is from a run with other {key}{change}; "
                    "repeat that run's options, or leave out --resume to start again",
                )
        with _FORMAT.checking(self.path):
            trace = [Record(**record) for record in meta["trace"]]
            method.passes = trace[-1].passes
            method.restore(arrays)
            best = copy(arrays[_BEST].reshape(method.problem.size)) if _BEST in arrays else None
        return trace, best


def _saved_identity(meta: dict[str, Any], method: Optimizer[Any]) -> dict[str, Any]:
    run = dict(meta["run"])
    return run | {"settings": migrated(method.Settings, run["settings"])}


def _identity(name: str, method: Optimizer[Any]) -> dict[str, Any]:
    """All that must match for the state to make sense."""
    problem = method.problem
    return {
        "optimizer": name,
        "settings": dataclasses.asdict(method.settings),
        "seed": method.seed,
        "c1": problem.c1,
        "c2": problem.c2,
        "precision": problem.dtype.name,
        "data": _data_of(problem),
    }


def _data_of(problem: Problem) -> list[int]:
    return [problem.examples, problem.entries, problem.size, problem.fingerprint]
