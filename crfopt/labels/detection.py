"""Finding the scheme of some labels."""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from crfopt.errors import CrfoptError, some_of
from crfopt.labels.counts import LabelCounts
from crfopt.labels.schemes import CLASSES, SCHEMES, SPELLINGS, LabelScheme, are_spans

_GROBID = re.compile(r"O|(I-)?<.+>")
_OUTSIDES = ("0", "-", "_", "o")  # which often stand for O
_FEW, _VERY_FEW = 0.05, 0.01  # of the tokens
_TOLERANCE = 0.02  # violations per span, up to which data still follows a scheme
_CHANCE = 0.1  # violations per stretch of spans, from which on labels only resemble a scheme
_PREFIXED = [name for name, prefixes in SCHEMES.items() if prefixes.inside]


def detect_scheme(
    counts: LabelCounts,
    others: Collection[str] = (),
    name: str | None = None,
    outside: str | None = None,
    spans: bool = False,
) -> LabelScheme:
    """The scheme of some labels, which must also read `others`, a Counter or a list.

    `name` and `outside` are the user's word. `spans` says only that the labels mark spans.
    """
    labels, name = counts.labels + Counter(others), scheme_name(name)
    if name == "classes":
        if spans or outside is not None:
            raise CrfoptError("token classes have no spans; leave out --spans and --outside")
        return CLASSES
    if name or spans or outside is not None:
        return closest(_as_told(labels, name, outside), counts, labels, [name] if name else None)
    scheme = closest(_guessed(labels), counts, labels)
    is_chance = _may_be_classes(scheme, labels) and not _is_evident(scheme, counts, labels)
    return CLASSES if is_chance else scheme


def scheme_name(given: object) -> str | None:
    """As in `SCHEMES`, or "classes", or None for "auto"."""
    names = {name.lower(): name for name in ["auto", "classes", *SCHEMES]} | {"bio": "IOB2"}
    if (name := names.get("auto" if given is None else str(given).lower())) is None:
        choices = ", ".join(dict.fromkeys(names.values()))
        raise CrfoptError(f"there is no label scheme {given!r}; choose from {choices}")
    return None if name == "auto" else name


def closest(
    form: LabelScheme, counts: LabelCounts, labels: Counter[str], names: list[str] | None = None
) -> LabelScheme:
    """Of the schemes that read labels as `form` does, the one with the fewest violations.

    Of equals, it is one that has all the `labels`, and then `form` itself.
    """
    if not form.marks_spans or (form.typos and counts.labels.keys() <= set(form.typos)):
        return CLASSES
    names = names or [form.name, *_PREFIXED * (form.name in _PREFIXED)]
    best = min(
        (replace(form, name=name) for name in names),
        key=lambda each: (_violation_rate(each, counts), -sum(map(each.has, labels))),
    )
    slips = sum(labels[typo] for typo in best.typos) <= _VERY_FEW * labels.total()
    has_all = all(best.has(label) or (slips and label in best.typos) for label in labels)
    return replace(best, is_followed=has_all and follows(counts, best))


def scheme_of(labels: Collection[str]) -> LabelScheme:
    """With no data to go by."""
    scheme = _guessed(Counter(labels))
    is_chance = _may_be_classes(scheme, labels) and not _has_boundaries(scheme, labels)
    return CLASSES if is_chance else scheme


def schemes_with(labels: Collection[str]) -> list[LabelScheme]:
    """With no data to go by, the schemes that have these labels, the likeliest first."""
    candidates = [LabelScheme(name, True) for name in _PREFIXED if are_spans(labels)]
    inside = [label[1:] for label in labels if label.startswith("I")]

    def lacks_a_label(scheme: LabelScheme) -> bool:
        """IOB2 and IOE2 give a B or an E to every span."""
        letter = {"IOB2": "B", "IOE2": "E"}.get(scheme.name)
        return bool(letter) and not all(f"{letter}{rest}" in labels for rest in inside)

    return sorted((each for each in candidates if all(map(each.has, labels))), key=lacks_a_label)


