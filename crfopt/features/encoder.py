"""Tables to integer attributes, by a template: learning which attributes exist, and using them."""

import functools
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from crfopt.data.sentences import table_of
from crfopt.data.table import Table
from crfopt.errors import CrfoptError
from crfopt.features.dictionary import UNKNOWN, Dictionary
from crfopt.features.dicts import DictEncoder, DictTable
from crfopt.features.expansion import BURST, Expander, Pieces, Rules, number_attributes, spell
from crfopt.features.template import Template
from crfopt.kernels.arrays import Array
from crfopt.kernels.jit import compiled
from crfopt.kernels.layout import Attributes, Encoded
from crfopt.kernels.threads import balanced_ranges
from crfopt.memory import require_memory

_OCCURRENCES_AT_A_TIME = 1 << 17  # between two chances for the table to grow


@dataclass(frozen=True, eq=False)
class TemplateEncoder:
    template: Template
    inputs: int  # the columns of a token, the label left out
    states: Dictionary
    transitions: Dictionary

    @classmethod
    def blank(cls, template: Template, inputs: int) -> "TemplateEncoder":
        """An encoder that knows no attributes yet."""
        template.check_columns(inputs)
        return cls(template, inputs, Dictionary.empty(), Dictionary.empty())

    @property
    def shares_transitions(self) -> bool:
        return self.template.shares_transitions

    @functools.cached_property
    def expander(self) -> Expander:
        return Expander(self.template)

    def encode_sentences(self, X: Iterable[Any]) -> Encoded:
        """The attributes of sentences whose tokens are tuples of columns, or bare strings."""
        return self.encode(table_of(X))

    def encode(self, table: Table | DictTable) -> Encoded:
        """The table's attributes; those that training never saw are left out."""
        pieces = self._pieces(table)
        states = _look_up(pieces, self.expander.states, self.states)
        transitions = _look_up(pieces, self.expander.transitions, self.transitions)
        return Encoded(table.starts, states, transitions)

    def learn(
        self, table: Table | DictTable, min_count: int = 1
    ) -> tuple["TemplateEncoder", Encoded]:
        """An encoder that also knows the attributes seen `min_count` times, and the table by it.

        The attributes known before keep their numbers.
        """
        occurrences = table.tokens * (len(self.template.states) + len(self.template.transitions))
        job = f"encoding {table.tokens:,} tokens"
        require_memory(4 * occurrences, job, "use a template with fewer rules")
        pieces, expander = self._pieces(table), self.expander
        states, of_states = _learn(pieces, expander.states, self.states, min_count)
        transitions, of_moves = _learn(pieces, expander.transitions, self.transitions, min_count)
        encoder = TemplateEncoder(self.template, self.inputs, states, transitions)
        return encoder, Encoded(table.starts, of_states, of_moves)

    def _pieces(self, table: Table | DictTable) -> Pieces:
        if isinstance(table, DictTable):
            raise CrfoptError(
                "the model reads columns by a template, not feature dicts; give each token as a "
                "tuple of the same columns as in training"
            )
        if len(table.columns) != self.inputs:
            if table.tokens:
                raise CrfoptError(
                    f"the tokens have {len(table.columns)} input columns, but the model reads "
                    f"{self.inputs}; give the same columns as in training, without the label"
                )
            table = Table(table.columns[:1] * self.inputs, table.starts)
        return self.expander.pieces(table)


Encoder = TemplateEncoder | DictEncoder


def _new_buffers(pieces: Pieces, rules: Rules) -> tuple[Array, Attributes]:
    """Room for a burst of keys, and for every attribute of the table."""
    tokens, count = pieces.codes.shape[1], len(rules.starts) - 1
    out = Attributes(np.zeros(tokens + 1, np.int64), np.empty(tokens * count, np.int32))
    return np.empty(BURST * count, np.uint64), out


def _look_up(pieces: Pieces, rules: Rules, dictionary: Dictionary) -> Attributes:
    keys, out = _new_buffers(pieces, rules)
    everything = (0, len(pieces.sentences) - 1)
    number_attributes(pieces, rules, everything, dictionary.table.slots, 0, False, keys, out)
    return Attributes(out.starts, out.ids[: out.starts[-1]])


def _learn(
    pieces: Pieces, rules: Rules, known: Dictionary, min_count: int
) -> tuple[Dictionary, Attributes]:
    keys, out = _new_buffers(pieces, rules)
    table, sentences = known.new_table(), pieces.sentences
    for part in balanced_ranges(sentences, 1 + len(out.ids) // _OCCURRENCES_AT_A_TIME):
        table.reserve(int(sentences[part.stop] - sentences[part.start]) * (len(rules.starts) - 1))
        span = (part.start, part.stop)
        table.size = number_attributes(
            pieces, rules, span, table.slots, table.size, True, keys, out
        )

    counts, firsts = np.zeros(table.size, np.int64), np.empty(table.size, np.int64)
    del table
    _count(out.ids[: out.starts[-1]], counts, firsts)
    kept = counts >= min_count
    kept[: len(known)] = True
    firsts = firsts[len(known) :][kept[len(known) :]]
    tokens = np.searchsorted(out.starts, firsts, side="right") - 1
    names = spell(pieces, rules, tokens, firsts - out.starts[tokens])
    if not kept.all():
        renumber(out, np.where(kept, np.cumsum(kept) - 1, UNKNOWN).astype(np.int32))
    dictionary = Dictionary(known.names.followed_by(names))
    return dictionary, Attributes(out.starts, out.ids[: out.starts[-1]])


@compiled
def _count(ids: Array, counts: Array, firsts: Array) -> None:
    """How often each attribute occurs, and where first."""
    for at in range(len(ids) - 1, -1, -1):
        counts[np.uintp(ids[at])] += 1
        firsts[np.uintp(ids[at])] = at


@compiled
def renumber(attributes: Attributes, new_ids: Array) -> None:
    """Give attributes without values new numbers in place, dropping those that become UNKNOWN."""
    starts, ids = attributes.starts, attributes.ids
    start = filled = 0
    for token in range(len(starts) - 1):
        for old in ids[start : starts[token + 1]]:
            ids[filled] = new_ids[old]
            filled += new_ids[old] != UNKNOWN
        start, starts[token + 1] = starts[token + 1], filled
