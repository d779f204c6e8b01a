"""Which document each sentence of a file belongs to, so that folds can keep documents whole."""

import re

import numpy as np

from crfopt.columns import names
from crfopt.io.file import DataFile
from crfopt.io.raw_table import RawTable
from crfopt.tables.table import Column

_OPENING = re.compile(
    r"\s*(?:-DOCSTART-|(?:###MEDLINE:|#begin document|#\s*newdoc\b(?:\s+id\s*=)?)(?P<id>.*))"
)


class Documents:
    """Follows a file from block to block, as a document may run on from one into the next."""

    def __init__(self, file: DataFile) -> None:
        self._source = file.source
        headed = (at for at, name in enumerate(file.names) if names.plain(name) in names.DOCUMENT)
        self._column = next(headed, None)
        self._opened = 0
        self._current = f"{file.source}, before the first document"

    def of(self, raw: RawTable) -> Column | None:
        """By the format's own account, a document column, or the lines that open a document."""
        if raw.documents is not None:
            return raw.documents
        firsts = raw.starts[:-1]
        tokens, titles = self._openings(raw) if self._column is None else self._changes(raw)
        if not self._opened:
            return None
        known = Column.of([self._current, *titles])
        self._current = titles[-1] if titles else self._current
        return Column(known.codes[np.searchsorted(tokens, firsts, side="right")], known.values)

    def _openings(self, raw: RawTable) -> tuple[list[int], list[str]]:
        """The first token of each document that begins in `raw`, and the document's name."""
        tokens, titles = [], []
        for each in raw.metadata:
            if match := _OPENING.match(each.text):
                self._opened += 1
                tokens.append(each.token)
                titles.append(self._title((match["id"] or "").strip() or self._opened))
        return tokens, titles

    def _changes(self, raw: RawTable) -> tuple[list[int], list[str]]:
        """The same for a column, which may be filled in on a document's first row only."""
        assert self._column is not None
        column, firsts = raw.columns[self._column], raw.starts[:-1]
        cells = Column(column.codes[firsts], column.values).strings()
        filled = [at for at, cell in enumerate(cells) if cell not in ("", "_")]
        self._opened += len(filled)
        return firsts[filled].tolist(), [self._title(cells[at]) for at in filled]

    def _title(self, identifier: object) -> str:
        return f"{self._source}, document {identifier}"
