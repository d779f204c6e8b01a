"""A model's parts to the arrays and header of a model file, and back.

The kernels check no bounds, so everything that they will use as a size or an index is either
derived here from the arrays themselves or checked. Whatever a later version added is optional, so
one reader serves all versions.
"""

import dataclasses
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from crfopt.compiler.arrays import Array
from crfopt.features.dense import SOURCES, DenseExtractor, source_from
from crfopt.features.dictionary import MOST_HASH_BITS, Dictionary
from crfopt.features.dicts.extractor import DictExtractor
from crfopt.features.strings import Strings
from crfopt.features.templates.extractor import Extractor, TemplateExtractor
from crfopt.features.templates.lookups import Lookups
from crfopt.features.templates.template import Template
from crfopt.kernels.layout import Layout
from crfopt.labels import schemes
from crfopt.labels.detection import scheme_of
from crfopt.model.checks import offsets, require, strings, vector
from crfopt.model.compression.packing import pack, unpack
from crfopt.model.compression.sparse import without_zeros
from crfopt.model.parts import Parts, Pruned, Tagset
from crfopt.storage import MODEL_FORMAT as MODEL_FORMAT
from crfopt.tokenize.tokenizer import Tokenizer, is_tokenizer

_MOST_LABELS = 1 << 16  # `pair_labels` has 16 bits
_MOST_INPUTS = 10_000


def contents_of(parts: Parts) -> tuple[dict[str, Any], dict[str, Array]]:
    parts = without_zeros(parts)
    extractor, tagset, layout = parts.extractor, parts.tagset, parts.layout
    meta: dict[str, Any] = {
        "features": {**_features_of(extractor), "hash_bits": extractor.states.hash_bits},
        "states": tagset.states,
        "scheme": dataclasses.asdict(tagset.scheme),
        "recoded": tagset.recoded,
        "training": dict(parts.training),
    }
    arrays = {"weights": parts.weights.reshape(layout.shape[::2])}
    for kind, dictionary in (("state", extractor.states), ("transition", extractor.transitions)):
        arrays[f"{kind}_text"], arrays[f"{kind}_starts"] = dictionary.names
    if not layout.is_dense:
        arrays["pair_starts"], arrays["pair_labels"] = layout.pair_starts, layout.pair_labels
    if parts.reads is not None:
        arrays["reads"] = parts.reads
    if isinstance(extractor, TemplateExtractor):
        entries, more = extractor.template.lookups.contents()
        meta["features"] |= entries
        arrays |= more
    if (dense := extractor.dense) and parts.dense_weights is not None:
        meta["features"]["dense"] = [[source.kind, source.record()] for source in dense.sources]
        arrays |= {"dense_mean": dense.mean, "dense_scale": dense.scale}
        arrays["dense_weights"] = parts.dense_weights
    if tokenizer := parts.tokenizer:
        meta["tokenizer"] = tokenizer.name
        if tokenizer.counts:
            arrays["vocabulary_text"], arrays["vocabulary_starts"] = Strings.of([*tokenizer.counts])
            arrays["vocabulary_counts"] = np.array([*tokenizer.counts.values()], np.int64)
    if parts.pruned:
        meta["thinned"] = parts.pruned._asdict()
        meta["packed"], arrays = pack(arrays)
    return meta, arrays


def parts_from(meta: Mapping[str, Any], arrays: Mapping[str, Array], source: object) -> Parts:
    with MODEL_FORMAT.checking(source):
        if "packed" in meta:
            arrays = unpack(meta["packed"], arrays)
        extractor, tagset = _extractor(meta, arrays), _tagset(meta)
        layout = Layout.dense(
            len(tagset.states),
            len(extractor.states),
            len(extractor.transitions),
            extractor.shares_transitions,
        )
        if "pair_starts" in arrays:
            pair_labels = vector(arrays, "pair_labels", np.uint16)
            pair_starts = offsets(arrays, "pair_starts", len(pair_labels))
            require(len(pair_starts) == layout.rows + 1, "its rows do not match its attributes")
            require(np.all(pair_labels < layout.labels), "a weight belongs to no label")
            rises = np.r_[True, pair_labels[1:] > pair_labels[:-1], True]
            rises[pair_starts] = True
            require(rises.all(), "a row's weights are out of order")
            layout = layout._replace(pair_starts=pair_starts, pair_labels=pair_labels)
        weights = arrays["weights"]
        require(weights.dtype.kind == "f", "its weights are not numbers")
        require(weights.shape == layout.shape[::2], "its weights do not match its attributes")
        require(np.isfinite([weights.min(initial=0), weights.max(initial=0)]).all(), "NaN weights")
        reads = vector(arrays, "reads", np.uint16) if "reads" in arrays else None
        require(reads is None or len(reads) == len(weights), "its counts do not match its weights")
        tokenizer = _tokenizer(meta.get("tokenizer"), arrays)
        training = dict(meta["training"])
        pruned = _pruned(meta["thinned"], layout) if "thinned" in meta else None
        parts = Parts(
            extractor, tagset, layout, weights.ravel(), training, reads, tokenizer, pruned
        )
        records = meta["features"].get("dense")
        return parts if records is None else _with_dense(parts, records, arrays)


