"""A text's outline: the same text, with one stand-in for each kind of character beyond ASCII.

Patterns that are matched on the outline stay short, and owe nothing to Python's version of Unicode.
"""

import bisect
import functools
from unicodedata import ucd_3_2_0  # the one version that every Python has

from crfopt.tokenize import code_points

# All are in Latin-1, where `re` compiles and matches quickest.
SMALL, CAPITAL, CASELESS, UNSPACED = "éÉªþ"  # letters
MARK, JOINER, FLAG_HALF, PICTOGRAPH, SYMBOL = "¨¬¶©§"
CLOSER = "»"  # of a quotation or a bracket
STOP, WIDE_STOP = "·°"  # these end a sentence: the first if a space follows, the second always

_LISTED = (
    (MARK, code_points.MARKS),
    (PICTOGRAPH, code_points.PICTOGRAPHS),
    ("0", code_points.DIGITS),
    (SYMBOL, code_points.SYMBOLS),
    (UNSPACED, code_points.UNSPACED),
)
_SPECIAL = {
    " ": [*range(0x80, 0xA1), 0x1680, *range(0x2000, 0x200C), 0x202F, 0x205F, 0x3000, 0xFEFF],
    "\n": [0x85, 0x2028, 0x2029],
    JOINER: [0x200D],
    FLAG_HALF: range(0x1F1E6, 0x1F200),
    "'": map(ord, "’"),
    "-": map(ord, "‐‑"),
    CLOSER: map(ord, "”»」』）"),
    STOP: map(ord, "…؟۔।॥։።"),
    WIDE_STOP: map(ord, "。｡！？។။"),
}


def outline(text: str) -> str:
    return text if text.isascii() else text.translate(_STAND_INS)


class _StandIns(dict[int, str]):
    def __missing__(self, code: int) -> str:
        for kind, ranges in _LISTED:
            if bisect.bisect(_edges(ranges), code) % 2:
                return self.setdefault(code, kind)
        case = ucd_3_2_0.category(chr(code))
        return self.setdefault(code, {"Ll": SMALL, "Lu": CAPITAL}.get(case, CASELESS))


@functools.cache
def _edges(ranges: str) -> list[int]:
    """Where each range starts and stops: "A-C F" gives 10, 13, 15, 16."""
    pairs = (each.split("-") for each in ranges.split())
    return [edge for pair in pairs for edge in (int(pair[0], 16), int(pair[-1], 16) + 1)]


_STAND_INS = _StandIns({code: chr(code) for code in range(128)})
_STAND_INS.update({code: kind for kind, codes in _SPECIAL.items() for code in codes})
