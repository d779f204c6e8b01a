"""brat's standoff files: NAME.ann beside NAME.txt, alone or in a folder and its subfolders."""

import re
from pathlib import Path

from crfopt.errors import error_at
from crfopt.io.decoding import read_text
from crfopt.io.file import DataFile, InputFile
from crfopt.io.formats.annotations.file import AnnotationFile, Document, Irregularity, Span
from crfopt.io.formats.annotations.labelling import data_file
from crfopt.io.options import ReadOptions

_SPAN = re.compile(r"T[^\t]*\t(\S+) (\d{1,15} \d{1,15}(?:;\d{1,15} \d{1,15})*) *(?:\t(.*))?")
_OTHER = re.compile(r"[REAMN#*]\S*\t|\s*$")  # relations, events, attributes, notes


def recognises(infile: InputFile) -> bool:
    return infile.source.endswith(".ann") or Path(infile.source).is_dir()


def open_file(infile: InputFile, options: ReadOptions) -> DataFile:
    file, given = AnnotationFile(infile.source), Path(infile.source)
    paths = _listed(given, ".ann") if given.is_dir() else [given]
    if not paths:
        found = "this is a folder, but it has none of brat's .ann files"
        raise error_at(infile.source, None, f"{found}; name the data files themselves")
    for path in _listed(given, ".txt") if given.is_dir() else ():
        file.count(Irregularity.REJECTED, str(path), not path.with_suffix(".ann").exists())
    for path in paths:
        text = _exact_text(path.with_suffix(".txt"), options.encoding)
        file.documents.append(Document(str(path), text, _spans(path, options.encoding)))
    return data_file(file, options)


def _listed(folder: Path, suffix: str) -> list[Path]:
    """Hidden ones are other programs': macOS puts ._a.ann beside a.ann."""
    paths = sorted(folder.rglob(f"*{suffix}"))
    return [path for path in paths if not any(p[0] == "." for p in path.relative_to(folder).parts)]


def _exact_text(path: Path, encoding: str | None) -> str:
    """Offsets count the line ends as they are, and a byte-order mark too."""
    if not path.exists():
        raise error_at(path, None, "there is no such file; put each text beside its .ann file")
    normalised = read_text(path, encoding)  # which reports whatever is wrong with the file
    try:
        return path.read_bytes().decode(encoding or "utf-8")
    except UnicodeError:  # it is in the encoding of its byte-order mark
        return normalised


def _spans(path: Path, encoding: str | None) -> list[Span]:
    spans = []
    for number, line in enumerate(read_text(path, encoding).split("\n"), 1):
        if match := _SPAN.fullmatch(line):
            fragments = sorted(tuple(map(int, each.split())) for each in match[2].split(";"))
            starts, ends = zip(*fragments, strict=True)
            gaps = tuple(zip(ends, starts[1:], strict=False))
            spans.append(Span(starts[0], ends[-1], match[1], "", match[3] or None, gaps))
        elif not _OTHER.match(line):
            example = r"T1<tab>PER 3 6<tab>Ann"
            raise error_at(path, number, f"found {line!r:.60}; brat writes a span as {example}")
    return spans
