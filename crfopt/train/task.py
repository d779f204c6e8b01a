"""A problem that is ready to be solved, and what turns its solution into a model."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from crfopt.columns.checks import unlearnt_labels
from crfopt.compiler.arrays import Array, frozen
from crfopt.errors import CrfoptError, warn
from crfopt.evaluation.metrics import quick_score, scoring_scheme
from crfopt.evaluation.overlap import warn_if_seen
from crfopt.features.dicts.table import DictTable
from crfopt.features.templates.extractor import Extractor, TemplateExtractor
from crfopt.labels.partial import PartialColumn, with_partial_labels
from crfopt.model.decoder import Decoder
from crfopt.model.graph import rules_for
from crfopt.model.parts import Parts, Tagset
from crfopt.optimizers import optimizer_class
from crfopt.problems.crf.anchored import AnchoredProblem
from crfopt.problems.crf.problem import ChainProblem
from crfopt.problems.crf.value_warnings import value_warnings
from crfopt.tables.table import Column, Table
from crfopt.tokenize.tokenizer import Tokenizer
from crfopt.train.loop import minimize
from crfopt.train.trace import Result
from crfopt.version import __version__


@dataclass(frozen=True)
class Task:
    extractor: Extractor
    tagset: Tagset
    problem: ChainProblem
    settings: Mapping[str, Any]  # those that shaped the problem, for the model's record
    penalty_given: bool  # rather than left to the defaults
    tokens: int
    start: Array | None = None
    earlier_reads: Array | int = 0  # of each row, by the data behind the anchor
    tokenizer: Tokenizer | None = None

    def scorer(self, table: Table | DictTable) -> Callable[[Array], float]:
        """The F (or accuracy) of any weights on labelled sentences, which are encoded once."""
        encoded, tagset = self.extractor.encode(table), self.tagset
        if table.labels is None or table.tokens == 0:
            raise CrfoptError("there are no labelled tokens to score; give some")
        gold = with_partial_labels(table.labels, self.settings.get("unknown_label"))
        if isinstance(gold, PartialColumn):
            raise CrfoptError("partial labels cannot be scored; give dev data with every label")
        if isinstance(table, Table) and isinstance(self.extractor, TemplateExtractor):
            read = self.extractor.narrowed(table)
            warn_if_seen(self.settings.get("sample"), [read], "the dev data")
        lost = table.unexpressed if isinstance(table, Table) else ()
        scheme = scoring_scheme(gold, Column.of(tagset.labels), table.starts, tagset.scheme)
        for doubt in unlearnt_labels(gold, tagset.labels, scheme, "the dev data's"):
            warn(doubt)

        def score(weights: Array) -> float:
            sparse, dense = self.model_weights(weights)
            decoder = Decoder(self.problem.layout, frozen(sparse), dense)
            grammar = decoder.grammar(rules_for(tagset, well_formed=False))
            path = decoder.best(encoded, grammar, self.problem.threads)
            return quick_score(
                gold, tagset.decode(path, table.starts), table.starts, scheme, (), lost
            )

        return score

    def model_weights(self, weights: Array) -> tuple[Array, Array | None]:
        """The model's weights at a point of the problem: the layout's, and any dense ones."""
        if isinstance(self.problem, AnchoredProblem):
            weights = self.problem.point(weights)
        if self.extractor.dense is None:
            return weights, None
        layout = self.problem.layout
        sparse, dense = np.split(weights, [layout.shape[0] * layout.shape[2]])
        return sparse, dense.reshape(-1, layout.width)

    def train(
        self,
        optimizer: str = "auto",
        settings: Mapping[str, Any] | None = None,
        *,
        tol: float | None = None,
        seed: int = 0,
        dev: Table | DictTable | None = None,
        **run: Any,
    ) -> tuple[Parts, Result]:
        """Run an optimizer as `minimize` does. An interrupted run yields its best model too."""
        if self.penalty_given and not optimizer_class(optimizer).minimizes_objective:
            raise CrfoptError(f"{optimizer} applies no penalty; leave out c1 and c2")
        if isinstance(self.problem, ChainProblem):  # a cluster's has no feature values
            for warning in value_warnings(self.problem, self.extractor.states.names, optimizer):
                warn(warning)
        run |= {"start": self.start, "dev_score": None if dev is None else self.scorer(dev)}
        result = self._minimize(optimizer, settings, tol=tol, seed=seed, **run)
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
        layout, (weights, dense) = self.problem.layout, self.model_weights(result.weights)
        reads = np.minimum(self.problem.row_counts() + self.earlier_reads, 0xFFFF).astype(np.uint16)
        record = training, reads[: layout.shape[0]], self.tokenizer
        parts = Parts(self.extractor, self.tagset, layout, weights, *record, dense_weights=dense)
        return parts, result

    def _minimize(self, optimizer: str, settings: Mapping[str, Any] | None, **run: Any) -> Result:
        return minimize(self.problem, optimizer, settings, **run)
