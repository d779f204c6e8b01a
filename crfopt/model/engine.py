"""The inside of a model, open to the rest of crfopt. It works on tables and encoded sentences."""

from __future__ import annotations

import functools
import threading
import weakref
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from crfopt.compiler.arrays import Array, frozen
from crfopt.errors import CrfoptError
from crfopt.features.dicts.extractor import DictExtractor
from crfopt.features.templates.sentence import MOST_TOKENS
from crfopt.kernels.layout import Encoded
from crfopt.model.decoder import Decoder
from crfopt.model.graph import Graph, graph_for, rules_for
from crfopt.model.parts import Parts
from crfopt.model.sentence import Sentence
from crfopt.tables.table import Column, Table

if TYPE_CHECKING:
    from crfopt.model.inference import Known
    from crfopt.model.posterior import Posterior
    from crfopt.tokenize.tokenizer import Tokenizer


class Engine:
    """What `Model` wraps for users; `engine_of(model)` gives it."""

    def __init__(self, parts: Parts) -> None:
        self.parts = parts
        self.decoder = Decoder(parts.layout, frozen(parts.weights), parts.dense_weights)
        # By `well_formed`, made on first use. Threads that race to make one make the same.
        self._grammars: dict[bool, Array] = {}
        self._graphs: dict[bool, Graph] = {}
        self._own = threading.local()

    def tag(self, table: Table, threads: int | None, well_formed: bool = False) -> Column:
        return self.best(self.parts.extractor.encode(table), threads, well_formed)

    def best(self, encoded: Encoded, threads: int | None, well_formed: bool) -> Column:
        path = self.decoder.best(encoded, self.grammar(well_formed), threads)
        return self.parts.tagset.decode(path, encoded.starts)

    def is_one_short_sentence(self, X: Any) -> bool:
        """And plainly of the model's kind, so that it needs no advice if it is refused."""
        if type(X) is not list or len(X) != 1 or type(tokens := X[0]) is not list:
            return False
        if self.parts.extractor.dense:
            return False
        reads_dicts = isinstance(self.parts.extractor, DictExtractor)
        return 0 < len(tokens) <= MOST_TOKENS and (type(tokens[0]) is dict) == reads_dicts

    def best_of_one(self, tokens: list[Any]) -> list[str]:
        if (sentence := getattr(self._own, "sentence", None)) is None:
            sentence = self._own.sentence = self.new_sentence()
        sentence.read(tokens)
        return sentence.best()

    def new_sentence(self) -> Sentence:
        if self.parts.extractor.dense:
            raise CrfoptError("the model has dense features; tag with crfopt.load(path).predict")
        owner = weakref.proxy(self)  # which may hold the sentence in turn
        return Sentence(
            self.parts, self.grammar(False), lambda encoded: owner.posteriors(encoded, None, False)
        )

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
