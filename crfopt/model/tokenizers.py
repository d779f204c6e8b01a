"""A model's tokenizer: the one that it names, or one that suits the words that it knows."""

import re
from collections.abc import Callable

import numpy as np

from crfopt.features.templates.extractor import TemplateExtractor
from crfopt.features.templates.template import Cell
from crfopt.model.parts import Parts
from crfopt.tables.table import Column
from crfopt.tokenize.outline import UNSPACED, outline
from crfopt.tokenize.selection import are_unspaced_words, style_for
from crfopt.tokenize.tokenizer import VOCABULARY, WHOLE, Tokenizer

_SAMPLE_WORDS = 5000
_WORD_MACROS = ("x", "lower", "fold")  # best first
_FEW_WORDS, _KNOWN_SHARE = 10, 0.1
_JOINED, _JOINED_SHARE = re.compile(r"[^\W\d_][_ ][^\W\d_]"), 0.1  # as in Vietnamese: Hà_Nội


def tokenizer_of_model(parts: Parts, name: str | None = None) -> Tokenizer:
    """Its own, or else that of the `name`, with the model's words if it needs any."""
    own = parts.tokenizer
    name = name or _name_for(parts)
    if own and own.name == name:
        return own
    if not name.startswith(VOCABULARY):
        return Tokenizer(name)
    return Tokenizer(name, (own and own.counts) or _word_counts(parts, None))


def _name_for(parts: Parts) -> str:
    if own := parts.tokenizer:
        is_older = "given" not in parts.training  # format 2 had no tokenizer for such words
        if is_older and not own.counts and are_unspaced_words(_word_counts(parts)):
            return VOCABULARY + WHOLE * (WHOLE in own.name)
        return own.name
    style = style_for(_word_counts(parts))
    return style + WHOLE * (style == "spaces-1")  # such data is records, such as citations


def doubt_about(tokens: Column, parts: Parts, name: str) -> str | None:
    """A warning, if the tokenizer of that `name` has made tokens unlike a model's words."""
    counts = _word_counts(parts)
    if len(counts) < _FEW_WORDS:
        return None

    def share(test: Callable[[str], bool]) -> float:
        return float(np.array(list(map(test, tokens.values)))[tokens.codes].mean())

    joined = sum(n for word, n in counts.items() if _JOINED.search(word))
    if joined > _JOINED_SHARE * sum(counts.values()) and not share(lambda w: "_" in w):
        cause = "the model's words have spaces or _ inside, which raw text does not mark"
    elif share(counts.__contains__) < _KNOWN_SHARE and share(_is_unspaced) > 0.5:
        cause = f"the model knows few of the tokens that the tokenizer {name} makes of this text"
    else:
        return None
    return (
        f"{cause}, so it will be tagged poorly; cut the text as the training data was, with "
        "spaces between the tokens, and give --tokenizer spaces, or tag a file of tokens"
    )


def _is_unspaced(token: str) -> bool:
    return UNSPACED in outline(token)


def _word_prefix(parts: Parts) -> str | None:
    """How the attributes begin that show one word and nothing else."""
    if not isinstance(parts.extractor, TemplateExtractor):
        return None
    for macro in _WORD_MACROS:
        for rule in parts.extractor.template.states:
            match rule.parts:
                case (str(prefix), Cell(0, view)) if view[:2] == (0, macro):
                    return prefix
    return None


def _word_counts(parts: Parts, most: int | None = _SAMPLE_WORDS) -> dict[str, int]:
    """The first words among its attributes, and how often training met each, if it says."""
    if (prefix := _word_prefix(parts)) is None:
        return {}
    names = parts.extractor.states.names
    ids = np.flatnonzero(np.diff(names.starts) > len(prefix.encode()))
    for at, byte in enumerate(prefix.encode()):
        ids = ids[names.text[names.starts[ids] + at] == byte]
    ids = ids[:most]
    reads = parts.reads if parts.layout.is_dense else None
    counts = [1] * len(ids) if reads is None else reads[ids].tolist()
    return {names.get(at)[len(prefix) :]: n for at, n in zip(ids.tolist(), counts, strict=True)}
