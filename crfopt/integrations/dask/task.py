"""`task.prepare` for a cluster: the workers count and encode, and the client only decides."""

import functools
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from crfopt.columns.profile import SAMPLE_TOKENS
from crfopt.compiler.arrays import Array
from crfopt.errors import CrfoptError
from crfopt.features.dense import DenseExtractor, DenseSource, Moments, with_dense
from crfopt.features.dicts.table import DictTable
from crfopt.features.tally import Tally, total
from crfopt.features.templates.builtin import fitting_name
from crfopt.features.templates.extractor import TemplateExtractor
from crfopt.integrations.dask.auto import Auto
from crfopt.integrations.dask.cluster import Cluster
from crfopt.integrations.dask.problem import ClusterProblem, Shard
from crfopt.integrations.dask.shards import Files, deal
from crfopt.io.reader import check_labels
from crfopt.kernels.layout import Layout
from crfopt.labels.counts import LabelCounts
from crfopt.labels.partial import PartialColumn
from crfopt.model.parts import Tagset
from crfopt.tables.chunks import selected
from crfopt.tables.table import Column, Table
from crfopt.tokenize.batch import tokenizer_of_table
from crfopt.tokenize.tokenizer import Tokenizer
from crfopt.train import inputs, preparation
from crfopt.train.config import TrainConfig
from crfopt.train.dense import sources_for
from crfopt.train.labels import gold_of, tagset_of
from crfopt.train.loop import minimize
from crfopt.train.seen_pairs import SeenPairs, seen_cells, union
from crfopt.train.sources import with_files_read
from crfopt.train.task import Task
from crfopt.train.tokenizers import chosen_tokenizer
from crfopt.train.trace import Result

_DEFAULTS = TrainConfig()
_OPTIMIZERS = ("auto", "lbfgs")
_ONE_MACHINE_ONLY = {
    "init": "continuing from a model",
    "anchor": "continuing from a model",
    "sample_weight": "weighting sentences",
    "unknown_label": "training on partial labels",
}


def check_supported(config: TrainConfig) -> None:
    """Refuse what a cluster cannot do, before it is asked for anything."""
    if (optimizer := config.optimizer) not in _OPTIMIZERS:
        raise CrfoptError(
            f"{optimizer} cannot run on a cluster, as its steps must follow one another; "
            f"use {' or '.join(_OPTIMIZERS)}, or train on one machine"
        )
    for name, job in _ONE_MACHINE_ONLY.items():
        if getattr(config, name) is not None:
            raise _unsupported(job)


def _unsupported(job: str) -> CrfoptError:
    return CrfoptError(f"{job} does not work on a cluster; do without, or train on one machine")


@dataclass(frozen=True)
class ClusterTask(Task):
    def _minimize(self, optimizer: str, settings: Mapping[str, Any] | None, **run: Any) -> Result:
        check_supported(TrainConfig(optimizer=optimizer))
        if optimizer != "auto":
            return super()._minimize(optimizer, settings, **run)
        return minimize(self.problem, Auto, settings, **run)


class _Survey(NamedTuple):
    tokens: int
    template: str  # the built-in one that suits the shard
    label_counts: LabelCounts
    tokenizer: Tokenizer
    review: inputs.Review
    first: Table  # its first few sentences


