"""A template's attributes for one short sentence after another.

Most of such a call would go to applying the macros and hashing what they give. Words recur, so
the keys of each value's views are kept: side by side, where a table's pieces go view by view.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from crfopt.features.templates.extractor import TemplateExtractor
from crfopt.features.templates.numbering import repeated_look_up
from crfopt.kernels.layout import Encoded
from crfopt.tables.from_lists import table_of, transposed
from crfopt.tables.table import Column, Table

MOST_TOKENS = 128
PIECES_KEPT = 1 << 19  # 8 MB; when they are used up, all are forgotten


class SentenceReader:
    """For one thread. The arrays that it gives are good until the next sentence."""

    def __init__(self, extractor: TemplateExtractor) -> None:
        self._extractor, expander = extractor, extractor.expander
        self._has_lexicons = any(map(extractor.template.lexicon_of, expander.views))
        self._views = [
            [view for view in expander.views if view.column == column]
            for column in range(extractor.inputs)
        ]
        blank = expander.pieces(extractor.checked(table_of([])))
        self._fixed = self._used = len(blank.keys)
        self._needed = MOST_TOKENS * len(expander.views)  # by a sentence of new values
        keys = np.empty((self._fixed + self._needed + PIECES_KEPT, 2), np.uint64)
        keys[: self._fixed] = blank.keys
        firsts = [self._views[view.column].index(view) for view in expander.views]
        self._pieces = pieces = blank._replace(
            keys=keys,
            firsts=np.array(firsts, np.int64),
            codes=np.zeros((extractor.inputs, MOST_TOKENS), np.int32),  # where a value's keys begin
            sentences=np.zeros(2, np.int64),
        )
        self._codes_of: list[dict[str, int]] = [{} for _ in self._views]
        states, self._find_states = repeated_look_up(
            pieces, expander.states, extractor.states.table
        )
        transitions, self._find_transitions = repeated_look_up(
            pieces, expander.transitions, extractor.transitions.table
        )
        self._encoded = Encoded(pieces.sentences, states, transitions)

    def read(self, sentence: Any, place: str) -> tuple[Encoded, int]:
        """The sentence, perhaps in arrays with room to spare, and its length."""
        columns = transposed(sentence) if type(sentence) is list else None
        if columns is None or len(columns) != len(self._views):
            table = self._extractor.checked(table_of([sentence]))
            columns = [column.strings() for column in table.columns]
        length = len(columns[0])
        if length > MOST_TOKENS or self._has_lexicons:  # those mark runs of words, not values
            table = Table(tuple(map(Column.of, columns)), np.array([0, length]))
            return self._extractor.encode(table), length
        if self._used + self._needed > len(self._pieces.keys):
            self._used, self._codes_of = self._fixed, [{} for _ in self._views]
        for index, values in enumerate(columns):
            code_of = self._codes_of[index]
            if new := set(values).difference(code_of):
                self._meet(list(new), index)
            self._pieces.codes[index, :length] = list(map(code_of.__getitem__, values))
        self._pieces.sentences[1] = length
        self._find_states()
        self._find_transitions()
        return self._encoded, length

    def _meet(self, values: Sequence[str], column: int) -> None:
        views, show, first = self._views[column], self._extractor.template.show, self._used
        shown = zip(*[show(view, values) for view in views], strict=True)
        strings = self._extractor.expander.strings_of([text for texts in shown for text in texts])
        self._used += strings.size
        self._pieces.keys[first : self._used] = strings.keys()
        self._codes_of[column].update({v: first + at * len(views) for at, v in enumerate(values)})
