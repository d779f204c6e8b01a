"""crfopt.distill, and the steps that the command shares with it."""

import os
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from crfopt.errors import CrfoptError
from crfopt.evaluation.overlap import warn_if_seen
from crfopt.features.dicts.extractor import DictExtractor
from crfopt.io.options import ReadOptions
from crfopt.model.engine import Engine
from crfopt.model.model import Model, engine_of, load, placed
from crfopt.model.reading import table_for
from crfopt.model.tokenizers import tokenizer_of_model
from crfopt.optimizers import optimizer_class
from crfopt.optimizers.settings import parse_settings
from crfopt.storage import FilePath
from crfopt.tables.from_lists import is_listlike
from crfopt.tables.table import Table
from crfopt.train.config import TrainConfig
from crfopt.train.distillation.student import Distillation, without_arrays
from crfopt.train.distillation.unlabelled import extractor_of, paths_of, tables_of
from crfopt.train.fitting import fit_to_the_end
from crfopt.train.sources import read_weights, with_files_read
from crfopt.train.tables import labelled_table, sentence_weights


def distill(
    teacher: Model | FilePath,
    text: Any,
    labelled: Any = None,
    *,
    dev: Any = None,
    columns_from: Any = (),
    **options: Any,
) -> Model:
    """Let a teacher label plain text, and train an ordinary model, the student, on that.

    Args:
        teacher: A model, a fitted `CRF`, or the path of a model.
        text: The path of a file, or a list of paths, of raw texts, or of sentences as for
            `Model.predict`. A file has a text a line, or tokens in the teacher's columns.
        labelled: What the student also learns from, usually the teacher's own training data:
            `(X, y)`, a path or a list of paths.
        dev: Labelled data in the same forms. Training stops when its score stops rising.
        columns_from: A model for each column that the teacher reads after the words. By default,
            the columns that the text lacks are learnt from `labelled`.
        **options: The parameters of `CRF`, for the student, and the keywords of `read_conll`.
            `sample_weight` has a weight for each labelled sentence. `encoder` and `device` are
            the teacher's, as for `load`.

    Returns:
        The student. It reads the teacher's columns, and needs no encoder.

    Raises:
        CrfoptError: If a file or an option is wrong, or the text has no new sentences.
    """
    reading = ReadOptions(**{name: options.pop(name, None) for name in ReadOptions.names()})
    config, model = TrainConfig.of(options, but=["encoder_layer"]), _model(teacher, "teacher")
    others = list(columns_from) if is_listlike(columns_from) else [columns_from]
    if isinstance(engine_of(model).parts.extractor, DictExtractor) and not others:
        return _distill_dicts(model, text, labelled, dev, config)
    job = distillation_of(model, labelled, dev, others, config, reading)
    return Model(job.student(tables_of(text, job.teacher, reading)))


def distillation_of(
    teacher: Model | FilePath,
    labelled: Any,
    dev: Any,
    columns_from: Iterable[Any],
    config: TrainConfig,
    reading: ReadOptions,
) -> Distillation:
    """Whatever is wrong with these shows now, and not after the teacher's hours of work."""
    parse_settings(
        optimizer_class(config.optimizer).Settings, config.settings or {}, config.optimizer
    )
    model = placed(_model(teacher, "teacher"), config.encoder, config.device, config.threads)
    config = with_files_read(replace(config, encoder=None, device=None), reading.encoding)
    parts = engine_of(model).parts
    extractor_of(parts)  # refuses a teacher of feature dicts
    engine = Engine(replace(parts, tokenizer=tokenizer_of_model(parts, config.tokenizer)))
    suppliers = [engine_of(_model(each, "columns_from")) for each in columns_from]
    table = _table(labelled, "labelled", engine, reading)
    if isinstance(path := config.sample_weight, str):
        config = replace(config, sample_weight=read_weights(path, table.sentences if table else 0))
    if held_out := _table(dev, "dev", engine, reading):
        warn_if_seen(engine.parts.training.get("sample"), [held_out], "the dev data")
    return Distillation(engine, table, held_out, suppliers, config)


def _model(given: Any, name: str) -> Model:
    given = getattr(given, "model_", given)
    if not isinstance(given, Model | str | os.PathLike):
        raise CrfoptError(f"{name} is {given!r:.60}; give a model, a fitted CRF or a model's path")
    return given if isinstance(given, Model) else load(given)


def _is_pair(given: Any) -> bool:
    return isinstance(given, tuple | list) and len(given) == 2 and is_listlike(given[0])


def _table(given: Any, name: str, teacher: Engine, reading: ReadOptions) -> Table | None:
    if given is None:
        return None
    if _is_pair(given):
        table = labelled_table(given[0], given[1], dicts=False)
    else:
        table = table_for(teacher.parts, paths_of(given, name), reading)
    if not table.tokens:
        raise CrfoptError(f"{name} has no tokens; give some sentences, or leave it out")
    return extractor_of(teacher.parts).checked(table)


def _distill_dicts(
    teacher: Model, text: Any, labelled: Any, dev: Any, config: TrainConfig
) -> Model:
    """Such a teacher reads neither files nor raw text."""
    if not all(each is None or _is_pair(each) for each in (labelled, dev)):
        raise CrfoptError("the teacher reads feature dicts; give labelled data as a pair (X, y)")
    X, y = (list(each) for each in labelled or ((), ()))
    sentences = list(text) if is_listlike(text) else [text]
    if len(weights := sentence_weights(config.sample_weight, len(X))):
        config = replace(config, sample_weight=[*weights, *[1] * len(sentences)])
    table = without_arrays(labelled_table(X + sentences, y + teacher.predict(sentences), True))
    held_out = dev and without_arrays(labelled_table(dev[0], dev[1], True))
    return Model(fit_to_the_end(table, config, dev=held_out)[0])
