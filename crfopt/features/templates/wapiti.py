"""What Wapiti's patterns mean: its macros, its regular expressions and its padding.

Wapiti works on bytes, so a macro may cut a character in two. Its results hold such stray bytes as
`surrogateescape` spells them.
"""

import re
from collections.abc import Callable, Sequence
from typing import Any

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


def compile_regex(regex: str) -> re.Pattern[bytes]:
    """Only . ^ $ * ? and the backslash are special, and * takes as little as it can."""
    source = regex.encode("utf-8", "surrogatepass")
    at = int(source.startswith(b"^"))
    translated = [source[:at]]
    while at < len(source):
        if not (piece := _PIECE.match(source, at)):
            raise CrfoptError(
                f"in the regular expression {regex!r}, a * or ? has nothing to repeat; "
                "put a backslash before it"
            )
        at = piece.end()
        if piece[0] == b"$" and at == len(source):
            translated.append(rb"\Z")
        else:
            translated += [_atom(piece["atom"]), piece["repeat"].replace(b"*", b"*?")]
    return re.compile(b"".join(translated), re.DOTALL)


def _atom(atom: bytes) -> bytes:
    if (members := _CLASSES.get(atom[1:].lower())) is not None:
        return b"[%s%s]" % (b"^" * atom.isupper(), members)
    return atom if atom == b"." else re.escape(atom[-1:])


def _test(value: bytes, regex: re.Pattern[bytes]) -> bytes:
    return b"true" if regex.search(value) else b"false"


def _match(value: bytes, regex: re.Pattern[bytes]) -> bytes:
    return found[0] if (found := regex.search(value)) else b""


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
