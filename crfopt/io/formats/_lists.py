"""For the formats that give a sentence at a time, as a list for each column."""

import itertools
from collections.abc import Sequence

from crfopt.columns import names
from crfopt.compiler.arrays import starts_of
from crfopt.io.grid import Grid, Note
from crfopt.tables.table import Column

Sentence = Sequence[Sequence[str]]  # its columns, all of one length


def grid_of(sentences: Sequence[Sentence], width: int, notes: Sequence[Note] = ()) -> Grid:
    columns = tuple(
        Column.of(itertools.chain.from_iterable(sentence[index] for sentence in sentences))
        for index in range(width)
    )
    return Grid(columns, starts_of([len(each[0]) for each in sentences if each and each[0]]), notes)


def rank(name: str) -> int:
    """0 for an input; more for a likelier label, and most for predictions."""
    last_first, plain = names.PREDICTION + names.LABEL, names.plain(name)
    return len(last_first) - last_first.index(plain) if plain in last_first else 0