def follows(counts: LabelCounts, scheme: LabelScheme) -> bool:
    return _violation_rate(scheme, counts) <= _TOLERANCE


def with_typos(scheme: LabelScheme, labels: Collection[str]) -> LabelScheme:
    """With a guess at each label that it cannot read. Its `typos` are only those among `labels`."""
    if scheme.name not in _PREFIXED:
        return scheme
    types = set(scheme.types(list(labels)))

    def guess(label: str) -> str:
        """A type's name goes on with a span of that type, and b-PER is B-PER. Others are O."""
        if label and label in types:
            return scheme.join("I", f"-{label}")
        respelt = (replace(scheme, spelling=each).parsed(label.strip()) for each in SPELLINGS)
        parts = next((each for each in respelt if each and each[1][1:] in types), ("O", ""))
        return scheme.join(*parts)

    new = {label: guess(label) for label in _odd(scheme, labels) if label not in scheme.aliases}
    typos = {*scheme.typos, *new}.intersection(labels) - {"?"}  # which gets a warning of its own
    return replace(scheme, aliases={**scheme.aliases, **new}, typos=tuple(sorted(typos)))


def typo_warning(scheme: LabelScheme) -> str:
    read = [f"{typo[:30]!r} as {scheme.aliases[typo][:32]}" for typo in scheme.typos]
    listing = ", ".join(read[:3]) + ", ..." * (len(read) > 3)
    return listing and (
        f"most labels mark spans, but not all, so crfopt reads {listing}; correct any typo, or "
        "name the label that stands for O with --outside"
    )


def has_runs(counts: LabelCounts) -> bool:
    """Whether token classes look like the bare types of spans: PER PER O, or title title year."""
    repeats = sum(count for (one, other, _), count in counts.trigrams.items() if one == other)
    commonest, count = counts.labels.most_common(1)[0]
    is_mostly_outside = commonest in ("O", *_OUTSIDES) and 2 * count > counts.labels.total()
    return is_mostly_outside or 2 * repeats > counts.labels.total()


def has_other_prefixes(labels: Collection[str]) -> bool:
    """Whether token classes look like begin-PER and inside-PER, whose runs would be no spans."""
    parts = [re.split("[-_:.]", label, maxsplit=1) for label in labels]
    types = Counter(each[1] for each in parts if len(each) == 2)
    prefixes = {each[0] for each in parts if len(each) == 2}
    return len(types) < types.total() >= len(labels) - 1 and 1 < len(prefixes) <= 4


def _guessed(labels: Counter[str]) -> LabelScheme:
    """How each label is read. The schemes with prefixes all read alike, so IOB2 stands for them."""
    if are_spans(labels):
        return LabelScheme("IOB2")
    if all(map(_GROBID.fullmatch, labels)):
        return LabelScheme("GROBID", outside="<other>")
    form = _spelt(labels, usual_outside(labels))
    odd, usual = _odd(form, labels), _respelt(form, labels)
    # Tag sets of single letters resemble B, I and O by chance, so those need their typos rare.
    are_rare = sum(labels[label] for label in odd) <= _FEW * labels.total()
    are_fewer = max(map(len, usual), default=0) > 1 and len(odd) < len(usual)
    if usual <= {"O"} or not are_spans(usual) or not (are_rare or are_fewer):
        return CLASSES
    if odd and not are_rare and form.outside is None and "O" not in labels:
        commonest = max(odd, key=labels.__getitem__)
        if commonest not in {"?", *form.types(list(labels))}:
            form = replace(form, outside=commonest)
    return with_typos(form, labels)


