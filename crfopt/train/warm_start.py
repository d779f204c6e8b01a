"""Carrying a trained model's options and weights over to a task with more attributes and labels."""

import dataclasses
import functools
import zlib
from typing import Any

import numpy as np

from crfopt.compiler.arrays import Array, zeros
from crfopt.errors import CrfoptError
from crfopt.features.dense import check_arrays
from crfopt.features.dicts.extractor import DictExtractor
from crfopt.features.dicts.table import DictTable
from crfopt.features.gazetteers.lexicon import Lexicon
from crfopt.features.strings import Strings
from crfopt.features.templates.builtin import (
    TOKENS_TO_PRUNE,
    choose_template,
    is_built_in,
    usual_min_count,
)
from crfopt.features.templates.lookups import Lookups
from crfopt.features.templates.template import BARE_MATCHES
from crfopt.kernels.layout import DenseFeatures, Layout
from crfopt.model.parts import Parts, Tagset
from crfopt.problems.crf.routines import Gold
from crfopt.tables.table import Table
from crfopt.train.config import TrainConfig
from crfopt.train.lookups import with_usual_rules

_INHERITED = ("min_count", "c1", "c2", "dtype", "unknown_label")
_STIFFNESS = 0.1  # per read; chosen on a held-out part of JNLPBA's training set
_TOKENS_AT_A_TIME = 1 << 20


def check_agreement(old: Parts, table: Table | DictTable, config: TrainConfig) -> None:
    """Refuse options that would change what the old weights mean."""
    extractor, template, hash_bits = old.extractor, config.template, config.hash_bits
    iobes, seen_pairs = config.iobes, config.seen_pairs
    check_arrays(extractor.dense, table)
    if template is not None and not _has_template(old, template, table):
        raise _conflict("another template", "--template")
    _check_lookups(
        Lookups() if isinstance(extractor, DictExtractor) else extractor.template.lookups, config
    )
    if hash_bits is not None and hash_bits != (bits := extractor.states.hash_bits):
        raise _conflict(f"hashes of {bits} bits" if bits else "no hashing", "--hash-bits")
    if iobes is not None and iobes != old.tagset.recoded:
        raise _conflict(f"{'no ' * bool(iobes)}IOBES recoding", f"--{'no-' * (not iobes)}iobes")
    if seen_pairs is not None and bool(seen_pairs) != old.has_seen_pairs:
        kept, given = ("all", "seen") if seen_pairs else ("seen", "all")
        raise _conflict(f"weights for {kept} pairs", f"--{given}-pairs")


def _has_template(old: Parts, given: Any, table: Table | DictTable) -> bool:
    """A built-in name also stands for the text that it had when the model was trained."""
    extractor = old.extractor
    if isinstance(extractor, DictExtractor) or isinstance(table, DictTable):
        return False
    if is_built_in(given) and old.training.get("template") in (given, f"{given}-1"):
        return True
    template, held = (
        choose_template(given, extractor.narrowed(table)).template,
        extractor.template.lookups,
    )
    template = with_usual_rules(template, bool(held.vectors), len(held.lexicons))
    return extractor.template.text in (template.text, template.text + BARE_MATCHES)


def _check_lookups(held: Lookups, config: TrainConfig) -> None:
    """The model holds its own, so any that are given again must be the same."""
    vectors, lexicons = config.vectors, config.lexicon or ()
    if vectors and vectors.checksum != (held.vectors and held.vectors.checksum):
        raise _conflict("other vectors" if held.vectors else "no vectors", "--vectors")
    are_same = len(lexicons) == len(held.lexicons) and all(
        map(Lexicon.has_same_names, lexicons, held.lexicons)
    )
    if lexicons and not are_same:
        raise _conflict("other lexicons" if held.lexicons else "no lexicon", "--lexicon")


def given_to(old: Parts) -> list[str]:
    """The options that the model's user chose, as `TrainConfig.given` listed them.

    Formats 1 and 2 do not say. Only `min_count` was ever chosen by the data, and then it was 2 or
    less, under a built-in template; the bias is read once by each token, so it counts them.
    """
    record = old.training
    if isinstance(given := record.get("given"), list):
        return list(map(str, given))
    tokens = TOKENS_TO_PRUNE if old.reads is None else int(old.reads.max(initial=0))
    usual = usual_min_count(record.get("template"), tokens)
    return [] if record.get("min_count", usual) in (1, usual) else ["min_count"]


