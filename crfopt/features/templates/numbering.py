"""The number of every attribute of every token, in compiled code.

A look-up in the table of keys misses the cache, and most are not needed: a rule that reads one
word, or a few tags, meets the same values again and again. So each rule whose cells have few
enough combinations gets a memo, a plain array with a place for each. Only what the memo lacks
has its key computed and looked up, in the order of the tokens, which keeps the numbering the same.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from crfopt.compiler.arrays import Array
from crfopt.compiler.jit import bound, compiled, inlined, inner, variable
from crfopt.compiler.threads import balanced_ranges
from crfopt.compiler.vector import prefetch
from crfopt.features.dictionary import UNKNOWN, KeyTable, prefetch_slot, probe
from crfopt.features.strings import multiply_add
from crfopt.features.templates.expansion import TEXT, Pieces, Rules, piece_at
from crfopt.features.templates.template import HERE
from crfopt.kernels.layout import Attributes

BURST = 64  # tokens whose keys are computed before any is looked up
TOKENS_WORTH_A_MEMO = 2000

_OCCURRENCES_AT_A_TIME = 1 << 17  # between two chances for the table to grow
_OCCURRENCES_AN_ATTRIBUTE = 12  # about, in running text; only to size the table at first
_PLACES_A_TOKEN = 4  # at most, in one rule's memo
_MISSING = UNKNOWN - 1  # a memo holds a number less this, so that it can start as zeros
_LOOK_AHEAD = 64  # occurrences between a count's prefetch and its use
_NONE = np.zeros(0, np.int32)


class _Memo(NamedTuple):
    """Rule r's place for cells of classes a, b, c is bases[r] + (a * B + b) * C + c."""

    numbers: Array  # place 0 serves the rules without a memo, and is wiped after each burst
    bases: Array  # (rules,) 0 for a rule without one
    classes: Array  # (pieces,) within a view, equal texts have one class; empty if no memo is kept
    sizes: Array  # (views,) how many classes: B, C

    @classmethod
    def none(cls, rules: Rules) -> "_Memo":
        return cls(np.zeros(1, np.int32), np.zeros(rules.number, np.int32), _NONE, _NONE)

    @classmethod
    def blank(cls, pieces: Pieces, rules: Rules) -> "_Memo":
        tokens, bases = pieces.tokens, np.zeros(rules.number, np.int32)
        if tokens < TOKENS_WORTH_A_MEMO:
            return cls.none(rules)
        classes, sizes = _classes(pieces, rules)
        views = np.split(rules.cells[rules.parts, 0], rules.starts[1:-1])
        needs = [math.prod(sizes[own[own != TEXT]].tolist()) for own in views][: rules.number]
        used = 1
        for rule in sorted(range(rules.number), key=needs.__getitem__):
            if needs[rule] > min(
                _PLACES_A_TOKEN * tokens, rules.number * tokens - used, 2**31 - used
            ):
                break
            bases[rule], used = used, used + needs[rule]
        return cls(np.zeros(used, np.int32), bases, classes, sizes)


def _classes(pieces: Pieces, rules: Rules) -> tuple[Array, Array]:
    """Each piece's class, for the views that the rules read, and each view's count of classes."""
    marks, sizes = 2 * pieces.reach, np.ones(len(pieces.firsts), np.int32)
    classes = np.arange(len(pieces.keys), dtype=np.int32) % max(marks, 1)  # right for the padding
    stops = [*pieces.firsts[1:], len(classes)]
    for view in set(rules.cells[:, 0].tolist()) - {TEXT}:
        own, table = slice(pieces.firsts[view], stops[view]), KeyTable()
        classes[own] = marks + table.add(pieces.keys[own, 0])
        sizes[view] = marks + table.size
    return classes, sizes


class _Burst(NamedTuple):
    """Scratch memory. An occurrence is counted token * rules + rule."""

    pieces: Array  # (cells, BURST)
    classes: Array  # (cells + 1, BURST); the last row is where a rule's places add up
    places: Array  # in the memo, of each occurrence
    ids: Array
    missed: Array  # the occurrences that the memo lacks
    keys: Array  # of those
    found: Array

    @classmethod
    def of(cls, rules: Rules) -> "_Burst":
        by_cell = np.empty((2, len(rules.cells) + 1, BURST), np.int32)
        places, ids, missed, found = np.empty((4, BURST * rules.number), np.int32)
        keys = np.empty(len(found), np.uint64)
        return cls(by_cell[0], by_cell[1], places, ids, missed, keys, found)


