"""Annotated texts as tokens with IOB2 labels, and the spans that those labels cannot express."""

import bisect
import logging
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from crfopt.errors import error_at
from crfopt.io.file import DataFile
from crfopt.io.formats.annotations.file import AnnotationFile, Document, Irregularity
from crfopt.io.formats.annotations.layers import keep_layers
from crfopt.io.formats.annotations.offsets import in_code_points, sample_with_spans
from crfopt.io.formats.annotations.quotes import agrees, at_their_quotes
from crfopt.io.formats.annotations.tag_names import with_tags_joined
from crfopt.io.options import ReadOptions
from crfopt.io.raw_table import RawTable
from crfopt.tables.table import Column, Unexpressed
from crfopt.tokenize.tokenizer import DEFAULT, WHOLE, Tokenizer, Tokens

logger = logging.getLogger("crfopt")

_LEAST_UNFINISHED, _CHANCE = 20, 1e-6  # for texts with no spans at the end of a file
_CHARACTERS = "codepoints-1"
# How many more spans than the default each must express to be chosen: a number, and a share.
_FINER = {"pieces-1": (2, 0.01), "treebank-1": (2, 0.01), _CHARACTERS: (20, 0.3)}
_FEW_INSIDE = 0.05  # of the spans
_CROSSING_SHARE = 0.01  # of spans that cross sentences, where sentences are the wrong unit
_SURROGATE = re.compile("[\ud800-\udfff]")


class _AlignedSpan(NamedTuple):
    """A span among a document's tokens."""

    start: int
    stop: int
    label: str
    fault: Irregularity | None


def data_file(file: AnnotationFile, options: ReadOptions) -> DataFile:
    if options.header or options.comments or options.inputs:
        unfit = "--header, --comments and --input-columns do not apply to annotated texts"
        raise error_at(file.source, None, f"{unfit}; leave them out")
    layer = keep_layers(file, options)
    documents = [at_their_quotes(document, file) for document in in_code_points(file)]
    documents = with_tags_joined(documents, file)
    tokenizer = options.tokenizer or _fitting_tokenizer(documents, file)
    raw = _raw_table(documents, tokenizer, file)
    if lost := len(raw.unexpressed):
        found = f"no model can find {lost:,} of these, which counts against recall"
        file.warnings.append(found + _remedy(documents, tokenizer))
    _warn_if_unfinished(documents, file)
    file.warn()
    return DataFile(
        file.source, iter([raw]), 2, (), (0, 1), 1, tokenizer=tokenizer.name, layer=layer
    )


def _fitting_tokenizer(documents: Sequence[Document], file: AnnotationFile) -> Tokenizer:
    """The one that can express the most spans, less what its smaller tokens would cost."""
    sample = sample_with_spans(documents)
    faults = _faults(sample, DEFAULT)
    inside, style = faults[Irregularity.INSIDE], DEFAULT
    if inside:
        costs = {
            name: _faults(sample, name)[Irregularity.INSIDE] + max(least, share * faults.total())
            for name, (least, share) in _FINER.items()
        }
        style = min([DEFAULT, *costs], key=lambda name: costs.get(name, inside + 0.5))
    found = f"{inside / max(1, faults.total()):.0%} of the spans cut a word"
    if style == _CHARACTERS:
        file.warnings.append(f"{found}, so characters are tagged (if none should, check offsets)")
    elif style != DEFAULT:
        logger.info(f"{file.source}: {found}, so the tokenizer is {style}; --tokenizer chooses")
    is_crossed = faults[Irregularity.CROSSING] > _CROSSING_SHARE * faults.total()
    return Tokenizer(style + WHOLE * is_crossed)


def _remedy(documents: Sequence[Document], tokenizer: Tokenizer) -> str:
    """For spans that the tokens cannot express, if other tokens could."""
    sample, style = sample_with_spans(documents), tokenizer.name.removesuffix(WHOLE)
    own = _faults(sample, tokenizer)
    if inside := own[Irregularity.INSIDE]:
        left = {name: _faults(sample, name)[Irregularity.INSIDE] for name in _FINER}
        if inside < _FEW_INSIDE * own.total():  # slips, as like as not
            del left[_CHARACTERS]
        style = next((name for name in left if left[name] < inside), style)
    name = style + WHOLE * bool(own[Irregularity.CROSSING] or WHOLE in tokenizer.name)
    return f" (to find more, train with --tokenizer {name})" if name != tokenizer.name else ""


