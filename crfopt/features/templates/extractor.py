"""Tables to integer attributes, by a template: learning which attributes exist, and using them.

A table of several chunks is expanded twice: to count its attributes, and then to number those that
are kept. The result is the same as if it had been taken at once.
"""

import functools
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from crfopt.compiler.arrays import Array
from crfopt.compiler.threads import in_order
from crfopt.errors import CrfoptError
from crfopt.features.arrays import read_with_arrays
from crfopt.features.dense import DenseExtractor, check_arrays
from crfopt.features.dictionary import Dictionary, KeyTable
from crfopt.features.dicts.extractor import DictExtractor
from crfopt.features.dicts.table import DictTable
from crfopt.features.strings import Strings
from crfopt.features.tally import Tally, UnnamedTally, total
from crfopt.features.templates.expansion import Expander, Pieces, Rules
from crfopt.features.templates.learning import learn
from crfopt.features.templates.numbering import look_up, number
from crfopt.features.templates.template import Template
from crfopt.kernels.counting import count_ids
from crfopt.kernels.layout import Attributes, Encoded
from crfopt.memory import require_memory
from crfopt.tables.chunks import chunk_ranges, selected
from crfopt.tables.from_lists import table_of
from crfopt.tables.spool import Offsets, Spool, spooled
from crfopt.tables.table import Column, Table

_MOST_THREADS = 2  # each holds a chunk, and that chunk's table

Outcome = TypeVar("Outcome")


