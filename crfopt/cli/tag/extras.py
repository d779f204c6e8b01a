"""What `tag` writes beyond the best label: marginals as columns, and the rest as comments.

The comments have the form `# key = value`, so the output is still a data file that crfopt reads.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from crfopt.cli.console import printable
from crfopt.columns import names
from crfopt.compiler.arrays import Array
from crfopt.errors import CrfoptError, error_at
from crfopt.io.decoding import name_of
from crfopt.io.raw_table import MetadataLine, RawTable
from crfopt.io.reader import Block
from crfopt.memory import require_memory
from crfopt.model.model import Model, engine_of
from crfopt.model.posterior import Posterior
from crfopt.tables.chunks import tokens_of
from crfopt.tables.table import Column, Table

_UNKNOWN = "?"
_DECIMALS = 6
_BYTES_A_LINE = 80  # of the output, while it is made


class _Answer(NamedTuple):
    sentence: int
    labels: list[str]
    comments: list[str]
    marginals: Array | None


@dataclass(frozen=True)
class Annotator:
    """Each field but the first is an option of `tag`."""

    model: Model
    well_formed: bool
    marginals: bool
    probability: bool
    nbest: int | None
    spans: bool
    known: bool
    unknown_label: str | None

    def __post_init__(self) -> None:
        if self.spans:
            engine_of(self.model).require_spans()
        if self.known and self._unknown in self.model.labels:
            message = f"{self._unknown!r} is a label of the model, so it cannot mean unknown"
            raise CrfoptError(f"{message}; choose another mark with --unknown-label")

    @property
    def _unknown(self) -> str:
        return _UNKNOWN if self.unknown_label is None else self.unknown_label

    def render(self, block: Block, path: str, first: int) -> bytes:
        headings = [names.PREDICTED, *(self.model.labels if self.marginals else ())]
        if not block.table.tokens:
            return block.render([Column.of(())] * len(headings), headings)
        try:
            answers = list(self._answers(block.table, first))
        except CrfoptError as error:
            raise error_at(name_of(path), None, str(error)) from None
        extra = [Column.of(label for answer in answers for label in answer.labels)]
        if self.marginals:
            rows = np.vstack([each.marginals for each in answers if each.marginals is not None])
            extra += map(_marginal_column, self.model.labels, rows.T)
        return _repeated(block.raw, answers).render(extra, headings)

    def _answers(self, table: Table, first: int) -> Iterator[_Answer]:
        if self.nbest:
            lengths = np.diff(table.starts)
            copies = np.minimum(
                self.nbest, float(len(self.model.labels)) ** np.minimum(lengths, 20)
            )
            job = f"listing {self.nbest:,} labellings of {table.sentences:,} sentences"
            require_memory(int(copies @ lengths) * _BYTES_A_LINE, job, "lower --nbest")
        encoded = engine_of(self.model).parts.extractor.encode(table)
        known = self._hints(table) if self.known else None
        posteriors = engine_of(self.model).posteriors(encoded, known, self.well_formed, first)
        words = table.columns[0].by_sentence(table.starts)
        for sentence, posterior in enumerate(posteriors):
            marginals = posterior.marginals() if self.marginals else None
            for labels, comments in self._labellings(posterior):
                for kind, start, stop, confidence in posterior.spans(labels) if self.spans else ():
                    text = " ".join(words[sentence][start:stop])
                    fields = map(str, (kind, start, stop, f"{confidence:.{_DECIMALS}f}", text))
                    comments.append("# span = " + "\t".join(map(printable, fields)))
                yield _Answer(sentence, labels, comments, marginals)

    def _labellings(self, posterior: Posterior) -> Iterator[tuple[list[str], list[str]]]:
        if not (self.nbest or self.probability):
            yield posterior.best(), []
            return
        for rank, (labels, probability) in enumerate(posterior.nbest(self.nbest or 1), 1):
            ranking = [f"# rank = {rank}"] if self.nbest else []
            yield labels, [*ranking, f"# probability = {probability:.{_DECIMALS}g}"]

    def _hints(self, table: Table) -> list[list[list[str] | None]]:
        if table.labels is None:
            raise CrfoptError(
                "--known found no labels after the input columns; add them, with "
                f"{self._unknown} for those that are not known"
            )
        hints: dict[str, list[str] | None] = {
            cell: [cell] if cell in self.model.labels else cell.split("|")
            for cell in table.labels.values
        }
        hints[self._unknown] = None
        if "_" not in self.model.labels:  # as an empty cell is read
            hints["_"] = None
        return [[hints[cell] for cell in cells] for cells in table.labels.by_sentence(table.starts)]


def _marginal_column(label: str, probabilities: Array) -> Column:
    """Most probabilities round to 0 or 1, so each distinct one is spelt once."""
    values, codes = np.unique(probabilities.round(_DECIMALS), return_inverse=True)
    spelt = [f"{label}/{value:.{_DECIMALS}f}" for value in values.tolist()]
    return Column(codes.astype(np.int32), spelt)


def _repeated(raw: RawTable, answers: list[_Answer]) -> RawTable:
    """The table with a copy of its sentence for each answer. Its own comments go with the first."""
    rows, starts = tokens_of(raw.starts, np.array([answer.sentence for answer in answers]))
    first_copies = [*np.unique(rows, return_index=True)[1].tolist(), len(rows)]
    metadata = [
        each._replace(token=first_copies[each.token - each.attached] + each.attached)
        for each in raw.metadata
    ]
    for answer, start in zip(answers, starts.tolist(), strict=False):
        metadata += [MetadataLine(start, comment) for comment in answer.comments]
    columns = tuple(Column(column.codes[rows], column.values) for column in raw.columns)
    return RawTable(columns, starts, sorted(metadata, key=lambda each: each.token))
