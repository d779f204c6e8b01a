"""From a teacher, plain text and labelled sentences to a student."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from crfopt.errors import CrfoptError, some_of, warn
from crfopt.evaluation.metrics import quick_score, scoring_scheme
from crfopt.features.dense import AnyTable
from crfopt.labels.counts import LabelCounts
from crfopt.labels.detection import follows
from crfopt.labels.partial import PartialColumn, allowed_by, with_partial_labels
from crfopt.model.engine import Engine
from crfopt.model.parts import Parts
from crfopt.model.text_tagger import check_suppliers, supplied
from crfopt.tables.chunks import selected
from crfopt.tables.concatenation import concatenated
from crfopt.tables.table import Roles, Table
from crfopt.train import inputs
from crfopt.train.config import TrainConfig
from crfopt.train.dense import word_column
from crfopt.train.distillation.unlabelled import extractor_of, learnt_suppliers
from crfopt.train.fitting import Watcher, fit_to_the_end
from crfopt.train.tables import sentence_weights

logger = logging.getLogger("crfopt")

_FEW_WORDS = 10_000


@dataclass(frozen=True)
class Distillation:
    teacher: Engine
    labelled: Table | None  # these two have just the columns that the teacher reads
    dev: Table | None
    suppliers: Sequence[Engine]  # of those after the words, for text that lacks them
    config: TrainConfig  # the student's; any weights are those of the labelled sentences

    def student(self, text: Iterable[Table], watcher: Watcher | None = None) -> Parts:
        labelled, config = self.labelled, self.config
        weights = sentence_weights(config.sample_weight, labelled.sentences if labelled else 0)
        if self._has_the_teachers_labels() and not (config.scheme or config.outside or config.init):
            config = replace(config, scheme=self.teacher.parts.tagset.scheme)
        taught = self._taught(self._new_sentences(text))
        table = without_arrays(_joined(labelled, taught) if labelled else taught)
        dev = self.dev and without_arrays(self.dev)
        if len(weights):
            config = replace(config, sample_weight=np.append(weights, np.ones(taught.sentences)))
        if config.init:  # which says how to read files
            return fit_to_the_end(table, config, dev=dev, watcher=watcher)[0]
        width = len(table.columns)
        roles = Roles(tuple(range(width)), width, width + 1, inputs_chosen=True)  # by the teacher
        parts, _ = fit_to_the_end(replace(table, roles=roles), config, dev=dev, watcher=watcher)
        return replace(_reading_as(self.teacher.parts, parts), tokenizer=self.teacher.tokenizer)

    def dev_score(self, engine: Engine) -> float:
        """F, or accuracy if the labels mark no spans."""
        assert self.dev and self.dev.labels
        gold, starts = self.dev.labels, self.dev.starts
        predicted = engine.tag(self.dev, self.config.threads)
        scheme = scoring_scheme(gold, predicted, starts, engine.parts.tagset.scheme)
        return quick_score(gold, predicted, starts, scheme, (), self.dev.unexpressed)

    def _has_the_teachers_labels(self) -> bool:
        """Whether the labelled sentences have no others. It tells of any disagreement."""
        if not (self.labelled and self.labelled.labels):
            return True
        tagset, starts = self.teacher.parts.tagset, self.labelled.starts
        labels = with_partial_labels(self.labelled.labels, self.config.unknown_label)
        if strange := {label for each in allowed_by(labels) for label in each} - {*tagset.labels}:
            warn(
                f"the labelled data has labels that the teacher never gives ({some_of(strange)}), "
                "so the student will learn to miss them; train the teacher on that data too"
            )
            return False
        is_checked = tagset.scheme.is_followed and not isinstance(labels, PartialColumn)
        if is_checked and not follows(LabelCounts.of(labels, starts), tagset.scheme):
            message = f"the labelled data does not follow {tagset.scheme.name}, as the teacher does"
            raise CrfoptError(f"{message}; write its labels in that scheme")
        return True

    def _new_sentences(self, text: Iterable[Table]) -> Table:
        """Without the labelled ones, whose own labels are better, or those of the dev data."""
        tables = [each for each in (self.labelled, self.dev) if each]
        column = word_column(tables[0]) if tables else 0
        known = {words for table in tables for words in _sentences(table, column)}
        blocks, repeats = [], 0
        for block in self._in_columns(text):
            is_new = [words not in known for words in _sentences(block, column)]
            repeats += is_new.count(False)
            block = selected(block, np.flatnonzero(is_new))
            blocks.append(replace(block, labels=block.columns[0]))  # to be replaced
        if repeats:
            logger.info(f"left out of the text: {repeats:,} labelled or dev sentences")
        if not any(block.tokens for block in blocks):
            raise CrfoptError("the text has no new sentences for the teacher to label; give some")
        return concatenated(iter(blocks))

    def _in_columns(self, text: Iterable[Table]) -> Iterator[Table]:
        extractor, suppliers = extractor_of(self.teacher.parts), self.suppliers
        if suppliers:
            check_suppliers(self.teacher, suppliers)
        is_supplied = False
        for block in (block for block in text if block.tokens):
            if len(block.columns) == 1 < extractor.inputs:
                threads, is_supplied = self.config.threads, True
                suppliers = suppliers or learnt_suppliers(self.labelled, extractor.inputs, threads)
                columns = supplied(block.columns[0], block.starts, suppliers).columns
                block = replace(block, columns=columns)
            yield _bare(extractor.checked(block))
        if suppliers and not is_supplied:
            warn("the text has all the teacher's columns, so --columns-from is not used")

    def _taught(self, text: Table) -> Table:
        if text.tokens < _FEW_WORDS:
            warn(f"the text has only {text.tokens:,} words; a student needs some 100,000 to gain")
        logger.info(f"the teacher labels {text.sentences:,} sentences, {text.tokens:,} tokens")
        well_formed = self.teacher.parts.tagset.scheme.is_followed
        return replace(text, labels=self.teacher.tag(text, self.config.threads, well_formed))


def without_arrays(table: AnyTable) -> AnyTable:
    """A student does without the numbers that its teacher reads, unless they are all there is."""
    return replace(table, dense={}) if getattr(table, "has_tokens", True) else table


def _bare(table: Table) -> Table:
    return Table(table.columns, table.starts, table.labels, dense=table.dense)


def _joined(labelled: Table, taught: Table) -> Table:
    table = concatenated(iter([_bare(labelled), _bare(taught)]))
    if not isinstance(partial := labelled.labels, PartialColumn):
        return table
    assert table.labels is not None
    codes, values = table.labels.codes, table.labels.values  # which begin with `partial.values`
    allowed = [*partial.allowed, *allowed_by(table.labels)[len(partial.allowed) :]]
    return replace(table, labels=PartialColumn(codes, values, allowed))


def _sentences(table: Table, column: int) -> Iterator[tuple[str, ...]]:
    return map(tuple, table.columns[column].by_sentence(table.starts))


def _reading_as(teacher: Parts, student: Parts) -> Parts:
    """It finds its columns in a file just as the teacher does."""
    record = {key: value for key, value in student.training.items() if key not in inputs.KEYS}
    record |= {key: teacher.training[key] for key in inputs.KEYS if key in teacher.training}
    extractor = replace(extractor_of(student), left_out=extractor_of(teacher).left_out)
    return replace(student, extractor=extractor, training=record)
