"""Opening a data file: which format it is in, and what each of its columns is for."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import PurePath

from crfopt.data import names
from crfopt.data.column_files import read_columns
from crfopt.data.grid import Grid
from crfopt.data.json_lines import find_keys, read_json_lines
from crfopt.data.layout import find_layout
from crfopt.data.options import ReadOptions
from crfopt.data.sheets import columns_named, read_sheet
from crfopt.data.text import Source, name_of, read_chunks
from crfopt.errors import error_at

_SAMPLE_BYTES = 1 << 17
_SAMPLE_LINES = 1000
_JSON = re.compile(r'\s*(\[\s*)?\{\s*"[^"\n]*"\s*:')


@dataclass(frozen=True)
class DataFile:
    source: str
    grids: Iterator[Grid]
    width: int
    names: tuple[str, ...]  # of the columns, if it has any
    inputs: tuple[int, ...]  # the columns that are inputs unless chosen as the label
    label: int | None  # the label's column unless told; None if there is no safe guess
    conllu: bool = False

    def find_column(self, wanted: int | str) -> int:
        if isinstance(wanted, int):
            if -self.width <= wanted < self.width:
                return wanted % self.width
            choices = f"the columns are numbered 0 to {self.width - 1}"
        else:
            for spell in (str, str.lower):
                if spell(wanted) in (spelled := list(map(spell, self.names))):
                    return spelled.index(spell(wanted))
            choices = f"the columns are {self.listing()}"
            if not self.names:
                choices = "the file has no header row, so give a number, counting from 0"
        raise error_at(self.source, None, f"there is no label column {wanted!r}; {choices}")

    def listing(self) -> str:
        return ", ".join(map(repr, self.names))


def open_data(path: Source, options: ReadOptions, block_bytes: int) -> DataFile:
    source = name_of(path)
    suffix = PurePath(source.lower().removesuffix(".gz")).suffix
    lines, chunks = _peek(read_chunks(path, options.encoding, block_bytes))
    json_like = suffix in (".jsonl", ".ndjson") or _JSON.match("\n".join(lines))
    if options.format == "jsonl" or (options.format is None and json_like):
        if options.header or options.comments:
            raise error_at(source, None, "--header and --comments do not apply to JSON Lines")
        keys = find_keys(lines, source)
        width = len(keys)
        named = width <= 2 or names.plain(keys[-1]) in names.LABEL
        grids = read_json_lines(chunks, keys, source)
        return DataFile(
            source, grids, width, keys, tuple(range(width)), width - 1 if named else None
        )

    layout = find_layout(lines, source, suffix, options)
    slow = layout.sheet or columns_named(layout, names.SENTENCE)
    grids = read_sheet(chunks, layout) if slow else read_columns(chunks, layout)
    if layout.conllu:  # every other column is annotation, and would give the answer away
        form, upos = names.CONLLU.index("FORM"), names.CONLLU.index("UPOS")
        return DataFile(source, grids, layout.width, names.CONLLU, (form,), upos, conllu=True)
    plain = list(map(names.plain, layout.header)) or ["?"] * layout.width
    inputs = tuple(i for i, name in enumerate(plain) if name not in names.SENTENCE + names.COUNTER)
    label: int | None = inputs[-1] if inputs else None
    if label is not None:  # a header may show that the label is not last, as in "word tag remarks"
        elsewhere = plain[label] not in names.KNOWN and not set(plain).isdisjoint(names.LABEL)
        label = None if elsewhere or plain[label] in names.TOKEN else label
    return DataFile(source, grids, layout.width, layout.header, inputs, label)


def _peek(chunks: Iterator[bytes]) -> tuple[list[str], Iterator[bytes]]:
    """The first lines, which are the same for any size of chunk, and all the chunks again."""
    head: list[bytes] = []
    size = 0
    for chunk in chunks:
        head.append(chunk)
        size += len(chunk)
        if size > _SAMPLE_BYTES:
            break
    text = b"".join(head)
    end = text.find(b"\n", _SAMPLE_BYTES) + 1 or len(text)
    lines = text[:end].decode().split("\n")[:-1]
    filled = (number for number, line in enumerate(lines) if line.strip() and line[0] != "#")
    count = next(itertools.islice(filled, _SAMPLE_LINES, None), None)
    return lines[:count], itertools.chain(head, chunks)
