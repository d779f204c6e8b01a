"""spaCy's binary files, which a DocBin writes. spaCy reads them, so it has to be installed."""

import os
import zlib
from typing import Any

from crfopt.errors import error_at
from crfopt.io.archives import EXPANSION, Source, starts_with
from crfopt.io.decoding import name_of, open_bytes
from crfopt.io.file import DataFile, InputFile
from crfopt.io.formats.annotations.file import AnnotationFile, Document, Irregularity, Span
from crfopt.io.formats.annotations.labelling import data_file
from crfopt.io.options import ReadOptions
from crfopt.memory import require_memory

_ZLIB_MAGIC = b"x\x9c"
_BLOCK_BYTES = 1 << 20
_MISSING = 0  # a token's `ent_iob`, if nobody has said whether it is in an entity


def is_docbin(path: Source) -> bool:
    return os.fspath(path).lower().removesuffix(".gz").endswith(".spacy") or starts_with(
        path, _ZLIB_MAGIC
    )


def recognises(infile: InputFile) -> bool:
    return any(map(is_docbin, infile.members))


def open_file(infile: InputFile, options: ReadOptions) -> DataFile:
    if not infile.members:
        raise error_at(infile.source, None, "this is text, not a DocBin; leave out --format")
    file, unknown = AnnotationFile(infile.source), 0
    for path in filter(is_docbin, infile.members):
        for number, doc in enumerate(_docs(path), 1):
            place = f"{name_of(path)}, document {number}"
            spans = [
                Span(span.start_char, span.end_char, span.label_ or layer, layer)
                for layer, group in (("ents", doc.ents), *doc.spans.items())
                for span in group
            ]
            if not (doc.spans or doc.has_annotation("ENT_IOB")):
                file.count(Irregularity.REJECTED, place)
                continue
            if not doc.spans:
                unknown += int((doc.to_array("ENT_IOB") == _MISSING).sum())
            file.documents.append(Document(place, doc.text, spans))
    if not file.documents:
        remedy = "to learn tags of words, write them a token a line"
        raise error_at(file.source, None, f"found no document with entities or spans; {remedy}")
    if unknown:
        file.warnings.append(f"{unknown:,} tokens of unknown entity count as outside any")
    return data_file(file, options)


def _docs(path: Source) -> list[Any]:
    source = name_of(path)
    try:
        from spacy.tokens import DocBin
        from spacy.vocab import Vocab
    except ImportError:
        message = "reading a .spacy file needs spaCy; pip install 'crfopt[spacy]'"
        raise error_at(source, None, message) from None
    packed = _packed(path)
    try:
        return list(DocBin().from_bytes(packed).get_docs(Vocab()))
    except Exception as error:  # spaCy names none
        message = f"spaCy cannot read it ({error!s:.200}); write it again, with DocBin.to_disk"
        raise error_at(source, None, message) from None


def _packed(path: Source) -> bytes:
    """The file's bytes, once it is known that they unpack to what memory can hold."""
    source, parts, size = name_of(path), [], 0
    unpacker = zlib.decompressobj()
    with open_bytes(path) as stream:
        while block := stream.read(_BLOCK_BYTES):
            parts.append(block)
            while block and not unpacker.eof:
                try:
                    size += len(unpacker.decompress(block, _BLOCK_BYTES))
                except zlib.error:
                    message = "it is damaged, or no DocBin; write it again, with DocBin.to_disk"
                    raise error_at(source, None, message) from None
                require_memory(EXPANSION // 4 * size, f"{source}: reading it", "split the file")
                block = unpacker.unconsumed_tail
    return b"".join(parts)
