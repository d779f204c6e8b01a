"""Modules and classes that a release's pickles or manual name, and where each is now."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "crfopt.data.notation": "crfopt.labels.schemes",
    "crfopt.data.reader": "crfopt.io.reader",
    "crfopt.data.table": "crfopt.tables.table",
    "crfopt.features.dicts.speller": "crfopt.features.dicts.builder",
    "crfopt.integrations.estimator": "crfopt.estimator",
    "crfopt.integrations.sklearn_crfsuite.log": "crfopt.integrations.pycrfsuite.log",
    "crfopt.judging.answers": "crfopt.evaluation.predictions",
    "crfopt.judging.cross_validation": "crfopt.evaluation.cross_validation",
    "crfopt.judging.disagreements": "crfopt.evaluation.error_analysis",
    "crfopt.judging.verdict": "crfopt.evaluation.result",
    "crfopt.metrics": "crfopt.evaluation.metrics",
    "crfopt.model.convert": "crfopt.export.convert",
    "crfopt.problems.anchored": "crfopt.problems.crf.anchored",
    "crfopt.problems.chain": "crfopt.problems.crf.problem",
    "crfopt.problems.chain_routines": "crfopt.problems.crf.routines",
    "crfopt.problems.expanded": "crfopt.problems.crf.expanded",
    "crfopt.problems.linear": "crfopt.problems.linear_models.problem",
    "crfopt.problems.linear_routines": "crfopt.problems.linear_models.routines",
    "crfopt.training.checkpoint": "crfopt.train.checkpoint",
    "crfopt.training.loop": "crfopt.train.loop",
    "crfopt.training.trace": "crfopt.train.trace",
    "crfopt.words.learning": "crfopt.features.embeddings.learning",
}
RENAMED = {  # by the old module, the classes that have another name in the new one
    "crfopt.data.notation": {"Notation": "LabelScheme"},
    "crfopt.features.dicts.speller": {"Spelled": "Attributes"},
    "crfopt.judging.answers": {"Answers": "Predictions"},
    "crfopt.judging.disagreements": {"Disagreement": "Mismatch", "Mark": "Span"},
    "crfopt.judging.verdict": {"Verdict": "Evaluation"},
    "crfopt.metrics": {"Marks": "Spans"},
}
_PARENTS = {name.rpartition(".")[0] for name in MOVED}


class Forwarder:
    """An import hook, by which an old name gives the very module that has the new one.

    It is asked last, so of the old modules' packages it stands in only for those that are gone.
    """

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        if name not in MOVED and name not in _PARENTS:
            return None
        return ModuleSpec(name, self, is_package=name in _PARENTS)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """A placeholder will do."""

    def exec_module(self, placeholder: ModuleType) -> None:
        if (name := placeholder.__name__) in MOVED:
            module = sys.modules[name] = importlib.import_module(MOVED[name])
            for old, new in RENAMED.get(name, {}).items():
                setattr(module, old, getattr(module, new))
