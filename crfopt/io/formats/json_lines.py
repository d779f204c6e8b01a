"""JSON: an object a sentence, holding a list of tokens and lists of the same length.

There is one object a line, or all are in an array.
"""

import json
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from crfopt.columns import names
from crfopt.errors import error_at
from crfopt.io.file import DataFile, Head
from crfopt.io.formats._lists import grid_of, rank
from crfopt.io.options import ReadOptions

_EXAMPLE = '{"tokens": ["Hi", "Ann"], "tags": ["O", "B-PER"]}'
_JSON = re.compile(r'\s*(\[\s*)?\{\s*"[^"\n]*"\s*:')

Record = tuple[str, dict[str, Any]]  # with its place, for messages


def recognises(head: Head) -> bool:
    return head.suffix in (".jsonl", ".ndjson") or _JSON.match("\n".join(head.lines)) is not None


def open_file(head: Head, options: ReadOptions) -> DataFile:
    if options.header or options.comments:
        raise error_at(head.source, None, "--header and --comments do not apply to JSON Lines")
    if "".join(head.lines).lstrip().startswith("["):
        records = _array(b"".join(head.chunks).decode(), head.source)
        keys = _find_keys(records)
        batches: Iterable[Iterable[Record]] = [records]
    else:
        keys = _find_keys(_records(head.lines, 1, head.source))
        batches = _batches(head.chunks, head.source)
    width = len(keys)
    named = width <= 2 or names.plain(keys[-1]) in names.LABEL
    grids = (grid_of([_lists(*each, keys) for each in batch], width) for batch in batches)
    label = width - 1 if named else None
    return DataFile(head.source, grids, width, keys, tuple(range(width)), label)


def _batches(chunks: Iterable[bytes], source: str) -> Iterator[Iterable[Record]]:
    number = 1
    for chunk in chunks:
        lines = chunk.decode().split("\n")[:-1]
        yield _records(lines, number, source)
        number += len(lines)


def _records(lines: Sequence[str], first: int, source: str) -> Iterator[Record]:
    for number, line in enumerate(lines, first):
        if line.strip():
            yield _record(f"{source}:{number}", _parse(line, source, number))


def _array(text: str, source: str) -> list[Record]:
    items = enumerate(_parse(text, source, 1), 1)
    return [_record(f"{source}, record {number}", item) for number, item in items]


def _record(place: str, value: Any) -> Record:
    if not isinstance(value, dict):
        raise error_at(place, None, f"expected an object for each sentence, like {_EXAMPLE}")
    return place, value


def _find_keys(records: Iterable[Record]) -> tuple[str, ...]:
    """The keys that serve as columns, in an order that does not depend on the file's.

    The tokens come first, then other lists by name, the likeliest label, and any predictions.
    """
    keys: list[str] = []
    for place, record in records:
        lists = {
            key: value
            for key, value in record.items()
            if isinstance(value, list) and not any(isinstance(item, list | dict) for item in value)
        }
        tokens = [key for name in names.TOKEN for key in lists if names.plain(key) == name]
        if not tokens:
            raise error_at(place, None, f"found no list of tokens; write lines like {_EXAMPLE}")
        first = tokens[0]
        size = len(lists.pop(first))
        # A label of the wrong length is kept, to be reported and not passed over.
        others = [key for key, value in lists.items() if len(value) == size or rank(key)]
        keys = [first, *sorted(others, key=lambda key: (rank(key), key))]
        if size:
            break
    return tuple(keys)


def _lists(place: str, record: dict[str, Any], keys: Sequence[str]) -> list[list[str]]:
    lists = [_cells(record, key, place) for key in keys]
    for key, cells in zip(keys, lists, strict=True):
        if len(cells) != len(lists[0]):
            counts = f"{len(lists[0])} in {keys[0]!r} but {len(cells)} in {key!r}"
            raise error_at(place, None, f"found {counts}; give one for each token")
    return lists


def _parse(text: str, source: str, number: int) -> Any:
    try:
        return json.loads(text, parse_int=str, parse_float=str)
    except json.JSONDecodeError as error:
        fault = f"this is not a whole JSON object ({error.msg} at column {error.colno})"
        message = f"{fault}; write one a line, or all in an array, like {_EXAMPLE}"
        raise error_at(source, number + error.lineno - 1, message) from None
    except RecursionError:
        raise error_at(source, number, "the JSON is nested too deeply") from None


def _cells(record: dict[str, Any], key: str, place: str) -> list[str]:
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
