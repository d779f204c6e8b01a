"""Which attributes a table has, found by several threads at once.

Rules whose texts begin differently can share no attribute, so they are dealt out like cards, and
each thread numbers its own in a table of its own. Those numbers are then replaced by the ones that
a single thread would have given: in the order in which the attributes first occur.
"""

import itertools
from dataclasses import replace

import numpy as np

from crfopt.compiler.arrays import Array, starts_of
from crfopt.compiler.jit import compiled
from crfopt.compiler.threads import in_parallel, started
from crfopt.features.dictionary import UNKNOWN, Dictionary
from crfopt.features.templates.expansion import TEXT, Pieces, Rules, spell
from crfopt.features.templates.numbering import Numbered, number
from crfopt.kernels.layout import Attributes

_OCCURRENCES_WORTH_A_THREAD = 1 << 18


def learn(
    pieces: Pieces, rules: Rules, known: Dictionary, min_count: int, threads: int
) -> tuple[Dictionary, Attributes]:
    """`known` with the attributes that occur `min_count` times, and each token's numbers in it."""
    threads = max(1, min(threads, pieces.tokens * rules.number // _OCCURRENCES_WORTH_A_THREAD))
    is_dealt = not (len(known) or known.hash_bits) and _begin_differently(pieces, rules)
    step = min(threads, rules.number) if is_dealt and rules.number else 1
    shares = [rules.sliced(slice(share, None, step)) for share in range(step)]
    widths = np.array([share.number for share in shares])
    ids, places = (
        np.empty(pieces.tokens * rules.number, np.int32),
        starts_of(widths * pieces.tokens),
    )

    def count(share: int) -> tuple[Numbered, Array, Array]:
        found = number(pieces, shares[share], known.new_table(), ids[places[share] :])
        kept = np.flatnonzero(found.counts[len(known) :] >= min_count)
        token, rule = np.divmod(found.firsts[kept], widths[share])
        return found, len(known) + kept, token * rules.number + rule * step + share

    numbered, kept, firsts = zip(*in_parallel(count, range(step)), strict=True)
    offsets = starts_of([len(found.counts) for found in numbered])
    order = np.argsort(occurrences := np.concatenate(firsts), kind="stable")
    naming = started(lambda _: spell(pieces, rules, occurrences[order], threads), None)

    new_ids = np.full(offsets[-1], UNKNOWN, np.int32)
    new_ids[: len(known)] = np.arange(len(known))
    new_ids[np.concatenate(list(map(np.add, kept, offsets)))[order]] = len(known) + np.arange(
        len(order)
    )
    column, share = np.divmod(np.arange(rules.number), step)
    sources = np.column_stack([places[share] + column, widths[share], offsets[share]])
    starts, out = numbered[0].attributes.starts, ids if step == 1 else np.empty_like(ids)
    _renumber(starts, ids, sources, new_ids, out)
    dictionary = replace(known, names=known.names.followed_by(naming.result()))
    return dictionary, Attributes(starts, out[: starts[-1]])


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
