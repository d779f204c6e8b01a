"""From labelled sentences and the options that shape a model to a Task."""

import dataclasses
import os
from typing import Any

import numpy as np

from crfopt.compiler.arrays import Array
from crfopt.compiler.threads import available_cores
from crfopt.errors import CrfoptError
from crfopt.evaluation.overlap import sample_of
from crfopt.features.dicts.attribute_files import as_dicts
from crfopt.features.dicts.extractor import DictExtractor, without_zeros
from crfopt.features.dicts.hashing import learn_hashed
from crfopt.features.dicts.table import DictTable
from crfopt.features.templates.builtin import choose_template, usual_min_count
from crfopt.features.templates.extractor import Extractor, TemplateExtractor
from crfopt.features.templates.template import Template
from crfopt.kernels.layout import Encoded, Layout
from crfopt.labels.partial import with_partial_labels
from crfopt.model.parts import Parts, Tagset
from crfopt.problems.crf.anchored import AnchoredProblem
from crfopt.problems.crf.expanded import ExpandedProblem, worth_expanding
from crfopt.problems.crf.problem import ChainProblem
from crfopt.problems.crf.routines import Gold
from crfopt.problems.linear_models.input import precision
from crfopt.tables.table import Table
from crfopt.train import inputs, lookups
from crfopt.train.config import TrainConfig
from crfopt.train.dense import with_dense_features
from crfopt.train.labels import extended_tagset, first_tagset
from crfopt.train.seen_pairs import SeenPairs, seen_cells
from crfopt.train.sources import with_files_read
from crfopt.train.tables import sentence_weights
from crfopt.train.task import Task
from crfopt.train.tokenizers import chosen_tokenizer
from crfopt.train.warm_start import (
    check_agreement,
    data_checksum,
    given_to,
    inheriting,
    moved_cells,
    moved_reads,
    moved_weights,
    slack_of,
)

DEFAULT_C2 = 0.5

_DEFAULTS = TrainConfig()
_FOR_TOKENS = {"template", "vectors", "lexicon", "min_count", "hash_bits"}


def prepare(table: Table | DictTable, config: TrainConfig = _DEFAULTS) -> Task:
    """Extract a table's features, and set the problem up."""
    table, config = as_dicts(table), with_files_read(config)
    old, anchor, seen_pairs = config.init, config.anchor, config.seen_pairs
    if table.labels is None or table.tokens == 0:
        raise CrfoptError("there are no labelled tokens to train on; give at least one sentence")
    if anchor is not None and old is None:
        raise CrfoptError("there is no model to anchor to; give --init MODEL, or leave anchor out")

    settings = settings_of(config, table.tokens)
    labels = with_partial_labels(table.labels, settings["unknown_label"])
    left_out = None
    if isinstance(table, Table):
        settings |= inputs.remembered(table, old)
        given = dataclasses.replace(table, labels=labels)
        seeks_ids = not config.resumes_former_scheme  # a run from before format 3 read them
        review = (
            inputs.review_continued(given, old)
            if old
            else inputs.review(given, config.template, config.reads_numbers, seeks_ids)
        )
        review.tell()
        left_out = review.left_out
        table = table.without(left_out or ())
    if old is None:
        extractor, recodes = blank_extractor(table, config, settings, left_out)
        tagset, gold = first_tagset(labels, table.starts, config, recodes)
    else:
        check_agreement(old, table, config)
        extractor = old.extractor
        tagset, gold = extended_tagset(old.tagset, labels, table.starts, config)
        seen_pairs = seen_pairs or old.has_seen_pairs
    gold = gold._replace(importance=sentence_weights(config.sample_weight, table.sentences))

    threads = int(config.threads or available_cores())
    extractor, encoded = _learn(extractor, table, settings, threads)
    extractor, encoded = with_dense_features(extractor, encoded, table, config)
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
    start, checksum = None, data_checksum(table, gold, encoded.dense)
    reads: Array | int = 0
    if old is not None:
        start = moved_weights(old, tagset, layout, problem.dtype)
        seen = old.training.get("checksum")  # format 1 has the problem's fingerprint there
        is_new_data = seen != checksum and seen != problem.fingerprint
        if anchor := bool(is_new_data if anchor is None else anchor):
            reads = moved_reads(old, tagset, layout)
            problem, start = AnchoredProblem(problem, start, slack_of(reads)), None
    settings |= {
        "seen_pairs": not layout.is_dense,
        "anchored": anchor,
        "checksum": None if anchor else checksum,  # of all the data that it has seen
        "sample": sample_of(table, old and old.training.get("sample")),
        "threads": problem.threads,
    }
    penalty_given = bool(config.c1 or config.c2)
    tokenizer = chosen_tokenizer(table, config.tokenizer, old)
    return Task(
        extractor, tagset, problem, settings, penalty_given, table.tokens, start, reads, tokenizer
    )


