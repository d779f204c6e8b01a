"""Recognising sentences that a model was trained on, or that a corpus holds twice."""

import base64
import contextlib
import itertools
import logging
from collections.abc import Sequence

import numpy as np

from crfopt.compiler.arrays import Array
from crfopt.errors import warn
from crfopt.features.dicts.table import DictTable
from crfopt.features.strings import Strings
from crfopt.tables.chunks import chunk_ranges, extent
from crfopt.tables.dense import ARRAYS
from crfopt.tables.table import Column, Table

logger = logging.getLogger("crfopt")

_SAMPLE = 512  # sentences that a model remembers, in 4 bytes each
_ENOUGH = 5  # of those met again, to say anything of the rest
_MUCH = 0.2  # of the tokens
_TOKEN_BYTES = 64
_ODD = np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio


def hashes_of(columns: tuple[Column, ...], starts: Array) -> Array:
    """(runs,) uint64, equal where runs of tokens, such as sentences, have the same cells."""
    keys = [Strings.of(column.values).keys()[:, 0] for column in columns]
    found = []
    for part in chunk_ranges(starts, _TOKEN_BYTES):
        tokens, own = extent(starts, part)
        hashes = np.zeros(own[-1], np.uint64)
        for column, key in zip(columns, keys, strict=True):
            hashes = _mixed(hashes + key[column.codes[tokens]])
        found.append(hashes_of_runs(hashes, own))
    return np.concatenate(found)


def sentence_hashes(table: Table | DictTable) -> Array:
    """Of all that a model may read."""
    if isinstance(table, Table):
        hashes = hashes_of(table.columns, table.starts)
    else:
        starts, ids, values = table.attributes
        entries = table.names.keys()[:, 0][ids] + _mixed(values.astype(np.float64).view(np.uint64))
        hashes = hashes_of_runs(hashes_of_runs(entries, starts), table.starts)
    if rows := table.dense.get(ARRAYS):
        bounds = itertools.starmap(slice, itertools.pairwise(table.starts.tolist()))
        hashes += _mixed(np.array([rows.take(tokens).checksum for tokens in bounds], np.uint64))
    return hashes


def hashes_of_runs(hashes: Array, starts: Array) -> Array:
    """The sum of each run's hashes, mixed with their places in it."""
    places = np.arange(1, starts[-1] + 1) - starts[:-1].repeat(np.diff(starts))
    sums = np.zeros(len(hashes) + 1, np.uint64)
    np.cumsum(_mixed(hashes + _ODD * places.view(np.uint64)), out=sums[1:])
    return np.diff(sums[starts])


def sample_of(table: Table | DictTable, earlier: object = None) -> str | None:
    """The least hashes, in Base64. They tell of any sentence as low whether it was among them.

    Feature dicts and arrays get none, as hashing them would slow training.
    """
    if not isinstance(table, Table) or ARRAYS in table.dense:
        return None
    hashes = np.concatenate([sentence_hashes(table).astype("<u4"), _decoded(earlier)])
    least = np.unique(hashes, return_counts=True)[0][:_SAMPLE]  # else it imports numpy.ma
    return base64.b64encode(least.astype("<u4").data).decode()


def warn_if_seen(sample: object, tables: Sequence[Table], name: str) -> None:
    """`sample` is a model's, and the `tables` have held-out sentences, in the columns it reads."""
    if not len(known := _decoded(sample)):
        return
    hashes = np.concatenate(list(map(sentence_hashes, tables))).astype("<u4")
    lengths = np.concatenate([np.diff(table.starts) for table in tables])
    seen, is_whole = np.isin(hashes, known), len(known) < _SAMPLE
    share = lengths[seen].sum() / max(1, lengths[is_whole | (hashes <= known[-1])].sum())
    if np.array_equal(np.unique(hashes)[:_SAMPLE], known):  # which hardly happens by accident
        logger.info(f"{name} is the model's training data; new text will score lower")
    elif share >= _MUCH and (is_whole or len(np.unique(hashes[seen])) >= _ENOUGH):
        amount = f"{share:.0%}" if is_whole else f"about {round(share, 1):.0%}"
        warn(
            f"{amount} of {name} is in the model's training data, so its score is too high; "
            "use sentences that the model has not seen"
        )


def _decoded(sample: object) -> Array:
    with contextlib.suppress(TypeError, ValueError):
        return np.frombuffer(base64.b64decode(sample), "<u4")  # type: ignore[arg-type]
    return np.zeros(0, "<u4")


def _mixed(bits: Array) -> Array:
    """Multiply and shift, so that sums of hashes do not cancel."""
    bits = (bits ^ bits >> np.uint64(32)) * _ODD
    return bits ^ bits >> np.uint64(29)
