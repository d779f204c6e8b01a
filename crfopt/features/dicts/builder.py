"""Feature dicts to the text and the values of their attributes, with no Python string built.

Compiled code walks the plain cases: dicts of strings, numbers, lists of strings and other such
dicts. A sentence with anything else in it, mistakes included, goes through `rules.flatten`.
"""

import itertools
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from crfopt.compiler import objects
from crfopt.compiler.arrays import Array, starts_of
from crfopt.compiler.jit import bound, compiled_with_gil, inlined, inner
from crfopt.compiler.objects import DICT, INTEGER, LIST, REAL, STRING, TUPLE, address, kind_of
from crfopt.errors import CrfoptError
from crfopt.features.dicts.rules import LARGEST_VALUE, flatten
from crfopt.features.strings import Strings
from crfopt.tables.from_lists import is_listlike

_FIRST_ROOM = 1 << 10  # attributes
_FULL_BATCH = 1 << 15  # attributes, which should stay in cache
_BYTES_AN_ATTRIBUTE = 32
_MOST_DEPTH = 8  # of nested dicts; this also ends the walk of a dict that holds itself
_COLON = ord(":")

_DONE, _FULL, _UNUSUAL = range(3)
_TOKENS, _NAMES, _BYTES, _LENGTH = range(4)  # the cells of `used`
_POSITION, _KEY, _VALUE, _CONTAINER, _KIND, _PREFIX = range(6)  # of a row of `stack`


class Attributes(NamedTuple):
    """The attributes of some tokens."""

    starts: Array  # (tokens + 1,) each token's first attribute
    names: Strings
    values: Array  # float64


class SentenceAttributes:
    """A sentence that has been read, and can stand wherever a list of feature dicts does."""

    def __init__(self, sentence: Iterable[Any]) -> None:
        builder = AttributeBuilder(cuts_at_nul=True)
        builder.add(sentence)
        starts, names, values = builder.batch.contents()
        self.spelled = Attributes(starts.copy(), Strings(*map(np.copy, names)), values.copy())

    def __len__(self) -> int:
        return len(self.spelled.starts) - 1

    def __iter__(self) -> Iterator[dict[str, float]]:
        starts, names, values = self.spelled
        for start, stop in itertools.pairwise(starts.tolist()):
            token: dict[str, float] = {}
            for at, value in enumerate(values[start:stop].tolist(), start):
                token[names.get(at)] = token.get(names.get(at), 0.0) + value
            yield token


class Batch(NamedTuple):
    """Room for a Spelled, and for the walk."""

    token_starts: Array
    name_starts: Array
    text: Array
    values: Array
    used: Array  # how many tokens, names and bytes; then a cell for the C API to write
    stack: Array  # a row for each container that the walk is inside
    kinds: Array

    @classmethod
    def of(cls, room: int) -> "Batch":
        starts = np.zeros(room + 1, np.int64), np.zeros(room + 1, np.int64)
        text, values = np.empty(room * _BYTES_AN_ATTRIBUTE, np.uint8), np.empty(room)
        stack = np.empty((_MOST_DEPTH, _PREFIX + 1), np.intp)
        return cls(*starts, text, values, np.zeros(_LENGTH + 1, np.intp), stack, objects.KINDS)

    def contents(self) -> Attributes:
        """Views of what is in use."""
        tokens, names, size = self.used[_TOKENS], self.used[_NAMES], self.used[_BYTES]
        strings = Strings(self.text[:size], self.name_starts[: names + 1])
        return Attributes(self.token_starts[: tokens + 1], strings, self.values[:names])


contents_of = inlined(Batch.contents)


class AttributeBuilder:
    """Collects the attributes of sentences. With `cuts_at_nul`, a name ends at its first NUL."""

    def __init__(self, cuts_at_nul: bool) -> None:
        self._cuts_at_nul, self._place = cuts_at_nul, np.zeros(1, np.intp)
        self._use(Batch.of(_FIRST_ROOM))

    def _use(self, batch: Batch) -> None:
        self.batch, arguments = batch, (self._place, self._cuts_at_nul, batch)
        self._walk = objects.readable() and bound(_add_sentence, *arguments)

    def add(self, sentence: Any, place: str = "the sentence") -> int:
        """Append a sentence, whole or not at all, and return its length."""
        if self._walk and type(sentence) in (list, tuple):
            tokens = sentence if type(sentence) is list else list(sentence)
            self._place[0] = id(tokens)
            while (outcome := self._walk()) == _FULL:
                self._grow()
            if outcome == _DONE:
                return len(tokens)
        if isinstance(sentence, SentenceAttributes):
            return self._append(sentence.spelled)
        return self._append(_spelled(_flattened(sentence, place), self._cuts_at_nul))

    @property
    def is_full(self) -> bool:
        return bool(self.batch.used[_NAMES] >= _FULL_BATCH)

    def clear(self) -> None:
        self.batch.used.fill(0)

    def _append(self, more: Attributes) -> int:
        tokens, names, size, _ = self.batch.used.tolist()
        ends = tokens + len(more.starts) - 1, names + len(more.values), size + len(more.names.text)
        while max(*ends[:2], ends[2] / _BYTES_AN_ATTRIBUTE) > len(self.batch.values):
            self._grow()
        batch = self.batch
        batch.token_starts[tokens : ends[0] + 1] = more.starts + names
        batch.name_starts[names : ends[1] + 1] = more.names.starts + size
        batch.values[names : ends[1]], batch.text[size : ends[2]] = more.values, more.names.text
        batch.used[:_LENGTH] = ends
        return len(more.starts) - 1

    def _grow(self) -> None:
        held = self.batch.contents()
        self._use(Batch.of(4 * len(self.batch.values)))
        self._append(held)


