"""PubTator: for each article a title, an abstract, and a line for each mention.

    7|t|Aspirin and asthma
    7|a|We studied...
    7<tab>12<tab>18<tab>asthma<tab>Disease<tab>D001249

Offsets count through the passages, with one character between each and the next.
"""

import bisect
import itertools
import re

from crfopt.errors import error_at
from crfopt.io.decoding import joined
from crfopt.io.file import DataFile, InputFile
from crfopt.io.formats.annotations.file import AnnotationFile, Document, Span
from crfopt.io.formats.annotations.labelling import data_file
from crfopt.io.options import ReadOptions

_PASSAGE = re.compile(r"([\w.:-]+)\|([a-z_]+)\|(.*)", re.DOTALL)
_MENTION = re.compile(r"([^\t]+)\t+(\d{1,15})\t+(\d{1,15})\t+([^\t]*)\t+([^\t]*[^\t ])(?:[ \t].*)?")
_RELATION = re.compile(r"[^\t|]+\t[^\W\d][^\t]*\t[^\t]+\t.")
_EXAMPLE = "7|t|Title, 7|a|Abstract or 7<tab>0<tab>5<tab>Title<tab>TYPE"


def recognises(infile: InputFile) -> bool:
    """A title, and then another line of the same article."""
    lines = [*itertools.islice(filter(_is_content, infile.first_lines), 2), ""]
    title = _PASSAGE.fullmatch(lines[0])
    if title is None or title[2] != "t":
        return False
    return (
        not lines[1]
        or lines[1].startswith((f"{title[1]}|a|", f"{title[1]}\t"))
        or "|t|" in lines[1]
    )


def open_file(infile: InputFile, options: ReadOptions) -> DataFile:
    source = infile.source
    articles: list[tuple[str, list[str], list[Span]]] = []  # a place, passages and mentions
    latest: dict[str, int] = {}  # by identifier
    for number, line in enumerate(joined(infile.chunks, source).decode().split("\n"), 1):
        if passage := _PASSAGE.fullmatch(line):
            if passage[2] == "t" or passage[1] not in latest:
                latest[passage[1]] = len(articles)
                articles.append((f"{source}:{number}", [], []))
            articles[latest[passage[1]]][1].append(passage[3])
        elif mention := _MENTION.fullmatch(line):
            if mention[1] not in latest:
                found = f"the article {mention[1]!r:.40} has no title before this mention"
                raise error_at(source, number, f"{found}; put its |t| line first")
            span = Span(int(mention[2]), int(mention[3]), mention[5], "", mention[4] or None)
            articles[latest[mention[1]]][2].append(span)
        elif _is_content(line) and not _RELATION.match(line):
            raise error_at(source, number, f"found {line!r:.60}; PubTator's lines are {_EXAMPLE}")
    file = AnnotationFile(source, list(itertools.starmap(_document, articles)))
    return data_file(file, options)


def _is_content(line: str) -> bool:
    return bool(line.strip()) and not line.startswith("#")


def _document(place: str, passages: list[str], spans: list[Span]) -> Document:
    """A blank line parts the passages, since a title may have no full stop to end it."""
    starts = list(itertools.accumulate(len(passage) + 1 for passage in passages[:-1]))

    def moved(offset: int) -> int:
        return offset + bisect.bisect(starts, offset)

    spans = [span._replace(start=moved(span.start), end=moved(span.end - 1) + 1) for span in spans]
    return Document(place, "\n\n".join(passages), spans)
