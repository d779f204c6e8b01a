"""What a model of another tool's lacks: a record of where it came from, and its labels' scheme."""

import dataclasses
import os
from collections.abc import Sequence

from crfopt.errors import CrfoptError
from crfopt.labels import schemes
from crfopt.model.parts import Parts, Tagset
from crfopt.storage import FilePath
from crfopt.version import __version__


def converted(parts: Parts, source: FilePath, scheme: str | None = None) -> Parts:
    states = parts.tagset.states
    training = {**parts.training, "source": os.path.basename(source), "crfopt": __version__}
    tagset = Tagset(states, _choose_scheme(states, scheme))
    return dataclasses.replace(parts, tagset=tagset, training=training)


def _choose_scheme(labels: Sequence[str], wanted: str | None) -> str | None:
    """With no data to go by, the first scheme that has the labels' letters."""
    letters = {label[:1] for label in labels}
    fitting = [name for name, scheme in schemes.SCHEMES.items() if not letters.difference(*scheme)]
    if not schemes.are_spans(labels):
        fitting = []
    if wanted is not None:
        if wanted not in fitting:
            remedy = f"choose from {', '.join(fitting)}" if fitting else "leave out --scheme"
            raise CrfoptError(f"the model's labels cannot be in the scheme {wanted!r}; {remedy}")
        return wanted
    inside = [label[1:] for label in labels if label.startswith("I")]
    for name, letter in (("IOB2", "B"), ("IOE2", "E")):  # these give that letter to every span
        if name in fitting and not all(letter + kind in labels for kind in inside):
            fitting.remove(name)
    return fitting[0] if fitting else None
