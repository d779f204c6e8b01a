"""From an annotation file's offsets to code points.

Tools count an emoji as one or two, and CR LF as two or one, and their versions differ. So each way
is tried: the spans' quoted text decides, or else the edges of words, or else the tool's custom.
"""

import bisect
import itertools
import re
from collections.abc import Sequence

from crfopt.errors import error_at
from crfopt.io.formats.annotations.file import AnnotationFile, Document, Irregularity, Span
from crfopt.tokenize.tokenizer import DEFAULT, Tokenizer

_UNEVEN = re.compile("[\U00010000-\U0010ffff]|\r\n")
_SAMPLE = 500  # documents
_FEW_SPANS = 5  # fewer could fit by chance
_FITTING_SHARE = 0.9
_SHIFTS = {  # what to add to each start and end
    (0, 1): "include their last character",
    (-1, -1): "count from 1",
    (-1, 0): "count from 1 and include their last character",
}


def in_code_points(file: AnnotationFile) -> list[Document]:
    _fix_off_by_one(file)
    countings = list(itertools.product((False, True), (file.in_utf16, not file.in_utf16)))
    readings = {
        at: [_recounted(document, *counting) for counting in countings]
        for at, document in enumerate(file.documents)
        if document.spans and _UNEVEN.search(document.text)
    }
    fits = [sum(map(_fit, each)) for each in zip(*readings.values(), strict=True)]
    documents = list(file.documents)
    for at, own in readings.items():
        ranks = [(_quoted(reading), fit) for reading, fit in zip(own, fits, strict=True)]
        documents[at] = own[ranks.index(max(ranks))]
        file.count(Irregularity.RECOUNTED, own[0].place, documents[at] != own[0])
    return documents


def agrees(text: str, span: Span) -> bool:
    r"""Whether a span covers its quote, spaces aside. Label Studio quotes a line feed as \n."""

    def bare(words: str) -> str:
        return "".join(words.replace(r"\n", "").split())

    edges = [span.start, *(edge for gap in span.gaps for edge in gap), span.end]
    covered = "".join(text[start:end] for start, end in zip(edges[::2], edges[1::2], strict=True))
    return span.quote is None or bare(covered) == bare(span.quote)


def sample_with_spans(documents: Sequence[Document]) -> list[Document]:
    marked = [document for document in documents if document.spans]
    return marked[:: len(marked) // _SAMPLE + 1]


def _fix_off_by_one(file: AnnotationFile) -> None:
    """Shift all spans if that puts them on the edges of words, where most of them are not."""
    unquoted, cased, among_tokens = [], 0, 0
    for _, text, spans in sample_with_spans(file.documents):
        tokens, uneven = Tokenizer(DEFAULT)(text), _UNEVEN.search(text)
        starts, ends = set(tokens.starts), set(tokens.ends)
        for span in spans:
            if span.quote is None and not (uneven and uneven.start() <= span.end):
                unquoted.append((span, starts, ends))
                around = text[max(0, span.start - 1) : span.end + 1]
                cased += around.lower() != around.upper()
                among_tokens += span.end <= len(tokens.words)

    def share(early: int, late: int) -> float:
        fits = (m.start + early in starts and m.end + late in ends for m, starts, ends in unquoted)
        return sum(fits) / len(unquoted)

    # In a script without case, such as Korean, a name is often a word but for its last character.
    if len(unquoted) < _FEW_SPANS or 2 * cased < len(unquoted) or share(0, 0) > 0.5:
        return
    early, late = shift = max(_SHIFTS, key=lambda each: share(*each))
    if share(*shift) >= _FITTING_SHARE:
        for _, _, spans in file.documents:
            spans[:] = [m._replace(start=m.start + early, end=m.end + late) for m in spans]
        file.warnings.append(f"the offsets fit the words only if they {_SHIFTS[shift]}: read so")
    elif among_tokens == len(unquoted) and len({span.start for span, *_ in unquoted}) > 2:
        found = "the spans do not fit the words, and seem to count tokens"
        remedy = "give offsets in characters, or lists of tokens and of their labels"
        raise error_at(file.source, None, f"{found}; {remedy}")


def _recounted(document: Document, short_line_ends: bool, utf16: bool) -> Document:
    theirs, shifts = [], [0]  # from their offset theirs[i] on, ours is greater by shifts[i + 1]
    for match in _UNEVEN.finditer(document.text):
        step = short_line_ends if match[0] == "\r\n" else -utf16
        shifts.append(shifts[-1] + step)
        theirs.append(match.end() - shifts[-1])

    def ours(offset: int) -> int:
        return offset + shifts[bisect.bisect(theirs, offset)]

    def moved(span: Span) -> Span:
        gaps = tuple((ours(start), ours(end)) for start, end in span.gaps)
        return span._replace(start=ours(span.start), end=ours(span.end), gaps=gaps)

    return document._replace(spans=list(map(moved, document.spans)))


def _quoted(document: Document) -> int:
    return sum(agrees(document.text, span) for span in document.spans)


def _fit(document: Document) -> int:
    tokens = Tokenizer(DEFAULT)(document.text)
    starts, ends = set(tokens.starts), set(tokens.ends)
    return sum((span.start in starts) + (span.end in ends) for span in document.spans)
