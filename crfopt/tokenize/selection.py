"""Which tokenizer gives tokens like those of some training data."""

from collections import Counter
from collections.abc import Mapping, Sequence

from crfopt.tokenize.outline import MARK, outline
from crfopt.tokenize.tokenizer import DEFAULT, PENN, WHOLE, Tokenizer

_CHARACTER_SHARE = 0.9  # of tokens that are one character long, in data that is characters
_COMPOUND_SHARE = 0.003  # of tokens such as well-known, in data that keeps them whole
_PUNCTUATED_SHARE = 0.05  # of tokens that every style would cut, in data that is cut at spaces
_PENN_ONLY = ("``", "''", "-LRB-", "-RRB-", "-lrb-", "-rrb-")
_STOPS = (".", "!", "?", "。", "！", "？")


def tokenizer_for(sentences: Sequence[Sequence[str]]) -> str:
    """The name that suits a sample of sentences. If most hold several, texts are kept whole."""
    style = style_for(Counter(word for words in sentences for word in words))
    is_spaced = style == "spaces-1"
    several = sum(
        any(word.endswith(_STOPS) if is_spaced else word in _STOPS for word in words[:-2])
        for words in sentences
    )
    return style + WHOLE * (2 * several > len(sentences))


def style_for(counts: Mapping[str, int]) -> str:
    """The finest style that leaves words of these frequencies whole."""
    total = sum(counts.values())
    if total and sum(n for word, n in counts.items() if len(word) == 1) >= _CHARACTER_SHARE * total:
        has_parts = any(outline(word) in (" ", MARK) for word in counts)
        return "codepoints-1" if has_parts else "characters-1"
    odd = [word for word in counts if not (word.isascii() and word.isalpha())]

    def cut_by(style: str) -> int:
        whole = Tokenizer(style).keeps_whole
        words = (word for word in odd if word not in _PENN_ONLY)
        return sum(counts[word] for word in words if not whole(word.replace(r"\/", "/")))

    spelt, plain = (sum(counts.get(word, 0) for word in each) for each in (_PENN_ONLY, '"()“”'))
    spelling = PENN * (spelt > plain)
    if not (by_default := cut_by(DEFAULT)):
        return DEFAULT + spelling
    by_treebank, by_compounds = cut_by("treebank-1"), cut_by("compounds-1")
    if min(by_default, by_compounds) > _PUNCTUATED_SHARE * total:
        return "spaces-1"
    if min(by_default, by_treebank) - by_compounds > _COMPOUND_SHARE * total:
        return "compounds-1" + spelling
    return ("treebank-1" if by_treebank < by_default else DEFAULT) + spelling
