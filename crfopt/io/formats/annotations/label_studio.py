"""Which of a Label Studio task's annotations counts, and which of its fields is the text."""

import itertools
import re
from collections import Counter
from collections.abc import Iterable
from typing import Any

from crfopt.errors import error_at
from crfopt.io.formats.annotations.file import AnnotationFile, Document, Irregularity
from crfopt.io.formats.annotations.quotes import agrees
from crfopt.io.json_records import Fields, Record, has_json_min_spans, is_json_min, text_of

_FILE = r"\.(?:txt|text|html?|md|xml|json)"
_ADDRESS = re.compile(rf"(?:[\w-]+://|\.{{0,2}}/|[A-Za-z]:\\)(?:\S+|.+{_FILE})|\S+{_FILE}", re.I)
_AUTHORLESS = {"annotator": None, "annotation_id": None}  # by which a record shows its format


def results_of(task: Record, file: AnnotationFile) -> list[tuple[str, Fields]] | None:
    """Each span's layer and value, in the ground truth or else in the latest annotation."""
    place, fields = task
    given = _objects(fields.get("annotations", fields.get("completions")), place)
    done = [each for each in given if not (each.get("was_cancelled") or each.get("skipped"))]
    if not done:
        file.count(Irregularity.REJECTED, place)
        return None
    file.count(Irregularity.SUPERSEDED, place, len(done) - 1)
    best = max(reversed(done), key=lambda each: (bool(each.get("ground_truth")), _time(each)))
    return [
        (str(result.get("from_name", "label")), value)
        for result in _objects(best.get("result"), place)
        if isinstance(value := result.get("value"), dict)
        and any(key.endswith("labels") for key in value)
    ]


def latest_in_json_min(records: Iterable[Record], file: AnnotationFile) -> Iterable[Record]:
    """JSON-MIN has a record for each annotation, the newest first, and one for a task with none.

    This keeps the latest of each task. Records in another format pass as they are.
    """
    records, first = iter(records), []
    for record in records:  # until one shows the format, as a task with no annotation does not
        first.append(record)
        if is_json_min(record.fields) or not {"spans", "label"}.isdisjoint(record.fields):
            break
    records = itertools.chain(first, records)
    if not (first and is_json_min(first[-1].fields)):
        return records
    tasks: dict[tuple[str, str | None], list[Record]] = {}
    for record in records:
        place, fields = record
        if _is_annotation(fields):
            task = str(fields.get("id", place)), text_of(fields)  # two projects may share an id
            tasks.setdefault(task, []).append(Record(place, _AUTHORLESS | fields))
        else:
            file.count(Irregularity.REJECTED, place)
    for annotations in tasks.values():
        file.count(Irregularity.SUPERSEDED, annotations[0].place, len(annotations) - 1)
    return [max(each, key=lambda record: _time(record.fields)) for each in tasks.values()]


def with_texts(documents: list[Document], tasks: list[Fields]) -> list[Document]:
    """With the texts from another field of the tasks, if more of the spans quote that, and most."""
    quoted: Counter[str | None] = Counter({None: 0})  # the usual field, which wins a tie
    for document, task in zip(documents, tasks, strict=True):
        for key, text in ((None, document.text), *task.items()) if len(task) > 1 else ():
            if isinstance(text, str):
                quoted[key] += sum(span.quote in text for span in document.spans if span.quote)
    ((best, count),) = quoted.most_common(1)
    if 2 * count <= sum(bool(span.quote) for each in documents for span in each.spans):
        best = None
    documents = [
        document._replace(text=task[best]) if best and isinstance(task.get(best), str) else document
        for document, task in zip(documents, tasks, strict=True)
    ]
    for document, task in zip(documents, tasks, strict=True):
        if task and document.spans and _is_address(document):
            found = f"the task has only the address of its text, {document.text!r:.80}"
            raise error_at(document.place, None, f"{found}; put the text itself in its place")
    return documents


def _is_address(document: Document) -> bool:
    """With valueType="url". But the parts of addresses may be what was annotated."""
    text = document.text
    is_quoted = any(span.quote and agrees(text, span) for span in document.spans)
    return len(text) < 2000 and not is_quoted and _ADDRESS.fullmatch(text.strip()) is not None


def _is_annotation(fields: Fields) -> bool:
    """Rather than a task with none, whose record has no spans and no author."""
    has_author = any(fields.get(key) not in (None, "") for key in ("annotation_id", "annotator"))
    return has_author or has_json_min_spans(fields)


def _time(annotation: Fields) -> str:
    return str(annotation.get("updated_at") or annotation.get("created_at") or "")


def _objects(value: Any, place: str) -> list[Fields]:
    if value is None or (isinstance(value, list) and all(isinstance(x, dict) for x in value)):
        return value or []
    raise error_at(place, None, f"found {value!r:.60} where Label Studio has a list of objects")
