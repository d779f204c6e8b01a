"""Data files read into tables: whole, or in blocks of sentences."""

import dataclasses
import itertools
import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from crfopt.columns import checks, names
from crfopt.columns.matching import Expected, Matcher
from crfopt.columns.profile import TableProfile
from crfopt.columns.roles import FileColumns
from crfopt.errors import CrfoptError, error_at, warn
from crfopt.io.decoding import Source, name_of
from crfopt.io.documents import Documents
from crfopt.io.file import DataFile
from crfopt.io.formats.crfsuite import feature_dict
from crfopt.io.opening import grouped, open_data
from crfopt.io.options import ReadOptions as ReadOptions
from crfopt.io.raw_table import RawTable
from crfopt.tables.concatenation import concatenated
from crfopt.tables.table import Column, Roles, Table
from crfopt.tokenize.batch import tokenizer_of_table

_DEFAULTS = ReadOptions()
_BLOCK_BYTES = 1 << 21
TABLE_BLOCK_BYTES = 1 << 23  # fewer blocks leave fewer vocabularies to merge


@dataclass(frozen=True)
class Block:
    """Some whole sentences of a file, and what it takes to write them out again."""

    table: Table
    raw: RawTable

    def render(self, extra: Sequence[Column], headings: Sequence[str] | None = None) -> bytes:
        """The file's columns and then `extra`, in UTF-8, with markers and comments in place.

        If the file has a header row, `headings` name the extra columns on it.
        """
        if headings is None:
            headings = [f"{names.PREDICTED}{index or ''}" for index in range(len(extra))]
        return self.raw.render(extra, headings)


def read_blocks(
    path: Source,
    options: ReadOptions = _DEFAULTS,
    *,
    inputs: Expected | int | None = None,
    block_bytes: int = _BLOCK_BYTES,
) -> Iterator[Block]:
    """Stream a file in bounded memory.

    The data must be labelled, unless `inputs` says what a model reads, or how many columns. Then
    the gold column may be absent, the file may be empty, and a block may hold only comments.
    """
    model = Expected(inputs) if isinstance(inputs, int) else inputs
    return _blocks(_open_for(model, path, options, block_bytes), options, model)


def read_table(
    paths: Source | Iterable[Source],
    options: ReadOptions = _DEFAULTS,
    model: Expected | None = None,
) -> Table:
    """The labelled sentences of one file or several. Only the distinct strings stay in memory."""
    paths = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
    if not paths:
        raise CrfoptError("no file to read; name at least one")
    files = read_files(paths, options, TABLE_BLOCK_BYTES, model)
    return concatenated(itertools.chain.from_iterable(files))


def read_beside(training: object, path: Source, options: ReadOptions) -> Table:
    """Held-out sentences. Annotated texts get the tokens and the layer of `training`, a table."""
    if isinstance(training, Table):
        told = training.roles and training.roles.label_told
        layer = told if isinstance(told, str) else None
        tokenizer = options.tokenizer or tokenizer_of_table(training)
        options = dataclasses.replace(options, tokenizer=tokenizer, layer=layer)
    table = read_table(path, options)
    if isinstance(training, Table):
        _check_kind(table, name_of(path), training, "the training data")
    return table


def read_files(
    paths: Iterable[Source], options: ReadOptions, block_bytes: int, model: Expected | None = None
) -> Iterator[Iterator[Table]]:
    """Each file's blocks, once its first has shown the same columns as the other files have."""
    first = None
    head: Table | None = None
    for path in grouped(paths, options):
        if head and not (options.tokenizer or model):  # the first file decides for all
            options = dataclasses.replace(options, tokenizer=tokenizer_of_table(head))
        file = _open_for(model, path, options, block_bytes)
        tables = (block.table for block in _blocks(file, options, model) if block.table.tokens)
        before, head = head, next(tables, None)
        if head is None:
            raise _empty(file)
        if head.holds_attributes and head.labels is None:
            raise error_at(file.source, None, "found no labels; put one first on each line")
        _check_kind(head, file.source, before or head, "the file before it")
        if head.labels is None:
            found = f"found no labels beside the {len(head.columns)} column(s) that the model reads"
            raise error_at(file.source, None, f"{found}; give the same columns as in training")
        first = first or (file, len(head.columns))
        _check_columns(file, len(head.columns), *first)
        yield itertools.chain([head], tables)


def _open_for(
    model: Expected | None, path: Source, options: ReadOptions, block_bytes: int
) -> DataFile:
    """The name of a model's label column betrays a header, and its template may spare columns."""
    if model is not None:
        label = model.label_column if options.label_column is None else options.label_column
        read = None if model.left_out or model.chosen else model.columns_read
        options = dataclasses.replace(
            options,
            label_column=label,
            label_is_remembered=options.label_column is None,
            columns_read=read,
            tokenizer=options.tokenizer or model.tokenizer,
        )
    return open_data(path, options, block_bytes)


def _check_kind(table: Table, source: str, other: Table, name: str) -> None:
    if table.holds_attributes != other.holds_attributes:
        own, theirs = (
            "CRFsuite's attributes" if each.holds_attributes else "tokens"
            for each in (table, other)
        )
        raise error_at(
            source, None, f"it has {own}, but {name} has {theirs}; give files of one kind"
        )


def _check_columns(file: DataFile, inputs: int, first: DataFile, first_inputs: int) -> None:
    count, expected = inputs + 1, first_inputs + 1
    order, first_order = (list(map(names.plain, each.names)) for each in (file, first))
    if count != expected:
        found = f"found {count} columns, but {first.source} has {expected}"
        raise error_at(file.source, None, f"{found}; all the files need the same columns")
    if order != first_order and sorted(order) == sorted(first_order):
        found = f"the columns are {file.listing()}, but {first.source} has {first.listing()}"
        raise error_at(file.source, None, f"{found}; put them in the same order")


