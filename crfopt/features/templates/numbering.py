"""The number of every attribute of every token, in compiled code.

A look-up in the table of keys misses the cache, and most are not needed: a rule that reads one
word, or a few tags, meets the same values again and again. So each rule whose cells have few
enough combinations gets a memo, a plain array with a place for each. Only what the memo lacks
has its key computed and looked up.

The work goes rule by rule over a burst of tokens, whatever their sentences, so its loops are long
and plain. New attributes are numbered afterwards, in the order of the tokens.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from crfopt.compiler.arrays import Array, zeros
from crfopt.compiler.jit import bound, compiled, inner, variable
from crfopt.compiler.threads import balanced_ranges
from crfopt.compiler.vector import minimum
from crfopt.features.dictionary import UNKNOWN, KeyTable, added, probe
from crfopt.features.strings import multiply_add
from crfopt.features.templates.expansion import TEXT, Pieces, Rules, piece_at
from crfopt.features.templates.template import HERE
from crfopt.kernels.layout import Attributes

BURST = 240  # tokens; rows of a power of two would compete for the same places in the cache
TOKENS_WORTH_A_MEMO = 2000

_OCCURRENCES_AT_A_TIME = 1 << 17  # between two chances for the table to grow
_OCCURRENCES_AN_ATTRIBUTE = 12  # about, in running text; only to size the table at first
_PLACES_A_TOKEN = 4  # at most, in one rule's memo
_MISSING = UNKNOWN - 1  # a memo holds a number less this, so that it can start as zeros
_NONE = np.zeros(0, np.int32)


class _Memo(NamedTuple):
    """Rule r's place for cells of classes a, b, c is bases[r] + (a * B + b) * C + c."""

    numbers: Array  # place 0 is not used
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
    """Scratch memory, with a place for each token of a burst."""

    before: Array  # the tokens before it in its sentence
    after: Array  # the others, itself among them
    pieces: Array  # (cells, BURST), as is the next
    classes: Array
    places: Array  # in the memo, for one rule
    missed: Array  # the tokens for which the memo lacks that rule's attribute
    missed_keys: Array
    found: Array  # the numbers of those keys
    ids: Array  # (rules, BURST), as is the next
    keys: Array  # of the attributes that were missed

    @classmethod
    def of(cls, rules: Rules) -> "_Burst":
        before, after, places, missed, found = zeros((5, BURST), np.int32)
        pieces, classes = zeros((2, len(rules.cells), BURST), np.int32)
        ids, keys = zeros((rules.number, BURST), np.int32), zeros((rules.number + 1, BURST), "u8")
        return cls(before, after, pieces, classes, places, missed, keys[-1], found, ids, keys)


class Numbered(NamedTuple):
    attributes: Attributes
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
    return out, bound(_number, *arguments, np.zeros(0, np.int64))


