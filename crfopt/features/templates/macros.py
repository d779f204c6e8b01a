"""What each template macro makes of a cell. Each runs once for each distinct value of a column.

Saved models depend on these, so the meaning of a macro can never change.
"""

import functools
import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np


class Macro(NamedTuple):
    argument: type | None  # what follows the row and the column: a length, a pattern or nothing
    apply: Callable[[Sequence[str], Any], Sequence[str]]


class _CharacterClasses(dict[int, str]):
    """A table for `str.translate`: A upper case, a lower, x any other letter, 0 a digit."""

    def __missing__(self, code: int) -> str:
        category = unicodedata.category(chr(code))
        known = {"Lu": "A", "Lt": "A", "Ll": "a", "Nd": "0"}.get(category)
        self[code] = known or {"L": "x", "M": ""}.get(category[0], chr(code))
        return self[code]


_CLASSES = _CharacterClasses()
_DIGIT = re.compile(r"\d")
_LONG_TEXT = 200  # characters, from which on NumPy is quicker than a pattern


def _all_at_once(change: Callable[[str], str]) -> Callable[[Sequence[str], Any], Sequence[str]]:
    """Apply to many values, in a single call, a change that never reaches across a line break."""

    def apply(values: Sequence[str], _: None) -> Sequence[str]:
        changed = change("\n".join(values)).split("\n")
        return changed if len(changed) == len(values) else list(map(change, values))

    return apply


def _shape(text: str, most: int) -> str:
    """The classes of the characters, with each run cut to at `most` so many. Line breaks stay."""
    classes = text.translate(_CLASSES)
    if len(classes) < _LONG_TEXT:
        return _repeat(most).sub("", classes)
    codes = np.frombuffer(classes.encode("utf-32-le", "surrogatepass"), np.uint32)
    repeats = codes[:-most] != ord("\n")
    for step in range(1, most + 1):
        repeats &= codes[:-most] == codes[step : len(codes) - most + step]
    kept = codes[np.append(~repeats, np.ones(most, bool))]
    return kept.tobytes().decode("utf-32-le", "surrogatepass")


@functools.cache
def _repeat(most: int) -> re.Pattern[str]:
    return re.compile(rf"(.)(?=\1{{{most}}})")


def _script(value: str) -> str:
    """The Unicode category of the first character; for a letter, with its script: LoKATAKANA."""
    if not value:
        return ""
    category = unicodedata.category(value[0])
    name = unicodedata.name(value[0], "") if category[0] == "L" else ""
    return category + name.partition(" ")[0]


def _first_match(pattern: re.Pattern[str], value: str) -> str:
    match = pattern.search(value)
    return (match[1 if pattern.groups else 0] or "") if match else ""


MACROS = {
    "x": Macro(None, lambda values, _: values),
    "lower": Macro(None, _all_at_once(str.lower)),
    "fold": Macro(None, _all_at_once(lambda text: _DIGIT.sub("0", text.lower()))),
    "shape": Macro(None, _all_at_once(lambda text: _shape(text, 1))),
    "longshape": Macro(None, _all_at_once(lambda text: _shape(text, 4))),
    "script": Macro(None, lambda values, _: list(map(_script, values))),
    "prefix": Macro(int, lambda values, length: [value[:length] for value in values]),
    "suffix": Macro(int, lambda values, length: [value[-length:] for value in values]),
    "test": Macro(
        re.Pattern,
        lambda values, pattern: ["true" if pattern.search(value) else "false" for value in values],
    ),
    "match": Macro(
        re.Pattern, lambda values, pattern: [_first_match(pattern, value) for value in values]
    ),
}
