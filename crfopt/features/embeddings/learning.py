"""Word vectors from plain text: a truncated SVD of the counts of each word's neighbours.

    A[w, (offset, c)] = log(1 + how often the common word c stands at that offset from w)

is scaled by the roots of its row and column sums. A word's vector is its row of U S, without the
first singular vector, which reflects only frequency; and it has length 1.

The text is read once. Its tokens wait on the disk as numbers until the vocabulary is known.
"""

import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator

import numpy as np
from scipy import sparse

from crfopt.compiler.arrays import Array
from crfopt.errors import CrfoptError, error_at
from crfopt.features.embeddings.classes import folded
from crfopt.features.embeddings.sources import sentences_in
from crfopt.features.embeddings.vector_file import write_vectors
from crfopt.io.decoding import Source, name_of
from crfopt.storage import FilePath, check_writable
from crfopt.tables.spool import Spool

_DIMENSIONS = 64
_OFFSETS = (-2, -1, 1, 2)
_NEIGHBOURS = 5000  # the commonest words
# A short text is mostly the training data, and a rare word's vector just repeats its sentences.
_LEAST_COUNT, _LEAST_COUNT_IF_SHORT, _SHORT = 2, 4, 1_000_000
_COUNT_TO_KEEP_DIGITS = 20
_FEWEST_WORDS, _MOST_WORDS = 4, 500_000
_SMOOTHING = 5  # added to a column's sum
_TOKENS_AT_A_TIME = 1 << 20
_GAP = [""] * max(_OFFSETS)  # between sentences


def learn_vectors(
    paths: Source | Iterable[Source],
    output: FilePath,
    *,
    encoding: str | None = None,
    progress: Callable[[str], object] | None = None,
) -> int:
    """Learn word vectors from plain text, and write them in word2vec's text format.

    Args:
        paths: One file of text, or several. A file of labelled tokens gives its words.
        output: The file to write. It is gzipped if its name ends in `.gz`.
        encoding: That of the text, if it is not UTF-8.
        progress: A function that is told, in a few words, how far the work has come.

    Returns:
        The number of words that have a vector.

    Raises:
        CrfoptError: There is too little text, or a file cannot be read or written.
    """
    paths = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
    if not paths:
        raise CrfoptError("there is no text to learn from; name at least one file")
    if os.path.isfile(output) and any(
        os.path.exists(p) and os.path.samefile(p, output) for p in paths
    ):
        raise error_at(output, None, "this is also the text to learn from; name another file")
    check_writable(output)
    report = progress or (lambda _: None)

    numbering, spool, tokens = _Numbering(), Spool(np.int32), 0
    for path in paths:
        for sentences in sentences_in(path, encoding):
            words = [word for sentence in sentences for word in (*sentence, *_GAP)]
            spool.append(np.fromiter(map(numbering.__getitem__, words), np.int32, len(words)))
            tokens += len(words) - len(_GAP) * len(sentences)
            report(f"read {tokens:,} tokens")
    text = spool.finish()
    least = _LEAST_COUNT_IF_SHORT if tokens < _SHORT else _LEAST_COUNT
    words, ranks = _vocabulary(list(numbering.lowered), text, least)
    if len(words) < _FEWEST_WORDS:
        message = f"found {len(words)} words that occur {least} times or more; give far more text"
        raise error_at(", ".join(map(name_of, paths)), None, message)

    counts = _neighbour_counts(text, ranks, len(words), report)
    report(f"finding the vectors of {len(words):,} words")
    write_vectors(output, words, _factor(counts))
    return len(words)


class _Numbering(dict[str, int]):
    """Gives a word the number of its lower case. The gap between sentences has 0."""

    def __init__(self) -> None:
        self.lowered = {"": 0}

    def __missing__(self, word: str) -> int:
        self[word] = self.lowered.setdefault("_".join(word.lower().split()), len(self.lowered))
        return self[word]


def _vocabulary(forms: list[str], text: Array, least: int) -> tuple[list[str], Array]:
    """The words that get vectors, commonest first, and each form's place among them from 1.

    The gap has the place 0, and a rare form one past the last. A form with digits, unless it is
    common, counts as the same with zeros.
    """
    counts = np.zeros(len(forms), np.int64)
    for start in range(0, len(text), step := max(_TOKENS_AT_A_TIME, len(forms))):
        counts += np.bincount(text[start : start + step], minlength=len(forms))
    pairs = zip(forms, counts.tolist(), strict=True)
    forms = [form if count >= _COUNT_TO_KEEP_DIGITS else folded(form) for form, count in pairs]
    totals: Counter[str] = Counter()
    for form, count in zip(forms[1:], counts[1:].tolist(), strict=True):
        totals[form] += count
    words = [word for word, count in totals.most_common(_MOST_WORDS) if count >= least]
    places = {word: place for place, word in enumerate(["", *words])}
    return words, np.array([places.get(form, len(places)) for form in forms], np.int32)


def _neighbour_counts(
    text: Array, ranks: Array, words: int, report: Callable[[str], object]
) -> sparse.csr_matrix:
    neighbours, reach = min(_NEIGHBOURS, words + 1), len(_GAP)
    counts = sparse.csr_matrix((words, neighbours * len(_OFFSETS)), dtype=np.float64)
    start = 0
    while start < len(text):
        stop = start + max(_TOKENS_AT_A_TIME, counts.nnz // 4)  # so that adding up stays cheap
        before = np.zeros(max(0, reach - start), np.int32)
        window = np.append(before, ranks[text[max(0, start - reach) : stop + reach]])
        rows, columns = map(np.concatenate, zip(*_pairs(window, words, neighbours), strict=True))
        counts += sparse.csr_matrix((np.ones(len(rows)), (rows, columns)), counts.shape)
        start = stop
        report(f"counted the neighbours in {min(stop / len(text), 1):.0%} of the text")
    return counts


def _pairs(window: Array, words: int, neighbours: int) -> Iterator[tuple[Array, Array]]:
    """The rows and columns to count, for all of a stretch of text but its margins."""
    reach = len(_GAP)
    own = window[reach:-reach]
    has_row = (own > 0) & (own <= words)
    for number, offset in enumerate(_OFFSETS):
        other = window[reach + offset :][: len(own)]
        kept = has_row & (other < neighbours)
        yield own[kept] - 1, other[kept] + number * neighbours


def _factor(counts: sparse.csr_matrix) -> Array:
    from sklearn.utils.extmath import randomized_svd

    table = counts.astype(np.float32).log1p()
    rows, columns = (np.asarray(table.sum(axis=axis)).ravel() for axis in (1, 0))
    table = sparse.diags(np.maximum(rows, 0.5) ** -0.5) @ table
    table = table @ sparse.diags((columns + _SMOOTHING) ** -0.5)
    rank = min(_DIMENSIONS + 1, *table.shape)
    left, sizes, _ = randomized_svd(table.astype(np.float32), rank, n_iter=3, random_state=0)
    vectors = left[:, 1:] * sizes[1:]
    return vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-6)
