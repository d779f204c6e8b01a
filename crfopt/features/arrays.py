"""Sentences that are arrays of numbers, or pairs of their tokens and such an array."""

import dataclasses
import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from crfopt.compiler.arrays import Array, starts_of
from crfopt.errors import CrfoptError
from crfopt.features.dicts.table import DictTable
from crfopt.tables.dense import ARRAYS, Dense
from crfopt.tables.from_lists import is_listlike
from crfopt.tables.table import Table

_NUMBERS = "fiub"  # NumPy's kinds: real, signed, unsigned and boolean


def read_with_arrays(
    X: Iterable[Any], read: Callable[[Iterable[Any]], Table | DictTable]
) -> Table | DictTable:
    """`read` makes a table of sentences of tokens. Any arrays stand beside those, or alone."""
    found, X = has_arrays(X)
    return _table_with_arrays(X, read) if found else read(X)


def has_arrays(X: Any) -> tuple[bool, Any]:
    """Whether its first sentence that is not [] has an array; and X as it was."""
    if type(X) is not list and (not is_listlike(X) or hasattr(X, "columns")):
        return False, X  # left for the readers to refuse
    sentences, seen = iter(X), []
    for sentence in sentences:
        seen.append(sentence)
        if type(sentence) is not list or sentence:
            break
    found = bool(seen) and tokens_and_array(seen[-1])[1] is not None
    return found, itertools.chain(seen, sentences) if isinstance(X, Iterator) else X


def _table_with_arrays(
    X: Iterable[Any], read: Callable[[Iterable[Any]], Table | DictTable]
) -> Table | DictTable:
    token_lists, arrays = zip(*itertools.starmap(_checked_parts, enumerate(X)), strict=True)
    lengths = np.array(list(map(len, arrays)))
    are_paired = [each is not None for each in token_lists]
    filled = np.flatnonzero(lengths).tolist()
    if odd := [index for index in filled if are_paired[index] != are_paired[filled[0]]]:
        raise CrfoptError(
            f"of sentences {filled[0]} and {odd[0]}, only one has tokens beside its array; "
            "give every sentence as an array, or every one as the pair (tokens, array)"
        )
    table: Table | DictTable = DictTable.without_tokens(starts_of(lengths))
    if are_paired[filled[0]] if filled else any(are_paired):
        table = read([] if each is None else each for each in token_lists)
    if len(unequal := np.flatnonzero((tokens := np.diff(table.starts)) != lengths)):
        index = unequal[0]
        raise CrfoptError(
            f"sentence {index} has {tokens[index]} tokens, but its array has {lengths[index]} "
            "rows; give a row for each token (of an encoder's word pieces, take each word's mean)"
        )
    return dataclasses.replace(table, dense={ARRAYS: Dense.of(arrays)})


def _checked_parts(index: int, sentence: Any) -> tuple[Any, Array]:
    tokens, array = tokens_and_array(sentence)
    if array is None and type(sentence) is list and not sentence:
        return None, np.zeros((0, 0))
    if array is None:
        raise CrfoptError(
            f"sentence {index} has no array of numbers, but an earlier one has; give all alike"
        )
    if array.ndim == 1 and not array.size:
        return tokens, np.zeros((0, 0))
    if array.ndim != 2 or (len(array) and not array.size):
        raise CrfoptError(
            f"sentence {index} has an array of shape {array.shape}; give a list with an array of "
            "shape (tokens, numbers) for each sentence"
        )
    return tokens, array


def tokens_and_array(sentence: Any) -> tuple[Any, Array | None]:
    """Either may be None."""
    if type(sentence) in (tuple, list):
        is_pair = len(sentence) == 2 and hasattr(sentence[1], "shape")
        if is_pair and _numbers(sentence[0]) is None:
            return sentence[0], _numbers(sentence[1])
        return sentence, None
    return None, _numbers(sentence)


def _numbers(value: Any) -> Array | None:
    """An array, a tensor or a data frame that holds numbers alone, as an array."""
    if not hasattr(value, "__array__") or not getattr(value, "shape", ()):
        return None
    if hasattr(value, "detach"):  # PyTorch; NumPy has no bfloat16
        value = value.detach().cpu()
        value = (value.float() if str(value.dtype) == "torch.bfloat16" else value).numpy()
    elif hasattr(value, "columns") and not np.size(value):
        return None  # an empty frame's types say nothing
    array = np.asarray(value)
    if array.dtype == object and hasattr(value, "columns"):  # as for booleans beside floats
        kinds = [getattr(each, "kind", "O") for each in value.dtypes]
        return array.astype(np.float64) if set(kinds) <= set(_NUMBERS) else None
    return array if array.dtype.kind in _NUMBERS else None
