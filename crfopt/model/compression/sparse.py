"""A model's weights as a list of cells, row * K + label, and the model that keeps only some."""

from dataclasses import replace

import numpy as np

from crfopt.compiler.arrays import Array
from crfopt.features.dictionary import Dictionary
from crfopt.features.templates.extractor import TemplateExtractor
from crfopt.kernels.layout import Layout
from crfopt.model.parts import Parts, Pruned
from crfopt.model.tokenizers import tokenizer_of_model

_L1_SHARE, _SPARSE_SHARE = 0.75, 0.08  # of weights that are not zero, with an L1 penalty or none
_SAMPLE = 200_000  # weights


def nonzero(parts: Parts) -> tuple[Array, Array]:
    """The cells whose weight is not zero, rising, and those weights."""
    layout, parameters = parts.layout, parts.layout.unpad(parts.weights)
    active = parameters != 0
    cells = np.flatnonzero(active) if layout.is_dense else layout.pair_cells()[active.ravel()]
    return cells, parameters[active]


def keeping(parts: Parts, cells: Array, weights: Array) -> Parts:
    """The model with just these weights, and without the attributes that are left with none."""
    old, extractor, reads = parts.layout, parts.extractor, parts.reads
    if isinstance(
        extractor, TemplateExtractor
    ):  # one that names no tokenizer goes by its attributes
        parts = replace(parts, tokenizer=tokenizer_of_model(parts))
    if reads is not None:
        reads = reads[
            cells // old.labels if old.is_dense else np.searchsorted(old.pair_cells(), cells)
        ]
    counts = np.diff(old.keeping(cells).pair_starts)
    has_states = counts[: old.state_rows] > 0
    has_transitions = (
        counts[old.state_rows :].reshape(-1, old.labels).sum(axis=1) > 0
    ) | old.shared
    states, transitions = (
        _some(extractor.states, has_states),
        _some(extractor.transitions, has_transitions),
    )
    new_rows = np.cumsum(np.append(has_states, np.repeat(has_transitions, old.labels))) - 1
    layout = Layout.dense(old.labels, len(states), len(transitions), old.shared)
    layout = layout.keeping(np.repeat(new_rows, counts) * old.labels + cells % old.labels)
    attributes, parameters = parts.sizes
    parameters -= parts.dense_parameters.size
    pruned = Pruned(
        not parts.has_seen_pairs,
        attributes - len(states) - len(transitions),
        parameters - len(cells),
    )
    extractor, weights = (
        replace(extractor, states=states, transitions=transitions),
        layout.pad(weights),
    )
    return replace(
        parts, extractor=extractor, layout=layout, weights=weights, reads=reads, pruned=pruned
    )


def without_zeros(parts: Parts) -> Parts:
    """The model as it is saved: pruned if it is sparse, and else as it is.

    The default optimizer leaves many zeros too, but whole rows save, load and tag more quickly.
    """
    rows = parts.layout.unpad(parts.weights)
    sample = rows[:: 1 + rows.size // _SAMPLE]
    share = np.count_nonzero(sample) / max(1, sample.size)
    is_sparse = share < (_L1_SHARE if parts.training.get("c1") else _SPARSE_SHARE)
    return keeping(parts, *nonzero(parts)) if is_sparse and not parts.pruned else parts


def _some(attributes: Dictionary, wanted: Array) -> Dictionary:
    return replace(attributes, names=attributes.names.take(np.flatnonzero(wanted)))
