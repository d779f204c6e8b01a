"""Labels that mark spans, and the schemes that spell them.

A span label is O, or a letter with an optional type: B, B-NP, B_NP, B-cell-line. Spans are read
as conlleval reads them: a token goes on with the span before it if it is I or E, that one is B or
I, and their types agree. Any other token but O begins a span.
"""

import functools
import re
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from crfopt.compiler.arrays import Array
from crfopt.tables.table import Column

UNTYPED = "_"  # the type of a bare B or I

# A token's place in its span is an index into "IBESO": 1 if it opens, plus 2 if it closes.
_INSIDE, _BEGIN, _END, _SINGLE, _OUTSIDE = range(5)
_IOBES = "IBESO"
_SYNONYMS = {"M": "I", "L": "E", "U": "S"}
_LABEL = re.compile(r"O|[BIESMLU]([-_].+)?", re.DOTALL)
TOLERANCE = 0.02  # misspelt labels per span, up to which data still follows a scheme


class _Scheme(NamedTuple):
    letters: str  # for each place
    joint: str = ""  # the letter used only where two spans of one type touch


SCHEMES = {  # where several fit, the first is taken
    "IOB2": _Scheme("IBIBO"),
    "IO": _Scheme("IIIIO"),
    "IOB1": _Scheme("IIIIO", joint="B"),
    "IOE2": _Scheme("IIEEO"),
    "IOE1": _Scheme("IIIIO", joint="E"),
    "IOBES": _Scheme("IBESO"),
    "BILOU": _Scheme("IBLUO"),
    "BMES": _Scheme("MBESO"),
}


class Spans(NamedTuple):
    """Span i covers the tokens `starts[i]` to `stops[i]`; its type is that of its first label."""

    starts: Array
    stops: Array


def are_spans(labels: Collection[str]) -> bool:
    """Whether these labels mark spans. POS tags do not, nor do the sizes S, M and L."""
    if not labels or not all(map(_LABEL.fullmatch, labels)):
        return False
    return any(len(label) > 1 or label in "BI" for label in labels) or set(labels) == {"O"}


def type_of(label: str) -> str:
    return label[2:] or UNTYPED


def standard(label: str) -> str:
    """A span label with the letters of IOBES and a hyphen: U_PER becomes S-PER."""
    letter = _SYNONYMS.get(label[0], label[0])
    return f"{letter}-{label[2:]}" if label[2:] else letter


def spans(labels: Sequence[str]) -> list[tuple[str, int, int]]:
    """The (type, start, stop) of each span of one sentence. A foreign label counts as O."""
    found: list[tuple[str, int, int]] = []
    previous = "O"
    for at, label in enumerate(labels):
        label = standard(label) if _LABEL.fullmatch(label) else "O"
        if label[0] in "IE" and previous[0] in "BI" and label[1:] == previous[1:]:
            found[-1] = (*found[-1][:2], at + 1)
        elif label != "O":
            found.append((type_of(label), at, at + 1))
        previous = label
    return found


def find_spans(labels: Column, starts: Array) -> Spans:
    """`spans` for a whole table at once."""
    places, _ = read_places(labels, starts)
    return Spans(np.flatnonzero(places & _BEGIN), np.flatnonzero(places & _END) + 1)


def misspelt(labels: Column, starts: Array, scheme: str) -> Array:
    """For each token, whether `scheme` would give it another letter."""
    return misspelt_places(labels, *read_places(labels, starts), SCHEMES[scheme])


def closest_scheme(labels: Column, starts: Array, others: Iterable[str] = ()) -> str:
    """The scheme with the fewest misspelt labels; of equals, one that has the `others` too."""
    places, touches = read_places(labels, starts)
    letters = {label[0] for label in others}

    def distance(name: str) -> tuple[int, int]:
        scheme = SCHEMES[name]
        faults = np.count_nonzero(misspelt_places(labels, places, touches, scheme))
        return int(faults), len(letters.difference(*scheme))

    return min(SCHEMES, key=distance)


def detect_scheme(labels: Column, starts: Array) -> str | None:
    """The scheme that nearly all of the labels follow, if they mark spans and there is one."""
    if not are_spans(labels.values):
        return None
    scheme = closest_scheme(labels, starts)
    if {label[0] for label in labels.values}.difference(*SCHEMES[scheme]):
        return None
    count = len(find_spans(labels, starts).starts)
    faults = np.count_nonzero(misspelt(labels, starts, scheme))
    return scheme if count and faults <= TOLERANCE * count else None


