"""Signs in a file's first lines that it is running text, or that a column parts its sentences."""

import itertools
import re
import statistics
from collections import Counter
from collections.abc import Sequence

from crfopt.columns import names
from crfopt.labels.schemes import are_spans

_WORD = re.compile("[^ ]+")
_FULL_STOP = re.compile(r"""[.!?…]["'”\u2019)]*\s*$""")
_UNSPACED_SENTENCE = re.compile(r"\w{2}[\u3001\u3002\uff01\uff0c\uff1f]")  # Chinese and Japanese
_SOUND = 0.9  # of a column of numbers; a few cells may be slips
_NUMBERING_COLUMNS = 3  # the row, the document and the sentence


def is_wordy(lines: Sequence[str]) -> bool:
    """Whether the lines hold several words each, where a data file has tags and numbers."""
    rows = list(map(_WORD.findall, lines))
    if any("\t" in line.strip() for line in lines) or statistics.median(map(len, rows)) < 3:
        return False
    cells = [cell for row in rows for cell in row[1:] if any(map(str.isalnum, cell))]
    words = sum(not names.is_tag(cell) and any(map(str.isalpha, cell)) for cell in cells)
    lasts = [row[-1] for row in rows if row]
    labelled = len(lasts) > 2 and 2 * sum(map(names.is_tag, lasts)) > len(lasts)
    return words > 0.7 * len(cells) and not labelled


def is_running_text(lines: Sequence[str]) -> bool:
    if not is_wordy(lines):
        marked = (" " not in line and _UNSPACED_SENTENCE.search(line) for line in lines)
        return 2 * sum(map(bool, marked)) > len(lines) and not any("\t" in line for line in lines)
    commonest = max(Counter(len(_WORD.findall(line)) for line in lines).values())
    stops = sum(_FULL_STOP.search(line) is not None for line in lines)
    return commonest < 0.6 * len(lines) or 2 * stops > len(lines)


def find_numbering(
    rows: Sequence[Sequence[str]], breaks: int
) -> tuple[tuple[int, ...], int | None]:
    """The first columns that change where a sentence begins, far more often than blank lines do.

    Failing that, a column that numbers the tokens from 0 or 1 in each sentence.
    """
    numbering: list[int] = []
    counter, changes = None, False
    keys: list[tuple[str, ...]] = [()] * len(rows)
    for index in range(min(_NUMBERING_COLUMNS, min(map(len, rows), default=0) - 1)):
        if are_spans({row[index + 1] for row in rows}):  # so this column has the tokens
            break
        cells = [rows[0][index]]
        for row in rows[1:]:  # a number may be on its sentence's first row only
            cells.append(row[index] or cells[-1])
        longer = [(*key, cell) for key, cell in zip(keys, cells, strict=True)]
        runs = sum(1 for _ in itertools.groupby(longer))
        if _SOUND * runs <= len(set(longer)) and 2 * runs <= len(rows):
            numbering.append(index)
            keys = longer
            numbered = sum(re.search(r"\d", cell) is not None for cell in cells)
            changes |= numbered >= _SOUND * len(cells) and len(set(cells)) > 1 + 4 * breaks
        elif (restarts := _restarts(cells)) is None:
            break
        elif 8 * breaks < 2 * restarts < len(rows):
            counter = index
    return (tuple(numbering), None) if changes else ((), counter)


def _restarts(cells: Sequence[str]) -> int | None:
    """How often a counter starts again; None if the cells are no counter."""
    if not all(re.fullmatch("[0-9]{1,18}", cell) for cell in cells):
        return None
    jumps = [b for a, b in itertools.pairwise(map(int, cells)) if b != a + 1]
    return len(jumps) if set(jumps) <= {0} or set(jumps) <= {1} else None