def _with_dense(parts: Parts, records: Any, arrays: Mapping[str, Array]) -> Parts:
    kinds = [kind for kind, _ in records]
    require(0 < len(SOURCES.keys() & kinds) == len(kinds), "its dense features are unknown")
    sources = tuple(source_from(kind, record) for kind, record in records)
    widths = [source.width for source in sources]
    require(all(type(n) is int and n > 0 for n in widths), "its dense features are impossible")
    mean, scale = (vector(arrays, f"dense_{name}", np.float64) for name in ("mean", "scale"))
    weights, shape = arrays["dense_weights"], (sum(widths) + 1, parts.layout.width)
    fits = len(mean) == len(scale) == sum(widths) and weights.shape == shape
    require(fits and weights.dtype == parts.weights.dtype, "its dense weights do not match")
    require(all(np.isfinite(each).all() for each in (mean, scale, weights)), "NaN weights")
    extractor = replace(parts.extractor, dense=DenseExtractor(sources, mean, scale))
    return replace(parts, extractor=extractor, dense_weights=weights)


def _features_of(extractor: Extractor) -> dict[str, Any]:
    if isinstance(extractor, DictExtractor):
        return {"kind": "dicts", "cuts_at_nul": extractor.cuts_at_nul}
    features = {"kind": "template", "text": extractor.template.text, "inputs": extractor.inputs}
    return features if extractor.left_out is None else features | {"left_out": extractor.left_out}


def _extractor(meta: Mapping[str, Any], arrays: Mapping[str, Array]) -> Extractor:
    features = dict(meta["features"])
    bits = features["hash_bits"]
    is_sound = bits is None or (type(bits) is int and 0 < bits <= MOST_HASH_BITS)
    require(is_sound, "its hashing is impossible")
    states, transitions = _names(arrays, "state", bits), _names(arrays, "transition", bits)
    if features["kind"] == "dicts":
        require(len(transitions) <= 1, "it has too many transition attributes")
        cuts = features.get("cuts_at_nul", dict(meta["training"]).get("trainer") == "CRFsuite")
        require(type(cuts) is bool, "its rule for NULs is impossible")
        return DictExtractor(states, transitions, cuts)
    require(features["kind"] == "template", "its kind of features is unknown")
    text, inputs = features["text"], features["inputs"]
    require(isinstance(text, str), "its template is not text")
    require(type(inputs) is int and 0 < inputs <= _MOST_INPUTS, "its columns are impossible")
    template = Template.parse(text).reading(Lookups.of(features, arrays))
    template.check_columns(inputs)
    if not isinstance(meta.get("scheme"), Mapping) and "trainer" not in meta["training"]:
        template = template.with_bare_matches()  # crfopt trained it, and wrote format 1 or 2
    if (left_out := features.get("left_out")) is not None:
        width, left_out = inputs + len(left_out), tuple(left_out)
        is_sound = all(type(each) is int and 0 <= each < width for each in left_out)
        require(is_sound and len(set(left_out)) == len(left_out), "its columns are impossible")
    return TemplateExtractor(template, inputs, states, transitions, left_out=left_out)


def _tagset(meta: Mapping[str, Any]) -> Tagset:
    states, scheme, recoded = tuple(meta["states"]), meta["scheme"], bool(meta["recoded"])
    require(all(isinstance(state, str) for state in states), "its labels are not text")
    require(0 < len(set(states)) == len(states) <= _MOST_LABELS, "its labels are impossible")
    if scheme is None:  # formats 1 and 2 have a name, if the labels follow a scheme
        own = scheme_of(states)
    elif isinstance(scheme, str):
        own = schemes.LabelScheme(scheme, is_followed=True)
    else:
        own = schemes.LabelScheme.from_record(scheme)
    texts = ["" if own.outside is None else own.outside, *own.aliases.values()]
    is_sound = all(isinstance(text, str) for text in texts) and own.aliases.keys() >= {*own.typos}
    is_sound &= own.spelling in schemes.SPELLINGS and type(own.is_followed) is bool
    is_sound &= own.marks_spans or own == schemes.CLASSES
    is_sound &= not recoded or (own.is_followed and all(map(schemes.IOBES.has, states)))
    require(is_sound, "its scheme is wrong")
    return Tagset(states, own, recoded)


def _tokenizer(name: Any, arrays: Mapping[str, Array]) -> Tokenizer | None:
    if name is None:
        return None
    require(is_tokenizer(name), "its tokenizer is unknown")
    if "vocabulary_counts" not in arrays:
        return Tokenizer(name)
    words, counts = strings(arrays, "vocabulary"), vector(arrays, "vocabulary_counts", np.int64)
    require(len(counts) == words.size and np.all(counts > 0), "its vocabulary is impossible")
    return Tokenizer(
        name, dict(zip(map(words.get, range(words.size)), counts.tolist(), strict=True))
    )


def _pruned(record: Mapping[str, Any], layout: Layout) -> Pruned:
    was_dense, *counts = pruned = Pruned(**record)
    is_sound = type(was_dense) is bool and all(type(n) is int and n >= 0 for n in counts)
    require(is_sound and not layout.is_dense, "its record of dropped weights is impossible")
    return pruned


def _names(arrays: Mapping[str, Array], kind: str, hash_bits: int | None) -> Dictionary:
    names = strings(arrays, kind)
    require(not hash_bits or names.size <= 1 << hash_bits, "its attributes outnumber its hashes")
    return Dictionary(names, hash_bits)
