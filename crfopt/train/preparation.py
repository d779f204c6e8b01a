"""From labelled sentences and the options that shape a model to a Task."""

import dataclasses
import os
from typing import Any

import numpy as np

from crfopt.compiler.arrays import Array
from crfopt.compiler.threads import available_cores
from crfopt.errors import CrfoptError
from crfopt.features.dictionary import MOST_HASH_BITS
from crfopt.features.dicts.extractor import DictExtractor, without_zeros
from crfopt.features.dicts.hashing import learn_hashed
from crfopt.features.dicts.table import DictTable
from crfopt.features.templates.builtin import choose_template, resolved
from crfopt.features.templates.extractor import Extractor, TemplateExtractor
from crfopt.features.templates.template import Template
from crfopt.kernels.layout import Encoded, Layout
from crfopt.labels.partial import with_partial_labels
from crfopt.model.model import Model, engine_of, load
from crfopt.model.parts import Parts, Tagset
from crfopt.model.tokenizers import tokenizer_of_model
from crfopt.problems.crf.anchored import AnchoredProblem
from crfopt.problems.crf.expanded import ExpandedProblem, worth_expanding
from crfopt.problems.crf.problem import ChainProblem
from crfopt.problems.crf.routines import Gold
from crfopt.problems.linear_models.input import precision
from crfopt.tables.table import Table
from crfopt.tokenize.batch import tokenizer_of_table
from crfopt.train import inputs, lookups
from crfopt.train.arguments import check_flag, check_kind, check_real, check_whole, sentence_weights
from crfopt.train.config import Shaping
from crfopt.train.labels import extended_tagset, first_tagset
from crfopt.train.seen_pairs import SeenPairs, seen_cells
from crfopt.train.task import Task
from crfopt.train.warm_start import (
    check_agreement,
    data_checksum,
    inherited,
    moved_cells,
    moved_reads,
    moved_weights,
    slack_of,
)

DEFAULT_C2 = 0.5

_DEFAULTS = Shaping()


def prepare(table: Table | DictTable, shaping: Shaping = _DEFAULTS) -> Task:
    """Extract a table's features, and set the problem up."""
    check_options(shaping)
    init, anchor, seen_pairs = shaping.init, shaping.anchor, shaping.seen_pairs
    if table.labels is None or table.tokens == 0:
        raise CrfoptError("there are no labelled tokens to train on; give at least one sentence")
    if anchor is not None and init is None:
        raise CrfoptError("there is no model to anchor to; give --init MODEL, or leave anchor out")

    old = None if init is None else engine_of(init if isinstance(init, Model) else load(init)).parts
    shaping = lookups.with_files_read(shaping)
    settings = settings_of(old, shaping)
    labels = with_partial_labels(table.labels, shaping.unknown_label)
    left_out = None
    if isinstance(table, Table):
        shaping = dataclasses.replace(shaping, template=(template := resolved(shaping.template)))
        settings |= inputs.remembered(table, old)
        given = dataclasses.replace(table, labels=labels)
        review = inputs.review_continued(given, old) if old else inputs.review(given, template)
        review.tell()
        left_out = review.left_out
        table = table.without(left_out or ())
    if old is None:
        extractor, name, recodes, usual_min_count = blank_extractor(
            table, shaping, settings["hash_bits"], left_out
        )
        settings["min_count"] = int(shaping.min_count or usual_min_count)
        tagset, gold = first_tagset(labels, table.starts, shaping.iobes, recodes)
    else:
        check_agreement(old, table, shaping)
        extractor, name = old.extractor, old.training.get("template")
        tagset, gold = extended_tagset(old.tagset, labels, table.starts)
        seen_pairs = seen_pairs or old.has_seen_pairs
    gold = gold._replace(importance=sentence_weights(shaping.sample_weight, table.sentences))

    threads = int(shaping.threads or available_cores())
    extractor, encoded = _learn(extractor, table, settings, threads)
    layout = _layout(extractor, tagset, encoded, gold, seen_pairs, old)
    check_learnable(extractor, layout, settings["min_count"])
    problem = (ExpandedProblem if worth_expanding(layout, encoded) else ChainProblem)(
        layout,
        encoded._replace(states=without_zeros(encoded.states)),
        gold,
        c1=settings["c1"],
        c2=settings["c2"],
        dtype=settings["dtype"],
        threads=threads,
    )

    if old and isinstance(extractor, TemplateExtractor) and isinstance(table, Table):
        table = extractor.narrowed(table)
    start, checksum = None, data_checksum(table, gold)
    reads: Array | int = 0
    if old is not None:
        start = moved_weights(old, tagset, layout, problem.dtype)
        seen = old.training.get("checksum")  # format 1 has the problem's fingerprint there
        is_new_data = seen != checksum and seen != problem.fingerprint
        if anchor := bool(is_new_data if anchor is None else anchor):
            reads = moved_reads(old, tagset, layout)
            problem, start = AnchoredProblem(problem, start, slack_of(reads)), None
    settings = {
        "template": name,
        **settings,
        "seen_pairs": not layout.is_dense,
        "unknown_label": shaping.unknown_label,
        "anchored": anchor,
        "checksum": None if anchor else checksum,  # of all the data that it has seen
        "threads": problem.threads,
    }
    penalty_given = bool(shaping.c1 or shaping.c2)
    tokenizer = None
    if isinstance(table, Table):
        tokenizer = tokenizer_of_model(old) if old else tokenizer_of_table(table)
    return Task(
        extractor, tagset, problem, settings, penalty_given, table.tokens, start, reads, tokenizer
    )


