"""The input columns that a new model leaves out, and what the user is told about the others."""

import dataclasses
import logging
from typing import Any, NamedTuple

from crfopt.columns import checks
from crfopt.columns.profile import CONSTANT, TableProfile
from crfopt.errors import warn
from crfopt.features.evidence import is_noise
from crfopt.features.templates.builtin import COLUMNS_READ, FORMER, columns_of, numbers_for
from crfopt.features.templates.extractor import TemplateExtractor
from crfopt.features.templates.template import Template
from crfopt.io.options import ReadOptions
from crfopt.model.parts import Parts
from crfopt.model.tokenizers import tokenizer_of_model
from crfopt.tables.table import Table
from crfopt.tokenize.tokenizer import VOCABULARY, Tokenizer
from crfopt.train.config import TrainConfig

logger = logging.getLogger("crfopt")

_FEW_TOKENS = 20  # too few to show that a column is uninformative
_TAKEN = "is taken for the {}; to choose another, give"
_NOISE = "says nothing about the labels"
KEYS = ("columns", "label_column", "input_columns", "label_place", "file_columns")


class Review(NamedTuple):
    """Plain values, since on a cluster it is a worker that sees the table."""

    left_out: tuple[int, ...] | None  # None if the user's own word decides
    notices: list[str]
    warnings: list[str]

    def tell(self) -> None:
        for notice in self.notices:
            logger.info(notice)
        for warning in self.warnings:
            warn(warning)


def reading_for(config: TrainConfig, reading: ReadOptions) -> ReadOptions:
    """After `with_files_read`: with what the reader should know of the template and tokenizer."""
    template, name = config.template, config.tokenizer
    if name and config.init:
        reading = dataclasses.replace(reading, tokenizer=tokenizer_of_model(config.init, name))
    elif name and not name.startswith(VOCABULARY):  # whose words are yet to be read
        reading = dataclasses.replace(reading, tokenizer=Tokenizer(name))
    if not isinstance(template, Template):
        return dataclasses.replace(reading, word_first=template not in FORMER)
    last = max(columns_of(template), default=0)
    return dataclasses.replace(reading, columns_read=last + 1)


def review(
    table: Table,
    template: Template | str | None,
    reads_numbers: bool = True,
    seeks_ids: bool = True,
) -> Review:
    """For a new model. A built-in template leaves uninformative inputs out, unless chosen."""
    roles, notices = table.roles, []
    is_chosen = roles and roles.inputs_chosen
    if roles and not is_chosen and roles.label_told is None and roles.label == 0:
        notices.append(f"the first column {_TAKEN.format('label')} --label-column")
    if roles and not is_chosen and roles.is_reordered:
        notices.append(f"{table.title(0)} {_TAKEN.format('word')} --input-columns")
    if template in FORMER:
        return Review(None, notices, [])
    data, columns = TableProfile(table, seeks_ids), range(len(table.columns))
    unused = {} if is_chosen else data.uninformative
    varying = {index: why for index, why in unused.items() if why != CONSTANT}
    if isinstance(template, Template):
        read = columns_of(template).intersection(columns)
        message = "the template reads {}, which {}, as its column {}"
        warnings = [message.format(table.title(i), varying[i], i) for i in varying if i in read]
        return Review(None, notices, [*warnings, *checks.warnings(data, read - unused.keys())])

    if template is not None and len(columns) - len(unused) < COLUMNS_READ[template]:
        unused = varying
    numbers = numbers_for(template, table) if reads_numbers else {}
    if template in (None, "words", "characters") and not is_chosen:
        others = [index for index in data.informative if index not in numbers]
        unused = unused | {i: _NOISE for i in others[1:] if is_noise(table, i)}
    if titles := [table.title(index) for index in numbers if index not in unused]:
        listed = ", ".join(title.removeprefix("column ") for title in titles[:8])
        found = f"column{'s' * (len(titles) > 1)} {listed}{', ...' * (len(titles) > 8)}"
        notices.append(f"read as numbers: {found} (a template of your own can read them as words)")
    kept = [index for index in columns if index not in unused]
    warnings = list(checks.warnings(data, kept[:2] if template == "basic" else kept))
    causes = [f"{table.title(index)} {unused[index]}" for index in sorted(unused)]
    message = f"left out of the inputs: {'; '.join(causes[:6])}{'; ...' * (len(causes) > 6)}"
    if set(unused.values()) - {CONSTANT}:
        remedy = "choose with --input-columns" if roles else "a template of your own can read any"
        warnings.insert(0, f"{message} ({remedy})")
    elif unused:
        notices.append(message)
    return Review(None if is_chosen else tuple(sorted(unused)), notices, warnings)


def review_continued(table: Table, old: Parts) -> Review:
    """For more data for a model that exists."""
    extractor, data, warnings = old.extractor, TableProfile(table), []
    if isinstance(extractor, TemplateExtractor) and extractor.narrowed(table) is not table:
        warnings += [
            f"{table.title(index)} varies here, but the model has left it out; train a new one"
            for index in sorted(set(extractor.left_out or ()).intersection(data.informative))
            if table.tokens > _FEW_TOKENS and not is_noise(table, index)
        ]
    if table.labels and not set(table.labels.values) <= set(old.tagset.labels):
        warnings += checks.warnings(data, (), old.tagset.labels)
    return Review(None, [], warnings)


def remembered(table: Table, old: Parts | None = None) -> dict[str, Any]:
    """What a model should know of its training files, to read others like them."""
    known: dict[str, Any] = {"columns": list(table.headings) or None}
    if roles := table.roles:
        known["label_column"] = roles.label if isinstance(roles.label, str) else roles.label_told
        if roles.inputs_chosen or roles.is_reordered:
            known["input_columns"] = list(roles.inputs)
            known |= {"label_place": roles.label, "file_columns": roles.width}
    if old is not None:
        known = {key: old.training.get(key) for key in KEYS} | {
            key: value for key, value in known.items() if key != "columns" and value is not None
        }
    return {key: value for key, value in known.items() if value is not None}
