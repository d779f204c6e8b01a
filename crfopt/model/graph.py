"""The labellings that a model may give, as paths through a graph whose nodes are user's labels.

Mostly a node is a state of the chain. But under IOB1 or IOE1, the label of a state recoded to
IOBES depends on its neighbour: S-PER is B-PER after another PER, and I-PER elsewhere. Such a state
gets a node for each label, with the transitions that lead to it. So a path is a labelling, and
constraints, marginals and n-best lists need know nothing of schemes.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from crfopt.compiler.arrays import Array
from crfopt.errors import CrfoptError
from crfopt.labels.schemes import IOBES, LabelScheme
from crfopt.model.parts import Tagset


class Rules(NamedTuple):
    """What may start a sentence, follow what (`transitions[from, to]`), and end it."""

    start: Array
    transitions: Array
    end: Array


@dataclass(frozen=True, eq=False)
class Graph:
    names: tuple[str, ...]  # the user's labels
    labels: Array  # (nodes,) an index into `names`
    states: Array  # (nodes,) the state whose scores the node takes, rising
    rules: Rules
    scheme: LabelScheme  # of `names`

    @functools.cached_property
    def codes(self) -> dict[str, int]:
        return {name: code for code, name in enumerate(self.names)}

    @functools.cached_property
    def label_matrix(self) -> Array:
        """(nodes, labels) 1 where the node stands for the label."""
        return np.eye(len(self.names))[self.labels]

    @functools.cached_property
    def continues(self) -> Array:
        """(nodes, nodes) whether the second goes on with the span of the first."""
        return self.scheme.pairs([self.names[label] for label in self.labels])[1]

    @functools.cached_property
    def of_type(self) -> dict[str, Array]:
        """For each type of span, whether each node has it."""
        types = np.array(self.scheme.types(self.names), object)[self.labels]
        return {kind: types == kind for kind in set(types)}

    def labels_on(self, path: Array) -> list[str]:
        return [self.names[label] for label in self.labels[path].tolist()]


def rules_for(tagset: Tagset, well_formed: bool) -> Rules | None:
    """The rules on the chain's states. Recoded states always obey them, or they have no labels."""
    if not (well_formed or tagset.recoded):
        return None
    if not tagset.scheme.is_followed:
        raise CrfoptError(
            "the model's labels do not mark spans in a known scheme, so no labelling is better "
            "formed than another; leave out well_formed (--well-formed)"
        )
    scheme = IOBES if tagset.recoded else tagset.scheme
    start, allowed, end = scheme.allowed_transitions(tagset.states)
    if tagset.recoded and tagset.scheme.prefixes.merges and _fills_any_length(tagset.states):
        allowed = allowed & ~_touches(tagset.states)
    return Rules(start, allowed, end)


def graph_for(tagset: Tagset, well_formed: bool) -> Graph:
    count = len(tagset.states)
    states = np.arange(count, dtype=np.int32)
    alone = tagset.decode(states, np.arange(count + 1)).strings()  # each as a one-token sentence
    anything = Rules(np.ones(count, bool), np.ones((count, count), bool), np.ones(count, bool))
    rules = rules_for(tagset, well_formed) or anything
    joint = tagset.scheme.prefixes.joint if tagset.recoded else ""
    is_joint = np.zeros(count, bool)
    if joint == "B":
        states, is_joint, rules = _split(rules, _touches(tagset.states))
    elif joint == "E":  # the same, read from the right
        states, is_joint, rules = _split(_mirror(rules), _touches(tagset.states).T)
        rules = _mirror(rules)
    labels = [
        tagset.scheme.join(joint, tagset.states[state][1:]) if at_joint else alone[state]
        for state, at_joint in zip(states, is_joint, strict=True)
    ]
    codes = np.array(list(map(tagset.labels.index, labels)))
    return Graph(tagset.labels, codes, states, rules, tagset.scheme)


def _split(rules: Rules, touches: Array) -> tuple[Array, Array, Rules]:
    """Give each state that can touch the span before it a second node, for when it does.

    Returns each node's state, whether it is such a second node, and the rules on the nodes.
    """
    states = np.repeat(np.arange(len(touches)), 1 + (touches & rules.transitions).any(axis=0))
    is_joint = np.diff(states, prepend=-1) == 0
    pairs = np.ix_(states, states)
    allowed = rules.transitions[pairs] & (touches[pairs] == is_joint)
    return states, is_joint, Rules(rules.start[states] & ~is_joint, allowed, rules.end[states])


def _mirror(rules: Rules) -> Rules:
    return Rules(rules.end, rules.transitions.T, rules.start)


def _touches(states: Sequence[str]) -> Array:
    """For each two IOBES states in a row, whether they lie in two spans of one type."""
    same, continues = IOBES.pairs(states)
    return same & ~continues


def _fills_any_length(states: Sequence[str]) -> bool:
    """Whether IOBES states can label a sentence of any length with no two spans touching."""
    complete = (all(letter + state[1:] in states for letter in "BIES") for state in states)
    return "O" in states or any(complete)
