"""What `inspect` shows of a model."""

from typing import Any

import numpy as np

from crfopt.features.dicts.extractor import DictExtractor
from crfopt.model.parts import Parts


def summarize(parts: Parts, top: int) -> dict[str, Any]:
    layout, extractor = parts.layout, parts.extractor
    parameters = layout.unpad(parts.weights).ravel()
    first_transition = layout.state_rows * layout.labels
    if not layout.is_dense:
        first_transition = int(layout.pair_starts[layout.state_rows])
    settings, sources = dict(parts.training), extractor.dense.sources if extractor.dense else ()
    features = [
        _describe(parts, parameters, i) for i in _strongest(parameters, 0, first_transition, top)
    ]
    features += _dense_features(parts, top)
    settings.pop("sample", None)
    return {
        "labels": list(parts.tagset.labels),
        "states": list(parts.tagset.states),
        "scheme": parts.tagset.scheme.name if parts.tagset.scheme.is_followed else None,
        "tokenizer": parts.tokenizer and parts.tokenizer.name,
        "attributes": parts.sizes[0],
        "weights": parts.sizes[1],
        "nonzero": int(np.count_nonzero(parameters) + np.count_nonzero(parts.dense_parameters)),
        "passes": settings.pop("passes", None),
        "objective": settings.pop("objective", None),
        "settings": settings,
        "template": None if isinstance(extractor, DictExtractor) else extractor.template.text,
        "dense": {each.kind: each.record() for each in sources},
        "features": sorted(features, key=lambda each: -abs(each["weight"]))[:top],
        "transitions": [
            _describe(parts, parameters, i)
            for i in _strongest(parameters, first_transition, len(parameters), top)
        ],
    }


def _dense_features(parts: Parts, top: int) -> list[dict[str, Any]]:
    """Their weights apply to standardised numbers."""
    names = parts.extractor.dense.names if parts.extractor.dense else []
    states, weights = parts.tagset.states, parts.dense_parameters
    cells = (divmod(i, len(states)) for i in _strongest(weights.ravel(), 0, weights.size, top))
    return [
        {"attribute": names[row], "label": states[label], "weight": float(weights[row, label])}
        for row, label in cells
    ]


def _strongest(parameters: Any, start: int, stop: int, count: int) -> list[int]:
    """The non-zero parameters of greatest size in a range, greatest first."""
    weakness = -np.abs(parameters[start:stop])
    best = np.argpartition(weakness, count)[:count] if count < stop - start else range(stop - start)
    return [start + int(i) for i in sorted(best, key=lambda i: (weakness[i], i)) if weakness[i]]


def _describe(parts: Parts, parameters: Any, index: int) -> dict[str, Any]:
    layout, states = parts.layout, parts.tagset.states
    (row,), (label,) = layout.cells(np.array([index]))
    weight = float(parameters[index])
    if row < layout.state_rows:
        attribute = parts.extractor.states.names.get(row)
        return {"attribute": attribute, "label": states[label], "weight": weight}
    transition, previous = divmod(row - layout.state_rows, layout.labels)
    attribute = parts.extractor.transitions.names.get(transition)
    return {"attribute": attribute, "from": states[previous], "to": states[label], "weight": weight}