def prepare_on(
    cluster: Cluster, corpus: Files | Table | DictTable, config: TrainConfig = _DEFAULTS
) -> ClusterTask:
    """As `prepare`, but `config.threads` counts for each worker."""
    check_supported(config)
    if isinstance(corpus, DictTable):
        raise _unsupported(
            f"training on {'feature dicts' if corpus.has_tokens else 'arrays alone'}"
        )
    if isinstance(corpus, Table) and isinstance(corpus.labels, PartialColumn):
        raise _unsupported(_ONE_MACHINE_ONLY["unknown_label"])
    config = with_files_read(config)
    tables, surveys = _survey_all(cluster, corpus, config.template)
    homes = cluster.homes_of(tables)

    label_counts = functools.reduce(
        LabelCounts.__add__, (survey.label_counts for survey in surveys)
    )
    outline = _outline(surveys, label_counts)
    if isinstance(corpus, Files):
        check_labels(outline, corpus.paths[0] + ", ..." * (len(corpus.paths) > 1))
    review = min((survey.review for survey in surveys), key=lambda each: len(each.left_out or ()))
    review.tell()
    settings = preparation.settings_of(config, outline.tokens) | inputs.remembered(outline)
    config = replace(config, template=config.template or _most_fitting(surveys))
    kept = outline.without(review.left_out or ())
    blank, recodes = preparation.blank_extractor(kept, config, settings, review.left_out)
    assert isinstance(blank, TemplateExtractor)
    tagset = tagset_of(label_counts, config, recodes)

    tallies = cluster.map(homes, blank.tally, tables)
    whole = cluster.reduce(_add_tallies, tallies, homes)
    learning = cluster.submit(homes[0], blank.knowing, [whole], settings["min_count"])
    del tallies, whole
    extractor, dense_rows = cluster.result(learning), 0
    if sources := sources_for(blank, surveys[0].first.without(review.left_out or ()), config):
        tables = cluster.map(homes, functools.partial(_with_dense, blank, sources), tables)
        each = cluster.map(homes, functools.partial(Moments.of, sources=sources), tables)
        moments = cluster.result(cluster.reduce(Moments.merged, each, homes))
        extractor = replace(extractor, dense=DenseExtractor.fitted(sources, moments))
        dense_rows = len(moments.mean) + 1

    layout = preparation.dense_layout(extractor, tagset)
    threads = int(config.threads or cluster.threads)
    encode = functools.partial(_encode, tagset, layout, settings["dtype"], threads)
    shards = cluster.map(homes, encode, cluster.send(extractor, homes), tables)
    del tables, learning
    if config.seen_pairs:
        cells = cluster.map(homes, _seen_cells, shards)
        layout = layout.keeping(cluster.result(cluster.reduce(union, cells, homes)))
        shards = cluster.map(homes, _laid_out, shards, cluster.send(layout, homes))
    preparation.check_learnable(extractor, layout, settings["min_count"])

    penalty = {key: settings[key] for key in ("c1", "c2", "dtype")}
    problem: Any = ClusterProblem(cluster, shards, layout, dense_rows, **penalty)
    settings |= {"seen_pairs": not layout.is_dense, "threads": threads, "shards": len(shards)}
    tokenizer: Tokenizer | None = surveys[0].tokenizer
    if config.tokenizer and config.tokenizer != surveys[0].tokenizer.name:
        tokenizer = chosen_tokenizer(
            surveys[0].first.without(review.left_out or ()), config.tokenizer
        )
    return ClusterTask(
        extractor, tagset, problem, settings, False, outline.tokens, tokenizer=tokenizer
    )


def _survey_all(
    cluster: Cluster, corpus: Files | Table, template: Any
) -> tuple[list[Any], list[_Survey]]:
    """The shards that have tokens, as futures of tables, and what is in each."""
    tables = deal(cluster, corpus)
    asked = cluster.map(cluster.workers, functools.partial(_survey, template), tables)
    surveys = list(map(cluster.result, asked))
    filled = [index for index, survey in enumerate(surveys) if survey]
    if not filled:
        raise CrfoptError("there are no labelled tokens to train on; give at least one sentence")
    return [tables[index] for index in filled], [surveys[index] for index in filled]


def _survey(template: Any, table: Table) -> _Survey | None:
    if not table.tokens:
        return None
    assert table.labels is not None
    review = inputs.review(table, template)
    kept, label_counts = (
        table.without(review.left_out or ()),
        LabelCounts.of(table.labels, table.starts),
    )
    first = selected(table, range(int(table.starts[:-1].searchsorted(SAMPLE_TOKENS))))
    return _Survey(
        table.tokens, fitting_name(kept), label_counts, tokenizer_of_table(kept), review, first
    )


def _outline(surveys: list[_Survey], label_counts: LabelCounts) -> Table:
    """A table with the whole corpus's size, columns and labels, but only the first of its cells."""
    first, tokens = surveys[0].first, sum(survey.tokens for survey in surveys)
    assert first.labels is not None
    values = [*first.labels.values, *sorted(label_counts.labels.keys() - first.labels.values)]
    starts = np.append(first.starts, tokens) if tokens > first.tokens else first.starts
    return replace(first, starts=starts, labels=Column(first.labels.codes, values))


def _most_fitting(surveys: list[_Survey]) -> str:
    votes: Counter[str] = Counter()
    for survey in surveys:
        votes[survey.template] += survey.tokens
    return votes.most_common(1)[0][0]


def _add_tallies(*halves: tuple[Tally, ...]) -> tuple[Tally, ...]:
    return tuple(total(kind, 1) for kind in zip(*halves, strict=True))


def _with_dense(blank: TemplateExtractor, sources: list[DenseSource], table: Table) -> Table:
    return with_dense(blank.checked(table), sources)


def _encode(
    tagset: Tagset,
    layout: Layout,
    dtype: str,
    threads: int,
    extractor: TemplateExtractor,
    table: Table,
) -> Shard:
    assert table.labels is not None
    gold = gold_of(table.labels, table.starts, tagset)
    encoded = extractor.encode_once(table, threads)
    if extractor.dense:
        encoded = encoded._replace(dense=extractor.dense.features(table, to_train=True))
    return Shard(layout, encoded, gold, dtype, threads)


def _seen_cells(shard: Shard) -> Array:
    return seen_cells(shard.layout, shard.encoded, shard.gold, SeenPairs())


def _laid_out(shard: Shard, layout: Layout) -> Shard:
    return Shard(layout, shard.encoded, shard.gold, shard.dtype, shard.threads)
