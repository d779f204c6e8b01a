"""Checks of the options of `convert`, which several formats share."""

import codecs

from crfopt.errors import CrfoptError, error_at
from crfopt.tables.table import MAX_COLUMNS


def check_encoding(encoding: str | None) -> str:
    """Returns its usual name."""
    try:
        "a".encode(encoding or "utf-8")
    except (LookupError, ValueError):
        raise CrfoptError(f"unknown encoding {encoding!r}; use a name such as euc-jp") from None
    return codecs.lookup(encoding or "utf-8").name


def input_columns(source: object, read: int, given: int | None) -> int:
    """How many input columns the data has, if the model's template reads `read`."""
    inputs = read if given is None else given
    if type(inputs) is not int or not read <= inputs <= MAX_COLUMNS:
        message = f"the template reads {read} input column(s)"
        raise error_at(source, None, f"{message}; give --columns from that to {MAX_COLUMNS:,}")
    return inputs
