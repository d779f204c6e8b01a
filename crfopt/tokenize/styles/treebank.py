"""As in the Penn Treebank: clitics are cut off, and abbreviations keep their full stops."""

from crfopt.tokenize.patterns import ATTACHED, CHARACTER, END, LETTER, UPPER, WORD, either
from crfopt.tokenize.sentences import SHORT_FORMS, TITLES
from crfopt.tokenize.styles.words import ADDRESS, INITIALS, NUMBER, PLAIN

_PREFIXES = "e|re|co|de|un|ex|non|pre|pro|mid|mis|sub|anti|post|semi|over|vice|multi|inter|counter"
_CLITIC = f"(?i:n't|'(?:s|m|d|re|ve|ll)){END}"
_STEM = either(
    f"{LETTER}+?(?=(?i:n't){END})",
    f"(?i:can(?=not{END})|(?:gon|wan)(?=na{END})|got(?=ta{END}))",
    f"(?:do|does|did|is|was|ca|wo|would|could)(?=nt{END})",
    f"(?:[cdjlmnstCJL]|[Qq]u|[Dd]ell|[Nn]ell)(?!{_CLITIC})'(?={LETTER})",  # French, Italian
)
_ABBREVIATION = either(TITLES, SHORT_FORMS, f"(?!I){UPPER}") + r"\.(?!\.)"
_SIGNS = either(f"[:;]-?[()DP]{END}", "[.!?]{2,}", "``|''", r"-{2,}|\*{2,}|={2,}|_{2,}|\+{2,}")
_INNER = f"(?!{_CLITIC})'|_|(?<=[A-Z])&(?=[A-Z])|(?<=[0-9])[.,:](?=[0-9])"  # O'Neil, AT&T, 1.5


def _treebank(*words: str) -> str:
    plain = f"(?![A-Za-z]{{2,6}}(?i:nt|not|na|ta),? ){PLAIN}"
    return either(
        plain, ADDRESS, INITIALS, _ABBREVIATION, _CLITIC, _STEM, *words, _SIGNS, CHARACTER
    )


_TREEBANK = _treebank(
    "[0-9]{1,4}(?:/[0-9]{1,4}){1,2}|(?:[0-9]{3}-){1,2}[0-9]{4}",  # dates, telephones
    f"{NUMBER}(?=(?i:[ap]m|k|mm?|[kcm][gm]|lbs?|hrs?|mins?){END})",
    f"(?:(?i:{_PREFIXES})-)?{WORD}(?:(?:{_INNER}){WORD})*",
)
_COMPOUNDS = _treebank(f"{WORD}(?:(?:[-/]|{_INNER}){WORD})*")
STYLES = {"treebank-1": _TREEBANK + ATTACHED, "compounds-1": _COMPOUNDS + ATTACHED}
