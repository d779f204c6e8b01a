"""The dense features of a training run."""

from dataclasses import replace

from crfopt.columns.profile import TableProfile
from crfopt.errors import CrfoptError
from crfopt.features.dense import DenseExtractor, DenseSource, GivenArrays, Moments, with_dense
from crfopt.features.dicts.table import DictTable
from crfopt.features.encoders.source import Encoder
from crfopt.features.numbers import TemplateNumbers
from crfopt.features.templates.extractor import Extractor, TemplateExtractor
from crfopt.features.templates.number_columns import number_columns
from crfopt.kernels.layout import Encoded
from crfopt.tables.table import Table
from crfopt.train.config import TrainConfig


def sources_for(
    extractor: Extractor, table: Table | DictTable, config: TrainConfig
) -> list[DenseSource]:
    """Those of a new model. The table has just the columns that the model reads."""
    sources: list[DenseSource] = []
    if arrays := GivenArrays.of(table):
        sources.append(arrays)
    if config.encoder:
        sources.append(_on_the_words(config.encoder, table))
    if isinstance(extractor, TemplateExtractor) and extractor.template.numbers:
        sources.append(TemplateNumbers.fitted(extractor.template, extractor.checked(table)))
    return sources


def with_dense_features(
    extractor: Extractor, encoded: Encoded, table: Table | DictTable, config: TrainConfig
) -> tuple[Extractor, Encoded]:
    """A model that is continued keeps its own, and standardises them as it did."""
    if isinstance(extractor, TemplateExtractor):
        table = extractor.checked(table)
    if config.init is None and (sources := sources_for(extractor, table, config)):
        table = with_dense(table, sources)
        dense = DenseExtractor.fitted(sources, Moments.of(table, sources))
        extractor = replace(extractor, dense=dense)
    if extractor.dense is None:
        return extractor, encoded
    return extractor, encoded._replace(dense=extractor.dense.features(table, to_train=True))


def with_encoder(config: TrainConfig) -> TrainConfig:
    """With an `Encoder` in place of its name. A model to continue from brings its own."""
    name, layer, old = config.encoder, config.encoder_layer, config.init
    if isinstance(name, Encoder):
        return config
    if old is not None:
        old = old.placed(name, config.device, config.threads)
        if layer is not None and layer != (old.encoder and old.encoder.layer):
            reads = f"layer {old.encoder.layer} of its encoder" if old.encoder else "no encoder"
            raise CrfoptError(
                f"the model to continue from reads {reads}; leave out --encoder-layer"
            )
        return replace(config, init=old, encoder=old.encoder)
    if name is not None:
        return replace(config, encoder=Encoder.named(name, layer, config.device, config.threads))
    if layer is not None or config.device is not None:
        option = "--device" if layer is None else "--encoder-layer"
        raise CrfoptError(f"{option} applies to an encoder; give --encoder too, or leave it out")
    return config


def with_vectors(table: Table, config: TrainConfig) -> Table:
    """With any encoder's vectors, so that all trainings on parts of it share them."""
    if not config.encoder:
        return table
    if config.init:
        encoded = with_dense(config.init.extractor.checked(table), [config.encoder])
    else:
        encoded = with_dense(table, [_on_the_words(config.encoder, table)])
    return replace(table, dense=encoded.dense)


def _on_the_words(encoder: Encoder, table: Table | DictTable) -> Encoder:
    if isinstance(table, DictTable):
        raise CrfoptError(
            "an encoder reads words, and these sentences have none; give tokens as strings or "
            "tuples, or leave the encoder out"
        )
    return replace(encoder, column=word_column(table))


def word_column(table: Table) -> int:
    """The first that holds no counters, tags or measurements."""
    profile, numbers = TableProfile(table), number_columns(table)
    words = (i for i in profile.informative if not (profile.inputs[i].is_tags or i in numbers))
    return next(words, profile.informative[0])
