"""Feature dicts to integer attributes; rules.py says what a dict means."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, NoReturn

import numpy as np

from crfopt.compiler.arrays import Array, starts_of
from crfopt.compiler.jit import bound, compiled, variable
from crfopt.errors import CrfoptError
from crfopt.features.arrays import has_arrays, read_with_arrays
from crfopt.features.dense import DenseExtractor, check_arrays
from crfopt.features.dictionary import UNKNOWN, Dictionary, key_mask, probe
from crfopt.features.dicts.attribute_files import as_dicts
from crfopt.features.dicts.builder import AttributeBuilder, Batch, contents_of
from crfopt.features.dicts.table import DictTable, Numberer
from crfopt.features.strings import Strings, key_of
from crfopt.kernels.layout import NO_VALUES, Attributes, Encoded
from crfopt.tables.table import Table

TRANSITION = "B"  # the one transition attribute, named as in a template


@dataclass(frozen=True, eq=False)
class DictExtractor:
    states: Dictionary
    transitions: Dictionary  # TRANSITION alone, or nothing
    cuts_at_nul: bool = False  # whether a name ends at its first NUL, as in CRFsuite
    dense: DenseExtractor | None = field(default=None, kw_only=True)

    shares_transitions = True

    @classmethod
    def blank(cls) -> "DictExtractor":
        """An extractor that knows no state attributes yet."""
        return cls(Dictionary.empty(), Dictionary(Strings.of([TRANSITION])))

    @property
    def inputs(self) -> NoReturn:
        """Whoever asks how many columns it reads has columns to give it."""
        raise (
            self.dense.arrays.refusal() if self.dense and self.dense.arrays else _columns_refused()
        )

    @property
    def attributes_a_transition(self) -> int:
        return len(self.transitions)

    def encode_sentences(self, X: Iterable[Any], name: str = "X") -> Encoded:
        """The attributes of sentences of feature dicts; unknown ones are left out."""
        with_arrays, X = has_arrays(X)
        if with_arrays or self.dense:
            return self.encode(self._table_of(X, name))
        find = self.states.table.find
        numberer = Numberer(lambda names: find(names.keys()[:, 0]), self.cuts_at_nul)
        numberer.extend(X, name)
        starts, attributes = numberer.so_far()
        encoded = self._encoded(starts, without_zeros(attributes))
        if len(attributes.ids) and attributes.ids.max() == UNKNOWN and _begins_with_a_row(X):
            raise _columns_refused()  # a tuple may list attributes, but then some would be known
        return encoded

    def encode(self, table: Table | DictTable) -> Encoded:
        """The same for sentences that have been read."""
        check_arrays(self.dense, table)
        if not isinstance(table := as_dicts(table), DictTable):
            raise _columns_refused()
        ids = self.states.table.find(table.names.keys()[:, 0]).take(table.attributes.ids)
        encoded = self._encoded(table.starts, without_zeros(table.attributes._replace(ids=ids)))
        return encoded._replace(dense=self.dense.features(table)) if self.dense else encoded

    def learn(
        self, table: Table | DictTable, min_count: int = 1
    ) -> tuple["DictExtractor", Encoded]:
        """An extractor that also knows the attributes seen `min_count` times, and the table by it.

        The attributes known before keep their numbers. Values of 0 stay, since CRFsuite counts
        them as seen; `without_zeros` drops them.
        """
        if not isinstance(table, DictTable):
            raise _columns_refused()
        names, attributes = table.names, table.attributes
        if len(self.states) or min_count > 1:
            numbers = self.states.table.find(names.keys()[:, 0])
            counts = np.bincount(attributes.ids, minlength=names.size)
            new = np.flatnonzero((numbers == UNKNOWN) & (counts >= min_count))
            numbers[new] = len(self.states) + np.arange(len(new))
            names = self.states.names.followed_by(names.take(new))
            attributes = _filtered(attributes._replace(ids=numbers.take(attributes.ids)), True)
        extractor = replace(self, states=Dictionary(names), cuts_at_nul=table.cuts_at_nul)
        return extractor, self._encoded(table.starts, attributes)

    def _table_of(self, X: Iterable[Any], name: str) -> Table | DictTable:
        def read(sentences: Iterable[Any]) -> DictTable:
            return DictTable.of(sentences, name, self.cuts_at_nul)

        return read_with_arrays(X, read)

    def _encoded(self, starts: Array, states: Attributes) -> Encoded:
        transitions = np.full(starts[-1] + 1, len(self.transitions))
        transitions[starts] = 0
        offsets = starts_of(transitions[:-1])
        return Encoded(starts, states, Attributes(offsets, np.zeros(offsets[-1], np.int32)))


class DictSentenceReader:
    """Encodes one sentence after another, into the same arrays. For one thread."""

    def __init__(self, extractor: DictExtractor) -> None:
        self._encoder, self._builder = extractor, AttributeBuilder(extractor.cuts_at_nul)
        self._make_room()

    def read(self, sentence: Any, place: str) -> tuple[Encoded, int]:
        """The sentence, in arrays with room to spare, and its length."""
        builder = self._builder
        builder.clear()
        length = builder.add(sentence, place)
        if builder.batch is not self._batch:
            self._make_room()
        self._look_up()
        return self._encoded, length

    def _make_room(self) -> None:
        batch, states = self._builder.batch, self._encoder.states
        room, mask = len(batch.values), np.uint64(key_mask(states.hash_bits))
        found = np.zeros(room + 1, np.int64), np.zeros(room, np.int32), np.zeros(room, np.float32)
        out = self._encoder._encoded(np.array([0, room], np.int64), Attributes(*found))
        self._look_up = bound(
            _look_up, batch, states.table.slots, mask, np.empty(room, np.uint64), out
        )
        self._batch, self._encoded = batch, out


def without_zeros(attributes: Attributes) -> Attributes:
    """The known attributes whose value is not 0."""
    return _filtered(attributes, False) if len(attributes.values) else attributes


def _filtered(attributes: Attributes, keep_zeros: bool) -> Attributes:
    out = Attributes(*map(np.empty_like, attributes))
    all_ones = _copy_known(*attributes, keep_zeros, out)
    kept = out.starts[-1]
    values = NO_VALUES if all_ones and not keep_zeros else out.values[:kept]
    return Attributes(out.starts, out.ids[:kept], values)


@compiled
def _copy_known(
    starts: Array, ids: Array, values: Array, keep_zeros: bool, out: Attributes
) -> bool:
    """Returns whether every value copied is 1."""
    filled, all_ones = np.uintp(0), True
    out.starts[0] = 0
    for token in range(len(starts) - 1):
        for at in range(np.uintp(starts[token]), np.uintp(starts[token + 1])):
            kept = (ids[at] != UNKNOWN) & (keep_zeros | (values[at] != 0))
            all_ones &= (values[at] == 1) | (not kept)
            out.ids[filled], out.values[filled] = ids[at], values[at]
            filled += np.uintp(kept)
        out.starts[token + 1] = filled
    return all_ones


@compiled
def _look_up(batch: Batch, slots: Array, mask: np.uint64, keys: Array, out: Encoded) -> None:
    """Make `out` the one sentence in a batch."""
    starts, (text, bounds), values = contents_of(batch)
    for at in range(len(values)):
        keys[at] = key_of(text, bounds[at], bounds[at + 1]) & mask
    probe(slots, keys[: len(values)], out.states.ids, variable(0), False)
    _copy_known(starts, out.states.ids, values, False, out.states)
    out.starts[1] = len(starts) - 1


def _begins_with_a_row(X: Iterable[Any]) -> bool:
    sentence = X[0] if isinstance(X, list) else None
    return isinstance(sentence, list) and bool(sentence) and isinstance(sentence[0], tuple)


def _columns_refused() -> CrfoptError:
    return CrfoptError(
        "the model reads feature dicts, not columns; use it from Python, and give each token as "
        "the same kind of dict as in training"
    )
