"""The one reader of JSON records: one a line, or all in an array."""

import json
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from crfopt.errors import CrfoptError, error_at
from crfopt.io.decoding import numbered_lines

# It matches what comes before the first record, which is an object or spaCy's pair.
JSON_START = re.compile(r'\s*(?:\[\s*)?(?=\{\s*"[^"\n]*"\s*:|\[\s*"(?:[^"\\\n]|\\.)*+"\s*,\s*\{)')
_EXAMPLE = '{"text": "Hi Ann", "spans": [{"start": 3, "end": 6, "label": "PER"}]}'
_JSON_MIN_KEYS = ("id", "annotator", "annotation_id", "created_at", "updated_at", "lead_time")

Fields = dict[str, Any]


class Record(NamedTuple):
    place: str
    fields: Fields


def read_records(
    chunks: Iterator[bytes], source: str, example: str = _EXAMPLE, **decoding: Any
) -> Iterator[list[Record]]:
    """The records in each chunk of whole lines. JSON that is spread over lines is read at once.

    Messages show `example`, and `decoding` goes to `json.JSONDecoder`.
    """
    decode, is_first = json.JSONDecoder(**decoding).decode, True

    def parsed(text: str, line: int, place: str) -> list[Record]:
        try:
            value = decode(text)
        except json.JSONDecodeError as error:
            fault = f"this is not JSON ({error.msg} at column {error.colno})"
            message = f"{fault}; write an array of objects, or one a line, like {example}"
            raise error_at(source, line + error.lineno - 1, message) from None
        except (RecursionError, ValueError):
            message = "the JSON is nested too deeply, or a number too long"
            raise error_at(source, line, message) from None
        return _records(value, source, place, example)

    for lines in numbered_lines(chunks):
        records: list[Record] = []
        for number, line in lines:
            try:
                records += parsed(line, number, f"{source}:{number}") if line.strip() else ()
            except CrfoptError:
                if not is_first:
                    yield records  # what came before the fault is not lost
                    raise
                whole = "\n".join([line, *(each for _, each in lines), b"".join(chunks).decode()])
                yield parsed(whole, number, source)
                return
            is_first = is_first and not line.strip()
        yield records


def first_record(text: str) -> Fields | None:
    """None if the text does not begin with a whole one."""
    try:
        start = JSON_START.match(text)
        return _as_fields(json.JSONDecoder().raw_decode(text, start.end())[0]) if start else None
    except (ValueError, RecursionError):
        return None


def flat_lists(fields: Fields) -> dict[str, list[Any]]:
    """Those that could be columns, with an item for each token."""
    lists = ((key, value) for key, value in fields.items() if isinstance(value, list))
    return {key: items for key, items in lists if {list, dict}.isdisjoint(map(type, items))}


def text_of(fields: Fields) -> str | None:
    """Label Studio keeps it in "data", under any name; an older doccano called it "data"."""
    text = fields.get("text", fields.get("data"))
    if text is None and "annotator" in fields:  # JSON-MIN
        text = task_data(fields)
    if isinstance(text, dict):
        strings = (value for value in text.values() if isinstance(value, str))
        text = text.get("text", max(strings, key=len, default=None))
    return text if isinstance(text, str) else None


def is_json_min(fields: Fields) -> bool:
    """Label Studio's short form: a task's data, one of its annotations, and who made that."""
    return "annotator" in fields and ("annotation_id" in fields or has_json_min_spans(fields))


def has_json_min_spans(fields: Fields) -> bool:
    firsts = (value[0] for value in fields.values() if isinstance(value, list) and value)
    return any(isinstance(each, dict) and {"start", "labels"} <= each.keys() for each in firsts)


def task_data(fields: Fields) -> Fields:
    """Of a record of JSON-MIN, the fields that may be the text."""
    strings = ((key, value) for key, value in fields.items() if isinstance(value, str))
    return {key: value for key, value in strings if key not in _JSON_MIN_KEYS}


def _as_fields(value: Any) -> Fields | None:
    """An object, or spaCy's pair of a text and an object."""
    match value:
        case [str(text), dict(fields)]:
            return {"text": text, **fields}
    return value if isinstance(value, dict) else None


def _records(value: Any, source: str, place: str, example: str) -> list[Record]:
    match value:
        case {"classes": list(), "annotations": list(pairs)}:  # the NER Annotator for spaCy
            value = [pair for pair in pairs if pair is not None]
    if (fields := _as_fields(value)) is not None:
        return [Record(place, fields)]
    records = []
    for number, item in enumerate(value if isinstance(value, list) else [None], 1):
        own = f"{source}, record {number}" if isinstance(value, list) else place
        if (fields := {"text": item} if isinstance(item, str) else _as_fields(item)) is None:
            raise error_at(own, None, f"expected an object, like {example}")
        records.append(Record(own, fields))
    return records
