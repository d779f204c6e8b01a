"""The texts of attributes, which are built only for those that a model keeps."""

import numpy as np

from crfopt.compiler.arrays import Array
from crfopt.compiler.jit import compiled, variable
from crfopt.compiler.objects import address, copy_bytes
from crfopt.features.strings import Strings
from crfopt.features.templates.expansion import Pieces, Rules, piece_at

_USUAL_BYTES = 32  # of a name, at most, on average


def spell(pieces: Pieces, rules: Rules, occurrences: Array) -> Strings:
    """The texts of some occurrences, token * rules + rule, which rise."""
    starts = np.zeros(len(occurrences) + 1, np.int64)
    text = np.empty(_USUAL_BYTES * len(occurrences), np.uint8)
    _spell(pieces, rules, occurrences, text, starts)
    if starts[-1] > len(text):
        _spell(pieces, rules, occurrences, text := np.empty(starts[-1], np.uint8), starts)
    return Strings(text[: starts[-1]], starts)


@compiled
def _spell(pieces: Pieces, rules: Rules, occurrences: Array, text: Array, starts: Array) -> None:
    """All the `starts` are found, even if `text` is too short."""
    source, bounds = pieces.strings
    count, filled, sentence = len(rules.starts) - 1, 0, np.uintp(0)
    for index in range(len(occurrences)):
        token = variable(occurrences[index] // count)
        rule = np.uintp(occurrences[index] - token * count)
        while pieces.sentences[sentence + np.uintp(1)] <= token:
            sentence += np.uintp(1)
        first, end = pieces.sentences[sentence], pieces.sentences[sentence + np.uintp(1)]
        for part in range(np.uintp(rules.starts[rule]), np.uintp(rules.starts[rule + np.uintp(1)])):
            piece = piece_at(pieces, rules, rules.parts[part], token, first, end)
            start = bounds[np.uintp(piece)]
            length = bounds[np.uintp(piece + 1)] - start
            if filled + length <= len(text):
                copy_bytes(address(text, filled), address(source, start), length)
            filled += length
        starts[index + 1] = filled
