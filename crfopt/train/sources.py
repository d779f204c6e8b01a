"""Reading the files of a training run, for the commands and for `cross_validate` alike."""

from collections.abc import Iterable, Sequence

from crfopt.errors import error_at
from crfopt.io.decoding import Source
from crfopt.io.options import ReadOptions
from crfopt.io.reader import check_labels, read_beside, read_table
from crfopt.model.model import Model, engine_of
from crfopt.model.reading import check_headings, table_for
from crfopt.tables.table import Table


def read_training(files: Sequence[Source], reading: ReadOptions, init: object = None) -> Table:
    """`init` is any model that is being continued. It can learn from just a few of its labels."""
    old = engine_of(init).parts if isinstance(init, Model) else None
    table = table_for(old, files, reading) if old else read_table(files, reading)
    labels = set(table.labels.values if table.labels else ())
    if not (old and (len(labels) == 1 or labels <= set(old.tagset.labels))):
        check_labels(table, ", ".join(map(str, files)))
    return table


def read_held_out(
    path: Source | None, reading: ReadOptions, training: object, init: object = None
) -> Table | None:
    """The sentences of --dev or --test."""
    if path and isinstance(init, Model):
        return table_for(engine_of(init).parts, [path], reading)
    return read_beside(training, path, reading) if path else None


def check_held_out(table: Table, path: object, inputs: int, headings: Iterable[str]) -> None:
    """Refuse it unless it has the training data's columns."""
    if len(table.columns) != inputs:
        found = f"found {len(table.columns) + 1} columns, but the training data has {inputs + 1}"
        raise error_at(path, None, f"{found}; give a file with the same columns")
    check_headings(headings, table, path)
