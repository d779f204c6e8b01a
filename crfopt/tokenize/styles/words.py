"""Words and numbers apart from all punctuation; their pieces; or what stands between spaces."""

from crfopt.tokenize.outline import CAPITAL, CASELESS, JOINER, MARK, SMALL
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
_LOW, _HIGH = f"a-z{SMALL}{CASELESS}", f"A-Z{CAPITAL}"
_LETTERS = either(  # up to a capital that follows a small letter
    f"[{_HIGH}][{_HIGH}{MARK}{JOINER}]*(?:[{_LOW}][{_LOW}{MARK}{JOINER}]*)?",
    f"[{_LOW}][{_LOW}{MARK}{JOINER}]*",
)

STYLES = {
    "words-1": _TOKEN + ATTACHED,
    "pieces-1": either(_LETTERS, "[0-9]+", CHARACTER) + ATTACHED,
    "spaces-1": f"[^{BLANK}]+",
}