def check_options(shaping: Shaping) -> None:
    check_kind(
        "template", shaping.template, str | os.PathLike | Template, "a name, a path or its text"
    )
    check_kind("seen_pairs", shaping.seen_pairs, bool | np.bool_ | SeenPairs, "True or False")
    check_flag("iobes", shaping.iobes)
    check_whole("threads", shaping.threads, 1)
    check_kind("unknown_label", shaping.unknown_label, str, "a string, such as '?'")
    check_kind("init", shaping.init, Model | str | os.PathLike, "a crfopt.Model or the path of one")
    check_flag("anchor", shaping.anchor)


def settings_of(old: Parts | None, shaping: Shaping) -> dict[str, Any]:
    given, hash_bits = vars(shaping), shaping.hash_bits
    check_whole("hash_bits", hash_bits, 1)
    if hash_bits is not None and hash_bits > MOST_HASH_BITS:
        raise CrfoptError(f"hash_bits is {hash_bits}; give {MOST_HASH_BITS} at most")
    bits = old.extractor.states.hash_bits if old else hash_bits and int(hash_bits)
    defaults = {"min_count": 1, "c1": 0.0, "c2": DEFAULT_C2, "dtype": "float32"}
    min_count, c1, c2, dtype = (inherited(old, key, given[key], defaults[key]) for key in defaults)
    check_whole("min_count", min_count, 1)
    check_real("c1", c1)
    check_real("c2", c2)
    try:
        dtype = precision(dtype).name
    except TypeError:
        raise CrfoptError(f"dtype is {dtype!r}; give float32 or float64") from None
    return {
        "min_count": int(min_count),
        "hash_bits": bits,
        "c1": float(c1),
        "c2": float(c2),
        "dtype": dtype,
        **lookups.record_of(shaping, old.training if old else {}),
    }


def blank_extractor(
    table: Table | DictTable,
    shaping: Shaping,
    hash_bits: int | None,
    left_out: tuple[int, ...] | None,
) -> tuple[Extractor, str | None, bool, int]:
    """Also the template's name, whether it asks for IOBES, and its default `min_count`.

    The table is without the columns `left_out` already.
    """
    if isinstance(table, DictTable):
        if shaping.template is not None:
            raise CrfoptError("a template reads columns, not feature dicts; leave one of them out")
        if shaping.vectors or shaping.lexicon:
            message = "vectors and lexicons are read by a template, and feature dicts have none"
            raise CrfoptError(f"{message}; give tokens as strings or tuples, or leave them out")
        return DictExtractor.blank(), None, False, 1
    choice = choose_template(shaping.template, table)
    template = lookups.with_lookups(choice.template, shaping, table)
    blank = TemplateExtractor.blank(template, len(table.columns), hash_bits)
    name = os.path.basename(choice.template.source)
    return (
        dataclasses.replace(blank, left_out=left_out),
        name,
        choice.iobes,
        choice.min_count(table.tokens),
    )


def _learn(
    extractor: Extractor, table: Table | DictTable, settings: dict[str, Any], threads: int
) -> tuple[Extractor, Encoded]:
    min_count, hash_bits = settings["min_count"], settings["hash_bits"]
    if isinstance(extractor, TemplateExtractor):
        return extractor.learn(table, min_count, threads)
    if hash_bits and isinstance(table, DictTable):
        return learn_hashed(extractor, table, min_count, hash_bits)
    return extractor.learn(table, min_count)


def dense_layout(extractor: Extractor, tagset: Tagset) -> Layout:
    sizes = len(tagset.states), len(extractor.states), len(extractor.transitions)
    return Layout.dense(*sizes, extractor.shares_transitions)


def _layout(
    extractor: Extractor,
    tagset: Tagset,
    encoded: Encoded,
    gold: Gold,
    seen_pairs: bool | SeenPairs | None,
    old: Parts | None,
) -> Layout:
    layout = dense_layout(extractor, tagset)
    if not seen_pairs:
        return layout
    rule = seen_pairs if isinstance(seen_pairs, SeenPairs) else SeenPairs()
    cells = seen_cells(layout, encoded, gold, rule)
    if old is not None:
        cells = np.union1d(cells, moved_cells(old, tagset, layout))
    return layout.keeping(cells)


def check_learnable(extractor: Extractor, layout: Layout, min_count: int) -> None:
    if layout.parameters and (isinstance(extractor, TemplateExtractor) or len(extractor.states)):
        return
    if min_count > 1:
        raise CrfoptError(f"no attribute occurs {min_count} times or more; lower --min-count")
    raise CrfoptError("no feature is left to learn from; give the tokens some, or drop fewer")
