"""brat's standoff files: NAME.ann beside NAME.txt, alone, in a folder or in a zip archive."""

import os
import re

from crfopt.errors import error_at
from crfopt.io.archives import Source, with_suffix
from crfopt.io.decoding import name_of, read_text, read_verbatim
from crfopt.io.file import DataFile, InputFile
from crfopt.io.formats.annotations.file import AnnotationFile, Document, Irregularity, Span
from crfopt.io.formats.annotations.labelling import data_file
from crfopt.io.options import ReadOptions

_SPAN = re.compile(r"T[^\t]*\t(\S+) (\d{1,15} \d{1,15}(?:;\d{1,15} \d{1,15})*) *(?:\t(.*))?")
_OTHER = re.compile(r"[REAMN#*]\S*\t|\s*$")  # relations, events, attributes, notes


def recognises(infile: InputFile) -> bool:
    return infile.source.endswith(".ann") or bool(with_suffix(infile.members, ".ann"))


def open_file(infile: InputFile, options: ReadOptions) -> DataFile:
    file = AnnotationFile(infile.source)
    texts = {_stem(path): path for path in with_suffix(infile.members, ".txt")}
    for path in with_suffix(infile.members, ".ann") or [infile.source]:
        beside = texts.pop(_stem(path), f"{_stem(path)}.txt")
        if isinstance(beside, str) and not os.path.exists(beside):
            message = "there is no such file; put each text beside its .ann file"
            raise error_at(beside, None, message)
        text = read_verbatim(beside, options.encoding)  # offsets count CR LF and a byte-order mark
        file.documents.append(Document(name_of(path), text, _spans(path, options.encoding)))
    for path in texts.values():
        file.count(Irregularity.REJECTED, name_of(path))
    return data_file(file, options)


def _stem(path: Source) -> str:
    return os.path.splitext(path)[0]


def _spans(path: Source, encoding: str | None) -> list[Span]:
    spans = []
    for number, line in enumerate(read_text(path, encoding).split("\n"), 1):
        if match := _SPAN.fullmatch(line):
            fragments = sorted(tuple(map(int, each.split())) for each in match[2].split(";"))
            starts, ends = zip(*fragments, strict=True)
            gaps = tuple(zip(ends, starts[1:], strict=False))
            spans.append(Span(starts[0], ends[-1], match[1], "", match[3] or None, gaps))
        elif not _OTHER.match(line):
            example = r"T1<tab>PER 3 6<tab>Ann"
            raise error_at(
                name_of(path), number, f"found {line!r:.60}; brat writes a span as {example}"
            )
    return spans
