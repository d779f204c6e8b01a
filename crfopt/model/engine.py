"""The inside of a model, open to the rest of crfopt. It works on tables and encoded sentences."""

from __future__ import annotations

import functools
import threading
import weakref
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from crfopt.compiler.arrays import Array, frozen
from crfopt.errors import CrfoptError
from crfopt.features.dicts.extractor import DictExtractor
from crfopt.features.templates.sentence import MOST_TOKENS
from crfopt.kernels.layout import Encoded
from crfopt.model.decoder import Decoder
from crfopt.model.graph import Graph, graph_for, rules_for
from crfopt.model.parts import Parts
from crfopt.tables.table import Column, Table

if TYPE_CHECKING:
    from crfopt.labels.schemes import LabelScheme
    from crfopt.model.confidence import Weigher
    from crfopt.model.inference import Known
    from crfopt.model.posterior import Posterior
    from crfopt.model.sentence import Sentence
    from crfopt.model.sums import SummingEncoder
    from crfopt.tokenize.tokenizer import Tokenizer

# Sums pay from a file's second block on. Going by a table's own size keeps results the same from
# run to run. A table beyond the range is encoded in bounded memory.
_TOKENS_WORTH_SUMS = range(100_000, 1 << 21)
_LABELS_WORTH_SUMS = 128  # with more, the transitions take nearly all the time


class Engine:
    """What `Model` wraps for users; `engine_of(model)` gives it."""

    def __init__(self, parts: Parts) -> None:
        self.parts = parts
        self.decoder = Decoder(parts.layout, frozen(parts.weights), parts.dense_weights)
        # By `well_formed`, made on first use. Threads that race to make one make the same.
        self._grammars: dict[bool, Array] = {}
        self._graphs: dict[bool, Graph] = {}
        self._weighers: list[tuple[object, Weigher]] = []
        self._own = threading.local()

    def tag(self, table: Table, threads: int | None, well_formed: bool = False) -> Column:
        return self.best(self.encode(table), threads, well_formed)

    def encode(self, table: Table) -> Encoded:
        """As its extractor does; but of a large table, most state scores come added up."""
        extractor, layout = self.parts.extractor, self.parts.layout
        is_large = table.tokens in _TOKENS_WORTH_SUMS and layout.labels <= _LABELS_WORTH_SUMS
        if not is_large or isinstance(extractor, DictExtractor) or extractor.dense:
            return extractor.encode(table)
        return self._summing_encoder.encode(table)

    @functools.cached_property
    def _summing_encoder(self) -> SummingEncoder:
        from crfopt.model.sums import SummingEncoder  # a small file is tagged without it

        return SummingEncoder(self.parts)

    def best(self, encoded: Encoded, threads: int | None, well_formed: bool) -> Column:
        path = self.decoder.best(encoded, self.grammar(well_formed), threads)
        return self.parts.tagset.decode(path, encoded.starts)

    def lone_sentence(self, X: Any) -> Sentence | None:
        """X's sentence, read, if it has just one, short and plainly of the model's kind.

        Such a sentence needs no advice if it is refused. It is good until this thread's next.
        """
        if type(X) is not list or len(X) != 1 or type(tokens := X[0]) is not list:
            return None
        if not 0 < len(tokens) <= MOST_TOKENS or self.parts.extractor.dense:
            return None
        if (type(tokens[0]) is dict) != isinstance(self.parts.extractor, DictExtractor):
            return None
        sentence = self.own_sentence()
        sentence.read(tokens)
        return sentence

    def own_sentence(self) -> Sentence:
        """This thread's."""
        if (sentence := getattr(self._own, "sentence", None)) is None:
            sentence = self._own.sentence = self.new_sentence()
        return sentence

    def new_sentence(self) -> Sentence:
        from crfopt.model.sentence import Sentence  # tagging a file starts without it

        if self.parts.extractor.dense:
            raise CrfoptError("the model has dense features; tag with crfopt.load(path).predict")
        owner = weakref.proxy(self)  # which may hold the sentence in turn
        return Sentence(
            self.parts,
            self.grammar(False),
            lambda encoded: owner.posteriors(encoded, None, False),
            lambda: owner.weigher(False),
        )

    def weigher(self, well_formed: bool, scheme: LabelScheme | None = None) -> Weigher:
        """Of the spans that `scheme` reads; by default the model's own."""
        from crfopt.model.confidence import Weigher  # plain tagging starts without it

        graph = self.graph(well_formed)
        scheme = scheme or graph.scheme
        for known_as, weigher in self._weighers:
            if known_as == (well_formed, scheme):
                return weigher
        graph, grammar = replace(graph, scheme=scheme), self.grammar(well_formed)
        weigher = Weigher(self.decoder, self.parts.tagset, graph, grammar)
        self._weighers.append(((well_formed, scheme), weigher))
        return weigher

    def grammar(self, well_formed: bool) -> Array:
        if well_formed not in self._grammars:
            rules = rules_for(self.parts.tagset, well_formed)
            self._grammars[well_formed] = self.decoder.grammar(rules)
        return self._grammars[well_formed]

    def posteriors(
        self, encoded: Encoded, known: Known | None, well_formed: bool, first: int = 0
    ) -> Iterator[Posterior]:
        from crfopt.model.inference import posteriors  # plain tagging starts without it

        return posteriors(self.decoder, self.graph(well_formed), encoded, known, first)

    def graph(self, well_formed: bool) -> Graph:
        if well_formed not in self._graphs:
            self._graphs[well_formed] = graph_for(self.parts.tagset, well_formed)
        return self._graphs[well_formed]

    @functools.cached_property
    def tokenizer(self) -> Tokenizer:
        from crfopt.model.tokenizers import tokenizer_of_model

        return tokenizer_of_model(self.parts)

    def require_spans(self) -> None:
        if not self.parts.tagset.scheme.marks_spans:
            raise CrfoptError(
                "the model's labels do not mark spans, as B-PER and I-PER do; "
                "if a run of one label is a span, train with --scheme runs, and for each token's "
                "confidence, ask for marginals"
            )
