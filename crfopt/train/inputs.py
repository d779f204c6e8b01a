"""The input columns that a new model leaves out, and what the user is told about the others."""

import dataclasses
import logging
from collections.abc import Iterator
from typing import Any, NamedTuple

from crfopt.columns import checks
from crfopt.columns.idle import Idle, idle_columns
from crfopt.errors import warn
from crfopt.features.evidence import is_noise
from crfopt.features.templates.builtin import COLUMNS_READ, FORMER, columns_of
from crfopt.features.templates.extractor import TemplateExtractor
from crfopt.features.templates.template import Template
from crfopt.io.options import ReadOptions
from crfopt.model.parts import Parts
from crfopt.tables.table import Table

logger = logging.getLogger("crfopt")

_FEW_TOKENS = 20  # too few to show that a column is idle
_KEYS = ("columns", "label_column", "input_columns", "label_place", "file_columns")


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


def reading_for(template: object, reading: ReadOptions) -> ReadOptions:
    """With what the reader should know of the template."""
    if not isinstance(template, Template):
        return dataclasses.replace(reading, word_first=template not in FORMER)
    last = max(columns_of(template), default=0)
    return dataclasses.replace(reading, columns_read=last + 1)


def review(table: Table, template: Template | str | None) -> Review:
    """For the data of a new model."""
    found = _review_inputs(table, template)
    return found._replace(notices=[*_unusual_roles(table), *found.notices])


def _unusual_roles(table: Table) -> Iterator[str]:
    if (roles := table.roles) is None or roles.inputs_chosen:
        return
    if roles.label_told is None and roles.label == 0:
        yield "the first column is taken for the label; to choose another, give --label-column"
    if roles.is_reordered:
        yield f"{table.title(0)} is taken for the word; to choose another, give --input-columns"


def _review_inputs(table: Table, template: Template | str | None) -> Review:
    """A built-in template leaves idle columns out, unless the user has chosen the inputs."""
    if template in FORMER:
        return Review(None, [], [])
    idle = {} if table.roles and table.roles.inputs_chosen else idle_columns(table)
    if isinstance(template, Template):
        read = columns_of(template) & set(range(len(table.columns)))
        doubts = [
            f"the template reads {table.title(index)}, which {reason.value}, as its column {index}"
            for index, reason in idle.items()
            if index in read and reason is not Idle.CONSTANT
        ]
        return Review(None, [], [*doubts, *checks.doubts(table, read - idle.keys())])

    if template is not None and len(table.columns) - len(idle) < COLUMNS_READ[template]:
        idle = {index: reason for index, reason in idle.items() if reason is not Idle.CONSTANT}
    if template in (None, "words", "characters") and not (
        table.roles and table.roles.inputs_chosen
    ):
        further = [index for index in range(len(table.columns)) if index not in idle][1:]
        idle |= {index: Idle.NOISE for index in further if is_noise(table, index)}
        idle = dict(sorted(idle.items()))
    kept = [index for index in range(len(table.columns)) if index not in idle]
    warnings = list(checks.doubts(table, kept[:2] if template == "basic" else kept))
    if table.roles and table.roles.inputs_chosen:
        return Review(None, [], warnings)
    if not idle:
        return Review((), [], warnings)
    causes = [f"{table.title(index)} {reason.value}" for index, reason in idle.items()]
    message = f"left out of the inputs: {'; '.join(causes[:6])}{'; ...' * (len(causes) > 6)}"
    if set(idle.values()) == {Idle.CONSTANT}:
        return Review(tuple(idle), [message], warnings)
    remedy = "choose with --input-columns" if table.roles else "a template of your own can read any"
    return Review(tuple(idle), [], [f"{message} ({remedy})", *warnings])


def review_continued(table: Table, old: Parts) -> Review:
    """For more data for a model that exists."""
    extractor, warnings = old.extractor, []
    if isinstance(extractor, TemplateExtractor) and extractor.narrowed(table) is not table:
        warnings += [
            f"{table.title(index)} varies here, but the model has left it out; train a new one"
            for index in sorted(set(extractor.left_out or ()) - idle_columns(table).keys())
            if table.tokens > _FEW_TOKENS and not is_noise(table, index)
        ]
    if table.labels and not set(table.labels.values) <= set(old.tagset.labels):
        warnings += checks.doubts(table, (), old.tagset.labels)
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
        known = {key: old.training.get(key) for key in _KEYS} | {
            key: value for key, value in known.items() if key != "columns" and value is not None
        }
    return {key: value for key, value in known.items() if value is not None}
