"""Files that are read for their words alone, and may hold running text or tokens in columns."""

import itertools
import os
import statistics
from collections import Counter
from collections.abc import Iterable, Iterator

from crfopt.errors import error_at
from crfopt.io.decoding import Source, name_of, read_chunks
from crfopt.io.json_records import Record, first_record, read_records
from crfopt.io.opening import holds_data, shows_its_format
from crfopt.io.options import ReadOptions
from crfopt.io.text_tables import TextTable, text_table

_LINES_TO_JUDGE = 2000
_WORD_BYTES = 12  # the usual line is longer where it is a sentence of a script without spaces
_SUFFIXES = (".csv", ".tsv", ".conll", ".conllu", ".json", ".jsonl")


def running_text(path: Source, encoding: str | None) -> Iterator[str] | None:
    """Blocks of whole lines, or of the texts of JSON or CSV records. None if it is a data file."""
    if holds_data(path):
        return None
    source, chunks = name_of(path), read_chunks(path, encoding)
    first = next(chunks, b"")
    chunks = itertools.chain([first], chunks)
    if isinstance((first_record(first.decode()) or {}).get("text"), str):
        return map(_joined_texts, read_records(chunks, source))
    if table := _table_of_texts(source, first):
        return ("\n\n".join(row["text"] for row in rows) for rows in table.records(chunks))
    if not _is_data(source, first):
        return map(bytes.decode, chunks)
    if not os.path.isfile(path):  # it has to be read again
        raise error_at(source, None, "this is a data file, not text; name it instead of piping it")
    return None


def _joined_texts(records: Iterable[Record]) -> str:
    texts = []
    for place, fields in records:
        if not isinstance(text := fields.get("text"), str):
            raise error_at(place, None, 'this is no JSON object with a "text"; mend the line')
        texts.append(text)
    return "\n\n".join(texts).encode(errors="replace").decode()  # JSON allows lone surrogates


def _table_of_texts(source: str, start: bytes) -> TextTable | None:
    """A CSV or TSV file whose rows hold texts, rather than tokens or lists of them."""
    if start.count(b" ") <= 2 * start.count(b"\n"):
        return None
    table = text_table(source, start, ReadOptions(), ())
    cells = [row["text"] for row in next(table.records([start]), [])] if table else []
    texts = [cell for cell in cells if cell.count(" ") > 2 and not cell.startswith("[")]
    return table if 2 * len(texts) > len(cells) else None


def _is_data(source: str, start: bytes) -> bool:
    is_named_so = source.lower().removesuffix(".gz").endswith(_SUFFIXES)
    return is_named_so or shows_its_format(source, start) or _has_a_token_a_line(start)


def _has_a_token_a_line(start: bytes) -> bool:
    """Whether sentences are runs of lines, each a word or else columns, the last of few values."""
    lines = [line.split() for line in start.split(b"\n", _LINES_TO_JUDGE)[:-1] if line[:2] != b"# "]
    rows = list(filter(None, lines))
    if not 0 < len(lines) - len(rows) < len(rows) / 2:
        return False
    ((width, count),) = Counter(map(len, rows)).most_common(1)
    if width == 1:
        return count == len(rows) and statistics.median(len(row[0]) for row in rows) <= _WORD_BYTES
    return count > 0.9 * len(rows) and len({row[-1] for row in rows}) < count / 4
