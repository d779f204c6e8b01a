"""Spans checked against the text that they quote, and moved to it where that is safe."""

from collections import Counter

from crfopt.io.formats.annotations.file import AnnotationFile, Document, Irregularity, Span

_LONG = 5  # characters; a shorter quote may stand elsewhere by chance


def agrees(text: str, span: Span) -> bool:
    r"""Whether a span covers its quote, spaces aside. Label Studio quotes a line feed as \n."""

    def bare(words: str) -> str:
        return "".join(words.replace(r"\n", "").split())

    edges = [span.start, *(edge for gap in span.gaps for edge in gap), span.end]
    covered = "".join(text[start:end] for start, end in zip(edges[::2], edges[1::2], strict=True))
    return span.quote is None or bare(covered) == bare(span.quote)


def at_their_quotes(document: Document, file: AnnotationFile) -> Document:
    """A span moves by at most its own length, beyond any shift that the text bears out.

    A shift is borne out by a long quote that the text has only once, or by two different quotes.
    """
    text, spans = document.text, list(document.spans)
    astray = {at: span for at, span in enumerate(spans) if not (span.gaps or agrees(text, span))}
    shifts = {at: _shifts(text, span) for at, span in astray.items()}
    quoted = {(shift, astray[at].quote or "") for at, own in shifts.items() for shift in own}
    votes = Counter(shift for shift, _ in quoted)
    known = {0} | {
        shift
        for shift, quote in quoted
        if votes[shift] > 1 or (len(quote) >= _LONG and text.count(quote) == 1)
    }
    for at, span in astray.items():
        length = len(span.quote or "")
        misses = [(min(abs(own - each) for each in known), abs(own), own) for own in shifts[at]]
        if misses and min(misses)[0] <= length:
            start = span.start + min(misses)[-1]
            spans[at] = span._replace(start=start, end=start + length)
            file.count(Irregularity.MOVED, document.place)
    return document._replace(spans=spans)


def _shifts(text: str, span: Span) -> set[int]:
    """To the nearest places before and after it where its quote stands, but not within a word."""
    quote, start = span.quote or "", min(max(0, span.start), len(text))
    places = {text.rfind(quote, 0, start + len(quote)), text.find(quote, start)} - {-1}
    return {
        at - span.start
        for at in places
        if not (_cuts_a_word(text, at) or _cuts_a_word(text, at + len(quote)))
    }


def _cuts_a_word(text: str, at: int) -> bool:
    """In a script without case, such as Chinese or Korean, there is no telling."""
    pair = text[max(0, at - 1) : at + 1]
    is_cased = [character.lower() != character.upper() for character in pair]
    return len(pair) == 2 and (all(is_cased) or pair.isdecimal())