def _as_told(labels: Counter[str], name: str | None, outside: str | None) -> LabelScheme:
    """How each label is read, given that they mark spans."""
    form = _spelt(labels, usual_outside(labels) if outside is None else outside)
    types = replace(form, outside=None).types(list(labels))
    if outside not in {None, *labels, *types}:
        some = ", ".join(repr(label[:30]) for label, _ in labels.most_common(3))
        raise CrfoptError(f"no token has the outside label {outside!r}; the commonest are {some}")
    if name == "GROBID" or (name is None and all(map(_GROBID.fullmatch, labels))):
        return LabelScheme("GROBID", outside=outside or "<other>")
    usual, odd = _respelt(form, labels) - {"O"}, _odd(form, labels)
    is_typed = any(len(label) > 1 for label in usual)
    if name == "runs" or (name is None and not is_typed and (odd or not are_spans(usual))):
        return LabelScheme("runs", outside=form.outside)
    if name is None:
        return replace(form, aliases={label: form.join("I", f"-{label}") for label in odd})
    form = replace(form, name=name)
    foreign = [label for label in labels if form.split(label)[0] not in ("O", *form.prefixes)]
    if foreign := foreign if usual else odd:
        remedy = "choose another --scheme" if usual else "spell them like B-PER and I-PER"
        raise CrfoptError(f"{name} has no labels like {some_of(foreign)}; {remedy}")
    return with_typos(form, labels)


def _spelt(labels: Collection[str], outside: str | None) -> LabelScheme:
    forms = (LabelScheme("IOB2", outside=outside, spelling=each) for each in SPELLINGS)
    return min(forms, key=lambda form: len(_odd(form, labels)))


def usual_outside(labels: Counter[str]) -> str | None:
    present = [label for label in _OUTSIDES if label in labels and "O" not in labels]
    return max(present, key=labels.__getitem__, default=None)


def _odd(form: LabelScheme, labels: Collection[str]) -> list[str]:
    return sorted(label for label in labels if label != form.outside and not form.parsed(label))


def _respelt(form: LabelScheme, labels: Collection[str]) -> set[str]:
    """The labels that are not odd, spelt like B-PER and O."""
    parts = map(form.split, {*labels} - {*_odd(form, labels)})
    return {f"{prefix}-{rest[1:]}" if rest else prefix for prefix, rest in parts}


def _may_be_classes(scheme: LabelScheme, labels: Collection[str]) -> bool:
    """Such as E and I for English and Italian, B and E for buried and exposed, or group-B."""
    if scheme.name not in _PREFIXED:
        return False
    usual = _respelt(scheme, labels)
    is_bio = "O" in usual and (usual <= set("BIO") or usual >= set("BIO"))
    is_typed = any(len(label) > 1 for label in usual)
    return scheme.spelling != SPELLINGS[0] or not (is_typed or is_bio)


def _has_boundaries(scheme: LabelScheme, labels: Collection[str]) -> bool:
    """Whether one scheme has all the prefixes, of which one is O, or B beside another."""
    letters = {label[0] for label in _respelt(scheme, labels)}
    fits = any(letters <= {"O", *prefixes} for prefixes in SCHEMES.values())
    return fits and ("O" in labels or ("B" in letters and len(letters - {"O"}) > 1))


def _is_evident(scheme: LabelScheme, counts: LabelCounts, labels: Collection[str]) -> bool:
    """Chance shows at the ends of a stretch of spans, whatever its length."""
    sentences, weights = counts.sentences(), np.array(list(counts.trigrams.values()))
    is_inside = np.array(scheme.types(sentences[0].strings()), object) != ""
    stretches = weights @ (is_inside[1::3] & ~is_inside[0::3])
    violations = weights @ scheme.violations(*sentences)[1::3]
    return _has_boundaries(scheme, labels) and bool(violations <= _CHANCE * stretches)


def _violation_rate(scheme: LabelScheme, counts: LabelCounts) -> float:
    """Per span."""
    sentences, weights = counts.sentences(), np.array(list(counts.trigrams.values()))
    firsts, _, _ = scheme.find_spans(*sentences)
    spans = weights[firsts[firsts % 3 == 1] // 3].sum()
    return float(weights @ scheme.violations(*sentences)[1::3] / spans) if spans else np.inf
