"""Finding the scheme of some labels, which are counted a chunk at a time."""

import itertools
import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from crfopt.compiler.arrays import Array
from crfopt.errors import CrfoptError
from crfopt.labels.schemes import CLASSES, SCHEMES, LabelScheme, are_spans, is_span_label
from crfopt.tables.chunks import label_chunks
from crfopt.tables.table import Column

_GROBID = re.compile(r"O|(I-)?<.+>")
_FEW = 0.05  # of the tokens
_TOLERANCE = 0.02  # violations per span, up to which data still follows a scheme
_PREFIXED = [name for name, prefixes in SCHEMES.items() if prefixes.inside]


@dataclass(frozen=True)
class LabelCounts:
    """All that a scheme and a model's states depend on. A corpus's is the sum of its parts'."""

    labels: Counter[str]
    trigrams: Counter[tuple[str, ...]]  # a label between its neighbours; past a sentence, O

    @classmethod
    def of(cls, labels: Column, starts: Array) -> "LabelCounts":
        total, values = cls(Counter(), Counter()), np.array([*labels.values, "O"], object)
        shape = (len(values),) * 3
        for chunk, own_starts in label_chunks(labels, starts):
            row = np.insert(chunk.codes, own_starts, len(values) - 1)
            keys = np.ravel_multi_index((row[:-2], row[1:-1], row[2:]), shape)
            keys, counts = np.unique(keys[row[1:-1] < len(values) - 1], return_counts=True)
            trigrams = zip(*values[np.array(np.unravel_index(keys, shape))], strict=True)
            for trigram, count in zip(trigrams, counts.tolist(), strict=True):
                total.labels[trigram[1]] += count
                total.trigrams[trigram] += count
        return total

    def __add__(self, other: "LabelCounts") -> "LabelCounts":
        return LabelCounts(self.labels + other.labels, self.trigrams + other.trigrams)

    def sentences(self) -> tuple[Column, Array]:
        """Each trigram as a sentence. Its middle token, `[1::3]`, is read as in the corpus."""
        return Column.of(itertools.chain(*self.trigrams)), 3 * np.arange(len(self.trigrams) + 1)


def detect_scheme(
    counts: LabelCounts,
    others: Collection[str] = (),
    spans: bool = False,
    outside: str | None = None,
) -> LabelScheme:
    """The scheme with the fewest violations; of equals, one that has the `others` labels too.

    `others` may be a Counter. `spans` or `outside` says that the labels mark spans.
    """
    labels = counts.labels + Counter(others)
    form = _form(labels, spans, outside)
    if not form.marks_spans or (form.typos and not any(map(is_span_label, counts.labels))):
        return CLASSES
    names = _PREFIXED if form.name in _PREFIXED else [form.name]
    candidates = [replace(form, name=name) for name in names]
    best = min(
        candidates, key=lambda each: (_violation_rate(each, counts), -sum(map(each.has, labels)))
    )
    return replace(best, is_followed=follows(counts, best) and all(map(best.has, labels)))


def scheme_of(labels: Collection[str]) -> LabelScheme:
    return _form(Counter(labels), False, None)


def follows(counts: LabelCounts, scheme: LabelScheme) -> bool:
    return _violation_rate(scheme, counts) <= _TOLERANCE


def schemes_with(labels: Collection[str]) -> list[LabelScheme]:
    """With no data to go by, the schemes that have these labels, the likeliest first."""
    candidates = [LabelScheme(name, True) for name in _PREFIXED if are_spans(labels)]
    inside = [label[1:] for label in labels if label.startswith("I")]

    def lacks_a_label(scheme: LabelScheme) -> bool:
        """IOB2 and IOE2 give a B or an E to every span."""
        letter = {"IOB2": "B", "IOE2": "E"}.get(scheme.name)
        return bool(letter) and not all(f"{letter}{rest}" in labels for rest in inside)

    return sorted((each for each in candidates if all(map(each.has, labels))), key=lacks_a_label)


def _violation_rate(scheme: LabelScheme, counts: LabelCounts) -> float:
    """Per span."""
    sentences, weights = counts.sentences(), np.array(list(counts.trigrams.values()))
    firsts, _, _ = scheme.find_spans(*sentences)
    spans = weights[firsts[firsts % 3 == 1] // 3].sum()
    return float(weights @ scheme.violations(*sentences)[1::3] / spans) if spans else np.inf


def _form(labels: Counter[str], spans: bool, outside: str | None) -> LabelScheme:
    """How each label is read. The schemes with prefixes all read alike, so IOB2 stands for them."""
    usual = set(filter(is_span_label, labels))
    types = {label[2:] for label in usual if label[2:]}
    if outside is not None and outside not in {*labels, *types}:
        some = ", ".join(repr(label[:30]) for label, _ in labels.most_common(3))
        raise CrfoptError(f"no token has the outside label {outside!r}; the commonest are {some}")
    if outside is None and are_spans(labels):
        return LabelScheme("IOB2")
    if all(map(_GROBID.fullmatch, labels)):
        return LabelScheme("GROBID", outside=outside or "<other>")
    odd = labels.keys() - usual - {outside}
    if spans or outside is not None:
        if not types and not are_spans(labels.keys() - {outside, "O"}):
            return LabelScheme("runs", outside=outside)
        return LabelScheme("IOB2", outside=outside, aliases={each: f"I-{each}" for each in odd})
    # Tag sets of single letters resemble B, I and O by chance, so those need their typos rare.
    are_rare = sum(labels[label] for label in odd) <= _FEW * labels.total()
    if (
        usual <= {"O"}
        or not are_spans(usual)
        or not (are_rare or (types and len(odd) < len(usual)))
    ):
        return CLASSES
    # A typo that is the name of a type goes on with a span of that type. Any other is outside.
    aliases = {label: f"I-{label}" if label in types else "O" for label in sorted(odd)}
    return LabelScheme("IOB2", aliases=aliases, typos=tuple(aliases))
