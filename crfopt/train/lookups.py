"""From the options `vectors` and `lexicon` to a template that reads them."""

import logging
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from crfopt.compiler.arrays import Array
from crfopt.errors import error_at, warn
from crfopt.features.embeddings.classes import WordClasses, places_of
from crfopt.features.embeddings.clustering import cluster
from crfopt.features.embeddings.vector_file import Vectors
from crfopt.features.gazetteers.lexicon import Lexicon
from crfopt.features.templates.builtin import packaged_text
from crfopt.features.templates.lookups import LEXICON, VECTOR, Lookups
from crfopt.features.templates.template import Template
from crfopt.tables.table import Column, Table
from crfopt.train.config import TrainConfig

logger = logging.getLogger("crfopt")

_TOKENS_TO_MATCH = 1 << 20
_POOR_SHARE = 0.3  # of tokens with a vector


def with_lookups(template: Template, config: TrainConfig, table: Table) -> Template:
    """After `with_files_read`. The table's words decide where the classes are finest."""
    vectors, lexicons = config.vectors, config.lexicon or ()
    template = with_usual_rules(template, bool(vectors), len(lexicons))
    template.check_columns(len(table.columns))
    classes = None
    if vectors:
        words = table.columns[_columns(template, VECTOR)[0]]
        classes = cluster(vectors, words.values)
        _report_vectors(vectors, classes, words)
    template = template.reading(Lookups(classes, tuple(lexicons)))
    for number, lexicon in enumerate(lexicons, 1):
        _report_lexicon(
            lexicon, table.columns[_columns(template, LEXICON, number)[0]], table.starts
        )
    return template


def with_usual_rules(template: Template, vectors: bool, lexicons: int) -> Template:
    """With rules for the vectors and for each lexicon, unless it has some of its own."""
    more = packaged_text("vectors") if vectors and not _columns(template, VECTOR) else ""
    for number in range(1, lexicons + 1):
        if not _columns(template, LEXICON, number):
            more += packaged_text("lexicon").format(n=number)
    if more and template.is_wapiti:
        message = "Wapiti's patterns cannot read vectors or lexicons; use another template"
        raise error_at(template.source, None, message)
    text = f"{template.text.rstrip()}\n{more}"
    return Template.parse(text, template.source) if more else template


def record_of(config: TrainConfig, earlier: Mapping[str, Any]) -> dict[str, Any]:
    """After `with_files_read`: the files' names, for the model's record."""
    names = {
        "vectors": config.vectors and os.path.basename(config.vectors.source),
        "lexicon": [os.path.basename(lexicon.source) for lexicon in config.lexicon or ()],
    }
    return {key: name for key in names if (name := names[key] or earlier.get(key))}


def _columns(template: Template, macro: str, number: int | None = None) -> list[int]:
    views = (cell.view for rule in template.states + template.transitions for cell in rule.cells)
    return [
        view.column for view in views if view.macro == macro and number in (None, view.argument)
    ]


def _report_vectors(vectors: Vectors, classes: WordClasses, words: Column) -> None:
    share = float((places_of(words.values, classes.keys) >= 0)[words.codes].mean())
    count = len(classes.keys)
    message = f"{vectors.source}: {count:,} vectors, which cover {share:.0%} of the training tokens"
    if share < _POOR_SHARE:
        warn(f"{message}; are they of the data's language?")
    else:
        logger.info(message)


def _report_lexicon(lexicon: Lexicon, words: Column, sentences: Array) -> None:
    count = min(len(words.codes), _TOKENS_TO_MATCH)
    starts = np.append(sentences[sentences < count], count)
    marks, codes = lexicon.marks(words.values, words.codes[:count], starts)
    if share := float(np.array([mark != "O" for mark in marks])[codes].mean()):
        names = np.count_nonzero(lexicon.kinds >= 0)
        logger.info(
            f"{lexicon.source}: {names:,} names, which cover {share:.1%} of the training tokens"
        )
    else:
        warn(
            f"{lexicon.source}: none of its names is in the training data, so the model cannot "
            "learn to use it; give a name a line, and perhaps a tab and its type"
        )
