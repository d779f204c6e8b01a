"""Records of texts in JSON: one a line, or all in an array."""

import itertools
import json
from collections.abc import Iterator
from typing import Any, NamedTuple

from crfopt.errors import CrfoptError, error_at

_EXAMPLE = '{"text": "Hi Ann", "spans": [{"start": 3, "end": 6, "label": "PER"}]}'


class Record(NamedTuple):
    place: str
    fields: dict[str, Any]


def read_records(chunks: Iterator[bytes], source: str) -> Iterator[list[Record]]:
    """The records in each chunk of whole lines. JSON that is spread over lines is read at once."""
    number, is_first = 0, True
    for chunk in chunks:
        records: list[Record] = []
        for line in chunk.decode().split("\n")[:-1]:
            number += 1
            if not line.strip():
                continue
            try:
                records += _records(_parse(line, source, number), source, f"{source}:{number}")
            except CrfoptError:
                if not is_first:
                    yield records  # what came before the fault is not lost
                    raise
                whole = b"".join(itertools.chain([chunk], chunks)).decode()
                yield _records(_parse(whole, source, 1), source, source)
                return
            is_first = False
        yield records


def text_of(fields: dict[str, Any]) -> str | None:
    """Label Studio keeps it in "data", under any name; an older doccano called it "data"."""
    text = fields.get("text", fields.get("data"))
    if isinstance(text, dict):
        strings = (value for value in text.values() if isinstance(value, str))
        text = text.get("text", max(strings, key=len, default=None))
    return text if isinstance(text, str) else None


def as_fields(value: Any) -> dict[str, Any] | None:
    """An object, or spaCy's pair of a text and an object."""
    match value:
        case [str(text), dict(fields)]:
            return {"text": text, **fields}
    return value if isinstance(value, dict) else None


def _records(value: Any, source: str, place: str) -> list[Record]:
    match value:
        case {"classes": list(), "annotations": list(pairs)}:  # the NER Annotator for spaCy
            value = [pair for pair in pairs if pair is not None]
    if (fields := as_fields(value)) is not None:
        return [Record(place, fields)]
    records = []
    for number, item in enumerate(value if isinstance(value, list) else [None], 1):
        own = f"{source}, record {number}" if isinstance(value, list) else place
        if (fields := {"text": item} if isinstance(item, str) else as_fields(item)) is None:
            raise error_at(own, None, f"expected an object, like {_EXAMPLE}")
        records.append(Record(own, fields))
    return records


def _parse(text: str, source: str, line: int) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        fault = f"this is not JSON ({error.msg} at column {error.colno})"
        message = f"{fault}; write an array of objects, or one a line, like {_EXAMPLE}"
        raise error_at(source, line + error.lineno - 1, message) from None
    except (RecursionError, ValueError):
        raise error_at(
            source, line, "the JSON is nested too deeply, or a number too long"
        ) from None
