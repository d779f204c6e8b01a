"""A model's tokenizer: the one that it names, or one that suits the words that it knows."""

import numpy as np

from crfopt.features.templates.extractor import TemplateExtractor
from crfopt.features.templates.template import Cell
from crfopt.model.parts import Parts
from crfopt.tokenize.selection import style_for
from crfopt.tokenize.tokenizer import DEFAULT, WHOLE

_SAMPLE_WORDS = 5000
_WORD_MACROS = ("x", "lower", "fold")  # best first


def tokenizer_of_model(parts: Parts) -> str:
    if parts.tokenizer:
        return parts.tokenizer
    prefix = _word_prefix(parts)
    style = style_for(_word_counts(parts, prefix)) if prefix else DEFAULT
    return style + WHOLE * (style == "spaces-1")  # such data is records, such as citations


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


def _word_counts(parts: Parts, prefix: str) -> dict[str, int]:
    names = parts.extractor.states.names
    ids = np.flatnonzero(np.diff(names.starts) > len(prefix.encode()))
    for at, byte in enumerate(prefix.encode()):
        ids = ids[names.text[names.starts[ids] + at] == byte]
    ids = ids[:_SAMPLE_WORDS]
    reads = parts.reads if parts.layout.is_dense else None
    counts = [1] * len(ids) if reads is None else reads[ids].tolist()
    return {names.get(at)[len(prefix) :]: n for at, n in zip(ids.tolist(), counts, strict=True)}
