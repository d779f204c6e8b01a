"""The text that a teacher is to label, as tables with the columns that it reads."""

import logging
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

from crfopt.columns.checks import holds_sentences
from crfopt.errors import CrfoptError, error_at, warn
from crfopt.features.arrays import read_with_arrays
from crfopt.features.templates.extractor import TemplateExtractor
from crfopt.io.decoding import Source, name_of
from crfopt.io.opening import open_data
from crfopt.io.options import ReadOptions
from crfopt.io.reader import TABLE_BLOCK_BYTES, read_blocks
from crfopt.io.running_text import running_text
from crfopt.labels.schemes import CLASSES
from crfopt.model.engine import Engine
from crfopt.model.parts import Parts
from crfopt.model.reading import blocks_for
from crfopt.model.text_tagger import batches
from crfopt.model.tokenizers import doubt_about
from crfopt.tables.from_lists import is_listlike, table_of
from crfopt.tables.table import Table
from crfopt.tokenize.batch import BatchTokenizer
from crfopt.train.config import TrainConfig
from crfopt.train.fitting import fit_to_the_end

logger = logging.getLogger("crfopt")

_FILE_NAME = re.compile(r"\S+\.[a-z]{2,6}")
_MOST_TAGS = 200  # a column with more values, such as lemmas, is no job for a tagger


def tables_of(text: Any, teacher: Engine, reading: ReadOptions) -> Iterator[Table]:
    """Of paths, raw texts or sentences of tokens. Each has the teacher's columns, or the words."""
    items = list(text) if is_listlike(text) else [text]
    if not is_listlike(text) or any(map(_is_path, items[:1])):
        yield from tables_in(paths_of(items, "text"), teacher, reading)
    elif items and isinstance(items[0], str):
        yield from (_of_texts(batch, teacher) for batch in batches(items))
    else:
        table = read_with_arrays(items, table_of)
        if not isinstance(table, Table):
            raise CrfoptError("the teacher reads tokens, but the sentences are arrays alone")
        yield table


def tables_in(paths: Iterable[Source], teacher: Engine, reading: ReadOptions) -> Iterator[Table]:
    for path in paths:
        yield from _of_file(path, teacher, reading)


def paths_of(given: Any, name: str) -> list[Source]:
    paths = list(given) if is_listlike(given) else [given]
    for path in paths:
        if not isinstance(path, str | os.PathLike):
            raise CrfoptError(f"{name} has {path!r:.40} where the path of a file should be")
    return paths


def _is_path(item: Any) -> bool:
    """Rather than a raw text. A mistyped name is then an error, and not a very short text."""
    if isinstance(item, str):
        return os.path.exists(item) or bool(_FILE_NAME.fullmatch(item))
    return isinstance(item, os.PathLike)


def _of_file(path: Source, teacher: Engine, reading: ReadOptions) -> Iterator[Table]:
    if (texts := running_text(path, reading.encoding)) is not None:
        yield from (_of_texts(block.split("\n"), teacher) for block in texts)
        return
    reading = replace(reading, label_column=None, tagging=True)
    if open_data(path, reading, TABLE_BLOCK_BYTES).width == 1:
        blocks = read_blocks(path, replace(reading, input_columns=None), inputs=1)
    else:
        blocks = blocks_for(teacher.parts, path, reading)
    for block in blocks:
        if holds_sentences(block.table):
            message = "its rows hold texts, not tokens; give a plain file with a text a line"
            raise error_at(name_of(path), None, message)
        yield block.table


def _of_texts(texts: Sequence[str], teacher: Engine) -> Table:
    found = BatchTokenizer(teacher.tokenizer)(texts)
    if len(found.starts) and (
        doubt := doubt_about(found.words, teacher.parts, teacher.tokenizer.name)
    ):
        warn(doubt)
    return Table((found.words,), found.cuts)


def extractor_of(parts: Parts) -> TemplateExtractor:
    if not isinstance(parts.extractor, TemplateExtractor):
        raise CrfoptError("the teacher reads feature dicts; give crfopt.distill sentences of those")
    return parts.extractor


def learnt_suppliers(labelled: Table | None, inputs: int, threads: int | None) -> list[Engine]:
    """For each column after the words, such as POS tags, a tagger of the labelled sentences."""
    lack = f"the teacher reads {inputs} columns, but the text has only the words"
    remedy = "name a model for each other column with --columns-from, or give text in columns"
    if labelled is None:
        raise CrfoptError(f"{lack}; give --labelled files to learn the others from, {remedy}")
    suppliers, config = [], TrainConfig(scheme=CLASSES, threads=threads)
    for index, column in enumerate(labelled.columns[1:], 1):
        title = labelled.title(index)
        if (count := len(column.values)) > _MOST_TAGS:
            raise CrfoptError(f"{lack}, and {title} has {count:,} values to learn; {remedy}")
        logger.info(f"the text lacks {title}, so a tagger learns it from the labelled sentences")
        table = Table(labelled.columns[:index], labelled.starts, column)
        suppliers.append(Engine(fit_to_the_end(table, config)[0]))
    return suppliers
