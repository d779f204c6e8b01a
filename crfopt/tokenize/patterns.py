"""What a token is in each style, and where a sentence ends, as patterns over a text's outline.

Models name their style, so what a pattern matches is fixed for good. A better one is a new style.
Every search ahead is bounded, so time grows in proportion to the text. No token depends on what
lies beyond a space or a line feed.
"""

from crfopt.tokenize.outline import (
    CAPITAL,
    CASELESS,
    CLOSER,
    FLAG_HALF,
    JOINER,
    MARK,
    PICTOGRAPH,
    SMALL,
    STOP,
    UNSPACED,
    WIDE_STOP,
)


def _any(*choices: str) -> str:
    return f"(?:{'|'.join(choices)})"


_BLANK = r"\x00-\x20\x7f"
_LETTERS = f"A-Za-z{SMALL}{CAPITAL}{CASELESS}"
_IN_WORD = f"{_LETTERS}0-9{MARK}{JOINER}"
_LETTER, _CAPITAL, _W = f"[{_LETTERS}]", f"[A-Z{CAPITAL}]", f"[{_IN_WORD}]"
_WORD = f"[{_LETTERS}0-9]{_W}*"
_END = f"(?!{_W})"

# Abbreviations that lead up to something, and so end no sentence; and those that may end one.
_TITLES = (
    "Mr|Mrs|Ms|Messrs|Dr|Drs|Prof|Rev|Fr|Hon|Gen|Col|Maj|Capt|Lt|Sgt|Adm|Gov|Sen|Rep|Pres|St|Ste|"
    "Mt|Ft|Mme|Mlle|Sra|Fig|Figs|Eq|Vol|Nos|Nr|vs|cf|pp|approx"
)
_SHORT_FORMS = (
    r"Inc|Corp|Co|Cos|Ltd|Bros|Jr|Sr|Ph\.D|Dept|Univ|Ave|Blvd|Rd|Jan|Feb|Aug|Sep|Sept|Oct|Nov|Dec|"
    "Calif|Conn|Fla|Mich|Va|etc|inc|ext"
)
_PREFIXES = "e|re|co|de|un|ex|non|pre|pro|mid|mis|sub|anti|post|semi|over|vice|multi|inter|counter"

_CHARACTER = _any(FLAG_HALF * 2, f"[^{_BLANK}]")
_ATTACHED = f"(?:[{MARK}{JOINER}]+(?:(?<={JOINER}){PICTOGRAPH})?)*"  # ends every token
_PLAIN = "[A-Za-z]+(?=,? )"  # most tokens, found without trying the rest
_ADDRESS = _any(
    rf"(?:[A-Za-z]{{2,8}}://|www\.|mailto:)[{_IN_WORD}!#-&*-/:;=?@_~]*[{_IN_WORD}/=#_]",
    rf"{_W}[{_IN_WORD}._%+-]{{0,63}}@{_W}+(?:[.-]{_W}+)*",
    rf"(?:{_W}[{_IN_WORD}-]{{0,62}}\.){{1,4}}(?:com|org|net|edu|gov){_END}",
)
_NUMBER = "[0-9]+(?:[.,:][0-9]+)*"
_INITIALS = _any(rf"(?:[A-Za-z{CAPITAL}]\.){{2,8}}", rf"[A-Z](?:\.[A-Z]){{1,7}}{_END}")

_CLITIC = f"(?i:n't|'(?:s|m|d|re|ve|ll)){_END}"
_STEM = _any(
    f"{_LETTER}+?(?=(?i:n't){_END})",
    f"(?i:can(?=not{_END})|(?:gon|wan)(?=na{_END})|got(?=ta{_END}))",
    f"(?:do|does|did|is|was|ca|wo|would|could)(?=nt{_END})",
    f"(?:[cdjlmnstCJL]|[Qq]u|[Dd]ell|[Nn]ell)(?!{_CLITIC})'(?={_LETTER})",  # French, Italian
)
_ABBREVIATION = _any(_TITLES, _SHORT_FORMS, f"(?!I){_CAPITAL}") + r"\.(?!\.)"
_SIGNS = _any(f"[:;]-?[()DP]{_END}", "[.!?]{2,}", "``|''", r"-{2,}|\*{2,}|={2,}|_{2,}|\+{2,}")
_INNER = f"(?!{_CLITIC})'|_|(?<=[A-Z])&(?=[A-Z])|(?<=[0-9])[.,:](?=[0-9])"  # O'Neil, AT&T, 1.5


def _treebank(*words: str) -> str:
    plain = f"(?![A-Za-z]{{2,6}}(?i:nt|not|na|ta),? ){_PLAIN}"
    return _any(
        plain, _ADDRESS, _INITIALS, _ABBREVIATION, _CLITIC, _STEM, *words, _SIGNS, _CHARACTER
    )


STYLES = {
    "words-1": _any(
        _PLAIN, _ADDRESS, _INITIALS, _NUMBER, _WORD, f"'s{_END}", r"\.{2,}|-{2,}", _CHARACTER
    )
    + _ATTACHED,
    "treebank-1": _treebank(
        "[0-9]{1,4}(?:/[0-9]{1,4}){1,2}|(?:[0-9]{3}-){1,2}[0-9]{4}",  # dates, telephones
        f"{_NUMBER}(?=(?i:[ap]m|k|mm?|[kcm][gm]|lbs?|hrs?|mins?){_END})",
        f"(?:(?i:{_PREFIXES})-)?{_WORD}(?:(?:{_INNER}){_WORD})*",
    )
    + _ATTACHED,
    "compounds-1": _treebank(f"{_WORD}(?:(?:[-/]|{_INNER}){_WORD})*") + _ATTACHED,
    "spaces-1": f"[^{_BLANK}]+",
    "characters-1": _CHARACTER + _ATTACHED,
    "codepoints-1": r"[^\x00-\x1f\x7f]",
}


def _not_after(words: str) -> str:
    return "".join(rf"(?<!(?<!{_W}){word}\.)" for word in words.split("|"))


_CLOSERS = rf"""["')\]{CLOSER}]{{0,4}}"""
_NO_TITLE = _not_after(f"{_CAPITAL}|{_TITLES}")
_NO_SHORT_FORM = _not_after(rf"{_LETTER}\.{_LETTER}|No|al|{_SHORT_FORMS}")
_AT_LINE_END = rf"(?={_CLOSERS}[ \t\r]*\n)"
_BEFORE_A_START = f"(?={_CLOSERS}[{_BLANK}]+[^{_BLANK}a-z{SMALL}.,;])"
# Each match ends a sentence. All begin with one class of characters, which `re` scans for quickly.
SENTENCE_END = f"[.!?{STOP}{WIDE_STOP}\n]" + _any(
    f"(?<={WIDE_STOP}){WIDE_STOP}*{_CLOSERS}",
    f"(?<=[!?])(?={UNSPACED})",
    f"(?<=[.!?{STOP}])(?:{_AT_LINE_END}|{_BEFORE_A_START}{_NO_SHORT_FORM}){_NO_TITLE}{_CLOSERS}",
    r"(?<=\n)(?=[ \t\r]*\n)",
    rf"(?<=\n)(?<![^\n]{{50}}\n)(?![ \t]*[a-z{SMALL}])",  # a short line was not wrapped
)