def number(pieces: Pieces, rules: Rules, table: KeyTable, ids: Array | None = None) -> Numbered:
    """Every attribute, as `table` goes on numbering them. They are written to `ids`, if given."""
    out, memo, burst = _room_for(pieces, rules, ids), _Memo.blank(pieces, rules), _Burst.of(rules)
    sentences, firsts = pieces.sentences, []
    if len(memo.classes) and np.any(rules.cells[:, 0] != TEXT):
        table.reserve(len(out.ids) // _OCCURRENCES_AN_ATTRIBUTE + _OCCURRENCES_AT_A_TIME)
    for part in balanced_ranges(sentences, 1 + len(out.ids) // _OCCURRENCES_AT_A_TIME):
        table.reserve(most := int(sentences[part.stop] - sentences[part.start]) * rules.number)
        span, known, new = (part.start, part.stop), table.size, np.empty(most, np.int64)
        table.size = _number(pieces, rules, span, table.slots, known, memo, burst, out, new)
        firsts.append(new[: table.size - known].copy())
    return Numbered(Attributes(out.starts, out.ids[: out.starts[-1]]), np.concatenate(firsts))


def _room_for(pieces: Pieces, rules: Rules, ids: Array | None = None) -> Attributes:
    size = pieces.tokens * rules.number
    ids = np.empty(size, np.int32) if ids is None else ids[:size]
    return Attributes(np.zeros(pieces.tokens + 1, np.int64), ids)


@inner
def _read_cells(
    pieces: Pieces, rules: Rules, start: int, length: int, memo: _Memo, burst: _Burst
) -> None:
    before, after, tokens = burst.before, burst.after, pieces.codes.shape[1]
    for cell in range(len(rules.cells)):
        how, own = rules.cells[cell], burst.pieces[cell]
        view, column, row, origin, padding = how[0], how[1], how[2], how[3], how[4]
        if view == TEXT:
            continue
        if origin == HERE:  # `piece_at`, in loops that vectorise
            codes, zero = pieces.codes[column], pieces.firsts[view]
            for t in range(
                0 if start + row > 0 else -start - row, minimum(length, tokens - start - row)
            ):
                own[np.uintp(t)] = zero + codes[np.uintp(start + row + t)]
            for t in range(length):
                early, late = np.int32(row + before[t]), np.int32(row - after[t])
                outside = early if early < 0 else late
                own[t] = np.int32(padding + outside) if (early < 0) | (late >= 0) else own[t]
        else:
            for t in range(length):
                at = start + t
                own[t] = piece_at(pieces, rules, cell, at, at - before[t], at + after[t])
        for t in range(length if len(memo.classes) else 0):
            burst.classes[cell, t] = memo.classes[np.uint32(own[t])]


@inner
def _recall(rules: Rules, rule: int, length: int, memo: _Memo, burst: _Burst) -> int:
    """Take a rule's numbers from the memo; returns how many it lacks."""
    places, ids, base = burst.places, burst.ids[rule], memo.bases[rule]
    places[:length] = 0
    for part in range(rules.starts[rule], rules.starts[rule + 1]):
        cell = rules.parts[part]
        if rules.cells[cell, 0] != TEXT:
            size, classes = memo.sizes[rules.cells[cell, 0]], burst.classes[cell]
            for t in range(length):
                places[t] = places[t] * size + classes[t]
    for t in range(length):
        ids[t] = memo.numbers[np.uint32(base + places[t])] + _MISSING
    gaps = variable(0)
    for t in range(length):  # apart from those loads, so that none waits for another
        burst.missed[np.uintp(gaps)] = t
        gaps += ids[t] == _MISSING
    return gaps


@inner
def _find_keys(pieces: Pieces, rules: Rules, rule: int, gaps: int, burst: _Burst) -> None:
    keys, known = burst.missed_keys, pieces.keys
    first = rules.starts[rule]
    for part in range(first, rules.starts[rule + 1]):
        cell = rules.parts[part]
        is_text, text, own = rules.cells[cell, 0] == TEXT, rules.cells[cell, 2], burst.pieces[cell]
        for gap in range(gaps):
            piece = np.uint32(text if is_text else own[np.uint32(burst.missed[gap])])
            key = known[piece, 0]
            keys[gap] = multiply_add(keys[gap], known[piece, 1], key) if part > first else key
    for gap in range(gaps):
        keys[gap] &= rules.mask


@inner
def _find_ids(
    pieces: Pieces, rules: Rules, length: int, slots: Array, grows: bool, memo: _Memo, burst: _Burst
) -> None:
    """From the memo, or else from the table. If that `grows`, what it lacks is not remembered."""
    for rule in range(len(memo.bases)):
        base, gaps = memo.bases[rule], length
        if base:
            gaps = _recall(rules, rule, length, memo, burst)
        else:
            for t in range(length):
                burst.missed[t] = t
        _find_keys(pieces, rules, rule, gaps, burst)
        probe(slots, burst.missed_keys[:gaps], burst.found, variable(0), np.bool_(False))
        for gap in range(gaps):
            token, found = np.uint32(burst.missed[gap]), burst.found[gap]
            burst.ids[rule, token], burst.keys[rule, token] = found, burst.missed_keys[gap]
            if base:
                is_kept = (found != UNKNOWN) | (not grows)
                memo.numbers[np.uint32(base + burst.places[token])] = is_kept * (found - _MISSING)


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
    firsts: Array,
) -> int:
    """Append to `out` the attributes of a range of sentences that a KeyTable has.

    Given the table's `size` and not -1, it adds those that are new, writes to `firsts` where each
    first occurs, and returns the new size.
    """
    count, sentence, grows = len(memo.bases), sentences[0], size >= 0
    begin, end = pieces.sentences[sentence], pieces.sentences[sentences[1]]
    filled, known = np.uintp(out.starts[begin]), size
    for start in range(begin, end if count else 0, BURST):
        length = minimum(BURST, end - start)
        for t in range(length):
            while pieces.sentences[np.uintp(sentence + 1)] <= start + t:
                sentence += 1
            burst.before[t] = start + t - pieces.sentences[np.uintp(sentence)]
            burst.after[t] = pieces.sentences[np.uintp(sentence + 1)] - start - t
        _read_cells(pieces, rules, start, length, memo, burst)
        _find_ids(pieces, rules, length, slots, grows, memo, burst)
        for t in range(length):
            for rule in range(count if burst.before[t] >= rules.skip else 0):
                found = burst.ids[rule, t]
                if grows and found == UNKNOWN:
                    firsts[np.uintp(size - known)] = (start + t) * count + rule
                    found, size = added(slots, burst.keys[rule, t], size)
                out.ids[filled] = found
                filled += np.uintp(found != UNKNOWN)
            out.starts[np.uintp(start + t + 1)] = filled
    return size
