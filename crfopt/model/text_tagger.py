"""Tagging raw text: tokens, the columns that other models supply, and spans with offsets."""

import itertools
import weakref
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from crfopt.compiler.arrays import Array
from crfopt.errors import CrfoptError, warn
from crfopt.features.templates.extractor import TemplateExtractor
from crfopt.model.confidence import Weigher
from crfopt.model.engine import Engine
from crfopt.model.text_records import DECIMALS, record_keys, record_of
from crfopt.model.tokenizers import doubt_about, tokenizer_of_model
from crfopt.tables.table import Column, Table
from crfopt.tokenize.batch import BatchTokenizer
from crfopt.tokenize.selection import full_name

BATCH_CHARACTERS = 1 << 21  # a template's macros run once a batch for each distinct word

_FEW_TOKENS = 20  # too few to show that they are unlike the model's
_CHECKED: weakref.WeakSet[Engine] = weakref.WeakSet()


class Found(NamedTuple):
    """The spans, or else the tokens, of several texts in a row. Text i has `counts[i]` of them."""

    counts: Array
    starts: Array
    ends: Array
    labels: Column
    confidences: Array

    def by_text(self) -> list[list[tuple[int, int, str, float]]]:
        columns = self.starts.tolist(), self.ends.tolist(), self.labels.strings()
        entries = zip(*columns, self.confidences.tolist(), strict=True)
        return [list(itertools.islice(entries, count)) for count in self.counts.tolist()]


class TextTagger:
    """`suppliers[i]` gives column i + 1 of the model's input, from the columns before it.

    `tokenizer` names one to use in place of the model's own.
    """

    def __init__(
        self,
        engine: Engine,
        suppliers: Sequence[Engine],
        well_formed: bool,
        tokenizer: str | None = None,
    ) -> None:
        check_suppliers(engine, suppliers)
        self._tokenizer = engine.tokenizer
        if tokenizer is not None:
            self._tokenizer = tokenizer_of_model(engine.parts, full_name(tokenizer))
        self._tokenize = BatchTokenizer(self._tokenizer)
        self._main, self._suppliers = engine, suppliers
        tagset = engine.parts.tagset
        self.keys = {  # of a record, each with what weighs its entries, if it has any
            key: engine.weigher(well_formed, scheme) if scheme else None
            for key, scheme in record_keys(tagset.scheme, tagset.labels).items()
        }

    def records(self, texts: Sequence[str]) -> list[dict[str, Any]]:
        found = {key: each.by_text() for key, each in self.find(texts).items()}
        return [
            record_of(text, {key: each[index] for key, each in found.items()})
            for index, text in enumerate(texts)
        ]

    def find(self, texts: Sequence[str]) -> dict[str, Found]:
        engine = self._main
        words, starts, ends, cuts, firsts = self._tokenize(texts)
        _check_tokens(words, engine, self._tokenizer.name)
        encoded = engine.encode(supplied(words, cuts, self._suppliers))

        def found(weigher: Weigher | None) -> Found:
            if weigher is None:
                none = np.zeros(0, np.int64)
                return Found(np.zeros(len(texts), np.int64), none, none, Column.of(()), np.zeros(0))
            spans = weigher.best(encoded)
            return Found(
                np.diff(np.searchsorted(spans.starts, firsts)),
                starts[spans.starts],
                ends[spans.stops - 1],
                spans.types,
                spans.probabilities.round(DECIMALS),
            )

        return {key: found(weigher) for key, weigher in self.keys.items()}


def supplied(words: Column, starts: Array, suppliers: Sequence[Engine]) -> Table:
    """The words, and a column from each supplier."""
    columns = [words]
    for supplier in suppliers:
        own = tuple(columns[: supplier.parts.extractor.inputs])
        columns.append(supplier.tag(Table(own, starts), 1))
    return Table(tuple(columns), starts)


def batches(texts: Iterable[str]) -> Iterator[list[str]]:
    if isinstance(texts, str | bytes) or not isinstance(texts, Iterable):
        raise CrfoptError("texts must be a list of strings; even a single text goes in a list")
    batch: list[str] = []
    size = 0
    for index, text in enumerate(texts):
        if not isinstance(text, str):
            found = f"text {index} is the {type(text).__name__} {text!r:.60}"
            raise CrfoptError(f"{found}; give strings, or use predict for tokens")
        batch.append(text)
        if (size := size + len(text) + 1) >= BATCH_CHARACTERS:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch


def _check_tokens(words: Column, engine: Engine, tokenizer: str) -> None:
    """Once for each model, since a pipeline may bring its texts one by one."""
    if engine in _CHECKED or len(words.codes) < _FEW_TOKENS or "".join(words.values).isascii():
        return
    _CHECKED.add(engine)
    if doubt := doubt_about(words, engine.parts, tokenizer):
        warn(doubt)


def check_suppliers(engine: Engine, suppliers: Sequence[Engine]) -> None:
    extractors = [each.parts.extractor for each in (engine, *suppliers)]
    if any(each.dense and each.dense.arrays for each in extractors):
        raise CrfoptError(
            "a model that reads arrays of numbers cannot tag raw text, as it does not know how to "
            "make them; make the arrays and use predict, or train with an encoder"
        )
    if not all(isinstance(each, TemplateExtractor) for each in extractors):
        raise CrfoptError(
            "a model that reads feature dicts cannot tag raw text, as it does not know how to make "
            "them; make the dicts and use predict, or train on columns"
        )
    lacking = engine.parts.extractor.inputs - 1
    if len(suppliers) < lacking:
        raise CrfoptError(
            f"the model reads {lacking + 1} columns, but raw text gives only the words; name a "
            "model that supplies each other column, such as a POS tagger, with --columns-from "
            "MODEL (columns_from), or train on the words alone"
        )
    if len(suppliers) > lacking:
        raise CrfoptError(
            f"the model reads {lacking} column(s) besides the words, but --columns-from "
            f"(columns_from) names {len(suppliers)} model(s); name one for each"
        )
    for column, supplier in enumerate(suppliers, 1):
        if (inputs := supplier.parts.extractor.inputs) > column:
            raise CrfoptError(
                f"the model that supplies column {column} reads {inputs} columns, but has only "
                f"{column} before it; change the order, or train it on fewer"
            )
