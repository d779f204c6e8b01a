"""What `tag --text` reads and writes: texts in lines, JSON or a table; a JSON object for each."""

import bisect
import itertools
import json
import re
from collections.abc import Callable, Iterable, Iterator
from json.encoder import encode_basestring as _quoted
from typing import NamedTuple

import numpy as np

from crfopt.cli.console import logger
from crfopt.compiler.arrays import Array, starts_of
from crfopt.errors import error_at
from crfopt.io.decoding import lines_of, name_of, read_chunks
from crfopt.io.json_records import JSON_START, Fields, read_records, text_of
from crfopt.io.options import ReadOptions
from crfopt.io.text_tables import text_table
from crfopt.model.text_records import DECIMALS
from crfopt.model.text_tagger import BATCH_CHARACTERS, Found, TextTagger, batches

_STRINGS = re.compile(rb'\s*\[\s*"(?:[^"\\\n]|\\.)*+"\s*(?:,\s*"|\]\s*\Z)')  # an array of them
_ENCODER = json.JSONEncoder(ensure_ascii=False, check_circular=False)
_CELLS = 5  # in which a span is spelt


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

    def render(batch: _Batch) -> bytes:
        if tool is None:
            return _in_lines(_with_spans(batch, tagger))
        records = batch.records or ({"text": text} for text in batch.texts)
        shaped = map(_SHAPES[tool], records, tagger.records(batch.texts))
        return _in_lines(map(_ENCODER.encode, shaped))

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


def _with_spans(batch: _Batch, tagger: TextTagger) -> Iterator[str]:
    """`tagger.records` in JSON, spelt directly: making dicts to encode takes as long as tagging."""
    lists = [_lists(key, found, batch.texts) for key, found in tagger.find(batch.texts).items()]
    for index, own in enumerate(zip(*lists, strict=True)):
        if batch.records:
            fields = batch.records[index].items()
            kept = {name: value for name, value in fields if name not in tagger.keys}
            opening = _ENCODER.encode(kept)[:-1] + ", " * bool(kept)
        else:
            opening = f'{{"text": {_quoted(batch.texts[index])}, '
        yield f"{opening}{', '.join(own)}}}"


def _lists(key: str, found: Found, texts: list[str]) -> list[str]:
    """For each text, the key with its list."""
    cells = _cells(found, texts)
    bounds = itertools.pairwise(starts_of(found.counts * _CELLS).tolist())
    return [f'"{key}": [{"".join(cells[first:stop])[:-2]}]' for first, stop in bounds]


def _cells(found: Found, texts: list[str]) -> list[str]:
    """Each span's object and a comma, in pieces. A value is spelt once, however often it comes."""

    def spelt(form: str, values: Array) -> Array:
        distinct, codes = np.unique(values, return_inverse=True)
        return np.array(list(map(form.__mod__, distinct.tolist())), object)[codes]

    labels = [f'"label": {_quoted(label)}, "text": ' for label in found.labels.values]
    places = np.repeat(starts_of(list(map(len, texts)))[:-1], found.counts)
    slices = map(slice, (places + found.starts).tolist(), (places + found.ends).tolist())
    cells = np.empty((len(places), _CELLS), object)
    cells[:, 0] = spelt('{"start": %d, ', found.starts)
    cells[:, 1] = spelt('"end": %d, ', found.ends)
    cells[:, 2] = np.array(labels, object)[found.labels.codes]
    cells[:, 3] = np.fromiter(map(_quoted, map("".join(texts).__getitem__, slices)), object)
    cells[:, 4] = spelt(f', "confidence": %.{DECIMALS}f}}, ', found.confidences)
    return cells.ravel().tolist()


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


def _in_lines(records: Iterable[str]) -> bytes:
    text = "\n".join([*records, ""])
    for line_break in "\x85\u2028\u2029":  # JSON allows these, but many readers would split there
        text = text.replace(line_break, f"\\u{ord(line_break):04x}")
    return text.encode(errors="backslashreplace")  # half of a surrogate pair, as JSON spells it


def _as_array(pieces: Iterable[bytes]) -> Iterator[bytes]:
    yield b"["
    for index, lines in enumerate(pieces):
        yield (b",\n" if index else b"") + lines[:-1].replace(b"\n", b",\n")
    yield b"]\n"
