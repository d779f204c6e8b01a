"""The pieces that every style's pattern is made of.

Patterns are matched on a text's outline. Models name their style, so what a pattern matches is
fixed for good. A better one is a new style. Every search ahead is bounded, so time grows in
proportion to the text. No token depends on what lies beyond a space or a line feed.
"""

from crfopt.tokenize.outline import CAPITAL, CASELESS, FLAG_HALF, JOINER, MARK, PICTOGRAPH, SMALL


def either(*choices: str) -> str:
    return f"(?:{'|'.join(choices)})"


BLANK = r"\x00-\x20\x7f"
_LETTERS = f"A-Za-z{SMALL}{CAPITAL}{CASELESS}"
IN_WORD = f"{_LETTERS}0-9{MARK}{JOINER}"
LETTER, UPPER, W = f"[{_LETTERS}]", f"[A-Z{CAPITAL}]", f"[{IN_WORD}]"
WORD = f"[{_LETTERS}0-9]{W}*"
END = f"(?!{W})"
CHARACTER = either(FLAG_HALF * 2, f"[^{BLANK}]")
ATTACHED = f"(?:[{MARK}{JOINER}]+(?:(?<={JOINER}){PICTOGRAPH})?)*"  # ends every token
