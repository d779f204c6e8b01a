"""From the user's labels to the states of the chain, and to what is known of each token's."""

import itertools
import logging
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import replace

import numpy as np

from crfopt.compiler.arrays import Array, starts_of
from crfopt.errors import CrfoptError, warn
from crfopt.labels import detection
from crfopt.labels.counts import LabelCounts
from crfopt.labels.partial import PartialColumn, allowed_by
from crfopt.labels.schemes import CLASSES, IOBES, LabelScheme, are_spans
from crfopt.model.graph import rules_for
from crfopt.model.parts import Tagset
from crfopt.problems.crf.routines import Gold
from crfopt.tables.chunks import label_chunks, taken
from crfopt.tables.spool import joined
from crfopt.tables.table import Column
from crfopt.train.config import TrainConfig

logger = logging.getLogger("crfopt")

_MOST_STATES = 1 << 16  # as in a model file
_MISSED, _FALSE, _WRONG = 3.0, 1.5, 2.5  # chosen on the dev data of experiments.benchmark.accuracy


def first_tagset(
    labels: Column, starts: Array, config: TrainConfig, by_default: bool
) -> tuple[Tagset, Gold]:
    """The states of a new model, in sorted order. Partial labels are never recoded."""
    if isinstance(labels, PartialColumn):
        states = _states(*labels.allowed)
        if config.iobes:
            raise CrfoptError("partial labels do not show where spans end; leave out --iobes")
        if len(states) < 2:
            raise CrfoptError("the partial labels name fewer than 2 labels; label more tokens")
        scheme = settled(_known_counts(labels, starts, states), config, states)
        return Tagset(states, scheme), _gold(labels, states)
    tagset = tagset_of(LabelCounts.of(labels, starts), config, by_default)
    return tagset, gold_of(labels, starts, tagset)


def tagset_of(counts: LabelCounts, config: TrainConfig, by_default: bool) -> Tagset:
    """`first_tagset`, for labels that are all known."""
    scheme, iobes = settled(counts, config), config.iobes
    if iobes and not scheme.is_followed:
        raise CrfoptError("the labels do not mark spans in a known scheme; leave out --iobes")
    if scheme.is_followed and (by_default if iobes is None else iobes):
        return Tagset(_states(scheme.to_iobes(*counts.sentences()).strings()[1::3]), scheme, True)
    return Tagset(_states(counts.labels), scheme)


def settled(counts: LabelCounts, config: TrainConfig, others: Collection[str] = ()) -> LabelScheme:
    """The scheme that the model will keep. The user is told of it."""
    if isinstance(config.scheme, LabelScheme):  # as for all the folds of a cross-validation
        return config.scheme
    if config.resumes_former_scheme:
        labels = counts.labels + Counter(others)
        form = LabelScheme("IOB2") if are_spans(labels) else CLASSES
        return detection.closest(form, counts, labels)
    scheme = detection.detect_scheme(counts, others, config.scheme, config.outside)
    announce(scheme, counts, config)
    return scheme


def announce(scheme: LabelScheme, counts: LabelCounts, config: TrainConfig) -> None:
    """Or refuse a scheme that the user named, if the labels are plainly in another."""
    is_guess = detection.scheme_name(config.scheme) is None
    if scheme.marks_spans and not (is_guess or detection.follows(counts, scheme)):
        actual = detection.closest(scheme, counts, counts.labels)
        if actual.is_followed:
            raise CrfoptError(
                f"the labels are in {actual.name}, not in {scheme.name}; --scheme says how they "
                "are read, and does not convert them, so leave it out"
            )
    if not scheme.marks_spans and is_guess and counts.labels and detection.has_runs(counts):
        advice = "if a run of one label is a span, give --scheme runs"
        if detection.has_other_prefixes(counts.labels):
            advice = "if they mark spans, spell them like B-PER and I-PER"
        logger.info(f"the labels are {scheme}; {advice}")
    else:
        logger.info(f"the labels {'mark' if scheme.marks_spans else 'are'} {scheme}")
    has_spans = scheme.marks_spans and any(scheme.types(list(counts.labels)))
    if scheme.typos:
        warn(detection.typo_warning(scheme))
    elif has_spans and not detection.follows(counts, scheme):
        found = "follow no one scheme" if is_guess else f"often break {scheme.name}"
        warn(f"the span labels {found}; are IOB2 and IOBES mixed, say?")


def gold_of(labels: Column, starts: Array, tagset: Tagset) -> Gold:
    """The states of labels that were counted for the tagset."""
    place = {state: index for index, state in enumerate(tagset.states)}

    def states(chunk: Column, own_starts: Array) -> Array:
        chunk = tagset.scheme.to_iobes(chunk, own_starts) if tagset.recoded else chunk
        return np.array([place.get(value, 0) for value in chunk.values], np.int32)[chunk.codes]

    known = joined(itertools.starmap(states, label_chunks(labels, starts)), np.int32)
    return Gold(known, margins=_margins(tagset), allowed=_allowed(tagset))