class Numbered(NamedTuple):
    attributes: Attributes
    counts: Array  # of each attribute
    firsts: Array  # where each new one first occurs, as token * rules + rule


def look_up(pieces: Pieces, rules: Rules, known: KeyTable) -> Attributes:
    """The attributes that a table has."""
    out, run = _prepared(pieces, rules, known, _Memo.blank(pieces, rules))
    run()
    return Attributes(out.starts, out.ids[: out.starts[-1]])


def repeated_look_up(
    pieces: Pieces, rules: Rules, known: KeyTable
) -> tuple[Attributes, Callable[[], int]]:
    """Arrays, and a call that fills them by what the pieces hold at that time."""
    return _prepared(pieces, rules, known, _Memo.none(rules))


def _prepared(
    pieces: Pieces, rules: Rules, known: KeyTable, memo: _Memo
) -> tuple[Attributes, Callable[[], int]]:
    out, everything = _room_for(pieces, rules), (0, len(pieces.sentences) - 1)
    arguments = pieces, rules, everything, known.slots, -1, memo, _Burst.of(rules), out
    return out, bound(_number, *arguments)


def number(pieces: Pieces, rules: Rules, table: KeyTable) -> Numbered:
    """Every attribute, as `table` goes on numbering them."""
    out, memo, burst = _room_for(pieces, rules), _Memo.blank(pieces, rules), _Burst.of(rules)
    sentences, known = pieces.sentences, table.size
    if len(memo.classes) and np.any(rules.cells[:, 0] != TEXT):
        table.reserve(len(out.ids) // _OCCURRENCES_AN_ATTRIBUTE + _OCCURRENCES_AT_A_TIME)
    for part in balanced_ranges(sentences, 1 + len(out.ids) // _OCCURRENCES_AT_A_TIME):
        table.reserve(int(sentences[part.stop] - sentences[part.start]) * rules.number)
        span = part.start, part.stop
        table.size = _number(pieces, rules, span, table.slots, table.size, memo, burst, out)
    counts, firsts = np.zeros(table.size, np.int64), np.empty(table.size - known, np.int64)
    _count(out, rules.number, counts, firsts)
    return Numbered(Attributes(out.starts, out.ids[: out.starts[-1]]), counts, firsts)


def _room_for(pieces: Pieces, rules: Rules) -> Attributes:
    tokens = pieces.tokens
    return Attributes(np.zeros(tokens + 1, np.int64), np.empty(tokens * rules.number, np.int32))


@inner
def _read_cells(
    pieces: Pieces, rules: Rules, sentence: int, start: int, length: int, memo: _Memo, burst: _Burst
) -> None:
    first, end = pieces.sentences[sentence], pieces.sentences[sentence + 1]
    for cell in range(len(rules.cells)):
        how = rules.cells[cell]
        view, column, row, origin = how[0], how[1], how[2], how[3]
        own, classes = burst.pieces[cell], burst.classes[cell]
        if view == TEXT:
            own[:] = row  # a constant count vectorises
            continue
        low = high = 0  # the tokens between these read inside the sentence
        if origin == HERE:
            low, high = min(max(first - start - row, 0), length), min(end - start - row, length)
        codes, zero = pieces.codes[column], pieces.firsts[view]
        for t in range(low, high):
            own[np.uintp(t)] = zero + codes[np.uintp(start + row + t)]
        for edge in ((variable(0), low), (max(low, high), length)):
            for t in range(*edge):
                own[t] = piece_at(pieces, rules, cell, start + t, first, end)
        for t in range(length if len(memo.classes) else 0):
            classes[t] = memo.classes[np.uint32(own[t])]


@inner
def _find_places(rules: Rules, length: int, memo: _Memo, burst: _Burst) -> None:
    count, sums = len(memo.bases), burst.classes[-1]
    burst.places[: length * count] = 0
    for rule in range(count):
        base = memo.bases[rule]
        if base == 0:
            continue
        sums[:] = 0
        for part in range(rules.starts[rule], rules.starts[rule + 1]):
            cell = rules.parts[part]
            view = rules.cells[cell, 0]
            if view != TEXT:
                size, classes = memo.sizes[view], burst.classes[cell]
                for t in range(BURST):  # a constant count vectorises; past `length` it is not used
                    sums[t] = sums[t] * size + classes[t]
        for t in range(length):
            burst.places[np.uintp(t * count + rule)] = base + sums[t]


@inlined
def _key(pieces: Pieces, rules: Rules, burst: _Burst, t: Any, rule: Any) -> Any:
    key, known = np.uint64(0), pieces.keys
    for part in range(np.uintp(rules.starts[rule]), np.uintp(rules.starts[rule + 1])):
        piece = np.uint32(burst.pieces[np.uintp(rules.parts[part]), t])
        key = multiply_add(key, known[piece, 1], known[piece, 0])
    return key & rules.mask


@inner
def _find_ids(
    pieces: Pieces, rules: Rules, length: int, slots: Array, size: int, memo: _Memo, burst: _Burst
) -> int:
    """From the memo, or else from the table, whose new size it returns."""
    count, places, ids, missed = len(memo.bases), burst.places, burst.ids, burst.missed
    for at in range(length * count):
        ids[at] = memo.numbers[np.uint32(places[at])] + _MISSING
    gaps = 0
    for at in range(length * count):  # apart from those loads, so that none waits for another
        missed[np.uintp(gaps)] = at
        gaps += ids[at] == _MISSING
    for gap in range(gaps):
        t = np.uint32(missed[gap]) // np.uint32(count)
        burst.keys[gap] = key = _key(pieces, rules, burst, t, np.uint32(missed[gap] - t * count))
        prefetch_slot(slots, key)
    size = probe(slots, burst.keys[:gaps], burst.found, size, size >= 0)
    for gap in range(gaps):
        occurrence = np.uint32(missed[gap])
        ids[occurrence] = burst.found[gap]
        memo.numbers[np.uint32(places[occurrence])] = burst.found[gap] - _MISSING
    memo.numbers[0] = 0
    return size


@compiled
def _number(
    pieces: Pieces,
    rules: Rules,
    sentences: tuple[int, int],
    slots: Array,
    size: int,
    memo: _Memo,
    burst: _Burst,
    out: Attributes,
) -> int:
    """Append to `out` the attributes of a range of sentences that a KeyTable has.

    Given the table's `size` and not -1, it adds those that are new, and returns the new size.
    """
    count = len(memo.bases)
    for sentence in range(sentences[0], sentences[1] if count else 0):
        first, end = pieces.sentences[sentence], pieces.sentences[sentence + 1]
        filled = out.starts[first]
        if rules.skip and first < end:
            out.starts[first + 1] = filled
        for start in range(first + rules.skip, end, BURST):
            length = min(BURST, end - start)
            _read_cells(pieces, rules, sentence, start, length, memo, burst)
            _find_places(rules, length, memo, burst)
            size = _find_ids(pieces, rules, length, slots, size, memo, burst)
            for t in range(length):
                for at in range(np.uintp(t * count), np.uintp((t + 1) * count)):
                    found = burst.ids[at]
                    out.ids[np.uintp(filled)] = found
                    filled += found != UNKNOWN
                out.starts[start + t + 1] = filled
    return size


@compiled
def _count(attributes: Attributes, rules: int, counts: Array, firsts: Array) -> None:
    """New attributes were numbered as they came, so the next to occur first is always known."""
    starts, known = attributes.starts, len(counts) - len(firsts)
    awaited, last = known, starts[-1] - 1
    for token in range(len(starts) - 1):
        start = starts[token]
        ids = attributes.ids[start : starts[token + 1]]
        for rule in range(len(ids)):
            prefetch(counts, attributes.ids[np.uintp(min(start + rule + _LOOK_AHEAD, last))])
            counts[np.uint32(ids[rule])] += 1
            if ids[rule] == awaited:
                firsts[np.uintp(awaited - known)] = token * rules + rule
                awaited += 1


@compiled
def renumber(attributes: Attributes, new_ids: Array) -> None:
    """Give attributes without values new numbers in place, dropping those that become UNKNOWN."""
    starts, ids = attributes.starts, attributes.ids
    start = filled = 0
    for token in range(len(starts) - 1):
        for old in ids[start : starts[token + 1]]:
            ids[np.uintp(filled)] = new = new_ids[np.uint32(old)]
            filled += new != UNKNOWN
        start, starts[token + 1] = starts[token + 1], filled
