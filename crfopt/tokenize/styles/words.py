"""Words and numbers apart from all punctuation, or just what stands between spaces."""

from crfopt.tokenize.outline import CAPITAL
from crfopt.tokenize.patterns import ATTACHED, BLANK, CHARACTER, END, IN_WORD, WORD, W, either

ADDRESS = either(
    rf"(?:[A-Za-z]{{2,8}}://|www\.|mailto:)[{IN_WORD}!#-&*-/:;=?@_~]*[{IN_WORD}/=#_]",
    rf"{W}[{IN_WORD}._%+-]{{0,63}}@{W}+(?:[.-]{W}+)*",
    rf"(?:{W}[{IN_WORD}-]{{0,62}}\.){{1,4}}(?:com|org|net|edu|gov){END}",
)
PLAIN = "[A-Za-z]+(?=,? )"  # most tokens, found without trying the rest
NUMBER = "[0-9]+(?:[.,:][0-9]+)*"
INITIALS = either(rf"(?:[A-Za-z{CAPITAL}]\.){{2,8}}", rf"[A-Z](?:\.[A-Z]){{1,7}}{END}")
_TOKEN = either(PLAIN, ADDRESS, INITIALS, NUMBER, WORD, f"'s{END}", r"\.{2,}|-{2,}", CHARACTER)

STYLES = {"words-1": _TOKEN + ATTACHED, "spaces-1": f"[^{BLANK}]+"}
