"""From encoded sentences, and what is known of their labels, to each one's posterior."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np

from crfopt.compiler.arrays import Array
from crfopt.errors import CrfoptError
from crfopt.kernels.layout import Encoded
from crfopt.model.decoder import Decoder
from crfopt.model.graph import Graph
from crfopt.model.posterior import Posterior, TransitionScores
from crfopt.tables.from_lists import lists_of

# For each sentence and token: its label, a collection of the labels it may have, or None.
Known: TypeAlias = Iterable[Iterable[str | Iterable[str] | None]]

_LARGEST_SCORE = 1e100  # no sum of such scores overflows


def posteriors(
    decoder: Decoder, graph: Graph, encoded: Encoded, known: Known | None, first: int = 0
) -> Iterator[Posterior]:
    """`first` is the number by which messages call the first sentence."""
    lengths = np.diff(encoded.starts).tolist()
    hints = None if known is None else _by_sentence(known, lengths, first)
    start, transition, end = (np.where(allowed, 0.0, -np.inf) for allowed in graph.rules)
    no_transitions = TransitionScores(np.empty((0, *transition.shape)))
    shared: TransitionScores | None = None
    for index, (own, between) in enumerate(decoder.tables(encoded)):
        place = f"sentence {first + index}"
        states = _in_range(own, place).take(graph.states, axis=1)
        states[:1] += start
        states[-1:] += end
        if hints is not None:
            states[~_allowed(graph, hints[index], place)] = -np.inf
        transitions = shared or no_transitions
        if len(between) and not shared:
            transitions = TransitionScores(
                _in_range(between, place)[:, graph.states][..., graph.states] + transition
            )
            shared = transitions if decoder.layout.shared else None
        yield Posterior(graph, states, transitions, place)


def _in_range(scores: Array, place: str) -> Array:
    scores = scores.astype(np.float64)
    if not np.abs(scores).max(initial=0.0) < _LARGEST_SCORE:
        raise CrfoptError(f"{place}: its scores overflow; scale the feature values down")
    return scores


def _by_sentence(known: Known, lengths: list[int], first: int) -> list[list[Any]]:
    hints = lists_of(known, "known", "labels")
    if len(hints) != len(lengths):
        raise CrfoptError(f"there are {len(lengths)} sentences, but known has {len(hints)}")
    for index, (labels, length) in enumerate(zip(hints, lengths, strict=True), first):
        if len(labels) != length:
            raise CrfoptError(
                f"sentence {index} has {length} tokens, but {len(labels)} entries in known; "
                "put None where a label is not known"
            )
    return hints


def _allowed(graph: Graph, hints: Sequence[Any], place: str) -> Array:
    """(tokens, nodes) whether the node agrees with what is known of the token."""
    allowed = np.zeros((len(hints), len(graph.names)), bool)
    for token, hint in enumerate(hints):
        if hint is None:
            allowed[token] = True
            continue
        choices = [hint] if isinstance(hint, str) or not isinstance(hint, Iterable) else list(hint)
        if not choices:
            raise CrfoptError(f"{place}, token {token}: no label is allowed; give some, or None")
        for label in choices:
            if not isinstance(label, str) or label not in graph.codes:
                names = ", ".join(graph.names[:12]) + ", ..." * (len(graph.names) > 12)
                raise CrfoptError(
                    f"{place}, token {token}: the model has no label {label!r:.60}; "
                    f"give one of {names}, or leave the label unknown"
                )
            allowed[token, graph.codes[label]] = True
    return allowed[:, graph.labels]
