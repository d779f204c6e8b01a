"""A sentence a line, with each word joined to its tags: `Ann/NNP`, `Ann|NNP|B-PER`, `Ann_NNP`."""

import re
from collections.abc import Iterable, Iterator

from crfopt.errors import error_at
from crfopt.io.decoding import numbered_lines
from crfopt.io.file import DataFile, InputFile
from crfopt.io.formats._dialect import MARKERS
from crfopt.io.options import ReadOptions
from crfopt.io.raw_table import MetadataLine, RawTable, Sentence
from crfopt.tables.table import MAX_COLUMNS

_SEPARATORS = "|/_"
_WORD = re.compile(r"[^ \t]+")
_COMMENT = re.compile(r"#+([ \t]|$)")
_SURE = 0.9  # of the words


def recognises(infile: InputFile) -> bool:
    lines = _sample(infile)
    return sum(map(len, lines)) >= 2 * len(lines) and _find_separator(lines) is not None


def open_file(infile: InputFile, options: ReadOptions) -> DataFile:
    if options.header:
        raise error_at(infile.source, None, "--header does not apply to lines of tagged words")
    lines = _sample(infile)
    found = _find_separator(lines) if lines else ("/", 1)
    if found is None:
        raise error_at(
            infile.source, None, "found no tagged words; write them as Ann/NNP or Ann|NNP"
        )
    sep, tags = found
    raw_tables = _raw_tables(infile.chunks, sep, tags, infile.source)
    return DataFile(infile.source, raw_tables, tags + 1, (), tuple(range(tags + 1)), tags)


def _sample(infile: InputFile) -> list[list[str]]:
    return [
        words
        for line in infile.first_lines
        if (words := _WORD.findall(line)) and not _is_comment(line)
    ]


def _is_comment(line: str) -> bool:
    return line.startswith(MARKERS) or _COMMENT.match(line) is not None


def _find_separator(lines: list[list[str]]) -> tuple[str, int] | None:
    """What joins the words to their tags, and how many tags a word has."""
    words = [word for line in lines for word in line]
    for sep in _SEPARATORS if words else ():
        counts = sorted(word[1:-1].count(sep) for word in words)
        tags = counts[int(len(counts) * (1 - _SURE))]  # a word may hold it too: 1/2/CD
        if sep == "_" and tags:  # as it also stands in features and in labels such as B_NP
            in_capitals = sum(word.rpartition(sep)[2].isupper() for word in words)
            tags = int(3 * in_capitals > 2 * len(words))
        if 0 < tags < MAX_COLUMNS:
            return sep, tags
    return None


def _raw_tables(chunks: Iterable[bytes], sep: str, tags: int, source: str) -> Iterator[RawTable]:
    for lines in numbered_lines(chunks):
        sentences: list[Sentence] = []
        metadata, tokens = [], 0
        for number, line in lines:
            if _is_comment(line):
                metadata.append(MetadataLine(tokens, line))
            elif rows := [word.rsplit(sep, tags) for word in _WORD.findall(line)]:
                if bad := next((row for row in rows if len(row) <= tags or "" in row), None):
                    form = sep.join(["word", *["tag"] * tags])
                    message = f"{sep.join(bad)[:60]!r} is not {form}, as the other words are"
                    raise error_at(source, number, f"{message}; add what it lacks")
                sentences.append(list(zip(*rows, strict=True)))
                tokens += len(rows)
        yield RawTable.of(sentences, tags + 1, metadata)