def _flattened(sentence: Any, place: str) -> list[dict[str, float]]:
    if type(sentence).__name__ == "ItemSequence":  # python-crfsuite's, which is not iterable
        sentence = sentence.items()
    elif hasattr(sentence, "itertuples"):  # pandas would iterate over the columns' names
        sentence = sentence.to_dict("records")
    elif hasattr(sentence, "iter_rows"):  # and Polars over the columns
        sentence = sentence.to_dicts()
    if not is_listlike(sentence):
        raise CrfoptError(
            f"{place} must be a list of feature dicts, not {sentence!r:.60}; "
            "even a single sentence goes in a list of its own"
        )
    tokens: list[dict[str, float]] = []
    for token in sentence:
        try:
            tokens.append(flatten(token))
        except CrfoptError as error:
            raise CrfoptError(f"{place}, token {len(tokens)}: {error}") from None
        except RecursionError:
            raise CrfoptError(f"{place}, token {len(tokens)}: a dict holds itself") from None
    return tokens


def _spelled(tokens: list[dict[str, float]], cuts_at_nul: bool) -> Attributes:
    names = list(itertools.chain.from_iterable(tokens))
    if cuts_at_nul:
        names = [name.partition("\0")[0] for name in names]
    values = np.fromiter(itertools.chain.from_iterable(map(dict.values, tokens)), np.float64)
    return Attributes(starts_of(list(map(len, tokens))), Strings.of(names), values)


@inlined
def _add_text(batch: Batch, string: int) -> int:
    """Append a string, leaving room for a colon."""
    used = batch.used
    source = objects.utf8(string, address(used, _LENGTH))
    if source == 0:
        return _UNUSUAL
    if used[_BYTES] + used[_LENGTH] >= len(batch.text):
        return _FULL
    objects.copy_bytes(address(batch.text, used[_BYTES]), source, used[_LENGTH])
    used[_BYTES] += used[_LENGTH]
    return _DONE


@inlined
def _add_colon(batch: Batch) -> None:
    batch.text[batch.used[_BYTES]] = _COLON
    batch.used[_BYTES] += 1


@inlined
def _end_attribute(batch: Batch, value: float, prefix: int) -> int:
    """The next name begins with the first `prefix` bytes of this one."""
    used, text = batch.used, batch.text
    names, end = used[_NAMES], used[_BYTES]
    if not abs(value) <= LARGEST_VALUE:
        return _UNUSUAL
    if names == len(batch.values) or end + prefix > len(text):
        return _FULL
    batch.values[names], batch.name_starts[names + 1] = value, end
    if prefix:
        objects.copy_bytes(address(text, end), address(text, batch.name_starts[names]), prefix)
    used[_NAMES], used[_BYTES] = names + 1, end + prefix
    return _DONE


@inner
def _add_token(batch: Batch, token: int) -> int:
    """Walk depth first. The text ends in the unfinished name of the container that is open."""
    used, stack, kinds = batch.used, batch.stack, batch.kinds
    inside, kind, depth = token, kind_of(token, kinds), -1
    while True:
        if inside:
            depth += 1
            if depth == len(stack) or kind not in (DICT, LIST, TUPLE):
                return _UNUSUAL
            stack[depth, _CONTAINER], stack[depth, _KIND], stack[depth, _POSITION] = inside, kind, 0
            stack[depth, _PREFIX] = used[_BYTES] - batch.name_starts[used[_NAMES]]
            inside = 0
        frame = stack[depth]
        if not objects.next_item(frame[_CONTAINER], frame[_KIND], frame):
            if depth == 0:
                return _DONE
            depth -= 1
            used[_BYTES] = batch.name_starts[used[_NAMES]] + stack[depth, _PREFIX]
            continue
        key, value, number = frame[_KEY], frame[_VALUE], 1.0
        outcome = _add_text(batch, key) if kind_of(key, kinds) == STRING else _UNUSUAL
        if value and outcome == _DONE:
            kind = kind_of(value, kinds)
            if kind in (INTEGER, REAL):
                number = objects.number(value, kind)
            else:
                _add_colon(batch)
                if kind != STRING:
                    inside = value
                    continue
                outcome = _add_text(batch, value)
        if outcome == _DONE:
            outcome = _end_attribute(batch, number, frame[_PREFIX])
        if outcome != _DONE:
            return outcome


@inlined
def _has_nul(text: Array) -> bool:
    found = False
    for at in range(len(text)):
        found |= text[at] == 0
    return found


@compiled_with_gil
def _add_sentence(place: Array, cuts_at_nul: bool, batch: Batch) -> int:
    """Append the list of tokens whose address is place[0], whole or not at all."""
    sentence = place[0]
    used, length = batch.used, objects.list_size(sentence)
    tokens, names, size = used[_TOKENS], used[_NAMES], used[_BYTES]
    if tokens + length >= len(batch.token_starts):
        return _FULL
    outcome = _DONE
    for index in range(length):
        if outcome == _DONE:
            outcome = _add_token(batch, objects.list_item(sentence, index))
            batch.token_starts[tokens + index + 1] = used[_NAMES]
    if outcome == _DONE and cuts_at_nul and _has_nul(batch.text[size : used[_BYTES]]):
        outcome = _UNUSUAL
    if outcome == _DONE:
        used[_TOKENS] += length
    else:
        used[_NAMES], used[_BYTES] = names, size
    return outcome
