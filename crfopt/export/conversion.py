"""What a model of another tool's lacks: a record of where it came from, and its labels' scheme."""

import dataclasses
import os
from collections import Counter

from crfopt.errors import CrfoptError
from crfopt.labels.detection import scheme_name, scheme_of, schemes_with, usual_outside
from crfopt.labels.schemes import CLASSES, LabelScheme
from crfopt.model.parts import Parts, Tagset
from crfopt.storage import FilePath
from crfopt.version import __version__


def converted(parts: Parts, source: FilePath, scheme: str | None = None) -> Parts:
    states = parts.tagset.states
    training = {**parts.training, "source": os.path.basename(source), "crfopt": __version__}
    tagset = Tagset(states, _scheme(states, scheme_name(scheme)))
    return dataclasses.replace(parts, tagset=tagset, training=training)


def _scheme(labels: tuple[str, ...], name: str | None) -> LabelScheme:
    guessed, fitting = scheme_of(labels), schemes_with(labels)
    if name is None:
        return fitting[0] if fitting and guessed.marks_spans else guessed
    runs = LabelScheme("runs", outside=usual_outside(Counter(labels)))
    choices = {each.name: each for each in [guessed, *fitting, runs, CLASSES]}
    if name not in choices:
        remedy = f"choose from {', '.join(choices)}"
        raise CrfoptError(f"the model's labels cannot be in the scheme {name!r}; {remedy}")
    return choices[name]