def _faults(sample: Sequence[Document], tokenizer: Tokenizer | str) -> Counter[Irregularity | None]:
    tokenize = Tokenizer(tokenizer) if isinstance(tokenizer, str) else tokenizer
    found = (_aligned(each, tokenize(each.text), AnnotationFile("")) for each in sample)
    return Counter(span.fault for spans in found for span in spans)


def _warn_if_unfinished(documents: Sequence[Document], file: AnnotationFile) -> None:
    """More texts with no spans at the end than chance would put there."""
    marked = [number for number, document in enumerate(documents, 1) if document.spans]
    if not marked:
        return
    bare = len(documents) - marked[-1]
    by_chance = (1 - len(marked) / (marked[-1] + 1)) ** bare
    if bare >= max(_LEAST_UNFINISHED, len(documents) / 10) and by_chance < _CHANCE:
        file.warnings.append(
            f"the last {bare:,} of {len(documents):,} texts have no spans, and count as having "
            "none (if they are not annotated yet, take them out)"
        )


def _raw_table(
    documents: Sequence[Document], tokenize: Tokenizer, file: AnnotationFile
) -> RawTable:
    words: list[str] = []
    labels: list[str] = []
    starts, names, unexpressed = [0], [], []
    for document in documents:
        tokens, first = tokenize(_SURROGATE.sub("\ufffd", document.text)), len(words)
        own = ["O"] * len(tokens.words)
        aligned = _aligned(document, tokens, file)
        for start, stop, label, fault in sorted(aligned, key=_precedence):
            labelled = fault in (None, Irregularity.INSIDE)
            if labelled and set(own[start:stop]) != {"O"}:
                labelled, fault = False, Irregularity.OVERLAPPING
            if labelled:
                own[start:stop] = [f"B-{label}"] + [f"I-{label}"] * (stop - start - 1)
            if fault:
                file.count(fault, document.place)
                unexpressed.append(Unexpressed(label, first + start, first + stop, labelled))
        words += tokens.words
        labels += own
        starts += [first + cut for cut in tokens.cuts[1:]]
        names += [document.place] * (len(tokens.cuts) - 1)
    # A span of a text with no tokens has been put on the next token, if there is one.
    unexpressed = [span.moved(min(0, len(words) - span.stop)) for span in unexpressed]
    unexpressed.sort(key=lambda span: span.start)
    columns = Column.of(words), Column.of(labels)
    return RawTable(columns, np.array(starts, np.int64), (), Column.of(names), unexpressed)


def _precedence(span: _AlignedSpan) -> tuple[int, bool, int]:
    return span.start - span.stop, span.fault is not None, span.start


def _aligned(document: Document, tokens: Tokens, file: AnnotationFile) -> Iterator[_AlignedSpan]:
    """Each distinct span, on the tokens that it touches in its first sentence."""
    text, seen = document.text, set()
    for span in document.spans:
        start, end = _trimmed(text, span.start, span.end)
        first, stop = bisect.bisect(tokens.ends, start), bisect.bisect_left(tokens.starts, end)
        label = _SURROGATE.sub("\ufffd", span.label.strip() or span.label)
        if not (0 <= start < end <= len(text) and first < stop and agrees(text, span)):
            first = max(0, min(first, len(tokens.words) - 1))
            yield _AlignedSpan(first, first + 1, label, Irregularity.BROKEN)
            continue
        # What lies between tokens, such as a zero-width space, is trimmed too.
        start, end = max(start, tokens.starts[first]), min(end, tokens.ends[stop - 1])
        file.count(Irregularity.TRIMMED, document.place, (start, end) != span[:2])
        gaps = tuple(gap for gap in span.gaps if text[slice(*gap)].strip())
        if (start, end, label, gaps) in seen:
            file.count(Irregularity.REPEATED, document.place)
            continue
        seen.add((start, end, label, gaps))
        limit, fault = tokens.cuts[bisect.bisect(tokens.cuts, first)], None
        if gaps:
            fault = Irregularity.DISCONTINUOUS
        elif stop > limit:
            fault = Irregularity.CROSSING
        elif (start, end) != (tokens.starts[first], tokens.ends[stop - 1]):
            fault = Irregularity.INSIDE
        yield _AlignedSpan(first, min(stop, limit), label, fault)


def _trimmed(text: str, start: int, end: int) -> tuple[int, int]:
    if start < 0:
        return start, end
    covered = text[start:end]
    return start + len(covered) - len(covered.lstrip()), end - len(covered) + len(covered.rstrip())
