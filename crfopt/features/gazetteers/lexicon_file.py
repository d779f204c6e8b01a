"""Reading a lexicon: a name a line, and perhaps a tab and its type."""

import os
from collections.abc import Iterator

import numpy as np

from crfopt.compiler.arrays import Array
from crfopt.errors import CrfoptError, error_at
from crfopt.features.gazetteers.lexicon import Lexicon, atoms_of, extended
from crfopt.io.decoding import Source, name_of, numbered_lines, read_chunks

_FEW_TYPES, _MOST_TYPES = 20, 1000
_MOST_CHARACTERS = 1000  # in a name
_BEGINNING = -1  # in place of a type
_FORM = "give a name a line, and perhaps a tab and its type"


def read_lexicon(path: Source, encoding: str | None = None) -> Lexicon:
    """The file is in `encoding` unless it is valid UTF-8."""
    try:
        return _read(path, None)
    except CrfoptError:
        if encoding is None or not os.path.isfile(path):
            raise
        return _read(path, encoding)


def _read(path: Source, encoding: str | None) -> Lexicon:
    numbers: dict[str, int] = {}  # of the types
    blocks = [
        nodes
        for names, types in _entries(path, encoding, numbers)
        for nodes in _nodes(names, np.array(types, np.int32))
    ]
    if not blocks:
        raise error_at(path, None, f"found no names; {_FORM}")
    keys, types = map(np.concatenate, zip(*blocks, strict=True))
    if len(numbers) > max(_FEW_TYPES, np.count_nonzero(types != _BEGINNING) / 2):
        raise _too_many_types(path, None, numbers)
    return Lexicon(*_merged(keys, types, list(numbers)), name_of(path))


def _entries(
    path: Source, encoding: str | None, numbers: dict[str, int]
) -> Iterator[tuple[list[str], list[int]]]:
    """Names and the numbers of their types, a block at a time."""
    for lines in numbered_lines(read_chunks(path, encoding)):
        names, types = [], []
        for line_number, line in lines:
            name, _, kind = line.strip().partition("\t")
            if not name:
                continue
            if len(name) > _MOST_CHARACTERS:
                raise error_at(path, line_number, f"this is too long for a name; {_FORM}")
            if (kind := kind.strip()) not in numbers:
                if "\t" in kind:
                    raise error_at(path, line_number, f"found more than two columns; {_FORM}")
                if len(numbers) == _MOST_TYPES:
                    raise _too_many_types(path, line_number, numbers)
                numbers[kind] = len(numbers)
            names.append(name)
            types.append(numbers[kind])
        yield names, types


def _too_many_types(path: Source, line: int | None, types: dict[str, int]) -> CrfoptError:
    found = f"found {len(types):,} types, such as {list(types)[-1]!r:.40}, too many to learn from"
    remedy = "put the name first and the type after the tab, and leave out any identifiers"
    return error_at(path, line, f"{found}; {remedy}")


def _nodes(names: list[str], types: Array) -> Iterator[tuple[Array, Array]]:
    """The keys of the names' first atom, first two and so on, and the types of those that end."""
    atoms, bounds = atoms_of(names)
    at, stops, keys = bounds[:-1], bounds[1:], np.zeros(len(names), np.uint64)
    while len(at):
        keys, at = extended(keys, atoms[at]), at + 1
        goes_on = at < stops
        yield keys, np.where(goes_on, _BEGINNING, types)
        at, stops, keys, types = at[goes_on], stops[goes_on], keys[goes_on], types[goes_on]


def _merged(keys: Array, types: Array, names: list[str]) -> tuple[Array, Array, tuple[str, ...]]:
    """One node for each key. A name that is listed with several types has all of them."""
    keys, nodes = np.unique(keys, return_inverse=True)
    is_name = types != _BEGINNING
    nodes, types = nodes[is_name], types[is_name]
    kinds = np.full(len(keys), _BEGINNING, np.int32)
    kinds[nodes] = types
    is_ambiguous = np.zeros(len(keys), np.bool_)
    is_ambiguous[nodes[kinds[nodes] != types]] = True

    sets: dict[int, set[str]] = {}
    chosen = is_ambiguous[nodes]
    for node, number in zip(nodes[chosen].tolist(), types[chosen].tolist(), strict=True):
        sets.setdefault(node, set()).add(names[number])
    numbers = {name: number for number, name in enumerate(names)}
    for node, members in sets.items():
        kinds[node] = numbers.setdefault("|".join(sorted(members - {""})), len(numbers))
    return keys, kinds, tuple(numbers)
