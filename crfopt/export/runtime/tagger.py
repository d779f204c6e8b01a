"""An exported model. Its folder has the arrays, and all else in header.json."""

import itertools
import json
import os
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from crfopt.compiler.arrays import Array, starts_of
from crfopt.errors import CrfoptError
from crfopt.export.runtime.attributes import Expansion, Hash, Weights
from crfopt.export.runtime.lattice import Posterior, best_path
from crfopt.features.dicts.rules import flatten
from crfopt.features.templates.lookups import Lookups
from crfopt.features.templates.numbers import Numbers
from crfopt.features.templates.template import Template
from crfopt.labels.schemes import LabelScheme
from crfopt.model.text_records import DECIMALS, record_keys, record_of
from crfopt.tables.from_lists import is_listlike, lists_of, table_of
from crfopt.tables.table import Column, Table
from crfopt.tokenize.tokenizer import Tokenizer

_TOKENS_AT_A_TIME = 1000

_Attributes = Sequence[Collection[str]]  # of each token; a dict gives their values too


class Tagger:
    def __init__(self, folder: str) -> None:
        with open(os.path.join(folder, "header.json"), encoding="utf-8") as file:
            header = json.load(file)
        arrays = {
            name: np.asarray(np.load(os.path.join(folder, f"{name}.npy"), mmap_mode="r"))
            for name in header["arrays"]
        }
        self._header, self._hash = header, Hash(**header["hash"])
        self._labels: list[str] = header["labels"]  # of the nodes; see model/graph.py in crfopt
        self._scheme = LabelScheme.from_record(header["scheme"])
        self._states = arrays["node_states"]
        self._bans = np.where(
            arrays["allowed"], 0.0, -np.inf
        )  # transitions, then starts, then ends
        self._own, self._between = (
            Weights(*(arrays[f"{kind}_{field}"] for field in Weights._fields))
            for kind in ("state", "transition")
        )
        self._template = None
        if "template" in header:
            lookups = Lookups.of(header, arrays)
            self._template = Template.parse(header["template"]).reading(lookups)
            self._tokenizer = Tokenizer(header["tokenizer"], header["vocabulary"])
        self._numbers = Numbers.of(**header["numbers"]) if "numbers" in header else None
        if self._numbers:
            self._means, self._slopes = arrays["number_means"], arrays["number_weights"]
        self._shared = (
            None if header["transitions"] is None else self._transitions([header["transitions"]])
        )

    @property
    def inputs(self) -> int:
        if not self._template:
            raise CrfoptError("a model that reads feature dicts cannot tag raw text; use predict")
        return self._header["inputs"]

    def predict(self, X: Iterable[Any]) -> list[list[str]]:
        return [self._best(*scores) for scores in self._lattices(X)]

    def attributes(self, X: Iterable[Any]) -> list[list[dict[str, float]]]:
        found: list[list[Any]] = []
        for lengths, tokens, _, _ in self._batches(X):
            counted = (dict(Counter(token)) for token in tokens)
            found += [list(itertools.islice(counted, length)) for length in lengths]
        return found

    def predict_text(self, texts: Iterable[str], suppliers: list["Tagger"]) -> list[dict[str, Any]]:
        if len(suppliers) != self.inputs - 1:
            raise CrfoptError(
                f"the model reads {self.inputs - 1} column(s) besides the words; give columns_from "
                "an exported package for each, such as a POS tagger"
            )
        texts = list(texts) if is_listlike(texts) else texts
        if not (isinstance(texts, list) and all(isinstance(text, str) for text in texts)):
            raise CrfoptError("texts must be a list of strings; even a single text goes in a list")
        tokenized = list(map(self._tokenizer, texts))
        X = [[[word] for word in words] for each in tokenized for words in each.sentences()]
        for supplier in suppliers:
            answers = supplier.predict([[row[: supplier.inputs] for row in rows] for rows in X])
            for row, label in zip(itertools.chain(*X), itertools.chain(*answers), strict=True):
                row.append(label)
        lattices, records = self._lattices(X), []
        keys = record_keys(self._scheme, self._labels)
        for text, (_, starts, ends, cuts) in zip(texts, tokenized, strict=True):
            sentences = [(first, next(lattices)) for first in cuts[:-1]]
            found = {
                key: [
                    (starts[first + start], ends[first + stop - 1], label, confidence)
                    for first, scores in (sentences if scheme else ())
                    for label, start, stop, confidence in self._spans(scheme, *scores)
                ]
                for key, scheme in keys.items()
            }
            records.append(record_of(text, found))
        return records

    def _best(self, own: Array, transitions: Array) -> list[str]:
        return [self._labels[node] for node in best_path(own, transitions)] if len(own) else []

    def _spans(
        self, scheme: Any, own: Array, transitions: Array
    ) -> Iterator[tuple[str, int, int, float]]:
        """Where labels mark no spans, each token stands as one."""
        if spans := scheme.spans(self._best(own, transitions)):
            posterior = Posterior(own, transitions, scheme.pairs(self._labels)[1])
            types = np.array(scheme.types(self._labels), object)
            for kind, start, stop in spans:
                confidence = posterior.span_probability(start, stop, types == kind)
                yield kind, start, stop, round(confidence, DECIMALS)

    def _lattices(self, X: Iterable[Any]) -> Iterator[tuple[Array, Array]]:
        """Each sentence's scores, as lattice.py takes them."""
        for lengths, states, between, table in self._batches(X):
            scores = self._sums(self._own, states, self._header["states"])
            if self._numbers and table:  # the last row of the weights is a bias
                numbers = self._numbers.read(table) - self._means
                scores += numbers @ self._slopes[:-1] + self._slopes[-1]
            scores = scores[:, self._states]
            for start, stop in itertools.pairwise(starts_of(lengths).tolist()):
                own, transitions = scores[start:stop], self._shared
                own[:1] += self._bans[-2]
                own[-1:] += self._bans[-1]
                if transitions is None:
                    transitions = self._transitions(between[start + 1 : stop])
                yield own, np.broadcast_to(transitions, (len(own[1:]), *transitions.shape[1:]))

    def _transitions(self, attributes: _Attributes) -> Array:
        count = self._header["states"]
        transitions = self._sums(self._between, attributes, count * count).reshape(-1, count, count)
        return transitions[:, self._states[:, None], self._states] + self._bans[:-2]

    def _sums(self, weights: Weights, tokens: _Attributes, width: int) -> Array:
        """(tokens, width) the sum of each token's attributes' weights."""
        names = Column.of(itertools.chain.from_iterable(tokens))
        spell = self._template.bytes_of if self._template else self._bytes_of
        rows = weights.rows(self._hash.keys(list(map(spell, names.values))), width)
        sums, bounds = np.empty((len(tokens), width)), starts_of(list(map(len, tokens))).tolist()
        for t, token in enumerate(tokens):
            own = rows.take(names.codes[bounds[t] : bounds[t + 1]], axis=0)
            sums[t] = np.dot([*token.values()], own) if isinstance(token, dict) else own.sum(axis=0)
        return sums

    def _bytes_of(self, name: str) -> bytes:
        return (name.partition("\0")[0] if self._header["cuts_at_nul"] else name).encode()

    def _batches(
        self, X: Iterable[Any]
    ) -> Iterator[tuple[list[int], _Attributes, _Attributes, Table | None]]:
        """Some sentences' lengths, their state and transition attributes, and any columns."""
        sentences = lists_of(X, "X", "tokens")
        left_out = self._left_out(len(table_of(sentences).columns)) if self._template else ()
        firsts = (starts_of(list(map(len, sentences)))[:-1] // _TOKENS_AT_A_TIME).tolist()
        for _, group in itertools.groupby(
            zip(firsts, sentences, strict=True), lambda pair: pair[0]
        ):
            batch = [sentence for _, sentence in group]
            lengths = list(map(len, batch))
            if self._template and any(lengths):
                expansion = Expansion(self._template, table := table_of(batch).without(left_out))
                rules = self._template.transitions if self._shared is None else ()
                states, transitions = map(expansion.by_token, (self._template.states, rules))
                yield lengths, states, transitions, table
            else:
                yield lengths, list(map(flatten, itertools.chain.from_iterable(batch))), [], None

    def _left_out(self, columns: int) -> Collection[int]:
        """Those that training left out, if the tokens have them."""
        if columns in (0, self.inputs):
            return ()
        if columns != self.inputs + len(self._header["left_out"]):
            raise CrfoptError(
                f"the tokens have {columns} input columns, but the model reads {self.inputs}; "
                "give the same columns as in training, without the label"
            )
        return self._header["left_out"]