def to_iobes(labels: Column, starts: Array) -> tuple[Column, str] | None:
    """The labels in IOBES, and the scheme that `from_iobes` needs to give them back."""
    scheme = detect_scheme(labels, starts)
    if scheme is None:
        return None
    places, _ = read_places(labels, starts)
    pairs = labels.codes * len(_IOBES) + places
    seen = np.flatnonzero(np.bincount(pairs))
    codes, letters = np.divmod(seen, len(_IOBES))
    recoded = Column.of(
        _IOBES[letter] + labels.values[code][1:]
        for code, letter in zip(codes, letters, strict=True)
    )
    code_of_pair = np.zeros(seen[-1] + 1, np.int32)
    code_of_pair[seen] = recoded.codes
    return Column(code_of_pair[pairs], recoded.values), scheme


def from_iobes(labels: Column, starts: Array, scheme: str) -> Column:
    """Well-formed IOBES labels in another scheme."""
    values = tuple(labels.values)
    respelt = _respell(values, scheme)
    codes = respelt.codes.take(labels.codes)
    if joint := SCHEMES[scheme].joint:
        _, touches = read_places(labels, starts)
        at = np.flatnonzero(touches) - (joint == "E")
        codes[at] = respelt.codes[len(values) + labels.codes[at]]
    return Column(codes, respelt.values)


def allowed_moves(labels: Sequence[str], scheme: str) -> tuple[Array, Array, Array]:
    """Which labels may start a sentence, follow one another (`move[from, to]`), and end it.

    If the rules might leave some length of sentence with no labelling, everything is allowed.
    """
    letters, types = _parse(tuple(labels))
    same = types[:, None] == types
    needs_before = np.zeros(len(labels), bool)  # a token of its type
    needs_after = needs_before
    goes_on = (letters == _INSIDE) | (letters == _END)
    stays_open = (letters == _INSIDE) | (letters == _BEGIN)
    if scheme in ("IOB2", "IOBES", "BILOU", "BMES"):
        needs_before = goes_on
    if scheme in ("IOE2", "IOBES", "BILOU", "BMES"):
        needs_after = stays_open
    if scheme == "IOB1":
        needs_before = letters == _BEGIN
        goes_on = letters != _OUTSIDE
    if scheme == "IOE1":
        needs_after = letters == _END
        stays_open = letters != _OUTSIDE
    move = (stays_open[:, None] & goes_on & same) | ~(needs_after[:, None] | needs_before)
    start, end = ~needs_before, ~needs_after
    if not (start & end & move.diagonal()).any():
        return np.ones_like(start), np.ones_like(move), np.ones_like(end)
    return start, move, end


@functools.lru_cache(maxsize=64)
def _parse(labels: tuple[str, ...]) -> tuple[Array, Array]:
    """The place that each label claims, and a code for its type (-1 for O)."""
    letters = np.array([_IOBES.index(standard(label)[0]) for label in labels], np.int8)
    return letters, np.where(letters == _OUTSIDE, -1, Column.of(map(type_of, labels)).codes)


@functools.lru_cache(maxsize=64)
def _respell(labels: tuple[str, ...], name: str) -> Column:
    """Each IOBES label in a scheme; then each again as at a joint, if the scheme marks those."""
    scheme = SCHEMES[name]
    respelt = [scheme.letters[_IOBES.index(label[0])] + label[1:] for label in labels]
    if scheme.joint:
        respelt += [label if label == "O" else scheme.joint + label[1:] for label in labels]
    return Column.of(respelt)


def read_places(labels: Column, starts: Array) -> tuple[Array, Array]:
    """Each token's true place, and whether it opens a span that touches one of its type."""
    claims, types = (each.take(labels.codes) for each in _parse(tuple(labels.values)))
    inside = claims != _OUTSIDE
    same = np.zeros(len(claims) + 1, bool)  # as the token before, in the same sentence
    same[1:-1] = (types[1:] == types[:-1]) & inside[1:]
    same[starts] = False
    goes_on = same.copy()
    goes_on[1:-1] &= (claims[:-1] & _END | claims[1:] & _BEGIN) == 0
    places = np.where(inside, _BEGIN * ~goes_on[:-1] + _END * ~goes_on[1:], _OUTSIDE)
    return places, (same & ~goes_on)[:-1]


def misspelt_places(labels: Column, places: Array, touches: Array, scheme: _Scheme) -> Array:
    wanted = np.frombuffer(scheme.letters.encode(), np.uint8).take(places)
    if scheme.joint:
        wanted[np.flatnonzero(touches) - (scheme.joint == "E")] = ord(scheme.joint)
    letters = np.array([ord(label[0]) for label in labels.values], np.uint8)
    return wanted != letters.take(labels.codes)
