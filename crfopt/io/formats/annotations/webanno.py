"""WebAnno TSV 3, which INCEpTION writes too.

Its offsets are UTF-16 units of a document that it holds only in part, so each token is instead
looked for in its sentence's text, and the sentences become the lines of one document.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

from crfopt.errors import error_at
from crfopt.io.file import DataFile, InputFile
from crfopt.io.formats.annotations.file import AnnotationFile, Document, Span
from crfopt.io.formats.annotations.labelling import data_file
from crfopt.io.options import ReadOptions

_FORMAT = "#FORMAT=WebAnno TSV 3"
_ROW = re.compile(r"\d+-\d+(\.\d+)?\t(\d{1,15})-(\d{1,15})\t([^\t]*)\t?(.*)")
_VALUE = re.compile(r"((?:\\.|[^\\|\[])+)(?:\[(\d+)\])?")  # one of a cell's: PER[1]|LOC
_ESCAPE = re.compile(r"\\(u[0-9a-fA-F]{4}|.)")
_CONTROLS = {"t": "\t", "n": "\n", "r": "\r", "f": "\f", "b": "\b"}
_OF_EVERY_WORD = re.compile(r"\.api\.(lexmorph|segmentation)\.")  # parts of speech, lemmas


class _Feature(NamedTuple):
    """A column of annotations."""

    layer: str  # "" if it holds no labels
    unnamed: str = ""  # the label of a span that has no value here, if it is to be read


class _Row(NamedTuple):
    start: int
    end: int
    cells: list[str]


def recognises(infile: InputFile) -> bool:
    return bool(infile.first_lines) and infile.first_lines[0].startswith(_FORMAT)


def open_file(infile: InputFile, options: ReadOptions) -> DataFile:
    file, lines = AnnotationFile(infile.source), b"".join(infile.chunks).decode().split("\n")
    if not recognises(infile):
        raise error_at(infile.source, 1, f"expected {_FORMAT}; export as WebAnno TSV v3")
    parts: list[list[tuple[int, str]]] = []
    for number, line in enumerate(lines, 1):  # `cat` may have joined several documents
        if line.startswith(_FORMAT):
            parts.append([])
        parts[-1].append((number, line))
    for part in parts:
        place = infile.source if len(parts) == 1 else f"{infile.source}:{part[0][0]}"
        file.documents.append(_document(part, place, file))
    return data_file(file, options)


def _document(lines: list[tuple[int, str]], place: str, file: AnnotationFile) -> Document:
    declared = (line[6:] for _, line in lines if line.startswith("#T_SP="))
    features = [feature for layer in declared for feature in _features(layer, file)]
    text, rows = _text_and_rows(lines, len(features), file.source)
    spans: dict[tuple[int, object], Span] = {}
    for row_number, (start, end, cells) in enumerate(rows):
        for column, (feature, cell) in enumerate(zip(features, cells, strict=False)):
            values = _VALUE.findall(cell) if feature.layer and cell != "_" else []
            for stacked, (value, number) in enumerate(values):
                if label := feature.unnamed if value == "*" else _unescaped(value):
                    key = column, number or (row_number, stacked)  # a number joins rows
                    span = spans.get(key) or Span(start, end, label, feature.layer)
                    spans[key] = span._replace(start=min(span.start, start), end=max(span.end, end))
    return Document(place, text, list(spans.values()))


def _features(declaration: str, file: AnnotationFile) -> Iterator[_Feature]:
    """A layer's label is its feature `value`, or its only one. Others are layers of their own."""
    kind, *names = declaration.strip().removesuffix("|").split("|")
    layer, names = kind.rpartition(".")[2], names or [""]
    slots = {at + n for at, name in enumerate(names) if name.startswith("ROLE_") for n in (0, 1)}
    has_main = "value" in names or len(names) - len(slots) == 1
    for at, name in enumerate(names):
        is_main = name == "value" or (has_main and "value" not in names)
        feature = _Feature(layer, layer) if is_main else _Feature(f"{layer}.{name}")
        if _OF_EVERY_WORD.search(kind) or (has_main and not is_main):
            file.optional.add(feature.layer)
        yield _Feature("") if at in slots else feature


def _text_and_rows(lines: list[tuple[int, str]], width: int, source: str) -> tuple[str, list[_Row]]:
    texts: list[str] = []
    rows: list[_Row] = []
    sentence, base, is_open = "", 0, False  # `base` is where the sentence starts in the document
    start = end = offset = 0  # of the latest token: in the sentence, and by the file's account
    for number, line in lines:
        if line.startswith("#Text="):
            if not is_open:
                base, sentence, end = base + len(sentence), "", 0
            texts.append(_unescaped(line[6:]) + "\n")
            sentence, is_open = sentence + texts[-1], True
        elif line.strip() and not line.startswith("#"):
            row, is_open = _ROW.fullmatch(line), False
            if row is None or len(cells := row[5].split("\t")) < width:
                expected = f"a token's number, offsets and text, and {width} annotation column(s)"
                raise error_at(source, number, f"expected {expected}, with tabs between them")
            if row[1]:  # a part of the latest token
                units = sentence[start:end].encode("utf-16-le", "surrogatepass")
                heads = (units[: 2 * max(0, int(edge) - offset)] for edge in row.group(2, 3))
                first, last = (len(each.decode("utf-16-le", "ignore")) for each in heads)
                rows.append(_Row(base + start + first, base + start + last, cells))
                continue
            word, offset = _unescaped(row[4]), int(row[2])
            if (start := sentence.find(word, end)) < 0:
                found = f"the token {word!r:.40} is not next in its #Text= line"
                raise error_at(source, number, f"{found}; export the file again")
            end = start + len(word)
            rows.append(_Row(base + start, base + end, cells))
    return "".join(texts), rows


def _unescaped(text: str) -> str:
    """Before version 3.2, text was escaped as in Java, which spells an emoji in two halves."""

    def plain(escape: re.Match[str]) -> str:
        code = escape[1]
        return chr(int(code[1:], 16)) if len(code) > 1 else _CONTROLS.get(code, code)

    if "\\" not in text:
        return text
    return _ESCAPE.sub(plain, text).encode("utf-16", "surrogatepass").decode("utf-16", "replace")
