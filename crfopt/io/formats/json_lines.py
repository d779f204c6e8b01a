"""JSON: an object a sentence, holding a list of tokens and lists of the same length.

There is one object a line, or all are in an array.
"""

import itertools
import json
from collections.abc import Iterable, Sequence

from crfopt.columns import names
from crfopt.errors import error_at
from crfopt.io.file import DataFile, InputFile, label_rank
from crfopt.io.json_records import JSON_START, Fields, Record, flat_lists, read_records
from crfopt.io.options import ReadOptions
from crfopt.io.raw_table import RawTable

_EXAMPLE = '{"tokens": ["Hi", "Ann"], "tags": ["O", "B-PER"]}'


def recognises(infile: InputFile) -> bool:
    return infile.suffix in (".jsonl", ".ndjson") or bool(
        JSON_START.match("\n".join(infile.first_lines))
    )


def open_file(infile: InputFile, options: ReadOptions) -> DataFile:
    if options.header or options.comments:
        raise error_at(infile.source, None, "--header and --comments do not apply to JSON Lines")
    batches = read_records(infile.chunks, infile.source, _EXAMPLE, parse_int=str, parse_float=str)
    first: list[Record] = []
    for batch in batches:  # until a sentence is not empty
        first += batch
        if any(any(flat_lists(record.fields).values()) for record in batch):
            break
    keys, batches = _find_keys(first), itertools.chain([first], batches)
    width = len(keys)
    named = width <= 2 or names.plain(keys[-1]) in names.LABEL
    raw_tables = (RawTable.of([_lists(*each, keys) for each in batch], width) for batch in batches)
    label = width - 1 if named else None
    return DataFile(infile.source, raw_tables, width, keys, tuple(range(width)), label)


def _find_keys(records: Iterable[Record]) -> tuple[str, ...]:
    """The keys that serve as columns, in an order that does not depend on the file's.

    The tokens come first, then other lists by name, the likeliest label, and any predictions.
    """
    keys: list[str] = []
    for place, record in records:
        lists = flat_lists(record)
        tokens = [key for name in names.TOKEN for key in lists if names.plain(key) == name]
        if not tokens:
            raise error_at(place, None, f"found no list of tokens; write lines like {_EXAMPLE}")
        first = tokens[0]
        size = len(lists.pop(first))
        # A label of the wrong length is kept, to be reported and not passed over.
        others = [key for key, value in lists.items() if len(value) == size or label_rank(key)]
        keys = [first, *sorted(others, key=lambda key: (label_rank(key), key))]
        if size:
            break
    return tuple(keys)


def _lists(place: str, record: Fields, keys: Sequence[str]) -> list[list[str]]:
    lists = [_cells(record, key, place) for key in keys]
    for key, cells in zip(keys, lists, strict=True):
        if len(cells) != len(lists[0]):
            counts = f"{len(lists[0])} in {keys[0]!r} but {len(cells)} in {key!r}"
            raise error_at(place, None, f"found {counts}; give one for each token")
    return lists


def _cells(record: Fields, key: str, place: str) -> list[str]:
    cells = record.get(key)
    if not isinstance(cells, list):
        raise error_at(place, None, f"found no list {key!r}, which the first sentence has")
    if cells and all(type(cell) is bool for cell in cells):  # such as whether a space follows
        return list(map(json.dumps, cells))
    try:
        "".join(cells).encode()
    except TypeError:
        raise error_at(place, None, f"{key!r} may hold only strings and numbers") from None
    except UnicodeEncodeError:
        raise error_at(place, None, f"{key!r} holds half of a surrogate pair") from None
    return cells
