"""The JSON and JSON Lines of doccano, Prodigy, spaCy and Label Studio."""

import itertools
import json
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

from crfopt.columns import names
from crfopt.errors import error_at
from crfopt.io.file import DataFile, InputFile
from crfopt.io.formats.annotations.file import AnnotationFile, Document, Irregularity, Span
from crfopt.io.formats.annotations.labelling import data_file
from crfopt.io.json_records import Record, first_record, flat_lists, read_records, text_of
from crfopt.io.options import ReadOptions

_TEXT_KEY = re.compile(r'(?s)\s*(?:\[\s*)?[{\[]\s*(?=").*?"(?:text|data|entities)"\s*:\s*["{\[]')
_SPAN_KEYS = ("spans", "entities", "ents", "label", "labels", "annotations")
_LABEL_KEYS = ("labels", "label", "type", "entity", "tag")
_ANNOTATOR_KEYS = ("_annotator_id", "_session_id", "annotator")
_SPAN = '[3, 6, "PER"] or {"start": 3, "end": 6, "label": "PER"}'


def recognises(infile: InputFile) -> bool:
    """Texts, unless they come with lists of tokens and of their labels."""
    text = "\n".join(infile.first_lines)
    if (fields := first_record(text)) is None:  # it may be damaged, or longer than the sample
        return bool(_TEXT_KEY.match(text)) and '"tokens"' not in infile.first_lines[0]
    has_spans = "annotations" in fields or any(map(_has_spans, fields.values()))
    return (has_spans or text_of(fields) is not None) and not _has_labelled_tokens(fields)


def open_file(infile: InputFile, options: ReadOptions) -> DataFile:
    file, is_annotated = AnnotationFile(infile.source), False
    documents: list[Document] = []
    annotators: list[str] = []  # of each document
    tasks: list[dict[str, Any]] = []  # likewise, Label Studio's "data", if it has that
    for record in itertools.chain.from_iterable(read_records(infile.chunks, infile.source)):
        place, fields = record
        if (text := text_of(fields)) is None:
            raise error_at(place, None, 'found no text; put it under the key "text"')
        spans = _accepted_spans(record, file)
        is_annotated |= bool(spans) or any(isinstance(fields.get(key), list) for key in _SPAN_KEYS)
        if spans is not None:
            documents.append(Document(place, text, spans))
            annotators.append(repr([fields.get(key) for key in _ANNOTATOR_KEYS]))
            tasks.append(fields["data"] if _is_task(fields) else {})
    if documents and not is_annotated:
        found = "found texts, but no spans marked in them"
        raise error_at(infile.source, None, f"{found}; to tag such a file, give --text")
    attributed = list(zip(_in_quoted_field(documents, tasks), annotators, strict=True))
    last = {document.text: annotator for document, annotator in attributed}
    for document, annotator in attributed:
        if annotator == last[document.text]:
            file.documents.append(document)
        else:
            file.count(Irregularity.SUPERSEDED, document.place)
    _merge_passes(file)
    return data_file(file, options)


def _in_quoted_field(documents: list[Document], tasks: list[dict[str, Any]]) -> list[Document]:
    """With the texts from another field of the tasks, if more of the spans quote that."""
    quoted: Counter[str | None] = Counter({None: 0})  # the usual field, which wins a tie
    for document, task in zip(documents, tasks, strict=True):
        for key, text in ((None, document.text), *task.items()) if len(task) > 1 else ():
            if isinstance(text, str):
                quoted[key] += sum(span.quote in text for span in document.spans if span.quote)
    ((best, _),) = quoted.most_common(1)
    return [
        document._replace(text=task[best]) if best and isinstance(task.get(best), str) else document
        for document, task in zip(documents, tasks, strict=True)
    ]


def _merge_passes(file: AnnotationFile) -> None:
    """A text may be annotated a type at a time. Read apart, each pass would deny the others."""
    copies: dict[str, list[Document]] = {}
    for document in file.documents:
        copies.setdefault(document.text, []).append(document)
    if all(set(each.spans) == set(same[0].spans) for same in copies.values() for each in same):
        return
    file.documents = []
    for first, *others in copies.values():
        spans = dict.fromkeys(span for each in (first, *others) for span in each.spans)
        file.documents.append(first._replace(spans=list(spans)))
        for other in others:
            file.count(Irregularity.MERGED, other.place)


def _is_task(fields: dict[str, Any]) -> bool:
    return isinstance(fields.get("data"), dict) and fields.keys().isdisjoint(("text", "spans"))


def _has_labelled_tokens(fields: dict[str, Any]) -> bool:
    sizes = {key: len(value) for key, value in flat_lists(fields).items()}
    counts = list(sizes.values())
    return any(names.plain(key) in names.TOKEN and counts.count(sizes[key]) > 1 for key in sizes)


def _accepted_spans(record: Record, file: AnnotationFile) -> list[Span] | None:
    place, fields = record
    if _is_task(fields):
        return _label_studio_spans(record, file)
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


def _label_studio_spans(record: Record, file: AnnotationFile) -> list[Span] | None:
    """Those of the task's ground truth, or else of its latest annotation."""
    place, fields = record
    given = _objects(fields.get("annotations", fields.get("completions")), place)
    done = [each for each in given if not (each.get("was_cancelled") or each.get("skipped"))]
    if not done:
        file.count(Irregularity.REJECTED, place)
        return None
    file.count(Irregularity.SUPERSEDED, place, len(done) - 1)
    best = max(
        reversed(done),
        key=lambda each: (bool(each.get("ground_truth")), str(each.get("updated_at"))),
    )
    spans: list[Span] = []
    for result in _objects(best.get("result"), place):
        value = result.get("value")
        if isinstance(value, dict) and any(key.endswith("labels") for key in value):
            spans += _spans(value, str(result.get("from_name", "label")), place)
    return spans


def _objects(value: Any, place: str) -> list[dict[str, Any]]:
    if value is None or (isinstance(value, list) and all(isinstance(x, dict) for x in value)):
        return value or []
    raise error_at(place, None, f"found {value!r:.60} where Label Studio has a list of objects")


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
    quote = fields["text"] if isinstance(fields.get("text"), str) else None
    if fields.get("answer") != "reject":
        yield from (Span(start, end, label, layer, quote or None) for label in labels)