@dataclass(frozen=True, eq=False)
class TemplateExtractor:
    template: Template
    inputs: int  # the columns of a token, the label left out
    states: Dictionary
    transitions: Dictionary
    # Uninformative columns that a token may have beside `inputs`; None unless training sought any.
    left_out: tuple[int, ...] | None = field(default=None, kw_only=True)
    dense: DenseExtractor | None = field(default=None, kw_only=True)

    @classmethod
    def blank(
        cls, template: Template, inputs: int, hash_bits: int | None = None
    ) -> "TemplateExtractor":
        """An extractor that knows no attributes yet."""
        template.check_columns(inputs)
        return cls(template, inputs, Dictionary.empty(hash_bits), Dictionary.empty(hash_bits))

    @property
    def hash_bits(self) -> int | None:
        return self.states.hash_bits

    @property
    def shares_transitions(self) -> bool:
        return self.template.shares_transitions

    @property
    def attributes_a_transition(self) -> int:
        return len(self.template.transitions)

    @functools.cached_property
    def expander(self) -> Expander:
        return Expander(self.template, self.hash_bits)

    def narrowed(self, table: Table) -> Table:
        """Without the columns that training left out, if the table has them."""
        if self.left_out and len(table.columns) == self.inputs + len(self.left_out):
            return table.without(self.left_out)
        return table

    def encode_sentences(self, X: Iterable[Any]) -> Encoded:
        """The attributes of sentences whose tokens are tuples of columns, or bare strings."""
        return self.encode(read_with_arrays(X, table_of))

    def encode(self, table: Table | DictTable, threads: int = 1) -> Encoded:
        """The table's attributes, but for those that training never saw; and its dense features."""
        check_arrays(self.dense, table)
        table = self.checked(table)
        if len(self._ranges(table)) == 1:
            states, transitions = self._look_up(self._pieces(table))
        else:
            states, transitions = _end_to_end(self._map(self._look_up, table, threads))
        dense = self.dense.features(table) if self.dense else None
        return Encoded(table.starts, states, transitions, dense)

    def encode_once(self, table: Table, threads: int) -> Encoded:
        """`encode`, without keeping the dictionaries' look-up tables for another time."""
        return self._twin().encode(table, threads)

    def learn(
        self, table: Table | DictTable, min_count: int = 1, threads: int = 1
    ) -> tuple["TemplateExtractor", Encoded]:
        """An extractor that also knows the attributes seen `min_count` times, and the table by it.

        The attributes known before keep their numbers.
        """
        table = self.checked(table)
        if len(self._ranges(table)) > 1:
            return self._learn_in_chunks(table, min_count, min(threads, _MOST_THREADS))
        pieces, expander = self._pieces(table), self.expander
        states, of_states = learn(pieces, expander.states, self.states, min_count, threads)
        transitions, of_transitions = learn(
            pieces, expander.transitions, self.transitions, min_count, threads
        )
        extractor = replace(self, states=states, transitions=transitions)
        return extractor, Encoded(table.starts, of_states, of_transitions)

    def tally(self, table: Table) -> tuple[Tally, ...]:
        """Of the table's state attributes, and of its transition attributes."""
        kinds = zip(*self._tallies(self.checked(table), 1), strict=True)
        return tuple(total(tallies, 1) for tallies in kinds)

    def knowing(
        self, parts: Sequence[Sequence[Tally | UnnamedTally]], min_count: int, threads: int = 1
    ) -> "TemplateExtractor":
        """The extractor that `learn` would make of a corpus, given the `tally` of each part."""

        def extended(known: Dictionary, tallies: Sequence[Tally | UnnamedTally]) -> Dictionary:
            old = Tally.of(known, np.full(len(known), min_count))
            return replace(known, names=total([old, *tallies], min_count, threads).names)

        dictionaries = map(extended, (self.states, self.transitions), zip(*parts, strict=True))
        return replace(self, states=next(dictionaries), transitions=next(dictionaries))

    def _learn_in_chunks(
        self, table: Table, min_count: int, threads: int
    ) -> tuple["TemplateExtractor", Encoded]:
        parts = self._tallies(table, threads)
        extractor = self.knowing(parts, min_count, threads)
        chunks = [of_states.pieces for of_states, _ in parts]
        del parts
        found = in_order(extractor._twin()._look_up, chunks, threads)
        states, transitions = _end_to_end(found)
        return extractor, Encoded(table.starts, states, transitions)

    def _twin(self) -> "TemplateExtractor":
        """The same, with look-up tables that go when it does."""
        twin = replace(self, states=replace(self.states), transitions=replace(self.transitions))
        _ = twin.states.table, twin.transitions.table, twin.expander  # before threads race to
        return twin

    def _look_up(self, pieces: Pieces) -> list[Attributes]:
        return [
            look_up(pieces, self.expander.states, self.states.table),
            look_up(pieces, self.expander.transitions, self.transitions.table),
        ]

    def _tallies(self, table: Table, threads: int) -> list[list[UnnamedTally]]:
        """Of each chunk's states and transitions. Their arrays lie on disk."""
        kinds, reach = (self.expander.states, self.expander.transitions), self.expander.reach

        def count(pieces: Pieces) -> list[Sequence[Array]]:
            strings, keys, _, firsts, codes, sentences = pieces
            tallies = [_tally(pieces, rules) for rules in kinds]
            return [(*strings, keys, firsts, codes, sentences), *tallies]

        stored = iter(spooled(itertools.chain.from_iterable(self._map(count, table, threads))))
        parts = []
        for text, starts, keys, *others in stored:
            pieces = Pieces(Strings(text, starts), keys, reach, *others)
            parts.append([UnnamedTally._make([*next(stored), pieces, rules]) for rules in kinds])
        return parts

    def _ranges(self, table: Table) -> list[range]:
        return chunk_ranges(table.starts, self._token_bytes)

    def _map(
        self, work: Callable[[Pieces], Outcome], table: Table, threads: int
    ) -> Iterator[Outcome]:
        """`work` on each chunk."""
        ranges, inputs = self._ranges(table), Table(table.columns, table.starts)
        threads = min(threads, _MOST_THREADS, len(ranges))
        return in_order(lambda part: work(self._pieces(selected(inputs, part))), ranges, threads)

    def _pieces(self, chunk: Table) -> Pieces:
        job = f"encoding {chunk.tokens:,} tokens"
        require_memory(self._token_bytes * chunk.tokens, job, "use a template with fewer rules")
        return self.expander.pieces(chunk)

    @property
    def _token_bytes(self) -> int:
        return 4 * (len(self.template.states) + len(self.template.transitions))

    def checked(self, table: Table | DictTable) -> Table:
        """With just the columns that the template reads, or refused."""
        if isinstance(table, DictTable):
            raise CrfoptError(
                "the model reads columns by a template, not feature dicts; give each token as a "
                "tuple of the same columns as in training"
            )
        table = self.narrowed(table)
        if len(table.columns) != self.inputs:
            if table.tokens:
                raise CrfoptError(
                    f"the tokens have {len(table.columns)} input columns, but the model reads "
                    f"{self.inputs}; give the same columns as in training, without the label"
                )
            table = Table((Column.of(()),) * self.inputs, table.starts)
        return table


Extractor = TemplateExtractor | DictExtractor


def _end_to_end(chunks: Iterator[list[Attributes]]) -> list[Attributes]:
    """The state and the transition attributes of consecutive chunks."""
    spools = [(Offsets(), Spool(np.int32)) for _ in range(2)]
    for chunk in chunks:
        for (starts, ids), attributes in zip(spools, chunk, strict=True):
            starts.append(attributes.starts)
            ids.append(attributes.ids)
    return [Attributes(starts.finish(), ids.finish()) for starts, ids in spools]


def _tally(pieces: Pieces, rules: Rules) -> tuple[Array, Array, Array]:
    table = KeyTable()
    attributes, firsts = number(pieces, rules, table)
    return table.keys(), count_ids(attributes.ids, table.size), firsts
