"""Opening a data file in the format that it is in."""

import importlib
import itertools
import os
from collections.abc import Iterable, Iterator
from pathlib import PurePath
from types import ModuleType

from crfopt.errors import error_at
from crfopt.io import archives
from crfopt.io.decoding import BLANKS, Source, is_live, lines_of, name_of, read_chunks
from crfopt.io.file import DataFile, InputFile
from crfopt.io.formats import FORMATS, token_lines
from crfopt.io.formats._dialect import MARKERS
from crfopt.io.formats._unsupported import refuse_unsupported
from crfopt.io.formats.annotations import docbin, inline_xml, webanno
from crfopt.io.options import ReadOptions

_SAMPLE_BYTES = 1 << 17
_SAMPLE_LINES = 1000


def open_data(path: Source, options: ReadOptions, block_bytes: int) -> DataFile:
    members = archives.members_of(path)
    if members and len(members) == 1 and isinstance(members[0], archives.ZipMember):
        (path,), members = members, None
    if members is None and docbin.is_docbin(path):
        members = [path]
    if members is not None:
        return _open_members(InputFile(name_of(path), "", [], iter(()), members), options)
    source = name_of(path)
    suffix = _suffix_of(source)
    live = options.tagging and is_live(path)
    chunks = read_chunks(path, options.encoding, block_bytes, live=live)
    taken: list[bytes] = []
    size = 0
    for chunk in chunks:
        taken.append(chunk)
        size += len(chunk)
        if size > _SAMPLE_BYTES:
            break
        if live and _has_a_sentence(InputFile(source, suffix, _sample(taken), iter(())), options):
            break  # the next may not come until this one is answered
    infile = InputFile(source, suffix, _sample(taken), itertools.chain(taken, chunks))
    found = _format_of(infile, options)
    if options.format in (None, "xml"):
        refuse_unsupported(infile, is_recognised=found is not token_lines)
    return found.open_file(infile, options)


def grouped(paths: Iterable[Source], options: ReadOptions) -> Iterator[Source]:
    """With WebAnno's files together: each is one document, and they need one choice of layer."""
    paths = list(paths)
    if len(paths) == 1 or options.format not in (None, "webanno"):
        yield from paths
        return
    for are_documents, run in itertools.groupby(paths, webanno.is_document):
        members = tuple(run)
        yield from [archives.FileGroup(members)] if are_documents and members[1:] else members


def holds_data(path: Source) -> bool:
    """Whether it can be nothing but labelled data, and has no lines of its own to judge by."""
    members = archives.members_of(path)
    is_one_text = members and len(members) == 1 and isinstance(members[0], archives.ZipMember)
    return docbin.is_docbin(path) if members is None else not is_one_text


def shows_its_format(source: str, start: bytes) -> bool:
    """Whether a file that begins so has any format but a token a line, which is the fallback."""
    infile = InputFile(source, _suffix_of(source), _sample([start]), iter(()))
    found = _format_of(infile, ReadOptions())
    # Running text may have markup, as a dump of Wikipedia has.
    return infile.suffix == ".xml" if found is inline_xml else found is not token_lines


def _open_members(infile: InputFile, options: ReadOptions) -> DataFile:
    found, told = _format_of(infile, ReadOptions()), _format_of(infile, options)
    if found is token_lines:
        refuse_unsupported(infile, is_recognised=False)
        what = "folder" if os.path.isdir(infile.source) else "zip archive"
        wanted = "no .ann files of brat, TSV files of WebAnno or .spacy files"
        message = f"the {what} holds {archives.listing(infile.members)}, but {wanted}"
        raise error_at(infile.source, None, f"{message}; name the data files themselves")
    if found is docbin and options.format == "spacy":
        told = docbin
    if told is token_lines or not told.recognises(infile):
        raise error_at(infile.source, None, f"it is not {options.format}; leave out --format")
    return told.open_file(infile, options)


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
