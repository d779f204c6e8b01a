"""Inline XML, as parserator and AnyStyle write it: an element for each text, and in it one a span.

    <dataset><sequence><PER>Ann Lee</PER> left <LOC>Porto</LOC>.</sequence></dataset>

No entity is expanded but XML's own five, and no other file is ever opened.
"""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NoReturn
from xml.parsers import expat

from crfopt.errors import error_at
from crfopt.io.decoding import joined
from crfopt.io.file import DataFile, InputFile
from crfopt.io.formats.annotations.file import AnnotationFile, Document, Span
from crfopt.io.formats.annotations.labelling import data_file
from crfopt.io.options import ReadOptions

MAX_DEPTH = 100

_DECLARATION = re.compile(r"<\?xml\s+version")
_MARKUP = re.compile(r"<(?:!--|!DOCTYPE\s|[^\W\d][\w.:-]*(?:>\s*[<\n]|>[^\t\n]*> *\n|\s+[\w:]+=))")
_ELEMENT = re.compile(r"<([^\W\d][\w.:-]*)(?: [^<>\n]*)?>[^<>\t]+</\1>")
_BLANKS = re.compile(r"[ \t\n]+")
_TYPE_ATTRIBUTES = ("type", "TYPE", "label")  # as in MUC's <ENAMEX TYPE="PERSON">
_OFFSET_ATTRIBUTES = {"start", "begin", "offset", "charOffset", "StartNode", "spans"}
_ONE_WORD_SHARE = 0.95
_EXAMPLE = "<texts><text>Hi <PER>Ann</PER></text></texts>"


@dataclass(slots=True)
class _Element:
    name: str
    label: str
    line: int
    content: list["str | _Element"] = field(default_factory=list)

    @property
    def children(self) -> list["_Element"]:
        return [each for each in self.content if isinstance(each, _Element)]

    @property
    def has_text(self) -> bool:
        """Of its own."""
        return any(isinstance(each, str) and each.strip() for each in self.content)

    @property
    def has_only_text(self) -> bool:
        return self.has_text and not any(child.content for child in self.children)

    def walk(self, stop: str = "") -> Iterator["_Element"]:
        """Itself and those within it, but none within an element named `stop`."""
        yield self
        for child in self.children if self.name != stop else ():
            yield from child.walk(stop)


def recognises(infile: InputFile) -> bool:
    """A token a line may begin with a tag too, such as <s>, but has no text between two."""
    start = "\n".join([*infile.first_lines, ""]).lstrip()
    if _DECLARATION.match(start):
        return True
    is_markup = _MARKUP.match(start) or (infile.suffix == ".xml" and start.startswith("<"))
    found = _ELEMENT.finditer(start) if is_markup else ()
    return any("\n" not in each[0] or infile.suffix == ".xml" for each in found)


def open_file(infile: InputFile, options: ReadOptions) -> DataFile:
    file = AnnotationFile(infile.source)
    root = _parsed(joined(infile.chunks, file.source), file.source)
    texts = _texts(root, file)
    file.documents = [_document(each, file.source) for each in texts]
    if _has_an_element_a_word(texts, file.documents):
        spans = sum(len(each.spans) for each in file.documents)
        file.documents = list(map(_with_neighbours_joined, file.documents))
        if spans > sum(len(each.spans) for each in file.documents):
            file.warnings.append("each word has its own element, so a run of one name is one span")
    return data_file(file, options)


