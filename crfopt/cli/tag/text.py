"""What `tag --text` reads and writes: texts in lines, JSON or a table; a JSON object for each."""

import bisect
import itertools
import json
import re
from collections.abc import Callable, Collection, Iterable, Iterator
from typing import NamedTuple

from crfopt.cli.console import logger
from crfopt.cli.tag.json_lists import in_lines, with_lists
from crfopt.errors import error_at
from crfopt.io.decoding import lines_of, name_of, read_chunks
from crfopt.io.json_records import JSON_START, Fields, read_records, text_of
from crfopt.io.options import ReadOptions
from crfopt.io.text_tables import text_table
from crfopt.model.text_tagger import BATCH_CHARACTERS, TextTagger, batches

_STRINGS = re.compile(rb'\s*\[\s*"(?:[^"\\\n]|\\.)*+"\s*(?:,\s*"|\]\s*\Z)')  # an array of them
_ENCODER = json.JSONEncoder(ensure_ascii=False, check_circular=False)


class _Batch(NamedTuple):
    texts: list[str]
    records: list[Fields] | None = None  # if the texts came in JSON or in a table


def tagged(
    tagger: TextTagger,
    paths: Iterable[str],
    reading: ReadOptions,
    tool: str | None,
    each: Callable[..., Iterator[bytes]],
) -> Iterator[bytes]:
    """The output, a batch at a time. `each` is a `map` that works on several threads."""

    def render(batch: _Batch) -> bytes | memoryview:
        if tool is None:
            return with_lists(_openings(batch, tagger.keys), batch.texts, tagger.find(batch.texts))
        records = batch.records or ({"text": text} for text in batch.texts)
        shaped = map(_SHAPES[tool], records, tagger.records(batch.texts))
        return in_lines(map(_ENCODER.encode, shaped))

    written = list(tagger.keys)
    if tool:
        written = ["label", "entities", "relations"] if tool == "doccano" else []
    pending = (each for path in paths for each in _batches(path, reading, written) if each.texts)
    rendered = each(render, pending)
    return _as_array(rendered) if tool == "label-studio" else rendered


def _batches(path: str, reading: ReadOptions, written: list[str]) -> Iterator[_Batch]:
    """`written` has the keys that the output adds to a record."""
    source, chunks = name_of(path), read_chunks(path, reading.encoding, BATCH_CHARACTERS, live=True)
    head = next(chunks, b"")
    chunks = itertools.chain([head], chunks)
    if not reading.format and (JSON_START.match(head.decode()) or _STRINGS.match(head)):
        if reading.inputs or reading.header is not None:
            found = 'this is JSON, whose texts are under the key "text"'
            raise error_at(source, None, f"{found}; leave out --input-columns and --header")
        return _json_batches(chunks, source)
    if table := text_table(source, head, reading, written):
        return (_Batch([row["text"] for row in rows], rows) for rows in table.records(chunks))
    return (_Batch(lines_of(chunk)) for chunk in chunks)


def _json_batches(chunks: Iterator[bytes], source: str) -> Iterator[_Batch]:
    first, count = "", 0
    for records in read_records(chunks, source):
        texts = [text_of(record.fields) for record in records]
        if None in texts:
            first, count = first or records[texts.index(None)].place, count + texts.count(None)
        fields = (record.fields for record in records)
        for batch in batches(text or "" for text in texts):  # an array comes all at once
            yield _Batch(batch, list(itertools.islice(fields, len(batch))))
    if count:
        logger.warning('%s: this is the first of %d record(s) with no "text" to tag', first, count)


def _openings(batch: _Batch, added: Collection[str]) -> Iterator[str] | None:
    """Each record in JSON, up to where the keys `added` will follow."""
    if not batch.records:
        return None
    kept = ({key: each[key] for key in each if key not in added} for each in batch.records)
    return (_ENCODER.encode(fields)[:-1] + ", " * bool(fields) for fields in kept)


def _for_doccano(fields: Fields, answer: Fields) -> Fields:
    """It counts UTF-16 units, of which a character beyond U+FFFF has two."""
    wide = [match.start() for match in re.finditer("[\U00010000-\U0010ffff]", answer["text"])]
    spans = [
        [*(at + bisect.bisect_left(wide, at) for at in (span["start"], span["end"])), span["label"]]
        for span in _spans(answer)
    ]
    kept = {key: value for key, value in fields.items() if key not in ("entities", "relations")}
    # On export, doccano would put any "data" of a record in the place of its text.
    data = kept.pop("data", None)
    others = data if isinstance(data, dict) else {"original_data": data}
    others = {key: each for key, each in others.items() if each not in (None, answer["text"])}
    others.pop("data", None)
    return others | kept | {"text": answer["text"], "label": spans}


def _for_label_studio(fields: Fields, answer: Fields) -> Fields:
    """With the names that its template for named entities gives to the labels and the text."""
    results = [
        {
            "from_name": "label",
            "to_name": "text",
            "type": "labels",
            "value": {key: span[key] for key in ("start", "end", "text")}
            | {"labels": [span["label"]]},
            "score": span["confidence"],
        }
        for span in _spans(answer)
    ]
    least = min((result["score"] for result in results), default=1.0)
    task = fields if isinstance(fields.get("data"), dict) else {"data": fields}
    return task | {"predictions": [{"model_version": "crfopt", "score": least, "result": results}]}


def _spans(answer: Fields) -> list[Fields]:
    """Or its tokens, if the labels mark no spans."""
    return next(entries for key, entries in answer.items() if key != "text")


_SHAPES = {"doccano": _for_doccano, "label-studio": _for_label_studio}


def _as_array(pieces: Iterable[bytes]) -> Iterator[bytes]:
    yield b"["
    for index, lines in enumerate(pieces):
        yield (b",\n" if index else b"") + lines[:-1].replace(b"\n", b",\n")
    yield b"]\n"
