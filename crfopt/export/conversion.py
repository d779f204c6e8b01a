"""What a model of another tool's lacks: a record of where it came from, and its labels' scheme."""

import dataclasses
import os

from crfopt.errors import CrfoptError
from crfopt.labels.detection import schemes_with
from crfopt.labels.schemes import LabelScheme
from crfopt.model.parts import Parts, Tagset
from crfopt.storage import FilePath
from crfopt.version import __version__


def converted(parts: Parts, source: FilePath, scheme: str | None = None) -> Parts:
    states = parts.tagset.states
    training = {**parts.training, "source": os.path.basename(source), "crfopt": __version__}
    fitting = [each.name for each in schemes_with(states)]
    if scheme is not None and scheme not in fitting:
        remedy = f"choose from {', '.join(fitting)}" if fitting else "leave out --scheme"
        raise CrfoptError(f"the model's labels cannot be in the scheme {scheme!r}; {remedy}")
    tagset = Tagset(states, LabelScheme.named(scheme or next(iter(fitting), None), states))
    return dataclasses.replace(parts, tagset=tagset, training=training)
