"""The trained model that users hold."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from crfopt.data.sentences import labels_of
from crfopt.data.table import Column, Table
from crfopt.errors import CrfoptError
from crfopt.kernels.arrays import Array, copy, frozen
from crfopt.kernels.layout import Encoded
from crfopt.model.decoder import Decoder
from crfopt.model.file import MODEL_FORMAT, contents_of, parts_from
from crfopt.model.graph import Graph, graph_for, rules_for
from crfopt.model.parts import Parts
from crfopt.model.summary import summarize
from crfopt.storage import FilePath

if TYPE_CHECKING:
    from crfopt.model.inference import Known
    from crfopt.model.posterior import Labelling, Posterior, Span


class Model:
    """A trained CRF. It never changes, so threads and worker processes can share it.

    `X` holds sentences of tokens like those it was trained on: tuples of columns (or bare
    strings), or feature dicts. Two constraints narrow the labellings that are considered, and
    every probability is conditional on them:

    - `known[s][t]` is a token's label, a set of the labels that it may have, or None;
    - `well_formed` admits only labellings that the labels' scheme allows: no I-PER after O in IOB2.
    """

    __slots__ = ("__weakref__", "_decoder", "_grammars", "_graphs", "_parts")

    def __init__(self, parts: Parts) -> None:
        self._parts = parts
        self._decoder = Decoder(parts.layout, frozen(parts.weights))
        # By `well_formed`, made on first use. Threads that race to make one make the same.
        self._grammars: dict[bool, Array] = {}
        self._graphs: dict[bool, Graph] = {}

    @property
    def labels(self) -> tuple[str, ...]:
        """The labels that it can predict, sorted."""
        return self._parts.tagset.labels

    def predict(
        self,
        X: Iterable[Any],
        *,
        known: Known | None = None,
        well_formed: bool = False,
        threads: int | None = None,
    ) -> list[list[str]]:
        """The best labels for each sentence, using at most `threads` threads."""
        if threads is not None:
            _check_count("threads", threads)
        encoded = self._parts.encoder.encode_sentences(X)
        if known is not None:
            return [each.best() for each in self._posteriors(encoded, known, well_formed)]
        return self._best(encoded, threads, well_formed).by_sentence(encoded.starts)

    def predict_marginals(
        self, X: Iterable[Any], *, known: Known | None = None, well_formed: bool = False
    ) -> list[list[dict[str, float]]]:
        """For each token of each sentence, every label's probability."""
        encoded, labels = self._parts.encoder.encode_sentences(X), self.labels
        return [
            [dict(zip(labels, row, strict=True)) for row in each.marginals().tolist()]
            for each in self._posteriors(encoded, known, well_formed)
        ]

    def predict_nbest(
        self, X: Iterable[Any], n: int, *, known: Known | None = None, well_formed: bool = False
    ) -> list[list[Labelling]]:
        """For each sentence, its `n` best `(labels, probability)`, or as many as there are."""
        _check_count("n", n)
        encoded = self._parts.encoder.encode_sentences(X)
        return [each.nbest(n) for each in self._posteriors(encoded, known, well_formed)]

    def predict_spans(
        self, X: Iterable[Any], *, known: Known | None = None, well_formed: bool = False
    ) -> list[list[Span]]:
        """For each sentence, the `(type, start, stop, confidence)` of its best labelling's spans.

        The confidence is the summed probability of all labellings that have exactly that span.
        """
        self._require_spans()
        encoded = self._parts.encoder.encode_sentences(X)
        return [each.spans(each.best()) for each in self._posteriors(encoded, known, well_formed)]

    def probability(
        self,
        X: Iterable[Any],
        y: Iterable[Iterable[str]],
        *,
        known: Known | None = None,
        well_formed: bool = False,
    ) -> list[float]:
        """p(y[s] | X[s]) for each sentence; 0 for a labelling that the model could never give."""
        encoded = self._parts.encoder.encode_sentences(X)
        labellings = labels_of(y, np.diff(encoded.starts).tolist()).by_sentence(encoded.starts)
        pairs = zip(self._posteriors(encoded, known, well_formed), labellings, strict=True)
        return [each.probability(labels) for each, labels in pairs]

    def inspect(self, top: int = 10) -> dict[str, Any]:
        """Its labels, sizes and settings, and the `top` strongest features and transitions."""
        return summarize(self._parts, top)

    def save(self, path: FilePath) -> None:
        """Write the model file. Whatever happens, `path` holds the old file or the new, whole."""
        MODEL_FORMAT.write(path, *contents_of(self._parts))

    def _tag(self, table: Table, threads: int, well_formed: bool = False) -> Column:
        return self._best(self._parts.encoder.encode(table), threads, well_formed)

    def _best(self, encoded: Encoded, threads: int | None, well_formed: bool) -> Column:
        path = self._decoder.best(encoded, self._grammar(well_formed), threads)
        return self._parts.tagset.answer(path, encoded.starts)

    def _grammar(self, well_formed: bool) -> Array:
        if well_formed not in self._grammars:
            rules = rules_for(self._parts.tagset, well_formed)
            self._grammars[well_formed] = self._decoder.grammar(rules)
        return self._grammars[well_formed]

    def _posteriors(
        self, encoded: Encoded, known: Known | None, well_formed: bool, first: int = 0
    ) -> Iterator[Posterior]:
        from crfopt.model.inference import posteriors  # plain tagging starts without it

        if well_formed not in self._graphs:
            self._graphs[well_formed] = graph_for(self._parts.tagset, well_formed)
        return posteriors(self._decoder, self._graphs[well_formed], encoded, known, first)

    def _require_spans(self) -> None:
        if not self._parts.tagset.marks_spans:
            raise CrfoptError(
                "the model's labels do not mark spans, as B-PER and I-PER do; "
                "for each token's confidence, ask for marginals"
            )

    def __reduce__(self) -> tuple[Callable[[bytes], Model], tuple[bytes]]:
        return _from_bytes, (b"".join(MODEL_FORMAT.pieces(*contents_of(self._parts))),)

    def __repr__(self) -> str:
        return (
            f"<crfopt.Model: {len(self.labels)} labels, {self._parts.layout.parameters:,} weights>"
        )


def load(path: FilePath) -> Model:
    """Read a model file."""
    return Model(parts_from(*MODEL_FORMAT.read(path), path))


def _check_count(name: str, value: Any) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or value < 1:
        raise CrfoptError(f"{name} is {value!r}; give a whole number, 1 or more")


def _from_bytes(content: bytes) -> Model:
    """Pickles name this function, so it can never move."""
    source = "the pickle"
    aligned = copy(np.frombuffer(content, np.uint8))
    return Model(parts_from(*MODEL_FORMAT.parse(aligned, source), source))
