"""What Wapiti's patterns mean: its macros, its regular expressions and its padding.

Wapiti works on bytes, so a macro may cut a character in two. Its results hold such stray bytes as
`surrogateescape` spells them.
"""

import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from crfopt.errors import CrfoptError
from crfopt.features.templates.macros import Macro

PADDING_REACH = 4  # beyond this, all padding on one side is alike

_CLASSES = {
    b"a": b"A-Za-z",
    b"d": b"0-9",
    b"l": b"a-z",
    b"p": rb"!-/:-@\[-`{-~",
    b"s": rb" \t-\r",
    b"u": b"A-Z",
    b"w": b"A-Za-z0-9",
}
_PIECE = re.compile(rb"(?P<atom>\\.|[^*?\\])(?P<repeat>[*?]?)", re.DOTALL)


def padding(distance: int) -> str:
    """The token that stands so far before (negative) or after a sentence."""
    return f"_x{distance:+d}" if abs(distance) <= PADDING_REACH else f"_x{distance:+d}"[:3] + "#"


class _Step(NamedTuple):
    atom: re.Pattern[bytes]
    repeat: bytes  # *, ? or nothing


class Regex(NamedTuple):
    pattern: re.Pattern[bytes]
    steps: tuple[_Step, ...]
    may_overrun: bool  # whether %m can give more than the match; see `_counted`


_END = _Step(re.compile(rb"\Z"), b"")


def compile_regex(regex: str) -> Regex:
    """Only . ^ $ * ? and the backslash are special, and * takes as little as it can."""
    source = regex.encode("utf-8", "surrogatepass")
    at = start = int(source.startswith(b"^"))
    steps = []
    while at < len(source):
        if not (piece := _PIECE.match(source, at)):
            raise CrfoptError(
                f"in the regular expression {regex!r}, a * or ? has nothing to repeat; "
                "put a backslash before it"
            )
        at = piece.end()
        if piece[0] == b"$" and at == len(source):
            steps.append(_END)
        else:
            steps.append(_Step(re.compile(_atom(piece["atom"]), re.DOTALL), piece["repeat"]))
    translated = b"".join(atom.pattern + repeat.replace(b"*", b"*?") for atom, repeat in steps)
    pattern = re.compile(source[:start] + translated, re.DOTALL)
    return Regex(pattern, tuple(steps), _may_overrun(steps))


def _may_overrun(steps: list[_Step]) -> bool:
    """Whether a byte that a ? has taken could go to a later step, once a counted one has failed."""
    taken: set[bytes] = set()  # by the ?s since the last step that must match
    is_contested = False
    for step in steps:
        own = set(step.atom.findall(bytes(range(256))))
        is_contested |= bool(own & taken)
        if is_contested and step.repeat != b"?" and step != _END:
            return True
        taken = taken | own if step.repeat == b"?" else taken if step.repeat else set()
    return False


def _counted(steps: Sequence[_Step], value: bytes, at: int, count: int) -> tuple[bool, int]:
    """Whether the steps match from `at`, and Wapiti's count of the bytes that they take.

    It counts a byte before it tests it, and a ? that gives up takes only its own byte off again.
    So \\d?\\d counts two bytes of "5a", and %m gives both.
    """
    if not steps or steps[0] == _END:
        return not steps or at == len(value), count
    (atom, repeat), rest = steps[0], steps[1:]
    while repeat == b"*":
        if (outcome := _counted(rest, value, at, count))[0]:
            return outcome
        if not atom.match(value, at):
            return False, count + 1
        at, count = at + 1, count + 1
    fits = atom.match(value, at)
    outcome = _counted(rest, value, at + 1, count + 1) if fits else (False, count + 1)
    return outcome if outcome[0] or not repeat else _counted(rest, value, at, outcome[1] - 1)


def _atom(atom: bytes) -> bytes:
    if (members := _CLASSES.get(atom[1:].lower())) is not None:
        return b"[%s%s]" % (b"^" * atom.isupper(), members)
    return atom if atom == b"." else re.escape(atom[-1:])


def _test(value: bytes, regex: Regex) -> bytes:
    return b"true" if regex.pattern.search(value) else b"false"


def _match(value: bytes, regex: Regex) -> bytes:
    if not (found := regex.pattern.search(value)):
        return b""
    if not regex.may_overrun:
        return found[0]
    return value[found.start() :][: _counted(regex.steps, value, found.start(), 0)[1]]


def _on_bytes(argument: type | None, change: Callable[[bytes, Any], bytes]) -> Macro:
    def apply(values: Sequence[str], regex: Any) -> list[str]:
        changed = (change(value.encode("utf-8", "surrogatepass"), regex) for value in values)
        return [each.decode("utf-8", "surrogateescape") for each in changed]

    return Macro(argument, apply)


MACROS = {
    "x": _on_bytes(None, lambda value, _: value),
    "X": _on_bytes(None, lambda value, _: value.lower()),
    "t": _on_bytes(re.Pattern, _test),
    "T": _on_bytes(re.Pattern, _test),
    "m": _on_bytes(re.Pattern, _match),
    "M": _on_bytes(re.Pattern, lambda value, regex: _match(value, regex).lower()),
}
