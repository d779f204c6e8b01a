"""Tables from sentences held in Python lists."""

import itertools
from collections.abc import Iterable, Mapping, Set
from numbers import Real
from typing import Any

import numpy as np

from crfopt.errors import CrfoptError
from crfopt.tables.table import Column, Table

_FEW_TOKENS = 128  # up to here, interning costs more than it saves
_NOT_LISTS = (str, bytes, Mapping, Set)


def table_of(X: Iterable[Any], y: Iterable[Any] | None = None) -> Table:
    """`X[s][t]` is a tuple of strings, or one bare string; `y[s][t]` is its label.

    With no tokens at all, the table has no columns.
    """
    sentences = lists_of(X, "X", "tokens")
    tokens = sentences[0] if len(sentences) == 1 else list(itertools.chain.from_iterable(sentences))
    cells = transposed(tokens)
    if cells is None:
        cells = _transpose_with_care(sentences)
    if len(tokens) <= _FEW_TOKENS:
        codes = np.arange(len(tokens), dtype=np.int32)
        columns = tuple([Column(codes, values) for values in cells])
    else:
        columns = tuple(map(Column.of, cells))
    starts = np.array([0, *itertools.accumulate(map(len, sentences))], np.int64)
    return Table(columns, starts, None if y is None else labels_of(y, map(len, sentences)))


def labels_of(y: Iterable[Any], lengths: Iterable[int], name: str = "y") -> Column:
    """The labels of sentences that must have the given lengths."""
    labellings, lengths = lists_of(y, name, "labels"), list(lengths)
    if len(labellings) != len(lengths):
        raise CrfoptError(
            f"there are {len(lengths)} sentences, but {name} has labels for {len(labellings)}"
        )
    for index, (labels, length) in enumerate(zip(labellings, lengths, strict=True)):
        if len(labels) != length:
            raise CrfoptError(
                f"sentence {index} has {length} tokens, but {len(labels)} labels in {name}"
            )
        if not _all_strings(labels):
            token = next(at for at, label in enumerate(labels) if not isinstance(label, str))
            raise CrfoptError(
                f"sentence {index}, token {token}: a label in {name} must be a string, "
                f"not {_describe(labels[token])}"
            )
    column = Column.of(itertools.chain.from_iterable(labellings))
    return Column(column.codes, list(map(str, column.values)))  # NumPy's strings become Python's


def lists_of(outer: Iterable[Any], name: str, items: str) -> list[list[Any]]:
    if type(outer) is not list and not is_listlike(outer):
        raise CrfoptError(f"{name} must be a list of lists of {items}, not {_describe(outer)}")
    if hasattr(outer, "columns"):
        raise CrfoptError(
            f"{name} is one data frame; give a list with one for each sentence, as in "
            "[rows[['word', 'pos']] for _, rows in frame.groupby('sentence', sort=False)]"
        )
    lists = list(outer)
    for index, inner in enumerate(lists):
        if type(inner) is not list:
            if not is_listlike(inner):
                raise CrfoptError(
                    f"sentence {index} of {name} must be a list of {items}, not "
                    f"{_describe(inner)}; even a single sentence goes in a list of its own"
                )
            lists[index] = list(_items_of(inner))
    return lists


def _items_of(sentence: Any) -> Any:
    """What a sentence consists of. Iterating over a data frame would give its columns."""
    if hasattr(sentence, "itertuples"):  # pandas
        rows = list(sentence.itertuples(index=False, name=None))
    elif hasattr(sentence, "iter_rows"):  # Polars
        rows = list(sentence.iter_rows())
    else:
        return sentence
    return [row[0] for row in rows] if len(sentence.columns) == 1 else rows


def transposed(tokens: list[Any]) -> list[Any] | None:
    """The columns of tokens that are plainly in order, else None."""
    kinds = set(map(type, tokens))
    if kinds == {str}:
        return [tuple(tokens)]
    if not kinds <= {tuple, list}:
        return None
    try:
        columns = list(zip(*tokens, strict=True))
    except ValueError:
        return None
    return columns if columns and all(map(_all_strings, columns)) else None


def _transpose_with_care(sentences: list[list[Any]]) -> list[Any]:
    rows: list[tuple[str, ...]] = []
    for index, sentence in enumerate(sentences):
        for at, token in enumerate(sentence):
            cells = tuple(token) if is_listlike(token) else (token,)
            if not cells or not _all_strings(cells):
                fault = f"must be a string or a tuple of strings, not {_describe(token)}"
                if cells and all(isinstance(cell, Real) for cell in cells):
                    fault += (
                        "; for numbers, give each sentence as an array of shape (tokens, numbers), "
                        "as np.asarray(sentence) makes"
                    )
            elif rows and len(cells) != len(rows[0]):
                fault = f"has {len(cells)} columns where the first token has {len(rows[0])}"
            else:
                rows.append(tuple(map(str, cells)))
                continue
            raise CrfoptError(f"sentence {index}, token {at}: the token {fault}")
    return list(zip(*rows, strict=True))


def is_listlike(value: object) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, _NOT_LISTS)


def _all_strings(values: Iterable[Any]) -> bool:
    try:
        "".join(values)  # far quicker than a test of each
    except TypeError:
        return False
    return True


def _describe(value: object) -> str:
    return f"the {type(value).__name__} {value!r:.60}"
