"""Making a model small: dropping the weights that matter least, and rounding the rest.

An error in a weight counts each time that its attribute occurs, and in proportion to its value,
which for a real-valued feature may be large. So the commonest attributes keep all their weights, to
so many significant bits. The others lose their smallest weights, and have the rest rounded to a
step of about the size of those. The numbers below were chosen on held-out parts of four corpora.
"""

from dataclasses import replace

import numpy as np

from crfopt.compiler.arrays import Array, starts_of
from crfopt.errors import CrfoptError
from crfopt.model.compression.sparse import keeping, nonzero
from crfopt.model.parts import Parts, Pruned
from crfopt.tables.chunks import runs

_COMMON_SHARE = 0.03  # of the attributes
_FEWEST_COMMON = 300
_SIGNIFICANT_BITS = 9
_LOSSES = [0.0005, 0.003]  # the least and most that is dropped of the others' sum of squares
_SMALL_ENOUGH = 800_000  # weights, about 2 MB: past the least loss, no more goes than to get here
_COARSEST_STEP = 2.0**-9  # relative to the largest of them
_LARGEST = 1e38


def shrunk(parts: Parts, max_weights: int | None) -> Parts:
    cells, weights = nonzero(parts)
    most = len(cells) if max_weights is None else max_weights - parts.dense_parameters.size
    if most < 0:
        raise CrfoptError(
            f"the model's dense features have {parts.dense_parameters.size:,} weights, which all "
            "stay; allow more than that"
        )
    if "shrunk_from" in parts.training and len(cells) <= most:
        return parts  # a second round would only add to the loss
    if np.abs(weights).max(initial=0) > _LARGEST:
        raise CrfoptError("a weight is too large for 32 bits; is the model damaged? Train it again")
    weights = weights.astype(np.float32)
    cells, weights = cells[weights != 0], weights[weights != 0]
    rows = cells // parts.layout.labels
    is_common = _common_rows(parts, rows, weights, None if max_weights is None else most // 4)[rows]
    sizes = np.sort(np.abs(weights[~is_common]))
    threshold = _threshold(sizes, len(cells), most)
    kept = is_common | (np.abs(weights) > threshold)
    cells, weights, is_common = cells[kept], weights[kept], is_common[kept]

    steps = _finest_steps(weights)
    if threshold:
        step = _power_of_two(np.minimum(threshold / 2, _COARSEST_STEP * sizes[-1]))
        steps[~is_common] = np.maximum(steps[~is_common], step)
    weights = (np.round(weights / steps) * steps).astype(np.float32)
    small = _commonest_first(keeping(parts, cells[weights != 0], weights[weights != 0]))
    training = {"shrunk_from": len(rows) + parts.dense_parameters.size, **parts.training}
    if (dense := parts.dense_weights) is not None:
        steps = _finest_steps(dense)
        small = replace(small, dense_weights=(np.round(dense / steps) * steps).astype(np.float32))
    return replace(small, training=training, pruned=Pruned(not parts.has_seen_pairs))


def _finest_steps(weights: Array) -> Array:
    return _power_of_two(np.abs(weights, dtype=np.float64)) / 2 ** (_SIGNIFICANT_BITS - 1)


def _threshold(sizes: Array, count: int, most: int) -> float:
    """The largest of `sizes`, which rise, that is dropped from a model of `count` weights; or 0."""
    lost = np.cumsum(np.square(sizes, dtype=np.float64))
    bounds = np.searchsorted(lost, np.multiply(_LOSSES, lost.max(initial=0)))
    dropped = np.clip(count - _SMALL_ENOUGH, *bounds)
    if dropped:  # equal weights stay or go together, and here they stay
        dropped = np.searchsorted(sizes, sizes[dropped])
    dropped = max(dropped, count - most)
    return float(sizes[dropped - 1]) if dropped else 0.0


def _common_rows(parts: Parts, rows: Array, weights: Array, budget: int | None) -> Array:
    """Whether each row is among the commonest, which hold at most `budget` weights."""
    layout = parts.layout
    counts = np.bincount(rows, minlength=layout.rows)
    reads = parts.row_reads()
    if reads is None:  # a common attribute has weights for many labels, and large ones
        mass = np.bincount(rows, np.abs(weights), layout.rows)
        reads = counts + mass / (1 + mass)
    rank = np.where(counts, reads, -1.0)
    if layout.shared:
        rank[layout.state_rows :] = np.inf
    wanted = max(_FEWEST_COMMON, int(_COMMON_SHARE * layout.rows)) + np.isinf(rank).sum()
    chosen = np.argsort(-rank, kind="stable")[:wanted]
    if budget is not None:
        chosen = chosen[np.cumsum(counts[chosen]) <= budget]
    return np.isin(np.arange(layout.rows), chosen)


def _commonest_first(parts: Parts) -> Parts:
    """In this order the rows that tagging reads most lie together, and the counts pack well."""
    layout, states, reads = parts.layout, parts.extractor.states, parts.row_reads()
    if reads is None or parts.reads is None:
        return parts
    order = np.argsort(-reads[: layout.state_rows].astype(np.int64), kind="stable")
    rows = np.append(order, np.arange(layout.state_rows, layout.rows))
    counts = np.diff(layout.pair_starts)[rows]
    pairs = runs(layout.pair_starts[rows], counts)
    return replace(
        parts,
        extractor=replace(parts.extractor, states=replace(states, names=states.names.take(order))),
        layout=layout._replace(
            pair_starts=starts_of(counts), pair_labels=layout.pair_labels[pairs]
        ),
        weights=parts.weights[pairs],
        reads=parts.reads[pairs],
    )


def _power_of_two(sizes: Array) -> Array:
    """The largest that is at most each size."""
    return np.ldexp(0.5, np.frexp(sizes)[1])
