"""From the user's labels to the states of the chain, and to what is known of each token's."""

import itertools
from collections.abc import Iterable

import numpy as np

from crfopt.compiler.arrays import Array, starts_of
from crfopt.errors import CrfoptError
from crfopt.labels.detection import LabelCounts, detect_scheme, follows
from crfopt.labels.partial import PartialColumn, allowed_by
from crfopt.labels.schemes import CLASSES, IOBES, LabelScheme, are_spans
from crfopt.model.parts import Tagset
from crfopt.problems.crf.routines import Gold
from crfopt.tables.chunks import label_chunks, taken
from crfopt.tables.spool import joined
from crfopt.tables.table import Column

_MOST_STATES = 1 << 16  # as in a model file
_MISSED, _FALSE, _WRONG = 3.0, 1.5, 2.5  # chosen on the dev data of experiments.benchmark.accuracy


def first_tagset(
    labels: Column, starts: Array, iobes: bool | None, by_default: bool
) -> tuple[Tagset, Gold]:
    """The states of a new model, in sorted order. Partial labels are never recoded."""
    if isinstance(labels, PartialColumn):
        states = _states(*labels.allowed)
        if iobes:
            raise CrfoptError("partial labels do not show where spans end; leave out --iobes")
        if len(states) < 2:
            raise CrfoptError("the partial labels name fewer than 2 labels; label more tokens")
        return Tagset(states, _scheme_of_partial(labels, starts, states)), _gold(labels, states)
    tagset = tagset_of(LabelCounts.of(labels, starts), iobes, by_default)
    return tagset, gold_of(labels, starts, tagset)


def tagset_of(counts: LabelCounts, iobes: bool | None, by_default: bool) -> Tagset:
    """`first_tagset`, for labels that are all known."""
    scheme = detect_scheme(counts) if are_spans(counts.labels) else CLASSES
    if iobes and not scheme.is_followed:
        raise CrfoptError("the labels do not mark spans in a known scheme; leave out --iobes")
    if scheme.is_followed and (by_default if iobes is None else iobes):
        return Tagset(_states(scheme.to_iobes(*counts.sentences()).strings()[1::3]), scheme, True)
    return Tagset(_states(counts.labels), scheme)


def gold_of(labels: Column, starts: Array, tagset: Tagset) -> Gold:
    """The states of labels that were counted for the tagset."""
    place = {state: index for index, state in enumerate(tagset.states)}

    def states(chunk: Column, own_starts: Array) -> Array:
        chunk = tagset.scheme.to_iobes(chunk, own_starts) if tagset.recoded else chunk
        return np.array([place.get(value, 0) for value in chunk.values], np.int32)[chunk.codes]

    known = joined(itertools.starmap(states, label_chunks(labels, starts)), np.int32)
    return Gold(known, margins=_margins(tagset))


def _margins(tagset: Tagset) -> Array:
    """The cost of each prediction for each gold state. A missed span costs most, to help recall."""
    costs = np.full((len(tagset.states),) * 2, _WRONG, np.float32)
    if tagset.scheme.marks_spans and "O" in tagset.states:
        outside = tagset.states.index("O")
        costs[:, outside], costs[outside] = _MISSED, _FALSE
    np.fill_diagonal(costs, 0)
    return costs


def extended_tagset(old: Tagset, labels: Column, starts: Array) -> tuple[Tagset, Gold]:
    """A model's states and those that new labels add, under the model's scheme and recoding."""
    named = _states(*allowed_by(labels))
    foreign = [label for label in named if not (old.scheme.is_followed and old.scheme.has(label))]
    if not old.recoded:
        states = _states(old.states, named)
        scheme = LabelScheme.named(None, states) if foreign else old.scheme
        return Tagset(states, scheme), _gold(labels, states)
    if foreign:
        raise CrfoptError(
            f"the model's labels mark spans in {old.scheme.name}, and {foreign[0]!r} does not; "
            "write the new labels in the same scheme"
        )
    if isinstance(labels, PartialColumn):
        return _recode_partial(old, labels, starts)
    violations = old.scheme.violations(labels, starts)
    if violations.any() and not follows(LabelCounts.of(labels, starts), old.scheme):
        raise CrfoptError(
            f"{_place(starts, int(violations.argmax()))}: the labels do not follow "
            f"{old.scheme.name}, as the model's do; write them in that scheme"
        )
    labels = taken(old.scheme.to_iobes(labels, starts))
    states = _states(old.states, labels.values)
    return Tagset(states, old.scheme, recoded=True), _gold(labels, states)


