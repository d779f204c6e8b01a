"""Which attributes a table has, found by several threads at once.

Rules whose texts begin differently can share no attribute, so they are dealt out like cards, and
each thread numbers its own in a table of its own. Those numbers are then replaced by the ones that
a single thread would have given: in the order in which the attributes first occur.
"""

import functools
import itertools
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from crfopt.compiler.arrays import Array, starts_of
from crfopt.compiler.jit import compiled
from crfopt.compiler.threads import in_parallel, started
from crfopt.features.dictionary import UNKNOWN, Dictionary
from crfopt.features.templates.expansion import TEXT, Pieces, Rules
from crfopt.features.templates.names import spell
from crfopt.features.templates.numbering import number
from crfopt.kernels.counting import count_ids
from crfopt.kernels.layout import Attributes

_OCCURRENCES_WORTH_A_THREAD = 1 << 18
_MOST_THREADS = 4  # each has a table of its own


class _Found(NamedTuple):
    """By one thread, in its own numbers."""

    starts: Array  # of the tokens' attributes
    size: int  # of its table
    kept: Array  # the new attributes that occur often enough
    firsts: Array  # where those first occur, as token * rules + rule, counting all the rules


def learn(
    pieces: Pieces, rules: Rules, known: Dictionary, min_count: int, threads: int
) -> tuple[Dictionary, Attributes]:
    """`known` with the attributes that occur `min_count` times, and each token's numbers in it."""
    ids, old = np.empty(pieces.tokens * rules.number, np.int32), len(known)
    threads = min(threads, _MOST_THREADS, rules.number, len(ids) // _OCCURRENCES_WORTH_A_THREAD)
    if threads < 2 or old or known.hash_bits or not _begin_differently(pieces, rules):
        threads = 1
    shares = [rules.sliced(slice(thread, None, threads)) for thread in range(threads)]
    widths = np.array([share.number for share in shares])
    places = starts_of(widths * pieces.tokens)  # in `ids`

    def find(thread: int) -> _Found:
        table = known.new_table()
        attributes, firsts = number(pieces, shares[thread], table, ids[places[thread] :])
        kept = np.arange(old, table.size)
        if min_count > 1:
            is_common = count_ids(attributes.ids, table.size)[old:] >= min_count
            kept, firsts = kept[is_common], firsts[is_common]
        token, rule = np.divmod(firsts, widths[thread])
        firsts = token * rules.number + rule * threads + thread
        return _Found(attributes.starts, table.size, kept, firsts)

    found = in_parallel(find, range(threads))
    firsts = np.concatenate([each.firsts for each in found])
    order = np.argsort(firsts, kind="stable")
    naming = started(functools.partial(spell, pieces, rules), firsts[order])

    starts, offsets = found[0].starts, starts_of([each.size for each in found])
    if threads > 1 or old + len(order) < offsets[-1]:
        kept = np.concatenate([each.kept + at for each, at in zip(found, offsets, strict=False)])
        new_ids = np.full(offsets[-1], UNKNOWN, np.int32)
        new_ids[:old], new_ids[kept[order]] = np.arange(old), np.arange(old, old + len(order))
        column, thread = np.divmod(np.arange(rules.number), threads)
        sources = np.column_stack([places[thread] + column, widths[thread], offsets[thread]])
        apart, ids = ids, np.empty_like(ids) if threads > 1 else ids
        _renumber(starts, apart, sources, new_ids, ids)
    dictionary = replace(known, names=known.names.followed_by(naming.result()))
    return dictionary, Attributes(starts, ids[: starts[-1]])


def _begin_differently(pieces: Pieces, rules: Rules) -> bool:
    """Whether each rule begins with a text of its own, with which no other's begins."""
    view, _, piece = rules.cells[rules.parts[rules.starts[:-1]], :3].T
    if np.any(view != TEXT):
        return False
    text, starts = pieces.strings
    heads = sorted(text[starts[each] : starts[each + 1]].tobytes() for each in piece)
    return not any(later.startswith(head) for head, later in itertools.pairwise(heads))


@compiled
def _renumber(starts: Array, ids: Array, sources: Array, new_ids: Array, out: Array) -> None:
    """Write each token's new numbers to `out`, but for UNKNOWN, and mend `starts` to match.

    With sources[r] = (place, width, offset), rule r has the number ids[place + n * width] at the
    nth token that has attributes, and that number's new one is at new_ids[offset + it].
    """
    start = filled = row = 0
    for token in range(len(starts) - 1):
        if starts[token + 1] > start:
            for rule in range(len(sources)):
                old = ids[np.uintp(sources[rule, 0] + row * sources[rule, 1])]
                out[np.uintp(filled)] = new = new_ids[np.uintp(sources[rule, 2] + old)]
                filled += new != UNKNOWN
            row += 1
        start, starts[token + 1] = starts[token + 1], filled
