"""The labelled sentences that a caller gives, in a form from which any may be drawn."""

import dataclasses
import itertools
import os
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from crfopt.columns.profile import TableProfile
from crfopt.compiler.arrays import Array
from crfopt.errors import CrfoptError
from crfopt.evaluation.overlap import sentence_hashes
from crfopt.features.arrays import has_arrays, tokens_and_array
from crfopt.io.options import ReadOptions
from crfopt.model.parts import Parts
from crfopt.tables.chunks import selected
from crfopt.tables.from_lists import is_listlike, lists_of
from crfopt.tables.table import Column, Table
from crfopt.train.config import TrainConfig
from crfopt.train.dense import with_vectors
from crfopt.train.sources import check_held_out, read_held_out, read_training
from crfopt.train.tables import labelled_table


class Corpus(NamedTuple):
    table: Table  # for feature dicts, it has only a word to show for each
    draw: Callable[[Array], Any]  # some sentences, as a table of columns or of dicts
    name: str = ""
    dev: Table | None = None

    @classmethod
    def of(cls, table: Table, name: str = "") -> "Corpus":
        return cls(table, lambda sentences: selected(table, sentences), name)

    def hashes(self) -> Array:
        """Of each sentence, without any column that only numbers it or its tokens."""
        whole = self.draw(np.arange(self.table.sentences))
        if isinstance(whole, Table):
            whole = whole.without(TableProfile(whole).uninformative)
        return sentence_hashes(whole)

    def with_dev(self, path: Any, reading: ReadOptions, init: Parts | None) -> "Corpus":
        if dev := read_held_out(path, reading, self.table, init):
            check_held_out(dev, path, len(self.table.columns), self.table.headings)
        return self._replace(dev=dev)

    def with_vectors(self, config: TrainConfig) -> "Corpus":
        """With those of any encoder, which then runs once for all the folds."""
        if not (config.encoder and isinstance(self.draw(np.arange(1)), Table)):
            return self
        whole = Corpus.of(with_vectors(self.table, config), self.name)
        return self._replace(draw=whole.draw, dev=self.dev and with_vectors(self.dev, config))

    def in_documents(self, documents: Iterable[Hashable]) -> "Corpus":
        names = list(documents) if is_listlike(documents) else []
        if len(names) != self.table.sentences:
            message = f"there are {self.table.sentences} sentences, but {len(names)} documents"
            raise CrfoptError(f"{message}; give a list with each sentence's")
        named = Column.of(f"document {name}" for name in names)
        return self._replace(table=dataclasses.replace(self.table, documents=named))


def corpus_of_files(paths: Any, reading: ReadOptions, init: Parts | None) -> Corpus:
    paths = list(paths) if is_listlike(paths) else [paths]
    if not all(isinstance(path, str | os.PathLike) for path in paths):
        raise CrfoptError("give sentences and their labels, or the paths of data files alone")
    return Corpus.of(read_training(paths, reading, init), ", ".join(map(str, paths)))


def corpus_of_lists(X: Any, y: Any, dicts: bool | None) -> Corpus:
    with_arrays, X = has_arrays(X)
    sentences = list(map(_held, X)) if with_arrays else lists_of(X, "X", "tokens")
    labels = lists_of(y, "y", "labels")
    whole = labelled_table(sentences, labels, dicts)
    if isinstance(whole, Table):
        return Corpus.of(whole)

    def draw(chosen: Array) -> Any:
        return labelled_table([sentences[s] for s in chosen], [labels[s] for s in chosen], True)

    token_lists = (tokens_and_array(sentence)[0] or () for sentence in sentences)
    strings = map(_first_string, itertools.chain.from_iterable(token_lists))
    words = Column.of(strings if whole.has_tokens else "?" * whole.tokens)
    return Corpus(Table((words,), whole.starts, whole.labels), draw)


def _held(sentence: Any) -> Any:
    """With any tokens beside its array in a list, so that it can be read again."""
    tokens, array = tokens_and_array(sentence)
    return (list(tokens), array) if isinstance(tokens, Iterator) else sentence


def _first_string(token: Any) -> str:
    values = token.values() if isinstance(token, Mapping) else token
    return next((value for value in values if isinstance(value, str)), "?")
