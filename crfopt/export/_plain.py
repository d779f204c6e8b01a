"""A model as the plain chain that other tools run: named attributes, and any label after any."""

from dataclasses import replace
from typing import NoReturn

import numpy as np

from crfopt.compiler.arrays import Array
from crfopt.errors import CrfoptError
from crfopt.features.dictionary import Dictionary
from crfopt.features.dicts.extractor import TRANSITION, DictExtractor
from crfopt.features.strings import Strings
from crfopt.features.templates.extractor import Extractor, TemplateExtractor
from crfopt.features.templates.template import HERE
from crfopt.kernels.layout import Layout
from crfopt.model.compression.sparse import keeping, nonzero
from crfopt.model.graph import graph_for
from crfopt.model.parts import Parts, Tagset

FORBIDDEN = -1e9  # a weight whose exponential is 0, and which no sum of real weights makes up for


def refuse(tool: str, cause: str, remedy: str) -> NoReturn:
    raise CrfoptError(f"{tool} cannot run this model: {cause}; {remedy}, or export to python")


def plain(parts: Parts, tool: str) -> Parts:
    """The same labellings with the same scores, from weights in pairs, none of them zero.

    Its states are spelt as the user's labels, so after recoding several may be spelt alike.
    """
    if parts.extractor.states.hash_bits:
        refuse(tool, "it looks attributes up by their hash", "train it without --hash-bits")
    parts = keeping(parts, *nonzero(parts))
    for names in (parts.extractor.states.names, parts.extractor.transitions.names):
        if not names.text.all():
            name = names.get(int(np.searchsorted(names.starts, names.text.argmin(), "right")) - 1)
            refuse(tool, f"the attribute {name!r:.60} holds a NUL", "train it on data without NULs")
    if any("\0" in state for state in parts.tagset.states):
        refuse(tool, "a label holds a NUL", "train it on data without NULs")
    return _unconstrained(parts, tool) if parts.tagset.recoded else parts


def _unconstrained(parts: Parts, tool: str) -> Parts:
    """Turn the rules on recoded states into weights.

    A start or an end is forbidden through an attribute that only the padding beyond it gives.
    """
    from scipy import sparse

    extractor, old = parts.extractor, parts.layout
    anchors = _anchors(extractor) if isinstance(extractor, TemplateExtractor) else None
    if anchors is None:
        cause = "it runs on IOBES inside, and has no attribute to mark each end of a sentence"
        refuse(tool, cause, "train it with --no-iobes")
    graph = graph_for(parts.tagset, well_formed=False)
    states, (first, last) = _with(extractor.states, anchors[:2])
    transitions, (anchor,) = _with(extractor.transitions, anchors[2:])
    nodes = len(graph.states)
    layout = Layout.dense(nodes, len(states), len(transitions), old.shared)

    table = sparse.csr_matrix(
        (parts.weights, old.pair_labels, old.pair_starts), (old.rows, old.labels), np.float64
    )[:, graph.states]
    matrices = old.state_rows + old.labels * np.arange(len(extractor.transitions))
    own, pairs = table[: old.state_rows], table[(matrices[:, None] + graph.states).ravel()]
    own.resize(len(states), nodes)
    pairs.resize(len(transitions) * nodes, nodes)
    rows = np.array([first, last, *(layout.state_rows + anchor * nodes + np.arange(nodes))])
    start, allowed, end = graph.rules
    at, label = np.nonzero(~np.vstack([start, end, allowed]))
    bans = sparse.csr_matrix((np.full(len(at), FORBIDDEN), (rows[at], label)), (layout.rows, nodes))
    table = sparse.vstack([own, pairs], "csr") + bans
    table.sort_indices()

    layout = layout._replace(
        pair_starts=table.indptr.astype(np.int64), pair_labels=table.indices.astype(np.uint16)
    )
    return replace(
        parts,
        extractor=replace(extractor, states=states, transitions=transitions),
        tagset=Tagset(tuple(graph.labels_on(np.arange(nodes)))),
        layout=layout,
        weights=table.data,
    )


def _anchors(extractor: TemplateExtractor) -> list[str] | None:
    """Attributes of the first token alone, of the last alone, and of every transition."""
    anchors, template = [], extractor.template
    for row in (-1, 1):
        found = {}  # by whether a token that is spelt like the padding would give it too
        for rule in template.states:
            if [(cell.row, cell.origin) for cell in rule.cells] == [(row, HERE)]:
                view = rule.cells[0].view
                padding = template.padding(view, row)
                name = "".join(part if isinstance(part, str) else padding for part in rule.parts)
                if not (template.is_wapiti and view.argument):  # whose regexes change the padding
                    found[padding in template.show(view, [padding])] = name
        anchors.append(found.get(False) or found.get(True, ""))
    anchors.append(next(iter(constant_transitions(extractor)), ""))
    return anchors if all(anchors) else None


def constant_transitions(extractor: Extractor) -> list[str]:
    """The attributes that every transition has."""
    if isinstance(extractor, DictExtractor):
        return [TRANSITION]
    return [rule.text for rule in extractor.template.transitions if not rule.cells]


def _with(attributes: Dictionary, names: list[str]) -> tuple[Dictionary, Array]:
    """The attributes with any of `names` that they lack, and the numbers of `names`."""
    ids = attributes.new_table().add(Dictionary(Strings.of(names)).keys())
    new = [name for name, number in zip(names, ids, strict=True) if number >= len(attributes)]
    return Dictionary(attributes.names.followed_by(Strings.of(new))), ids
