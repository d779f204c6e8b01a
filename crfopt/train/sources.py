"""Reading the files of a training run: its data, and those that its options name."""

import dataclasses
import math
import os
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from crfopt.errors import error_at
from crfopt.features.embeddings.vector_file import Vectors, read_vectors
from crfopt.features.gazetteers.lexicon import Lexicon
from crfopt.features.gazetteers.lexicon_file import read_lexicon
from crfopt.features.templates.builtin import resolved
from crfopt.features.templates.template import Template
from crfopt.io.decoding import Source, read_text
from crfopt.io.options import ReadOptions
from crfopt.io.reader import check_labels, read_beside, read_table
from crfopt.model.model import Model, engine_of, load_parts
from crfopt.model.parts import Parts
from crfopt.model.reading import check_headings, table_for
from crfopt.tables.table import Table
from crfopt.tokenize.selection import full_name
from crfopt.train.arguments import check_kind
from crfopt.train.config import TrainConfig
from crfopt.train.dense import with_encoder
from crfopt.train.seen_pairs import SeenPairs

_PATH = str | os.PathLike


def with_files_read(config: TrainConfig, encoding: str | None = None) -> TrainConfig:
    """With a `Template`, `Vectors`, `Parts` and the like in place of paths. It is idempotent."""
    template, vectors, given, init = config.template, config.vectors, config.lexicon, config.init
    check_kind("template", template, _PATH | Template, "a name, a path or its text")
    check_kind("vectors", vectors, _PATH | Vectors, "the path of a file of vectors")
    check_kind("init", init, _PATH | Model | Parts, "a crfopt.Model or the path of one")
    check_kind("seen_pairs", config.seen_pairs, bool | np.bool_ | SeenPairs, "True or False")
    lexicons: Any = given if isinstance(given, list | tuple) else [] if given is None else [given]
    for each in lexicons:
        check_kind("lexicon", each or "", _PATH | Lexicon, "a path, or a list of paths")
    lexicons = [e if isinstance(e, Lexicon) else read_lexicon(e, encoding) for e in lexicons]
    init = engine_of(init).parts if isinstance(init, Model) else init
    config = dataclasses.replace(
        config,
        template=resolved(template, encoding),
        vectors=read_vectors(vectors) if isinstance(vectors, _PATH) else vectors,
        lexicon=lexicons or None,
        tokenizer=None if config.tokenizer is None else full_name(config.tokenizer),
        init=load_parts(init) if isinstance(init, _PATH) else init,
    )
    return with_encoder(config)


def read_training(files: Sequence[Source], reading: ReadOptions, old: Parts | None) -> Table:
    """`old` is any model that is being continued. It can learn from just a few of its labels."""
    table = table_for(old, files, reading) if old else read_table(files, reading)
    labels = set(table.labels.values if table.labels else ())
    if not (old and (len(labels) == 1 or labels <= set(old.tagset.labels))):
        check_labels(table, ", ".join(map(str, files)))
    return table


def read_held_out(
    path: Source | None, reading: ReadOptions, training: object, old: Parts | None = None
) -> Table | None:
    """The sentences of --dev or --test."""
    if path and old:
        return table_for(old, [path], reading)
    return read_beside(training, path, reading) if path else None


def check_held_out(table: Table, path: object, inputs: int, headings: Iterable[str]) -> None:
    """Refuse it unless it has the training data's columns."""
    if len(table.columns) != inputs:
        found = f"found {len(table.columns) + 1} columns, but the training data has {inputs + 1}"
        raise error_at(path, None, f"{found}; give a file with the same columns")
    check_headings(headings, table, path)


def read_weights(path: str, sentences: int) -> list[float]:
    weights = []
    for number, line in enumerate(read_text(path).splitlines(), 1):
        if line.strip():
            try:
                weights.append(float(line))
            except ValueError:
                weights.append(math.nan)
            if not 0 <= weights[-1] < math.inf:
                raise error_at(path, number, f"found {line!r:.40}; give one number, 0 or more")
    if len(weights) != sentences:
        message = f"found {len(weights):,} weights for {sentences:,} sentences; give one for each"
        raise error_at(path, None, message)
    return weights
