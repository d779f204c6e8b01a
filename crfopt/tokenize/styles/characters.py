"""A character a token: as a reader sees one, or each code point, spaces too."""

from crfopt.tokenize.patterns import ATTACHED, CHARACTER

STYLES = {"characters-1": CHARACTER + ATTACHED, "codepoints-1": r"[^\x00-\x1f\x7f]"}
