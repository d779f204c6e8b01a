"""Where a sentence ends, as a pattern over a text's outline. Its meaning is fixed for good."""

from crfopt.tokenize.outline import CLOSER, SMALL, STOP, UNSPACED, WIDE_STOP
from crfopt.tokenize.patterns import BLANK, LETTER, UPPER, W, either

# Abbreviations that lead up to something, and so end no sentence; and those that may end one.
TITLES = (
    "Mr|Mrs|Ms|Messrs|Dr|Drs|Prof|Rev|Fr|Hon|Gen|Col|Maj|Capt|Lt|Sgt|Adm|Gov|Sen|Rep|Pres|St|Ste|"
    "Mt|Ft|Mme|Mlle|Sra|Fig|Figs|Eq|Vol|Nos|Nr|vs|cf|pp|approx"
)
SHORT_FORMS = (
    r"Inc|Corp|Co|Cos|Ltd|Bros|Jr|Sr|Ph\.D|Dept|Univ|Ave|Blvd|Rd|Jan|Feb|Aug|Sep|Sept|Oct|Nov|Dec|"
    "Calif|Conn|Fla|Mich|Va|etc|inc|ext"
)


def _not_after(words: str) -> str:
    return "".join(rf"(?<!(?<!{W}){word}\.)" for word in words.split("|"))


_CLOSERS = rf"""["')\]{CLOSER}]{{0,4}}"""
_NO_TITLE = _not_after(f"{UPPER}|{TITLES}")
_NO_SHORT_FORM = _not_after(rf"{LETTER}\.{LETTER}|No|al|{SHORT_FORMS}")
_AT_LINE_END = rf"(?={_CLOSERS}[ \t\r]*\n)"
_BEFORE_A_START = f"(?={_CLOSERS}[{BLANK}]+[^{BLANK}a-z{SMALL}.,;])"
ENDERS = f".!?{STOP}{WIDE_STOP}\n"
# Each match ends a sentence. All begin with one class of characters, which `re` scans for quickly.
SENTENCE_END = f"[{ENDERS}]" + either(
    f"(?<={WIDE_STOP}){WIDE_STOP}*{_CLOSERS}",
    f"(?<=[!?])(?={UNSPACED})",
    f"(?<=[.!?{STOP}])(?:{_AT_LINE_END}|{_BEFORE_A_START}{_NO_SHORT_FORM}){_NO_TITLE}{_CLOSERS}",
    r"(?<=\n)(?=[ \t\r]*\n)",
    rf"(?<=\n)(?<![^\n]{{50}}\n)(?![ \t]*[a-z{SMALL}])",  # a short line was not wrapped
)
