"""WebAnno TSV 3, which INCEpTION writes too.

Its offsets are UTF-16 units of a document that it holds only in part, so each token is instead
looked for in its sentence's text, and the sentences become the lines of one document.
"""

import os
import re
from collections.abc import Iterator
from pathlib import PurePath
from typing import NamedTuple

from crfopt.errors import CrfoptError, error_at
from crfopt.io.archives import Source, ZipMember
from crfopt.io.decoding import joined, name_of, open_bytes, read_chunks
from crfopt.io.file import DataFile, InputFile
from crfopt.io.formats.annotations.file import AnnotationFile, Document, Irregularity, Span
from crfopt.io.formats.annotations.labelling import data_file
from crfopt.io.options import ReadOptions

_FORMAT = "#FORMAT=WebAnno TSV 3"
_ROW = re.compile(r"\d+-\d+(\.\d+)?\t(\d{1,15})-(\d{1,15})\t([^\t]*)\t?(.*)")
_VALUE = re.compile(r"((?:\\.|[^\\|\[])+)(?:\[(\d+)\])?")  # one of a cell's: PER[1]|LOC
_ESCAPE = re.compile(r"""\\(u[0-9a-fA-F]{4}|[][\\|_;*"'tnrfb\x01-\x1f]|-(?=>))""")
_CONTROLS = {"t": "\t", "n": "\n", "r": "\r", "f": "\f", "b": "\b"}
_OF_EVERY_WORD = re.compile(r"\.api\.(lexmorph|segmentation)\.")  # parts of speech, lemmas
_BUILT_IN = ("Chunk", "Lemma", "MorphologicalFeatures", "NamedEntity", "POS", "Stem")
_MAIN_FEATURES = ("value", "PosValue")
_CURATED, _AS_IMPORTED = "CURATION_USER", "INITIAL_CAS"  # in the place of an annotator's name


class _Feature(NamedTuple):
    """A column of annotations."""

    layer: str  # "" if it holds no labels
    unnamed: str = ""  # the label of a span that has no value here, if it is to be read


class _Row(NamedTuple):
    start: int
    end: int
    cells: list[str]


def recognises(infile: InputFile) -> bool:
    return "".join(infile.first_lines[:1]).startswith(_FORMAT) or any(_members(infile))


def open_file(infile: InputFile, options: ReadOptions) -> DataFile:
    file = AnnotationFile(infile.source, declares_layers=True)
    if not recognises(infile):
        raise error_at(infile.source, 1, f"expected {_FORMAT}; export as WebAnno TSV v3")
    if not infile.members:
        file.documents += _documents(infile.chunks, infile.source, file)
        return data_file(file, options)
    versions: dict[str, dict[int, list[Document]]] = {}  # by text and by standing
    for path in _members(infile):
        for each in _documents(read_chunks(path, options.encoding), name_of(path), file):
            versions.setdefault(each.text, {}).setdefault(_standing(path), []).append(each)
    are_any_opened = any(map(max, versions.values()))
    for own in versions.values():
        if max(own) or not are_any_opened:
            file.documents.append(file.fullest(own[max(own)]))
        else:
            file.count(Irregularity.REJECTED, own[0][0].place)
    return data_file(file, options)


def is_document(path: Source) -> bool:
    """Whether it is in this format. A pipe is not looked at, since it could not be read again."""
    if not (isinstance(path, ZipMember) or os.path.isfile(path)):
        return False
    try:
        with open_bytes(path) as stream:
            return _FORMAT.encode() in stream.read(8 * len(_FORMAT)).replace(b"\0", b"")
    except CrfoptError:
        return False


def _members(infile: InputFile) -> Iterator[Source]:
    return filter(is_document, infile.members)


def _standing(path: Source) -> int:
    """In a project's export: 2 for the curator's version, and 0 for the document as imported."""
    name = PurePath(path)
    if name.stem == _CURATED:
        return 2
    return int(name.stem != _AS_IMPORTED and name.parent.name != "source")


def _documents(chunks: Iterator[bytes], source: str, file: AnnotationFile) -> list[Document]:
    """Several, if `cat` has joined them."""
    parts: list[list[tuple[int, str]]] = []
    for number, line in enumerate(joined(chunks, source).decode().split("\n"), 1):
        if line.startswith(_FORMAT) or not parts:
            parts.append([])
        parts[-1].append((number, line))
    places = [source] if len(parts) == 1 else [f"{source}:{part[0][0]}" for part in parts]
    return [_document(part, source, place, file) for part, place in zip(parts, places, strict=True)]


def _document(
    lines: list[tuple[int, str]], source: str, place: str, file: AnnotationFile
) -> Document:
    declared = (line[6:] for _, line in lines if line.startswith("#T_SP="))
    features = [feature for layer in declared for feature in _features(layer, file)]
    text, rows = _text_and_rows(lines, len(features), source)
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
    if layer in _BUILT_IN and ".custom." in kind:
        layer = file.aliases.setdefault(layer, f"custom.{layer}")
    slots = {at + n for at, name in enumerate(names) if name.startswith("ROLE_") for n in (0, 1)}
    main = next((name for name in _MAIN_FEATURES if name in names), None)
    has_main = main is not None or len(names) - len(slots) == 1
    for at, name in enumerate(names):
        is_main = name == main or (has_main and main is None)
        if is_main and at not in slots:
            file.aliases[f"{layer}.{name}"] = layer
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
            offset = int(row[2])
            spellings = (_unescaped(row[4]), row[4])  # some versions do not escape a token
            places = [
                (at, len(word.encode("utf-16-le")) != 2 * (int(row[3]) - offset), word)
                for word in spellings
                if (at := sentence.find(word, end)) >= 0
            ]
            if not places:
                found = f"the token {spellings[0]!r:.40} is not next in its #Text= line"
                raise error_at(source, number, f"{found}; export the file again")
            start, _, word = min(places)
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
