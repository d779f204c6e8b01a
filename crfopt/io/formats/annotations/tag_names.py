"""Spans that are named as tokens are labelled, B-PER, I-PER and O, joined into what they mean."""

import itertools
import re
from collections import Counter
from collections.abc import Iterator

from crfopt.io.formats.annotations.file import AnnotationFile, Document, Span
from crfopt.labels.schemes import IOBES

_PREFIXED = re.compile(r"(?P<position>[BIESLUM])[-_](?P<type>.+)")
_SUFFIXED = re.compile(r"(?P<type>.+)[-_](?P<position>[BIESLUM])")


def with_tags_joined(documents: list[Document], file: AnnotationFile) -> list[Document]:
    names = Counter(span.label.strip() for each in documents for span in each.spans)
    if tags := _tags(names):
        named = ", ".join(sorted(tags, key=tags.__getitem__)[:3])
        file.warnings.append(f"the spans are named as tags ({named}), and are joined as those say")
    elif "O" in names and any(len(name) > 1 for name in names):  # unlike P, I and O in a trial
        file.warnings.append(f"{names['O']:,} spans named O are taken to mark what is no entity")
        tags = {"O": "O"}
    else:
        return documents
    return [each._replace(spans=list(_joined(each, tags))) for each in documents]


def _tags(names: Counter[str]) -> dict[str, str]:
    """Each as a label of IOBES, if most spans are named so. B-cell beside T-cell is no tag."""
    for form in (_PREFIXED, _SUFFIXED):
        matches = filter(None, map(form.fullmatch, names))
        tags = {match[0]: f"{match['position']}-{match['type']}" for match in matches}
        others = names.keys() - tags.keys() - {"O"}
        types = {tag[2:] for tag in tags.values()}
        begins = any(tag[0] == "B" for tag in tags.values())
        is_mixed = len(types) < len(tags)  # a type has two positions
        is_most = sum(names[name] for name in tags) > sum(names[name] for name in others)
        if (is_mixed and is_most) or (tags and not others and (begins or "O" in names)):
            return tags | {"O": "O"}
    return {}


def _joined(document: Document, tags: dict[str, str]) -> Iterator[Span]:
    yield from (span for span in document.spans if span.label.strip() not in tags)
    pieces = {span[:4] for span in document.spans if span.label.strip() in tags}
    ordered = sorted(itertools.starmap(Span, pieces), key=lambda span: (span.layer, *span[:3]))
    for run in _runs(document.text, ordered):
        for kind, first, stop in IOBES.spans([tags[span.label.strip()] for span in run]):
            yield run[first]._replace(end=run[stop - 1].end, label=kind)


def _runs(text: str, spans: list[Span]) -> list[list[Span]]:
    """Of spans of one layer with nothing but spaces between them."""
    runs: list[list[Span]] = []
    for span in spans:
        last = runs[-1][-1] if runs else None
        if last is None or last.layer != span.layer or text[last.end : span.start].strip():
            runs.append([])
        runs[-1].append(span)
    return runs