def _allowed(tagset: Tagset) -> Array:
    if (rules := rules_for(tagset, well_formed=False)) is None:
        return np.zeros((0, 0), np.bool_)
    return np.block([[rules.transitions, rules.end[:, None]], [rules.start, np.ones(1, np.bool_)]])


def _margins(tagset: Tagset) -> Array:
    """The cost of each prediction for each gold state. A missed span costs most, to help recall."""
    costs = np.full((len(tagset.states),) * 2, _WRONG, np.float32)
    if tagset.scheme.marks_spans:
        outside = np.array((IOBES if tagset.recoded else tagset.scheme).types(tagset.states)) == ""
        costs[:, outside], costs[outside] = _MISSED, _FALSE
    np.fill_diagonal(costs, 0)
    return costs


def extended_tagset(
    old: Tagset, labels: Column, starts: Array, config: TrainConfig
) -> tuple[Tagset, Gold]:
    """A model's states and those that new labels add, under the model's recoding."""
    named = _states(*allowed_by(labels))
    old = replace(old, scheme=_continued_scheme(old, labels, starts, config))
    unknown = [label for label in named if label not in old.scheme.typos]
    foreign = [label for label in unknown if not (old.scheme.is_followed and old.scheme.has(label))]
    if not old.recoded:
        states, scheme = _states(old.states, named), old.scheme
        if foreign:
            scheme = replace(detection.with_typos(scheme, states), is_followed=False)
        if scheme.typos != old.scheme.typos:
            warn(detection.typo_warning(scheme))
        return Tagset(states, scheme), _gold(labels, states)
    if foreign:
        raise CrfoptError(
            f"the model's labels mark spans in {old.scheme.name}, and {foreign[0]!r} does not; "
            "write the new labels in the same scheme"
        )
    if isinstance(labels, PartialColumn):
        return _recode_partial(old, labels, starts)
    violations = old.scheme.violations(labels, starts)
    if violations.any() and not detection.follows(LabelCounts.of(labels, starts), old.scheme):
        raise CrfoptError(
            f"{_place(starts, int(violations.argmax()))}: the labels do not follow "
            f"{old.scheme.name}, as the model's do; write them in that scheme"
        )
    labels = taken(old.scheme.to_iobes(labels, starts))
    states = _states(old.states, labels.values)
    return Tagset(states, old.scheme, recoded=True), _gold(labels, states)


def _continued_scheme(
    old: Tagset, labels: Column, starts: Array, config: TrainConfig
) -> LabelScheme:
    """The model's own, unless the user names another. Recoded states hold it to its own."""
    if isinstance(config.scheme, LabelScheme):
        return old.scheme if old.recoded else config.scheme
    name, outside = detection.scheme_name(config.scheme), config.outside
    if name in (None, old.scheme.name) and outside in (None, old.scheme.outside or "O"):
        return old.scheme
    if old.recoded:
        raise CrfoptError(
            f"the labels of the model to continue from mark {old.scheme}; leave out --scheme and "
            "--outside, or train a new model"
        )
    states = _states(old.states, *allowed_by(labels))
    return settled(_known_counts(labels, starts, states), config, states)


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


def _known_counts(labels: Column, starts: Array, states: tuple[str, ...]) -> LabelCounts:
    """Of the stretches, each from an O or a sentence's start, that are labelled in full."""
    codes = _gold(labels, states).labels
    begins = codes == (states.index("O") if "O" in states else len(states))
    begins[starts[starts < len(codes)]] = True
    stretch = np.cumsum(begins)
    kept = ~np.isin(stretch, stretch[codes < 0])
    return LabelCounts.of(Column(codes[kept], states), starts_of(kept)[starts])


def _recode_partial(old: Tagset, labels: PartialColumn, starts: Array) -> tuple[Tagset, Gold]:
    """B-NP stands for B-NP or S-NP in IOBES; its neighbours, where known, tell which."""
    *prefixes, joint = old.scheme.prefixes
    if joint or old.scheme.prefixes.merges:
        raise CrfoptError(
            f"partial labels in {old.scheme.name} do not show where spans begin and end, which the "
            "model needs; train the first model with --no-iobes"
        )

    def variants(allowed: tuple[str, ...]) -> tuple[str, ...]:
        letters = zip([*prefixes, "O"], "IBESO", strict=True)
        pairs = itertools.product(map(old.scheme.split, allowed), letters)
        return tuple(new + rest for (prefix, rest), (letter, new) in pairs if letter == prefix)

    parts = map(old.scheme.split, _states(*labels.allowed))
    types = {rest for prefix, rest in parts if prefix != "O"}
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
