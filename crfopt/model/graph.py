"""The labellings that a model may give, as paths through a graph whose nodes are user's labels.

Mostly a node is a state of the chain. But under IOB1 or IOE1, the label of a state recoded to
IOBES depends on its neighbour: S-PER is B-PER after another PER, and I-PER elsewhere. Such a state
gets a node for each spelling, with the moves that lead to it. So a path is a labelling, and
constraints, marginals and n-best lists need know nothing of schemes.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from crfopt.compiler.arrays import Array
from crfopt.errors import CrfoptError
from crfopt.labels import schemes
from crfopt.model.parts import Tagset


class Rules(NamedTuple):
    """What may start a sentence, follow what (`move[from, to]`), and end it."""

    start: Array
    move: Array
    end: Array


@dataclass(frozen=True, eq=False)
class Graph:
    names: tuple[str, ...]  # the user's labels
    labels: Array  # (nodes,) an index into `names`
    states: Array  # (nodes,) the state whose scores the node takes, rising
    rules: Rules

    @functools.cached_property
    def codes(self) -> dict[str, int]:
        return {name: code for code, name in enumerate(self.names)}

    @functools.cached_property
    def spelling(self) -> Array:
        """(nodes, labels) 1 where the node stands for the label."""
        return np.eye(len(self.names))[self.labels]

    @functools.cached_property
    def continues(self) -> Array:
        """(nodes, nodes) whether the second goes on with the span of the first."""
        return np.ascontiguousarray(_pairs(self.names)[1][np.ix_(self.labels, self.labels)])

    @functools.cached_property
    def of_type(self) -> dict[str, Array]:
        """For each type of span, whether each node has it."""
        types = np.array([_type(name) for name in self.names], object)[self.labels]
        return {kind: types == kind for kind in set(types)}

    def spell(self, path: Array) -> list[str]:
        return [self.names[label] for label in self.labels[path].tolist()]


def rules_for(tagset: Tagset, well_formed: bool) -> Rules | None:
    """The rules on the chain's states. Recoded states always obey them, or they spell nothing."""
    if not (well_formed or tagset.recoded):
        return None
    allowed = tagset.allowed_moves()
    if allowed is None:
        raise CrfoptError(
            "the model's labels do not mark spans in a known scheme, so no labelling is better "
            "formed than another; leave out well_formed (--well-formed)"
        )
    start, move, end = allowed
    if tagset.recoded and tagset.scheme == "IO" and _fills_any_length(tagset.states):
        move = move & ~_touches(tagset.states)  # IO cannot tell two such spans from one
    return Rules(start, move, end)


def graph_for(tagset: Tagset, well_formed: bool) -> Graph:
    count = len(tagset.states)
    states = np.arange(count, dtype=np.int32)
    alone = tagset.answer(states, np.arange(count + 1)).strings()  # each as a one-token sentence
    anything = Rules(np.ones(count, bool), np.ones((count, count), bool), np.ones(count, bool))
    rules = rules_for(tagset, well_formed) or anything
    joint = schemes.SCHEMES[tagset.scheme or ""].joint if tagset.recoded else ""
    is_joint = np.zeros(count, bool)
    if joint == "B":
        states, is_joint, rules = _split(rules, _touches(tagset.states))
    elif joint == "E":  # the same, read from the right
        states, is_joint, rules = _split(_mirror(rules), _touches(tagset.states).T)
        rules = _mirror(rules)
    spelt = [
        joint + alone[state][1:] if marked else alone[state]
        for state, marked in zip(states, is_joint, strict=True)
    ]
    return Graph(tagset.labels, np.array(list(map(tagset.labels.index, spelt))), states, rules)


def _split(rules: Rules, touches: Array) -> tuple[Array, Array, Rules]:
    """Give each state that can touch the span before it a second node, for when it does.

    Returns each node's state, whether it is such a second node, and the rules on the nodes.
    """
    states = np.repeat(np.arange(len(touches)), 1 + (touches & rules.move).any(axis=0))
    is_joint = np.diff(states, prepend=-1) == 0
    pairs = np.ix_(states, states)
    move = rules.move[pairs] & (touches[pairs] == is_joint)
    return states, is_joint, Rules(rules.start[states] & ~is_joint, move, rules.end[states])


def _mirror(rules: Rules) -> Rules:
    return Rules(rules.end, rules.move.T, rules.start)


def _type(label: str) -> str:
    return "" if label == "O" else schemes.type_of(label)


def _pairs(labels: Sequence[str]) -> tuple[Array, Array]:
    """For each two labels in a row: whether they have one type, and whether one span."""
    types = np.array(list(map(_type, labels)), object)
    letters = np.array([schemes.standard(label)[0] for label in labels])
    same = (types[:, None] == types) & (letters != "O")
    return same, same & np.isin(letters, ["B", "I"])[:, None] & np.isin(letters, ["I", "E"])


def _touches(labels: Sequence[str]) -> Array:
    """For each two labels in a row, whether they lie in two spans of one type."""
    same, continues = _pairs(labels)
    return same & ~continues


def _fills_any_length(states: Sequence[str]) -> bool:
    """Whether IOBES states can label a sentence of any length with no two spans touching."""
    complete = (all(letter + state[1:] in states for letter in "BIES") for state in states)
    return "O" in states or any(complete)
