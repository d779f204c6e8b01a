"""Opening a data file in the format that it is in."""

import importlib
import itertools
import os
import re
from pathlib import PurePath
from types import ModuleType

from crfopt.errors import error_at
from crfopt.io.decoding import BLANKS, Source, is_live, lines_of, name_of, read_chunks
from crfopt.io.file import DataFile, InputFile
from crfopt.io.formats import FORMATS, token_lines
from crfopt.io.formats._dialect import MARKERS
from crfopt.io.options import ReadOptions

_SAMPLE_BYTES = 1 << 17
_SAMPLE_LINES = 1000


def open_data(path: Source, options: ReadOptions, block_bytes: int) -> DataFile:
    source = name_of(path)
    suffix = _suffix_of(source)
    live = options.tagging and is_live(path)
    chunks = read_chunks(path, options.encoding, block_bytes, live=live)
    taken: list[bytes] = []
    size = 0
    for chunk in () if os.path.isdir(path) else chunks:
        taken.append(chunk)
        size += len(chunk)
        if size > _SAMPLE_BYTES:
            break
        if live and _has_a_sentence(InputFile(source, suffix, _sample(taken), iter(())), options):
            break  # the next may not come until this one is answered
    infile = InputFile(source, suffix, _sample(taken), itertools.chain(taken, chunks))
    if options.format is None and _is_label_studio_sheet(infile):
        found = "this is Label Studio's CSV or TSV file, which is not read"
        raise error_at(source, None, f"{found}; export the project as JSON")
    return _format_of(infile, options).open_file(infile, options)


def shows_its_format(source: str, start: bytes) -> bool:
    """Whether a file that begins so has any format but a token a line, which is the fallback."""
    infile = InputFile(source, _suffix_of(source), _sample([start]), iter(()))
    return _format_of(infile, ReadOptions()) is not token_lines


def _is_label_studio_sheet(infile: InputFile) -> bool:
    headings = set(re.split('[,\t"]', "".join(infile.first_lines[:1])))
    is_json = "".join(infile.first_lines[:1]).lstrip().startswith(("[", "{"))
    has_spans = any('""start""' in line for line in infile.first_lines)
    return "annotation_id" in headings and has_spans and not is_json


def _suffix_of(source: str) -> str:
    return PurePath(source.lower().removesuffix(".gz")).suffix


def _format_of(infile: InputFile, options: ReadOptions) -> ModuleType:
    names = [FORMATS[options.format]] if options.format else reversed(FORMATS.values())
    modules = (importlib.import_module(f"crfopt.io.formats.{name}") for name in names)
    return next(module for module in modules if options.format or module.recognises(infile))


def _has_a_sentence(infile: InputFile, options: ReadOptions) -> bool:
    lines = (line for line in infile.first_lines if not line.startswith(("#", *MARKERS)))
    filled = list(itertools.dropwhile(lambda line: not line.strip(), lines))
    if any(not line.strip(BLANKS) for line in filled):
        return True
    return bool(filled) and _format_of(infile, options) is not token_lines


def _sample(chunks: list[bytes]) -> list[str]:
    """The first lines, which are the same for any size of chunk."""
    text = b"".join(chunks)
    end = text.find(b"\n", _SAMPLE_BYTES) + 1 or len(text)
    lines = lines_of(text[:end])
    filled = (number for number, line in enumerate(lines) if line.strip() and line[0] != "#")
    count = next(itertools.islice(filled, _SAMPLE_LINES, None), None)
    return lines[:count]
