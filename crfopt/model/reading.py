"""Reading data files for a model, by what it remembers of its training files."""

import dataclasses
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from crfopt.columns import checks
from crfopt.columns.matching import Expected
from crfopt.columns.profile import Profile
from crfopt.errors import error_at, warn
from crfopt.features.dicts.attribute_files import as_dicts
from crfopt.features.dicts.extractor import DictExtractor
from crfopt.features.templates.builtin import columns_of
from crfopt.features.templates.extractor import TemplateExtractor
from crfopt.io.decoding import Source, name_of
from crfopt.io.opening import holds_data
from crfopt.io.options import ReadOptions
from crfopt.io.reader import Block, read_blocks, read_table
from crfopt.model.parts import Parts
from crfopt.model.tokenizers import tokenizer_of_model
from crfopt.tables.chunks import selected
from crfopt.tables.table import Roles, Table

_SENTENCES_TO_JUDGE = 100
_READS_DICTS = (
    "the model reads feature dicts, not columns; give it a file of the same attributes in "
    "CRFsuite's data format, or use it from Python"
)


def blocks_for(parts: Parts, path: Source, reading: ReadOptions) -> Iterator[Block]:
    """A file's sentences, with just the columns that the model reads, and any gold labels."""
    expected, is_checked = expected_by(parts), False
    for block in read_blocks(path, _reading_for(parts, reading, path), inputs=expected):
        if (table := block.table).tokens and not is_checked:
            is_checked = True
            _check_kind(parts, table, name_of(path))
            if not table.holds_attributes:
                _check(parts, expected, table, name_of(path))
        if isinstance(parts.extractor, TemplateExtractor):
            block = dataclasses.replace(block, table=parts.extractor.narrowed(table))
        yield block


def table_for(parts: Parts, paths: Iterable[Source], reading: ReadOptions) -> Table:
    """More labelled sentences for a model to learn from."""
    paths, expected = list(paths), expected_by(parts)
    table = read_table(paths, _reading_for(parts, reading, paths[0]), expected)
    _check_kind(parts, table, name_of(paths[0]))
    check_headings(expected.headings, table, name_of(paths[0]))
    return table


def expected_by(parts: Parts) -> Expected:
    """The record comes from a file, so whatever in it has the wrong type is passed over."""
    extractor, record = parts.extractor, parts.training
    if isinstance(extractor, DictExtractor) and not extractor.dense:
        return Expected(1, labels=parts.tagset.labels)
    inputs = extractor.inputs  # which a model of arrays refuses to have
    assert isinstance(extractor, TemplateExtractor)
    chosen, label = _listed(record.get("input_columns"), int, str), record.get("label_column")
    place, width = record.get("label_place"), record.get("file_columns")
    numbers = [each for each in (*chosen, place) if isinstance(each, int)]
    is_sound = chosen and isinstance(width, int) and all(0 <= each < width for each in numbers)
    return Expected(
        inputs + len(extractor.left_out or ()),
        extractor.left_out,
        max(columns_of(extractor.template), default=0) + 1,
        parts.tagset.labels,
        _listed(record.get("columns"), str),
        label if type(label) in (int, str) else None,
        Roles(chosen, place, width or 0) if is_sound else None,
        tokenizer_of_model(parts),
    )


def check_headings(expected: Iterable[str], table: Table, source: object) -> None:
    """Refuse a header that has the training data's columns in another order."""
    order = list(expected)
    if list(table.headings) != order and sorted(table.headings) == sorted(order):
        found = f"the columns are {', '.join(table.headings)}, but training had {', '.join(order)}"
        raise error_at(source, None, f"{found}; put them in that order")


def _reading_for(parts: Parts, reading: ReadOptions, path: Source) -> ReadOptions:
    if isinstance(parts.extractor, TemplateExtractor):
        return reading
    if reading.format not in (None, "crfsuite") or holds_data(path):
        raise error_at(name_of(path), None, _READS_DICTS)
    return dataclasses.replace(reading, format="crfsuite")


def _check_kind(parts: Parts, table: Table, source: str) -> None:
    """Any text passes for CRFsuite's format, but only with labels or attributes of the model's."""
    if isinstance(parts.extractor, TemplateExtractor):
        if table.holds_attributes:
            found = "this has CRFsuite's attributes, but the model reads columns"
            raise error_at(source, None, f"{found}; give it files like those of its training")
    elif not (table.labels and set(table.labels.values) <= set(parts.tagset.labels)):
        some = selected(table, range(min(table.sentences, _SENTENCES_TO_JUDGE)))
        if not len(parts.extractor.encode(as_dicts(some)).states.ids):
            raise error_at(source, None, _READS_DICTS)


def _check(parts: Parts, expected: Expected, table: Table, source: str) -> None:
    """Look at a file's first sentences for signs that its columns are not the model's."""
    if table.roles and table.roles.inputs_chosen:
        return
    check_headings(expected.headings, table, source)
    count, last = len(table.columns), set(table.columns[-1].values)
    if table.labels is None and count > 1 and len(last) > 1 and last <= set(expected.labels):
        warn(
            f"{source}: the last column holds only the model's labels, yet it is read as input "
            f"{count} of {count}; is an input column missing?"
        )
    lengths = list(map(len, Profile(table.columns[0]).values))
    reads_characters = parts.training.get("template") == "characters" and count == 1
    if checks.holds_sentences(table) or (reads_characters and np.median(lengths) > 4):
        warn(f"{source}: each row is tagged as one token; if it is running text, give --text")


def _listed(value: Any, *kinds: type) -> tuple[Any, ...]:
    is_sound = isinstance(value, list) and all(type(each) in kinds for each in value)
    return tuple(value) if is_sound else ()
