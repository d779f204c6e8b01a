"""From an export's offsets to code points.

Tools count an emoji as one or two, and CR LF as two or one, and their versions differ. So each way
is tried: the spans' quoted text decides, or else the edges of words, or else the tool's custom.
"""

import bisect
import re
from collections.abc import Sequence
from typing import NamedTuple

from crfopt.errors import error_at
from crfopt.io.formats.annotations.annotated import Annotated, Document, Irregularities, Mark
from crfopt.tokenize.tokenizer import DEFAULT, Tokenizer

_UNEVEN = re.compile("[\U00010000-\U0010ffff]|\r\n")
_SAMPLE = 500  # documents
_FEW_SPANS = 5  # fewer could fit by chance
_FITTING_SHARE = 0.9
_SLIPS = {  # what to add to each start and end
    (0, 1): "include their last character",
    (-1, -1): "count from 1",
    (-1, 0): "count from 1 and include their last character",
}


class _Counting(NamedTuple):
    utf16: bool
    short_line_ends: bool


def in_code_points(export: Annotated) -> list[Document]:
    _mend_slip(export)
    countings = [
        _Counting(utf16, short)
        for short in (False, True)
        for utf16 in (export.in_utf16, not export.in_utf16)
    ]
    readings = {
        at: [_recounted(document, counting) for counting in countings]
        for at, document in enumerate(export.documents)
        if document.marks and _UNEVEN.search(document.text)
    }
    fits = [sum(map(_fit, each)) for each in zip(*readings.values(), strict=True)]
    documents = list(export.documents)
    for at, own in readings.items():
        ranks = [(_quoted(reading), fit) for reading, fit in zip(own, fits, strict=True)]
        documents[at] = own[ranks.index(max(ranks))]
        export.count(Irregularities.RECOUNTED, own[0].place, documents[at] != own[0])
    return documents


def agrees(text: str, mark: Mark) -> bool:
    r"""Whether a span covers its quote, spaces aside. Label Studio quotes a line feed as \n."""

    def bare(words: str) -> str:
        return "".join(words.replace(r"\n", "").split())

    edges = [mark.start, *(edge for gap in mark.gaps for edge in gap), mark.end]
    covered = "".join(text[start:end] for start, end in zip(edges[::2], edges[1::2], strict=True))
    return mark.quote is None or bare(covered) == bare(mark.quote)


def sample_of_marked(documents: Sequence[Document]) -> list[Document]:
    marked = [document for document in documents if document.marks]
    return marked[:: len(marked) // _SAMPLE + 1]


def _mend_slip(export: Annotated) -> None:
    """Shift all spans if that puts them on the edges of words, where most of them are not."""
    spans, cased, among_tokens = [], 0, 0
    for _, text, marks in sample_of_marked(export.documents):
        tokens, uneven = Tokenizer(DEFAULT)(text), _UNEVEN.search(text)
        starts, ends = set(tokens.starts), set(tokens.ends)
        for mark in marks:
            if mark.quote is None and not (uneven and uneven.start() <= mark.end):
                spans.append((mark, starts, ends))
                around = text[max(0, mark.start - 1) : mark.end + 1]
                cased += around.lower() != around.upper()
                among_tokens += mark.end <= len(tokens.words)

    def share(early: int, late: int) -> float:
        fits = (m.start + early in starts and m.end + late in ends for m, starts, ends in spans)
        return sum(fits) / len(spans)

    # In a script without case, such as Korean, a name is often a word but for its last character.
    if len(spans) < _FEW_SPANS or 2 * cased < len(spans) or share(0, 0) > 0.5:
        return
    early, late = slip = max(_SLIPS, key=lambda each: share(*each))
    if share(*slip) >= _FITTING_SHARE:
        for _, _, marks in export.documents:
            marks[:] = [m._replace(start=m.start + early, end=m.end + late) for m in marks]
        export.remarks.append(f"the offsets fit the words only if they {_SLIPS[slip]}: read so")
    elif among_tokens == len(spans) and len({mark.start for mark, *_ in spans}) > 2:
        found = "the spans do not fit the words, and seem to count tokens"
        remedy = "give offsets in characters, or lists of tokens and of their labels"
        raise error_at(export.source, None, f"{found}; {remedy}")


def _recounted(document: Document, counting: _Counting) -> Document:
    theirs, shifts = [], [0]  # from their offset theirs[i] on, ours is greater by shifts[i + 1]
    for match in _UNEVEN.finditer(document.text):
        step = counting.short_line_ends if match[0] == "\r\n" else -counting.utf16
        shifts.append(shifts[-1] + step)
        theirs.append(match.end() - shifts[-1])

    def ours(offset: int) -> int:
        return offset + shifts[bisect.bisect(theirs, offset)]

    def moved(mark: Mark) -> Mark:
        gaps = tuple((ours(start), ours(end)) for start, end in mark.gaps)
        return mark._replace(start=ours(mark.start), end=ours(mark.end), gaps=gaps)

    return document._replace(marks=list(map(moved, document.marks)))


def _quoted(document: Document) -> int:
    return sum(agrees(document.text, mark) for mark in document.marks)


def _fit(document: Document) -> int:
    tokens = Tokenizer(DEFAULT)(document.text)
    starts, ends = set(tokens.starts), set(tokens.ends)
    return sum((mark.start in starts) + (mark.end in ends) for mark in document.marks)