def _parsed(content: bytes, source: str) -> _Element:
    parser = expat.ParserCreate("utf-8")  # as it is by now, whatever it declares
    parser.buffer_text = parser.specified_attributes = True
    stack, body = [_Element("", "", 0)], content.lstrip()
    skipped = content.count(b"\n", 0, len(content) - len(body))

    def refuse(message: str) -> NoReturn:
        raise error_at(source, skipped + parser.CurrentLineNumber, message)

    def start(name: str, attributes: dict[str, str]) -> None:
        if len(stack) > MAX_DEPTH:
            refuse(f"elements are nested deeper than the limit of {MAX_DEPTH}; write {_EXAMPLE}")
        if any(attributes[key][:1].isdecimal() for key in _OFFSET_ATTRIBUTES & attributes.keys()):
            found = f"<{name:.40}> marks a span by offsets, and such standoff XML is not read"
            refuse(f"{found}; convert it to brat's files, or to inline XML like {_EXAMPLE}")
        label = next(filter(None, map(attributes.get, _TYPE_ATTRIBUTES)), name)
        element = _Element(name, label, skipped + parser.CurrentLineNumber)
        stack[-1].content.append(element)
        stack.append(element)

    def entity(name: str, *_: object) -> None:
        refuse(f"the entity {name!r:.40} is not expanded; write its text in its place")

    parser.StartElementHandler = start
    parser.EndElementHandler = lambda name: stack.pop()
    parser.CharacterDataHandler = lambda text: stack[-1].content.append(text)
    parser.EntityDeclHandler = parser.SkippedEntityHandler = entity
    try:
        parser.Parse(body, True)
    except expat.ExpatError as error:
        found = f"this is not XML ({expat.ErrorString(error.code)} at column {error.offset + 1})"
        remedy = "put all texts in one element, close each tag, and write & as &amp; and < as &lt;"
        raise error_at(source, skipped + error.lineno, f"{found}; {remedy}") from None
    return stack[0].children[0]


def _texts(root: _Element, file: AnnotationFile) -> list[_Element]:
    """The elements of that name which has the most spans directly within it."""
    spans: Counter[str] = Counter()
    for element in root.walk():
        spans[element.name] += sum(each.has_only_text for each in element.children)
    ((name, count),) = spans.most_common(1)
    holders = [each for each in root.walk() if each.name == name]
    inner = Counter(child.name for each in holders for child in each.children)
    if count and not any(each.has_text for each in holders):
        ((commonest, times),) = inner.most_common(1)
        if spans[commonest] and 2 * times > inner.total():  # texts, most of which have no spans
            name = commonest
        elif len({child.label for each in holders for child in each.children}) == 1:
            count = 0
    if not count:
        raise error_at(file.source, None, f"found no spans marked in texts; write {_EXAMPLE}")
    outermost = list(root.walk(stop=name))
    texts = [each for each in outermost if each.name == name]
    if any(each.has_text for each in outermost if each.name != name):
        file.warnings.append(
            f"each <{name:.40}> is read as a text, and what is in none is left out"
        )
    return texts


def _document(element: _Element, source: str) -> Document:
    """Each run of white space is one space, since it may only indent the file."""
    pieces: list[str] = []
    spans: list[Span] = []
    size, is_after_space = 0, True

    def add(outer: _Element) -> None:
        nonlocal size, is_after_space
        for each in outer.content or [" "]:  # an empty element, such as <br/>, parts two words
            if isinstance(each, str):
                piece = _BLANKS.sub(" ", each).removeprefix(" " * is_after_space)
                pieces.append(piece)
                size, is_after_space = size + len(piece), piece.endswith(" ") or not piece
                continue
            start, first = size, len(pieces)
            add(each)
            covered = "".join(pieces[first:])
            if words := covered.strip():
                start += len(covered) - len(covered.lstrip())
                spans.append(Span(start, start + len(words), each.label, "", words))

    add(element)
    spans.sort(key=lambda span: span.start)
    return Document(f"{source}:{element.line}", "".join(pieces).rstrip(" "), spans)


def _has_an_element_a_word(texts: list[_Element], documents: list[Document]) -> bool:
    """As in parserator's files, which have no text outside those."""
    words = [" " not in (span.quote or "") for each in documents for span in each.spans]
    is_covered = sum(each.has_text for each in texts) <= (1 - _ONE_WORD_SHARE) * len(texts)
    return is_covered and sum(words) >= _ONE_WORD_SHARE * len(words)


def _with_neighbours_joined(document: Document) -> Document:
    text, spans = document.text, document.spans[:1]
    for span in document.spans[1:]:
        last = spans[-1]
        if span.label == last.label and not text[last.end : span.start].strip():
            end = max(last.end, span.end)
            spans[-1] = last._replace(end=end, quote=text[last.start : end])
        else:
            spans.append(span)
    return document._replace(spans=spans)