def settings_of(config: TrainConfig, tokens: int) -> dict[str, Any]:
    """What the model will record: each option as given, or as in the old model, or its default."""
    old, given = config.init, config.given
    config = inheriting(config, old, tokens) if old else config
    try:
        dtype = precision("float32" if config.dtype is None else config.dtype).name
    except TypeError:
        raise CrfoptError(f"dtype is {config.dtype!r}; give float32 or float64") from None
    bits = old.extractor.states.hash_bits if old else config.hash_bits
    return {
        "template": old and old.training.get("template"),
        "min_count": int(config.min_count or 1),
        "hash_bits": bits and int(bits),
        "c1": float(config.c1 or 0),
        "c2": float(DEFAULT_C2 if config.c2 is None else config.c2),
        "dtype": dtype,
        "unknown_label": config.unknown_label,
        **lookups.record_of(config, old.training if old else {}),
        "given": sorted({*given, *(given_to(old) if old else ())}),
    }


def blank_extractor(
    table: Table | DictTable,
    config: TrainConfig,
    settings: dict[str, Any],
    left_out: tuple[int, ...] | None,
) -> tuple[Extractor, bool]:
    """Also whether its template asks for IOBES. What it chooses is entered in `settings`.

    The table is without the columns `left_out` already.
    """
    if isinstance(table, DictTable):
        if not table.has_tokens and (name := next(iter(_FOR_TOKENS & {*config.given}), None)):
            message = f"{name} applies to tokens, but the sentences are arrays alone"
            raise CrfoptError(f"{message}; give the pairs (tokens, array), or leave it out")
        if config.template is not None:
            raise CrfoptError("a template reads columns, not feature dicts; leave one of them out")
        if config.vectors or config.lexicon:
            message = "vectors and lexicons are read by a template, and feature dicts have none"
            raise CrfoptError(f"{message}; give tokens as strings or tuples, or leave them out")
        return DictExtractor.blank(), not table.has_tokens
    choice = choose_template(config.template, table, config.reads_numbers)
    template, name = choice.template, choice.template.source
    usual = usual_min_count(None if isinstance(config.template, Template) else name, table.tokens)
    if (saved := config.resumed_template) and config.template in (None, saved.source):
        template, name = saved, saved.source
    template = template.with_bare_matches() if config.resumes_former_scheme else template
    settings |= {"template": os.path.basename(name), "min_count": int(config.min_count or usual)}
    template = lookups.with_lookups(template, config, table)
    blank = TemplateExtractor.blank(template, len(table.columns), settings["hash_bits"])
    return dataclasses.replace(blank, left_out=left_out), choice.iobes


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
    if extractor.dense:
        return
    if layout.parameters and (isinstance(extractor, TemplateExtractor) or len(extractor.states)):
        return
    if min_count > 1:
        raise CrfoptError(f"no attribute occurs {min_count} times or more; lower --min-count")
    raise CrfoptError("no feature is left to learn from; give the tokens some, or drop fewer")
