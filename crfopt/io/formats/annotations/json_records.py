"""The JSON and JSON Lines of doccano, Prodigy, spaCy and Label Studio."""

import itertools
import json
import re
from collections.abc import Iterator
from pathlib import PurePath
from typing import Any, NamedTuple

from crfopt.columns import names
from crfopt.errors import error_at
from crfopt.io.archives import ZipMember, listing, with_suffix
from crfopt.io.decoding import name_of, read_chunks
from crfopt.io.file import DataFile, InputFile
from crfopt.io.formats.annotations import label_studio
from crfopt.io.formats.annotations.file import AnnotationFile, Document, Irregularity, Span
from crfopt.io.formats.annotations.labelling import data_file
from crfopt.io.json_records import (
    Fields,
    Record,
    first_record,
    flat_lists,
    is_json_min,
    read_records,
    task_data,
    text_of,
)
from crfopt.io.options import ReadOptions

_TEXT_KEY = re.compile(r'(?s)\s*(?:\[\s*)?[{\[]\s*(?=").*?"(?:text|data|entities)"\s*:\s*["{\[]')
_SPAN_KEYS = ("spans", "entities", "ents", "label", "labels", "annotations")
_LABEL_KEYS = ("labels", "label", "type", "entity", "tag")
_UNNAMED_SESSION = re.compile(r"\d{4}-\d\d-\d\d[_T ]\d\d[-:]\d\d[-:]\d\d\S*$|(^|-)default$")
_SPAN = '[3, 6, "PER"] or {"start": 3, "end": 6, "label": "PER"}'


class _Session(NamedTuple):
    name: str
    annotator: str


def recognises(infile: InputFile) -> bool:
    """Texts, unless they come with lists of tokens and of their labels."""
    if members := infile.members:  # doccano's archive
        are_zipped = isinstance(members[0], ZipMember)
        return are_zipped and len(with_suffix(members, ".jsonl", ".json")) == len(members)
    text = "\n".join(infile.first_lines)
    if (fields := first_record(text)) is None:  # it may be damaged, or longer than the sample
        return bool(_TEXT_KEY.match(text)) and '"tokens"' not in infile.first_lines[0]
    has_spans = "annotations" in fields or any(map(_has_spans, fields.values()))
    return (has_spans or text_of(fields) is not None) and not _has_labelled_tokens(fields)


def open_file(infile: InputFile, options: ReadOptions) -> DataFile:
    file = AnnotationFile(infile.source)
    if not infile.members:
        file.documents = _documents(infile.chunks, infile.source, file)
        return data_file(file, options)
    names = listing(infile.members)
    if any(PurePath(each).stem.lower().startswith("train") for each in infile.members):
        raise error_at(file.source, None, f"it holds {names}; unpack it, and name the files")
    versions: dict[str, list[Document]] = {}
    for member in infile.members:
        for document in _documents(read_chunks(member, options.encoding), name_of(member), file):
            versions.setdefault(document.text, []).append(document)
    file.documents = list(map(file.fullest, versions.values()))
    file.warnings.append(
        f"{names} are read as a file for each annotator (or unpack it, and choose)"
    )
    return data_file(file, options)


def _documents(chunks: Iterator[bytes], source: str, file: AnnotationFile) -> list[Document]:
    documents: list[Document] = []
    sessions: list[_Session] = []  # of each document
    tasks: list[Fields] = []  # likewise, the data of Label Studio's task, if it is one
    is_annotated = False
    records = itertools.chain.from_iterable(read_records(chunks, source))
    for record in label_studio.latest_in_json_min(records, file):
        place, fields = record
        if (text := text_of(fields)) is None:
            raise error_at(place, None, 'found no text; put it under the key "text"')
        spans = _accepted_spans(record, file)
        is_annotated |= bool(spans) or any(isinstance(fields.get(key), list) for key in _SPAN_KEYS)
        if spans is not None:
            short = task_data(fields) if is_json_min(fields) else {}
            documents.append(Document(place, text, spans))
            sessions.append(_session({} if short else fields))
            tasks.append(fields["data"] if _is_task(fields) else short)
    if documents and not is_annotated:
        found = "found texts, but no spans marked in them"
        raise error_at(source, None, f"{found}; to tag such a file, give --text")
    attributed = list(zip(label_studio.with_texts(documents, tasks), sessions, strict=True))
    last = {document.text: session.annotator for document, session in attributed}
    kept = []
    for document, session in attributed:
        if session.annotator == last[document.text]:
            kept.append((document, session.name))
        else:
            file.count(Irregularity.SUPERSEDED, document.place)
    return _with_passes_merged(kept, file)