def read_conll(
    paths: Source | Iterable[Source],
    *,
    encoding: str | None = None,
    label_column: int | str | None = None,
    input_columns: int | str | Iterable[int | str] | None = None,
    format: str | None = None,
    header: bool | None = None,
    comments: bool | None = None,
) -> tuple[list[list[Any]], list[list[str]]]:
    """Read labelled sentences, in any format that the commands read.

    The keywords are needed only where a file is ambiguous; see docs/reference/formats.md.

    Args:
        paths: One file, or several.
        encoding: That of the files, if it is not UTF-8 and no byte-order mark shows it.
        label_column: The label's column, by name or by number from 0; by default the last.
        input_columns: The columns to read, the word first; by default all but the label.
        format: A name that `--format` takes.
        header: Whether the first row names the columns.
        comments: Whether a line that starts with # is a comment.

    Returns:
        `(X, y)`. `X[s][t]` is the tuple of input columns of token t of sentence s, and `y[s][t]`
        is its label. From a file of CRFsuite's attributes, a token is a feature dict.

    Raises:
        CrfoptError: A file is malformed or ambiguous. The message gives the line and a remedy.
    """
    options = ReadOptions(encoding, label_column, format, header, comments, input_columns)
    table = read_table(paths, options)
    assert table.labels is not None
    if table.holds_attributes:
        lines = table.columns[-1].by_sentence(table.starts)
        dicts = [list(map(feature_dict, sentence)) for sentence in lines]
        return dicts, table.labels.by_sentence(table.starts)
    profile = TableProfile(table)
    for warning in checks.second_labels(profile, profile.informative):
        warn(warning)
    columns = [column.by_sentence(table.starts) for column in table.columns]
    sentences = [list(zip(*cells, strict=True)) for cells in zip(*columns, strict=True)]
    return sentences, table.labels.by_sentence(table.starts)


def read_predictions(path: Source, options: ReadOptions = _DEFAULTS) -> Table:
    """The last column is the prediction. The label is the one before, unless said to be another."""
    if options.inputs:
        raise CrfoptError("predictions are scored without a model; leave out --input-columns")
    file = open_data(path, options, _BLOCK_BYTES)
    if file.tokenizer:
        found = "this has annotated texts, not columns of gold and predicted labels"
        raise error_at(file.source, None, f"{found}; score a model on it with eval MODEL FILE")
    tables, documents, place = [], Documents(file), None
    for raw in file.raw_tables:
        if any(each.text == "# rank = 2" for each in raw.metadata):
            message = "this is an n-best list, with a sentence many times; tag without --nbest"
            raise error_at(file.source, None, message)
        if raw.attributes is not None:
            found = "this has CRFsuite's attributes, not columns of gold and predicted labels"
            raise error_at(file.source, None, f"{found}; score a model on it with eval MODEL FILE")
        named = documents.of(raw)
        if raw.starts[-1]:
            if place is None:
                place = FileColumns(file, raw, options).gold_of_predictions()
            gold = file.column(raw, place)
            tables.append(Table(raw.columns, raw.starts, gold, documents=named))
    if not tables:
        raise _empty(file)
    return concatenated(iter(tables))


def check_labels(table: Table, source: object) -> None:
    """Refuse labels that nobody could mean to train on."""
    if message := checks.label_error(table):
        raise error_at(name_of(source) if isinstance(source, str) else source, None, message)


def _blocks(file: DataFile, options: ReadOptions, model: Expected | None) -> Iterator[Block]:
    roles, documents, is_empty = None, Documents(file), True
    for raw in file.raw_tables:
        named, is_empty = documents.of(raw), is_empty and not raw.starts[-1]
        if raw.starts[-1] and raw.attributes is not None:
            labels = None if file.label is None else raw.columns[file.label]
            yield Block(
                Table((raw.columns[0], raw.attributes), raw.starts, labels, holds_attributes=True),
                raw,
            )
        elif raw.starts[-1]:
            roles = roles or _roles(file, raw, options, model)
            labels = None if roles.label is None else file.column(raw, roles.label)
            cells = tuple(file.column(raw, place) for place in roles.inputs)
            if model and len(cells) < model.bare:  # stand-ins for last inputs that no rule reads
                missing = Column(np.zeros(raw.starts[-1], np.int32), ["_"])
                cells += (missing,) * (model.bare - len(cells))
            headings = tuple(file.name_of(place).lower() for place in roles.inputs if file.names)
            table = Table(
                cells, raw.starts, labels, headings, named, raw.unexpressed, file.tokenizer, roles
            )
            yield Block(table, raw)
        elif model and raw.metadata:
            yield Block(Table((Column.of(()),) * model.inputs, raw.starts), raw)
    if is_empty and model is None:
        raise _empty(file)


def _roles(file: DataFile, raw: RawTable, options: ReadOptions, model: Expected | None) -> Roles:
    if file.tokenizer:  # annotated texts
        if model and min(model.bare, model.columns_read or model.bare) > 1:
            found = f"annotated texts give only the words, but the model reads {model.bare} columns"
            remedy = "train it on words alone, or tag with --text and --columns-from"
            raise error_at(file.source, None, f"{found}; {remedy}")
        return Roles((0,), 1, file.width, label_told=file.layer or options.label_column)
    if model is None:
        return FileColumns(file, raw, options).for_training()
    return Matcher(file, raw, options, model).best()


def _empty(file: DataFile) -> CrfoptError:
    return error_at(file.source, None, "found no sentences: the file is empty or has no tokens")
