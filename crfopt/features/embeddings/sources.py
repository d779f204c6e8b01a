"""The sentences that vectors are learnt from: those of plain text, or of any data file."""

import itertools
import logging
import os
from collections import Counter
from collections.abc import Iterable, Iterator

from crfopt.columns.profile import TableProfile
from crfopt.errors import error_at
from crfopt.io.decoding import Source, name_of, read_chunks
from crfopt.io.json_records import Record, first_record, read_records
from crfopt.io.opening import shows_its_format
from crfopt.io.options import ReadOptions
from crfopt.io.reader import read_blocks
from crfopt.tokenize.tokenizer import DEFAULT, Tokenizer

logger = logging.getLogger("crfopt.features")

_LINES_TO_JUDGE = 2000
_SUFFIXES = (".csv", ".tsv", ".conll", ".conllu", ".json", ".jsonl")


def sentences_in(path: Source, encoding: str | None) -> Iterator[list[list[str]]]:
    """A block at a time."""
    source = name_of(path)
    if os.path.isdir(path):
        return _words_of_data(path, encoding)
    chunks = read_chunks(path, encoding)
    first = next(chunks, b"")
    chunks = itertools.chain([first], chunks)
    texts: Iterator[str] = map(bytes.decode, chunks)
    if isinstance((first_record(first.decode()) or {}).get("text"), str):
        texts = map(_joined_texts, read_records(chunks, source))
    elif _is_data(source, first):
        if not os.path.isfile(path):  # it has to be read again
            raise error_at(
                source, None, "this is labelled data; name its file instead of piping it"
            )
        return _words_of_data(path, encoding)
    return (Tokenizer(DEFAULT)(text).sentences() for text in texts)


def _words_of_data(path: Source, encoding: str | None) -> Iterator[list[list[str]]]:
    logger.info("%s holds labelled data; taking its words", name_of(path))
    column = None
    for block in read_blocks(path, ReadOptions(encoding=encoding)):
        if column is None:
            column = TableProfile(block.table).informative[0]
        yield block.table.columns[column].by_sentence(block.table.starts)


def _joined_texts(records: Iterable[Record]) -> str:
    texts = []
    for place, fields in records:
        if not isinstance(text := fields.get("text"), str):
            raise error_at(place, None, 'this is no JSON object with a "text"; mend the line')
        texts.append(text)
    return "\n\n".join(texts).encode(errors="replace").decode()  # JSON allows lone surrogates


def _is_data(source: str, start: bytes) -> bool:
    is_named_so = source.lower().removesuffix(".gz").endswith(_SUFFIXES)
    return is_named_so or shows_its_format(source, start) or _has_a_token_a_line(start)


def _has_a_token_a_line(start: bytes) -> bool:
    """Whether sentences are runs of lines with equally many columns, the last of few values."""
    lines = [line.split() for line in start.split(b"\n", _LINES_TO_JUDGE)[:-1] if line[:2] != b"# "]
    rows = list(filter(None, lines))
    if not 0 < len(lines) - len(rows) < len(rows) / 2:
        return False
    ((width, count),) = Counter(map(len, rows)).most_common(1)
    return width > 1 and count > 0.9 * len(rows) and len({row[-1] for row in rows}) < count / 4