def _session(fields: Fields) -> _Session:
    """Prodigy names one DATASET-ANNOTATOR, or else by the time, which tells no one apart."""
    name = str(fields.get("_annotator_id") or fields.get("_session_id") or "")
    annotator = "" if _UNNAMED_SESSION.search(name) else name.rpartition("-")[2]
    return _Session(name, f"{annotator} {fields.get('annotator')}")


def _with_passes_merged(given: list[tuple[Document, str]], file: AnnotationFile) -> list[Document]:
    """A text may be annotated a type at a time. Read apart, each pass would deny the others.

    A pass is the records of a text that have one session and the same spans.
    """
    passes: dict[str, dict[tuple[str, frozenset[Span]], list[int]]] = {}  # by text
    for at, (document, session) in enumerate(given):
        own = passes.setdefault(document.text, {})
        own.setdefault((session, frozenset(document.spans)), []).append(at)
    if all(len({spans for _, spans in own}) == 1 for own in passes.values()):
        return [document for document, _ in given]
    merged: dict[int, Document] = {}
    for own in passes.values():
        spans = dict.fromkeys(span for first, *_ in own.values() for span in given[first][0].spans)
        for at in max(own.values(), key=len):  # a text may come twice in each
            merged[at] = given[at][0]._replace(spans=list(spans))
    for at, (document, _) in enumerate(given):
        file.count(Irregularity.MERGED, document.place, at not in merged)
    return [merged[at] for at in sorted(merged)]


def _is_task(fields: Fields) -> bool:
    return isinstance(fields.get("data"), dict) and fields.keys().isdisjoint(("text", "spans"))


def _has_labelled_tokens(fields: Fields) -> bool:
    sizes = {key: len(value) for key, value in flat_lists(fields).items()}
    counts = list(sizes.values())
    return any(names.plain(key) in names.TOKEN and counts.count(sizes[key]) > 1 for key in sizes)


def _accepted_spans(record: Record, file: AnnotationFile) -> list[Span] | None:
    place, fields = record
    if _is_task(fields):
        if (results := label_studio.results_of(record, file)) is None:
            return None
        return [span for layer, value in results for span in _spans(value, layer, place)]
    if fields.get("answer") in ("reject", "ignore"):
        file.count(Irregularity.REJECTED, place)
        return None
    if fields.get("_view_id") == "ner":  # Prodigy's interface for a yes or no
        file.count(Irregularity.PARTIAL, place)
        return None
    groups = fields["spans"] if isinstance(fields.get("spans"), dict) else {}  # spaCy's
    spans: list[Span] = []
    for key, value in (*fields.items(), *groups.items()):
        is_layer = _has_spans(value) or (key in _SPAN_KEYS and _are_structured(value))
        for item in value if is_layer and key != "tokens" else ():
            is_doccano = "start_offset" in item if isinstance(item, dict) else "label" in key
            file.in_utf16 |= is_doccano
            spans += _spans(item, key, place)
    return spans


def _are_structured(value: Any) -> bool:
    """Unlike the labels of a whole text."""
    return isinstance(value, list) and not all(isinstance(item, str) for item in value)


def _has_spans(value: Any) -> bool:
    return isinstance(value, list) and any(map(_parts, value))


def _parts(item: Any) -> tuple[int, int, list[Any]] | None:
    """Its start, its end and its labels."""
    if isinstance(item, dict):
        label = next((item[key] for key in _LABEL_KEYS if key in item), None)
        item = [*(item.get(key, item.get(f"{key}_offset")) for key in ("start", "end")), label]
        if isinstance(label, int):  # an older doccano's number for it
            item[2] = str(label)
    match item:
        case [int() | float() as start, int() | float() as end, str() | list() as given, *_]:
            labels = [given] if isinstance(given, str) else given
            is_whole = start % 1 == end % 1 == 0  # pandas writes 3.0
            if is_whole and all(isinstance(label, str) and label for label in labels):
                return int(start), int(end), labels
    return None


def _spans(item: Any, layer: str, place: str) -> Iterator[Span]:
    if (parts := _parts(item)) is None:
        found = f"found {json.dumps(item, ensure_ascii=False):.80} in {layer!r}"
        raise error_at(place, None, f"{found}; give a span its offsets and label, as in {_SPAN}")
    start, end, labels = parts
    fields = item if isinstance(item, dict) else {}
    strings = {key: each for key, each in fields.items() if isinstance(each, str) and each}
    quote, value = strings.get("text"), strings.get("value")
    if fields.get("answer") != "reject":
        yield from (Span(start, end, label, layer, quote, (), value) for label in labels)
