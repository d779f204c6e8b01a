"""The fast path: columns parted by spaces or tabs, CoNLL-U among them."""

import re
from collections.abc import Iterable, Iterator

import numpy as np

from crfopt.compiler.arrays import Array
from crfopt.errors import error_at
from crfopt.io.decoding import BLANKS
from crfopt.io.formats._dialect import MARKERS, Dialect, Repairer
from crfopt.io.raw_table import MetadataLine, RawTable
from crfopt.tables.scanner import Lines

MAX_SENTENCE_BYTES = 1 << 28

_TOKEN, _BLANK, _MARKER, _HEADER, _COMMENT, _RAGGED = range(6)  # kinds of line
_BOUNDARY = re.compile(rf"\n(?:[ \t]*\n|(?={'|'.join(MARKERS)}))".encode())
_SPACE = "\0"  # stands for a space in a repaired row's cell; no text holds one
_EMPTY = 2 * _SPACE  # and for an empty cell


def read_columns(chunks: Iterable[bytes], dialect: Dialect) -> Iterator[RawTable]:
    """Tables of whole sentences from chunks of whole lines."""
    number, repairer = 1, Repairer(dialect)
    pending = bytearray()
    for chunk in chunks:
        cut = _last_boundary(chunk)
        if cut is not None and (text := b"".join((pending, memoryview(chunk)[:cut]))):
            lines = Lines(text, dialect.width, dialect.delimiter == "\t")
            yield _raw_table(lines, dialect, number, repairer)
            number += len(lines.widths)
            pending.clear()
        pending += memoryview(chunk)[cut:]
        if len(pending) > MAX_SENTENCE_BYTES:
            message = f"the sentence is longer than the limit of {MAX_SENTENCE_BYTES >> 20} MiB"
            raise error_at(dialect.source, number, f"{message}; put a blank line between sentences")
    if pending:
        lines = Lines(bytes(pending), dialect.width, dialect.delimiter == "\t")
        yield _raw_table(lines, dialect, number, repairer)


def _last_boundary(chunk: bytes) -> int | None:
    """Where the chunk's last sentence begins, if it begins in the chunk."""
    at = chunk.rfind(b"\n\n") + 1
    tail = chunk[at - 1 :] if at else b"\n" + chunk
    return max((at - 1 + match.end() for match in _BOUNDARY.finditer(tail)), default=None)


def _raw_table(lines: Lines, dialect: Dialect, first_number: int, repairer: Repairer) -> RawTable:
    kinds = _classify(lines, dialect, first_number)
    if ragged := np.flatnonzero(kinds == _RAGGED).tolist():
        lines = _repaired(lines, ragged, dialect, first_number, repairer)
        kinds[ragged] = _TOKEN
    is_token = kinds == _TOKEN
    others = np.flatnonzero(~is_token)
    tokens_before = others - np.arange(len(others))
    breaks = tokens_before[kinds[others] != _COMMENT]
    rows = np.flatnonzero(is_token[lines.widths == dialect.width])
    edges = np.concatenate(([0], breaks, [len(rows)]))
    starts = edges[np.diff(edges, prepend=-1) > 0]

    metadata = []
    attached = False
    for at in np.flatnonzero(kinds[others] != _BLANK).tolist():
        line, token = int(others[at]), int(tokens_before[at])
        kind, before = kinds[line], kinds[line - 1] if line else _BLANK
        attached = kind == _COMMENT and (before == _TOKEN or (before == _COMMENT and attached))
        if kind == _HEADER:
            metadata.append(MetadataLine(token, "\t".join(dialect.header), header=True))
        else:
            metadata.append(MetadataLine(token, lines[line], bool(attached)))
        if not attached and line + 1 < len(kinds) and kinds[line + 1] == _BLANK:
            metadata.append(MetadataLine(token, ""))
    columns = [lines.column(index, rows) for index in range(dialect.width)]
    if ragged:
        columns = [column.map(_restored) for column in columns]
    return RawTable(tuple(columns), starts, metadata, blank=" ")


def _repaired(
    lines: Lines, ragged: list[int], dialect: Dialect, first_number: int, repairer: Repairer
) -> Lines:
    sound = np.arange(np.count_nonzero(lines.widths == dialect.width))
    labels = dialect.last_cells.union(lines.column(dialect.width - 1, sound).values)
    repairer.preview(map(lines.__getitem__, ragged))
    texts = lines.text.split(b"\n")
    for line in ragged:
        cells = repairer.cells(lines[line], first_number + line, labels)
        texts[line] = "\t".join(cell.replace(" ", _SPACE) or _EMPTY for cell in cells).encode()
    return Lines(b"\n".join(texts), dialect.width, dialect.delimiter == "\t")


def _restored(cell: str) -> str:
    return "" if cell == _EMPTY else cell.replace(_SPACE, " ")


def _classify(lines: Lines, dialect: Dialect, first_number: int) -> Array:
    """The kind of each line. Python looks only at those that start like something special."""
    is_row = lines.widths == dialect.width
    kinds = np.where(is_row, np.int8(_TOKEN), np.int8(_RAGGED))
    kinds[lines.widths == 0] = _BLANK
    if dialect.header:  # it comes again where files were joined
        for line in lines.starting_with(dialect.header[0].encode()).tolist():
            if tuple(dialect.split(lines[line])) == dialect.header:
                kinds[line] = _HEADER
    if dialect.conllu:  # multiword tokens (3-4) and empty nodes (3.1)
        row_lines = np.flatnonzero(is_row)
        ids = lines.column(0, np.arange(len(row_lines)))
        skipped = np.array(["-" in value or "." in value for value in ids.values], bool)
        kinds[row_lines[skipped[ids.codes]]] = _COMMENT
        for line in np.flatnonzero(kinds == _RAGGED).tolist():
            if re.match(r"\d+[-.]\d+\s", lines[line]):
                kinds[line] = _COMMENT

    hashed = lines.starting_with(b"#")
    kinds[lines.starting_with(MARKERS[0].encode())] = _MARKER
    labels = dialect.last_cells
    last_cells = (dialect.split(lines[line].strip(BLANKS))[-1] for line in hashed.tolist())
    may_be_tokens = not dialect.conllu and dialect.width > 1 and is_row[hashed].any()
    if may_be_tokens and not labels.issuperset(last_cells):
        sure = is_row.copy()
        sure[hashed] = False
        labels = labels.union(lines.column(dialect.width - 1, np.flatnonzero(sure[is_row])).values)
    inside = False
    for line in hashed.tolist():
        text = lines[line]
        before = kinds[line - 1] if line else _BLANK
        inside = before == _TOKEN or (before == _COMMENT and inside)
        if text.lstrip(BLANKS).startswith(MARKERS):
            kinds[line] = _MARKER
        elif dialect.is_comment(text, first_number + line, inside, labels):
            kinds[line] = _COMMENT
    return kinds