def inheriting(config: TrainConfig, old: Parts, tokens: int) -> TrainConfig:
    """With the old model's options for those left out. What suited its data need not suit these."""
    left_out = (name for name in _INHERITED if getattr(config, name) is None)
    kept: dict[str, Any] = {name: old.training.get(name) for name in left_out}
    if kept.get("min_count") and "min_count" not in given_to(old):
        usual = usual_min_count(old.training.get("template"), tokens)
        kept["min_count"] = 1 if usual == 1 else kept["min_count"]
    return dataclasses.replace(config, **kept)


def data_checksum(table: Table | DictTable, gold: Gold, dense: DenseFeatures | None = None) -> int:
    """Of the training data, and not of its attributes' numbers, which dropping zeros changes."""
    arrays = [table.starts, gold.labels, gold.choices, gold.importance]
    if isinstance(table, DictTable):
        arrays += [*table.names, *table.attributes]
    checksum = functools.reduce(lambda so_far, array: zlib.crc32(array.data, so_far), arrays, 0)
    for column in table.columns if isinstance(table, Table) else ():
        keys = Strings.of(column.values).keys()[:, 0].astype(np.uint32)
        for at in range(0, table.tokens, _TOKENS_AT_A_TIME):
            checksum = zlib.crc32(keys[column.codes[at : at + _TOKENS_AT_A_TIME]].data, checksum)
    return checksum ^ (dense.checksum if dense else 0)


def moved_cells(old: Parts, tagset: Tagset, layout: Layout) -> Array:
    """The cell in `layout` of each pair of an old model that is not dense."""
    rows, labels = _new_places(old, tagset, layout)
    old_rows = np.repeat(rows, np.diff(old.layout.pair_starts))
    return old_rows * layout.labels + labels[old.layout.pair_labels]


def moved_weights(old: Parts, tagset: Tagset, layout: Layout, dtype: np.dtype[Any]) -> Array:
    """The old weights in their places in `layout`; whatever is new has the weight 0."""
    dense, start = old.dense_parameters, layout.shape[0] * layout.shape[2]
    weights = zeros(start + len(dense) * layout.width, dtype)
    weights[start:].reshape(-1, layout.width)[:, _new_places(old, tagset, layout)[1]] = dense
    if old.layout.is_dense:
        places = np.ix_(*_new_places(old, tagset, layout))
        layout.unpad(weights)[places] = old.layout.unpad(old.weights)
    elif layout.is_dense:
        places = np.divmod(moved_cells(old, tagset, layout), layout.labels)
        layout.unpad(weights)[places] = old.weights
    else:
        weights[_new_pairs(old, tagset, layout)] = old.weights
    return weights


def moved_reads(old: Parts, tagset: Tagset, layout: Layout) -> Array:
    """How often the old model's data read each row of the weights; 0 if it does not say."""
    reads = np.zeros(layout.shape_with(len(old.dense_parameters))[0], np.uint16)
    if old.reads is not None:  # dense rows are as common as any
        reads[layout.shape[0] :] = old.reads.max(initial=0)
    if layout.is_dense and (row_reads := old.row_reads()) is not None:
        reads[_new_places(old, tagset, layout)[0]] = row_reads
    elif old.reads is not None:
        reads[_new_pairs(old, tagset, layout)] = old.reads
    return reads


def slack_of(reads: Array) -> Array:
    """The more evidence a weight rests on, the less a new batch may move it.

    Without this, a batch of one entity type pulls the attributes that every token has towards
    that type, and the model forgets the others.
    """
    return (1 + _STIFFNESS * reads) ** -0.5


def _new_pairs(old: Parts, tagset: Tagset, layout: Layout) -> Array:
    return np.searchsorted(layout.pair_cells(), moved_cells(old, tagset, layout))


def _new_places(old: Parts, tagset: Tagset, layout: Layout) -> tuple[Array, Array]:
    """Where each old row goes, and each old label. Attributes have kept their numbers."""
    labels = np.array([tagset.states.index(state) for state in old.tagset.states])
    matrices = layout.state_rows + layout.labels * np.arange(len(old.extractor.transitions))
    return np.append(np.arange(old.layout.state_rows), matrices[:, None] + labels), labels


def _conflict(what: str, option: str) -> CrfoptError:
    return CrfoptError(
        f"the model to continue from has {what}; leave out {option}, or train a new model"
    )
