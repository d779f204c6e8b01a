"""Which tokenizer a user means, and which gives tokens like those of some training data."""

import itertools
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

from crfopt.errors import CrfoptError
from crfopt.tokenize.outline import MARK, UNSPACED, outline
from crfopt.tokenize.tokenizer import (
    DEFAULT,
    PENN,
    POSITIONS,
    STYLES,
    VOCABULARY,
    WHOLE,
    Tokenizer,
    is_tokenizer,
)

_CHARACTER_SHARE = 0.9  # of tokens that are one character long, in data that is characters
_COMPOUND_SHARE = 0.003  # of tokens such as well-known, in data that keeps them whole
_PUNCTUATED_SHARE = 0.05  # of tokens that every style would cut, in data that is cut at spaces
_UNSPACED_SHARE = 0.05  # of tokens that are several letters of a script without spaces
_POSITIONED_SHARE = 0.95
_POSITIONED = re.compile("(.)([0-9]{1,3})")
_PENN_ONLY = ("``", "''", "-LRB-", "-RRB-", "-lrb-", "-rrb-")
_STOPS = (".", "!", "?", "。", "！", "？")


def full_name(given: str) -> str:
    """The name of a tokenizer, whose version a user may leave out."""
    style, *rest = given.strip().lower().split("+")
    style = style if style in STYLES else f"{style}-1"
    if not is_tokenizer(name := "+".join([style, *sorted(rest)])):
        styles = ", ".join(each.removesuffix("-1") for each in STYLES)
        raise CrfoptError(
            f"there is no tokenizer {given!r:.60}; choose from {styles}, and perhaps add {PENN} "
            f"(to vocabulary, {POSITIONS}) or {WHOLE}"
        )
    return name


def tokenizer_for(sentences: Sequence[Sequence[str]]) -> str:
    """The name that suits a sample of sentences. If most hold several, texts are kept whole."""
    tokens = [word for words in sentences for word in words]
    if _have_positions(tokens):
        style, sentences = VOCABULARY + POSITIONS, [[w[:1] for w in words] for words in sentences]
    else:
        style = style_for(Counter(tokens))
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
    if are_unspaced_words(counts):
        return VOCABULARY
    odd = {word: n for word, n in counts.items() if not (word.isascii() and word.isalpha())}

    def cut_by(style: str) -> int:
        return _cut(odd, style)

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


def are_unspaced_words(counts: Mapping[str, int]) -> bool:
    """Whether they are words of a language such as Chinese or Thai, and not its letters."""
    unspaced = {word: n for word, n in counts.items() if UNSPACED in outline(word)}
    return bool(unspaced) and _cut(unspaced, DEFAULT) > _UNSPACED_SHARE * sum(counts.values())


def share_cut(counts: Mapping[str, int], name: str) -> float:
    """Of tokens with these frequencies, those that a tokenizer could never give."""
    if POSITIONS in name:
        cut = sum(n for word, n in counts.items() if not _POSITIONED.fullmatch(word))
    else:
        cut = 0 if name.startswith(VOCABULARY) else _cut(counts, name)
    return cut / sum(counts.values())


def without_positions(tokens: Iterable[str]) -> list[str]:
    """The words that 我0 们1 在0 stand for."""
    words = [""]
    for token in tokens:
        words += [""] * (token[1:] == "0")
        words[-1] += token[:1]
    return list(filter(None, words))


def _cut(counts: Mapping[str, int], name: str) -> int:
    whole = Tokenizer(name).keeps_whole
    words = (word for word in counts if word not in _PENN_ONLY)
    return sum(counts[word] for word in words if not whole(word.replace(r"\/", "/")))


def _have_positions(tokens: Sequence[str]) -> bool:
    """Whether each is a character with its place in a word glued on, from 0."""
    found = list(map(_POSITIONED.fullmatch, tokens))
    places = [int(each[2]) if each else -2 for each in found]
    in_order = sum(b in (0, a + 1) for a, b in itertools.pairwise([-1, *places]))
    letters = sum(each[1].isalpha() for each in found if each)
    return 1 in places and in_order >= _POSITIONED_SHARE * len(tokens) and 2 * letters > len(tokens)
