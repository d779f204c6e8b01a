"""The dense features of a training run."""

from dataclasses import replace

from crfopt.features.dense import DenseExtractor, DenseSource, GivenArrays, Moments, with_dense
from crfopt.features.dicts.table import DictTable
from crfopt.features.templates.extractor import Extractor, TemplateExtractor
from crfopt.kernels.layout import Encoded
from crfopt.tables.table import Table
from crfopt.train.config import TrainConfig


def sources_for(table: Table | DictTable, config: TrainConfig) -> list[DenseSource]:
    """Those of a new model. The table has just the columns that the model reads."""
    sources: list[DenseSource] = []
    if arrays := GivenArrays.of(table):
        sources.append(arrays)
    return sources


def with_dense_features(
    extractor: Extractor, encoded: Encoded, table: Table | DictTable, config: TrainConfig
) -> tuple[Extractor, Encoded]:
    """A model that is continued keeps its own, and standardises them as it did."""
    if isinstance(extractor, TemplateExtractor):
        table = extractor.checked(table)
    if config.init is None and (sources := sources_for(table, config)):
        table = with_dense(table, sources)
        dense = DenseExtractor.fitted(sources, Moments.of(table, sources))
        extractor = replace(extractor, dense=dense)
    if extractor.dense is None:
        return extractor, encoded
    return extractor, encoded._replace(dense=extractor.dense.features(table, to_train=True))