def _states(*groups: Iterable[str]) -> tuple[str, ...]:
    states = tuple(sorted(set(itertools.chain(*groups))))
    if len(states) > _MOST_STATES:
        raise CrfoptError(
            f"there are {len(states):,} distinct labels; use {_MOST_STATES:,} at most"
        )
    return states


def _gold(labels: Column, states: tuple[str, ...]) -> Gold:
    place = {state: index for index, state in enumerate(states)}
    if not isinstance(labels, PartialColumn):
        return Gold(np.array([place[value] for value in labels.values], np.int32)[labels.codes])
    admits = np.zeros((len(labels.allowed), len(states)), np.bool_)
    for row, allowed in zip(admits, labels.allowed, strict=True):
        row[[place[label] for label in allowed] or slice(None)] = True
    return _gold_of_sets(admits, labels.codes)


def _gold_of_sets(admits: Array, codes: Array) -> Gold:
    """Token t may have the states where `admits[codes[t]]` is true."""
    is_open = admits.sum(axis=1) > 1
    numbers = np.where(is_open, -np.cumsum(is_open), admits.argmax(axis=1)).astype(np.int32)
    return Gold(numbers[codes], admits[is_open])


def _scheme_of_partial(
    labels: PartialColumn, starts: Array, states: tuple[str, ...]
) -> LabelScheme:
    """Found from the stretches, each from an O or a sentence's start, that are labelled in full."""
    codes = _gold(labels, states).labels
    begins = codes == (states.index("O") if "O" in states else len(states))
    begins[starts[starts < len(codes)]] = True
    stretch = np.cumsum(begins)
    kept = ~np.isin(stretch, stretch[codes < 0])
    counts = LabelCounts.of(Column(codes[kept], states), starts_of(kept)[starts])
    return detect_scheme(counts, states) if are_spans(states) else CLASSES


def _recode_partial(old: Tagset, labels: PartialColumn, starts: Array) -> tuple[Tagset, Gold]:
    """B-NP stands for B-NP or S-NP in IOBES; its neighbours, where known, tell which."""
    *prefixes, joint = old.scheme.prefixes
    if joint or old.scheme.name == "IO":
        raise CrfoptError(
            f"partial labels in {old.scheme.name} do not show where spans begin and end, which the "
            "model needs; train the first model with --no-iobes"
        )

    def variants(allowed: tuple[str, ...]) -> tuple[str, ...]:
        pairs = itertools.product(allowed, zip([*prefixes, "O"], "IBESO", strict=True))
        return tuple(new + label[1:] for label, (letter, new) in pairs if letter == label[0])

    types = {label[1:] for label in _states(*labels.allowed) if label != "O"}
    spans = (letter + kind for letter in "IBES" for kind in types)
    sets = list(map(variants, labels.allowed))
    tagset = Tagset(_states(old.states, spans, *sets), old.scheme, recoded=True)
    admits = np.array([[not each or state in each for state in tagset.states] for each in sets])
    possible = _narrow(admits[labels.codes], starts, tagset)
    distinct, codes = np.unique(np.packbits(possible, axis=1), axis=0, return_inverse=True)
    admits = np.unpackbits(distinct, axis=1, count=len(tagset.states)).astype(np.bool_)
    return tagset, _gold_of_sets(admits, codes.ravel())


def _narrow(possible: Array, starts: Array, tagset: Tagset) -> Array:
    """Of each token's possible states, keep those on some well-formed path."""
    start, transitions, end = IOBES.allowed_transitions(tagset.states)
    bounds, step = np.unique(starts), transitions.astype(np.float32)  # without empty sentences
    firsts, lasts, lengths = bounds[:-1], bounds[1:] - 1, np.diff(bounds)
    possible[firsts] &= start
    possible[lasts] &= end
    for offset in range(1, lengths.max()):
        tokens = firsts[lengths > offset] + offset
        possible[tokens] &= possible[tokens - 1] @ step > 0
    if not (has_state := possible.any(axis=1)).all():
        raise CrfoptError(
            f"{_place(starts, int(has_state.argmin()))}: no labelling in {tagset.scheme.name} has "
            "this label after those before it; correct it"
        )
    for offset in range(1, lengths.max()):
        tokens = lasts[lengths > offset] - offset
        possible[tokens] &= possible[tokens + 1] @ step.T > 0
    return possible


def _place(starts: Array, token: int) -> str:
    sentence = np.searchsorted(starts, token, side="right") - 1
    return f"sentence {sentence}, token {token - starts[sentence]}"
