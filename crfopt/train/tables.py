"""The sentences that users hand to an estimator, as tables."""

import dataclasses
import itertools
from collections.abc import Iterable, Iterator, Mapping, Set
from typing import Any

import numpy as np

from crfopt.compiler.arrays import Array
from crfopt.errors import CrfoptError
from crfopt.features.arrays import read_with_arrays
from crfopt.features.dicts.extractor import DictExtractor
from crfopt.features.dicts.table import DictTable
from crfopt.labels.partial import read_labels
from crfopt.model.parts import Parts
from crfopt.tables.from_lists import is_listlike, table_of
from crfopt.tables.table import Table


def reads_dicts(features: object, init: Parts | None) -> bool | None:
    """True if the estimator's parameters say so; None leaves it to the first token."""
    if features not in ("auto", "dicts"):
        raise CrfoptError(f"features is {features!r}; give 'auto' or 'dicts'")
    if init and isinstance(init.extractor, DictExtractor):
        return True
    return True if features == "dicts" else None


def labelled_table(
    X: Iterable[Any],
    y: Iterable[Any],
    dicts: bool | None,
    suffix: str = "",
    cuts_at_nul: bool = False,
) -> Table | DictTable:
    """Read X once, as feature dicts or as rows; if `dicts` is None, as its first token suggests.

    `suffix` follows X and y in messages.
    """
    first = None

    def read(sentences: Iterable[Any]) -> Table | DictTable:
        nonlocal first
        if dicts is None:
            first, sentences = _peek(sentences)
        if dicts or isinstance(first, Mapping | Set):
            return DictTable.of(sentences, cuts_at_nul=cuts_at_nul)
        return table_of(sentences)

    try:
        table = read(X) if cuts_at_nul else read_with_arrays(X, read)  # CRFsuite has no arrays
    except CrfoptError as error:
        place = f"X{suffix}: " if suffix else ""
        hint = "; if the lists hold attributes, not columns, pass features='dicts'"
        raise CrfoptError(f"{place}{error}{hint if isinstance(first, list) else ''}") from None
    return dataclasses.replace(table, labels=read_labels(y, table.starts, f"y{suffix}"))


def dev_table(
    X: Iterable[Any] | None, y: Iterable[Any] | None, dicts: bool, cuts_at_nul: bool = False
) -> Any:
    if X is None or y is None:
        if X is not y:
            raise CrfoptError("only one of X_dev and y_dev is given; pass both, or neither")
        return None
    return labelled_table(X, y, dicts, "_dev", cuts_at_nul)


def sentence_weights(given: Iterable[float] | None, sentences: int) -> Array:
    """A factor for each sentence's loss, or none at all if every one is 1."""
    if given is None:
        return np.zeros(0)
    try:
        weights = np.array(list(given), np.float64)
    except (TypeError, ValueError):
        raise CrfoptError("the sentence weights are not numbers; give one a sentence") from None
    if weights.shape != (sentences,):
        found = len(weights) if weights.ndim == 1 else f"an array of shape {weights.shape} as"
        raise CrfoptError(f"there are {sentences} sentences, but {found} weights; give one each")
    if len(bad := np.flatnonzero(~(np.isfinite(weights) & (weights >= 0)))):
        raise CrfoptError(
            f"sentence {bad[0]} has the weight {weights[bad[0]]}; give a finite number, 0 or more"
        )
    if not weights.any():
        raise CrfoptError("every sentence has the weight zero; give some a positive one")
    return np.zeros(0) if np.all(weights == 1) else weights


def _peek(X: Any) -> tuple[Any, Any]:
    """The first token, and X as it was. Whatever is misshapen is left for the readers to refuse."""
    if not is_listlike(X) or hasattr(X, "columns"):
        return None, X
    sentences, empty = iter(X), 0
    for sentence in sentences:
        if not isinstance(sentence, Iterable) or isinstance(sentence, Mapping):
            first = [sentence]
        else:
            first = list(itertools.islice(sentence, 1))
            if isinstance(sentence, Iterator):
                sentence = itertools.chain(first, sentence)
        if first:
            return first[0], itertools.chain([[]] * empty, [sentence], sentences)
        empty += 1
    return None, [[]] * empty
