"""From labelled sentences to a problem for the optimizers, and from weights to a model."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from crfopt import __version__
from crfopt.data import schemes
from crfopt.data.table import Column, Table
from crfopt.errors import CrfoptError
from crfopt.features.builtin import choose_template
from crfopt.features.encoder import TemplateEncoder
from crfopt.kernels.arrays import Array, frozen
from crfopt.kernels.layout import Layout
from crfopt.kernels.threads import available_cores
from crfopt.metrics import quick_score
from crfopt.model.decoder import Decoder
from crfopt.model.model import Model
from crfopt.model.parts import Parts, Tagset
from crfopt.optimizers import optimizer_class
from crfopt.problems.chain import ChainProblem
from crfopt.problems.chain_routines import Gold
from crfopt.training.checkpoint import Checkpoint
from crfopt.training.loop import minimize
from crfopt.training.trace import Record, Result

DEFAULT_C2 = 0.5


@dataclass(frozen=True)
class Task:
    encoder: TemplateEncoder
    tagset: Tagset
    problem: ChainProblem
    settings: Mapping[str, Any]  # those that shaped the problem, for the model's record
    penalty_given: bool  # rather than left to the defaults

    def scorer(self, table: Table) -> Callable[[Array], float]:
        """The F (or accuracy) of any weights on labelled sentences, which are encoded once."""
        encoded, gold, tagset = self.encoder.encode(table), table.labels, self.tagset
        assert gold is not None

        def score(weights: Array) -> float:
            decoder = Decoder(self.problem.layout, frozen(weights))
            grammar = decoder.grammar(tagset.allowed_moves() if tagset.recoded else None)
            path = decoder.best(encoded, grammar, self.problem.threads)
            return quick_score(gold, tagset.answer(path, table.starts), table.starts)

        return score

    def train(
        self,
        optimizer: str = "auto",
        settings: Mapping[str, Any] | None = None,
        *,
        passes: int | None = None,
        tol: float | None = None,
        seed: int = 0,
        dev: Table | None = None,
        callback: Callable[[Record, Array], bool | None] | None = None,
        checkpoint: Checkpoint | None = None,
    ) -> tuple[Model, Result]:
        """Run an optimizer as `minimize` does. An interrupted run yields its best model too."""
        if self.penalty_given and not optimizer_class(optimizer).minimizes_objective:
            raise CrfoptError(f"{optimizer} applies no penalty; leave out c1 and c2")
        result = minimize(
            self.problem,
            optimizer,
            settings,
            passes=passes,
            tol=tol,
            seed=seed,
            dev_score=None if dev is None else self.scorer(dev),
            callback=callback,
            checkpoint=checkpoint,
        )
        training = {
            **self.settings,
            "optimizer": optimizer,
            "set": {key: str(value) for key, value in (settings or {}).items()},
            "tol": None if tol is None else float(tol),
            "seed": int(seed),
            "passes": result.passes,
            "objective": result.objective,
            "stopped": result.status.value,
            "crfopt": __version__,
        }
        parts = Parts(self.encoder, self.tagset, self.problem.layout, result.weights, training)
        return Model(parts), result


def prepare(
    table: Table,
    template: str | os.PathLike[str] | None = None,
    *,
    min_count: int = 1,
    c1: float | None = None,
    c2: float | None = None,
    iobes: bool | None = None,
    dtype: str = "float32",
    threads: int | None = None,
) -> Task:
    """Extract a table's features. `iobes` recodes span labels; None leaves it to the template."""
    assert table.labels is not None
    choice = choose_template(template, table)
    tagset, gold = _encode_labels(table.labels, table.starts, iobes, choice.iobes)
    blank = TemplateEncoder.blank(choice.template, len(table.columns))
    encoder, encoded = blank.learn(table, min_count)
    layout = Layout.dense(
        len(tagset.states), len(encoder.states), len(encoder.transitions), blank.shares_transitions
    )
    if layout.rows == 0:
        raise CrfoptError(f"no attribute occurs {min_count} times or more; lower --min-count")
    problem = ChainProblem(
        layout,
        encoded,
        Gold(gold),
        c1=c1 or 0.0,
        c2=DEFAULT_C2 if c2 is None else c2,
        dtype=dtype,
        threads=threads or available_cores(),
    )
    settings = {
        "template": os.path.basename(choice.template.source),
        "min_count": int(min_count),
        "c1": problem.c1,
        "c2": problem.c2,
        "dtype": problem.dtype.name,
        "threads": problem.threads,
    }
    return Task(encoder, tagset, problem, settings, penalty_given=bool(c1 or c2))


def _encode_labels(
    labels: Column, starts: Array, iobes: bool | None, by_default: bool
) -> tuple[Tagset, Array]:
    """The chain's states in sorted order, and each token's."""
    recoded = schemes.to_iobes(labels, starts) if iobes or (iobes is None and by_default) else None
    if iobes and not recoded:
        raise CrfoptError("the labels do not mark spans in a known scheme; leave out --iobes")
    labels, scheme = recoded or (labels, schemes.detect_scheme(labels, starts))
    states = tuple(sorted(labels.values))
    place = {state: index for index, state in enumerate(states)}
    renumbered = np.array([place[value] for value in labels.values], np.int32)
    return Tagset(states, scheme, recoded is not None), renumbered[labels.codes]
