"""From an annotation file's offsets to code points.

Tools count an emoji as one or two, CR LF as two or one, and a letter with its marks as several or
one, and their versions differ. So each way is tried: the spans' quoted text decides, or else the
edges of words, or else the tool's custom.
"""

import bisect
import itertools
import re
from collections.abc import Callable, Iterator, Sequence

from crfopt.errors import error_at
from crfopt.io.formats.annotations.file import AnnotationFile, Document, Irregularity, Span
from crfopt.io.formats.annotations.quotes import agrees
from crfopt.tokenize.tokenizer import DEFAULT, Tokenizer

# For each stretch of a text that a tool counts otherwise: its end, and by how much ours is longer.
Counting = Callable[[str], Iterator[tuple[int, int]]]

_UNEVEN = re.compile("[\U00010000-\U0010ffff]|\r\n")
_UNEVEN_OR_ACCENT = re.compile(f"{_UNEVEN.pattern}|[\u0300-\u036f]")
_CONJUNCT = r"(?<=\p{ccc=Virama}\p{M}*\u200d?)(?=\p{Lo})"  # one cluster only since Unicode 15.1
_GRAPHEME_GAIN = 0.1  # of the edges that counting clusters would move, how many more must then fit
_SAMPLE = 500  # documents
_FEW_SPANS = 5  # fewer could fit by chance
_FITTING_SHARE = 0.9
_SHIFTS = {  # what to add to each start and end
    (0, 1): "include their last character",
    (-1, -1): "count from 1",
    (-1, 0): "count from 1 and include their last character",
}


def in_code_points(file: AnnotationFile) -> list[Document]:
    if not _shift_to_quotes(file):
        _shift_to_words(file)
    ways = itertools.product((False, True), (file.in_utf16, not file.in_utf16))
    countings = list(itertools.starmap(_units, ways))
    usual = len(countings)
    if file.in_utf16:  # doccano, which has an option to count grapheme clusters
        countings += [_graphemes(conjuncts=False), _graphemes(conjuncts=True)]
    readings: dict[int, list[Document]] = {}
    fits, moved = [0.0] * len(countings), [0] * len(countings)
    for at, document in enumerate(file.documents):
        if not document.spans or (document.text.isascii() and "\r" not in document.text):
            continue
        own = [_recounted(document, counting) for counting in countings]
        if any(reading != document for reading in own):
            readings[at], tokens = own, Tokenizer(DEFAULT)(document.text)
            starts, ends = set(tokens.starts), set(tokens.ends)
            for way, reading in enumerate(own):
                for span, first in zip(reading.spans, own[0].spans, strict=True):
                    fits[way] += (span.start in starts) + (span.end in ends)
                    moved[way] += (span.start != first.start) + (span.end != first.end)
    # Where each cluster is a token, as in Thai, clusters fit whatever the offsets count.
    for way in range(usual, len(countings)):
        fits[way] -= _GRAPHEME_GAIN * moved[way]
    documents = list(file.documents)
    for at, own in readings.items():
        ranks = [(_quoted(reading), fit) for reading, fit in zip(own, fits, strict=True)]
        documents[at] = own[ranks.index(max(ranks))]
        file.count(Irregularity.RECOUNTED, own[0].place, documents[at] != own[0])
    return documents


def sample_with_spans(documents: Sequence[Document]) -> list[Document]:
    marked = [document for document in documents if document.spans]
    return marked[:: len(marked) // _SAMPLE + 1]


def _shift_to_quotes(file: AnnotationFile) -> bool:
    """Shift all spans if most then cover what they quote. Returns whether the quotes settle it."""
    fits, total = dict.fromkeys([(0, 0), *_SHIFTS], 0), 0
    for _, text, spans in sample_with_spans(file.documents):
        uneven = _UNEVEN.search(text)
        for span in spans:
            if not (uneven and uneven.start() <= span.end):
                total += 1
                for early, late in fits:
                    covered = text[max(0, span.start + early) : max(0, span.end + late)]
                    fits[early, late] += covered == (span.quote or span.value)
    shift = max(fits, key=fits.__getitem__)
    if (is_settled := 2 * fits[shift] > max(2, total)) and shift != (0, 0):
        _shift(file, shift, "the quoted text")
    return is_settled


def _shift(file: AnnotationFile, shift: tuple[int, int], evidence: str) -> None:
    early, late = shift
    for _, _, spans in file.documents:
        spans[:] = [m._replace(start=m.start + early, end=m.end + late) for m in spans]
    file.warnings.append(f"the offsets fit {evidence} only if they {_SHIFTS[shift]}: read so")


def _shift_to_words(file: AnnotationFile) -> None:
    """Shift all spans if that puts them on the edges of words, where most of them are not."""
    unquoted, cased, among_tokens = [], 0, 0
    for _, text, spans in sample_with_spans(file.documents):
        tokens, uneven = Tokenizer(DEFAULT)(text), _UNEVEN_OR_ACCENT.search(text)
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
    shift = max(_SHIFTS, key=lambda each: share(*each))
    if share(*shift) >= _FITTING_SHARE:
        _shift(file, shift, "the words")
    elif among_tokens == len(unquoted) and len({span.start for span, *_ in unquoted}) > 2:
        found = "the spans do not fit the words, and seem to count tokens"
        remedy = "give offsets in characters, or lists of tokens and of their labels"
        raise error_at(file.source, None, f"{found}; {remedy}")


def _units(short_line_ends: bool, utf16: bool) -> Counting:
    def count(text: str) -> Iterator[tuple[int, int]]:
        for match in _UNEVEN.finditer(text):
            yield match.end(), short_line_ends if match[0] == "\r\n" else -utf16

    return count


def _graphemes(conjuncts: bool) -> Counting:
    """doccano's own splitter is older than the rule that joins the consonants of a conjunct."""

    def count(text: str) -> Iterator[tuple[int, int]]:
        import regex

        clusters = regex.findall(r"\X", text)
        if len(clusters) == len(text):
            return
        for end, cluster in zip(itertools.accumulate(map(len, clusters)), clusters, strict=True):
            if len(cluster) > 1:
                parts = [cluster] if conjuncts else regex.split(_CONJUNCT, cluster)
                end -= len(cluster)
                for part in parts:
                    yield (end := end + len(part)), len(part) - 1

    return count


def _recounted(document: Document, counting: Counting) -> Document:
    theirs, shifts = [], [0]  # from their offset theirs[i] on, ours is greater by shifts[i + 1]
    for end, step in counting(document.text):
        shifts.append(shifts[-1] + step)
        theirs.append(end - shifts[-1])
    if not theirs:
        return document

    def ours(offset: int) -> int:
        return offset + shifts[bisect.bisect(theirs, offset)]

    def moved(span: Span) -> Span:
        gaps = tuple((ours(start), ours(end)) for start, end in span.gaps)
        return span._replace(start=ours(span.start), end=ours(span.end), gaps=gaps)

    return document._replace(spans=list(map(moved, document.spans)))


def _quoted(document: Document) -> int:
    return sum(agrees(document.text, span) for span in document.spans)
