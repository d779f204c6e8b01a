"""Sentences with spans, written in each format that crfopt reads.

`LABELLED` formats hold a label for each token, in whatever scheme the sentences have. `ANNOTATED`
formats hold the words joined by spaces, and the spans.
"""

import csv
import io
import itertools
import json
import zipfile
from pathlib import Path
from typing import NamedTuple
from xml.sax.saxutils import escape

import pytest

import crfopt
from crfopt.labels.schemes import IOBES
from tests.support import layouts


class Sentence(NamedTuple):
    words: list[str]
    labels: list[str]
    spans: list[tuple[str, int, int]]  # the type, the first token, and the one after the last

    @property
    def text(self):
        return " ".join(self.words)

    @property
    def offsets(self):
        """(start, end, type) of each span, in code points."""
        starts = [0, *itertools.accumulate(len(word) + 1 for word in self.words)]
        return [(starts[first], starts[stop] - 1, kind) for kind, first, stop in self.spans]


def sentences_of(words, labels):
    """From labels in a scheme with prefixes."""
    return [Sentence(w, own, IOBES.spans(own)) for w, own in zip(words, labels, strict=True)]


SENTENCES = list({s.text: s for s in sentences_of(layouts.WORDS, layouts.Y)}.values())


def entities_in(sentences):
    return [(kind, " ".join(s.words[a:b])) for s in sentences for kind, a, b in s.spans]


def entities(paths, **options):
    """As crfopt reads them: each one's type, and its tokens with spaces between them."""
    X, y = crfopt.read_conll(paths, **options)
    return entities_in(sentences_of([[row[0] for row in rows] for rows in X], y))


def zipped(members, compression=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", compression) as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, compression)
    return buffer.getvalue()


def _rows(spell):
    """A token a line, from its number, its word and its label."""

    def content(sentences):
        blocks = (map(spell, itertools.count(1), s.words, s.labels) for s in sentences)
        return "".join("\n".join(lines) + "\n\n" for lines in blocks)

    return content


def _sheet(rows):
    csv.writer(buffer := io.StringIO(), lineterminator="\n").writerows(rows)
    return buffer.getvalue()


def _csv(sentences):
    rows = (
        (number, *pair)
        for number, s in enumerate(sentences, 1)
        for pair in zip(s.words, s.labels, strict=True)
    )
    return _sheet([("sentence", "word", "label"), *rows])


def _tagged(sentences):
    pairs = (zip(s.words, s.labels, strict=True) for s in sentences)
    return "".join(" ".join(map("|".join, each)) + "\n" for each in pairs)


def _json_lines(spell):
    return lambda sentences: "".join(
        json.dumps(spell(s), ensure_ascii=False) + "\n" for s in sentences
    )


def _units(text, offset):
    return len(text[:offset].encode("utf-16-le")) // 2


def _doccano(s):
    spans = [[_units(s.text, a), _units(s.text, b), kind] for a, b, kind in s.offsets]
    return {"text": s.text, "label": spans}


def _prodigy(s):
    spans = [{"start": a, "end": b, "label": kind} for a, b, kind in s.offsets]
    return {"text": s.text, "spans": spans, "answer": "accept"}


def _values(s):
    return [{"start": a, "end": b, "text": s.text[a:b], "labels": [x]} for a, b, x in s.offsets]


def _label_studio(sentences):
    def task(number, s):
        results = [{"from_name": "label", "value": each} for each in _values(s)]
        return {"id": number, "data": {"text": s.text}, "annotations": [{"result": results}]}

    return json.dumps(list(itertools.starmap(task, enumerate(sentences, 1))), indent=1)


def _json_min(sentences):
    def record(number, s):
        spans = {"label": _values(s)} if s.spans else {}
        return {"body": s.text, "id": number, **spans, "annotator": 1, "annotation_id": number}

    return json.dumps(list(itertools.starmap(record, enumerate(sentences, 1))), indent=1)


def _brat(sentences):
    files = {}
    for number, s in enumerate(sentences):
        lines = (f"T{n}\t{x} {a} {b}\t{s.text[a:b]}\n" for n, (a, b, x) in enumerate(s.offsets, 1))
        files |= {f"{number:05}.txt": s.text, f"{number:05}.ann": "".join(lines)}
    return files


def webanno(sentences, layer="de.tudarmstadt.ukp.dkpro.core.api.ner.type.NamedEntity|value"):
    lines, offset, count = ["#FORMAT=WebAnno TSV 3.3", f"#T_SP={layer}", ""], 0, 0
    for number, s in enumerate(sentences, 1):
        cells = ["_"] * len(s.words)
        for kind, first, stop in s.spans:
            count += 1
            cells[first:stop] = [f"{kind}[{count}]"] * (stop - first)
        lines += ["", "#Text=" + s.text.replace("\\", "\\\\")]
        for at, (word, cell) in enumerate(zip(s.words, cells, strict=True), 1):
            end = offset + _units(word, None)
            lines.append(f"{number}-{at}\t{offset}-{end}\t{word}\t{cell}\t")
            offset = end + 1
    return "\n".join([*lines, ""])


def _pubtator(sentences):
    """The second sentence of each pair is the abstract."""
    lines = []
    for number, at in enumerate(range(0, len(sentences), 2), 1):
        pair = sentences[at : at + 2]
        lines += [f"{number}|{part}|{s.text}" for part, s in zip("ta", pair, strict=False)]
        for s, shift in zip(pair, (0, len(pair[0].text) + 1), strict=False):
            for a, b, kind in s.offsets:
                lines.append(f"{number}\t{a + shift}\t{b + shift}\t{s.text[a:b]}\t{kind}\t-")
        lines.append("")
    return "\n".join(lines)


def _xml(sentences):
    lines = ['<?xml version="1.0" encoding="UTF-8"?>', "<dataset>"]
    for s in sentences:
        words = list(map(escape, s.words))
        for kind, first, stop in s.spans:
            words[first] = f"<{kind}>{words[first]}"
            words[stop - 1] += f"</{kind}>"
        lines.append(f"  <sequence>{' '.join(words)}</sequence>")
    return "\n".join([*lines, "</dataset>", ""])


def _docbin(sentences):
    tokens, vocab = pytest.importorskip("spacy.tokens"), pytest.importorskip("spacy.vocab").Vocab()
    docs = [tokens.Doc(vocab, s.words) for s in sentences]
    for doc, s in zip(docs, sentences, strict=True):
        doc.ents = [tokens.Span(doc, first, stop, kind) for kind, first, stop in s.spans]
    return tokens.DocBin(docs=docs).to_bytes()


def _attributes(number, word, label):
    fields = [label, f"w={word}", f"suffix={word[-2:]}", *["title"] * word.istitle()]
    escaped = (field.replace("\\", "\\\\").replace(":", "\\:") for field in fields)
    return "\t".join([*escaped, *["__BOS__"] * (number == 1)])


# By name: a suffix, and what gives the content: text, bytes, or a folder's files by their names.
LABELLED = {
    "conll": (".txt", _rows(lambda _, word, label: f"{word} {label}")),
    "tsv": (".tsv", _rows(lambda _, word, label: f"{word}\t{label}")),
    "conllu": (".conllu", _rows(lambda n, word, label: f"{n}\t{word}\t_\t{label}" + "\t_" * 6)),
    "csv": (".csv", _csv),
    "tagged": (".txt", _tagged),
    "rows": (".csv", lambda some: _sheet([("tokens", "tags"), *(s[:2] for s in some)])),
    "jsonl": (".jsonl", _json_lines(lambda s: {"tokens": s.words, "tags": s.labels})),
}
ANNOTATED = {
    "doccano": (".jsonl", _json_lines(_doccano)),
    "doccano-zip": (".zip", lambda some: zipped({"all.jsonl": _json_lines(_doccano)(some)})),
    "prodigy": (".jsonl", _json_lines(_prodigy)),
    "spacy": (".jsonl", _json_lines(lambda s: [s.text, {"entities": s.offsets}])),
    "label-studio": (".json", _label_studio),
    "label-studio-min": (".json", _json_min),
    "brat": ("", _brat),
    "webanno": (".tsv", webanno),
    "pubtator": (".txt", _pubtator),
    "xml": (".xml", _xml),
    "docbin": (".spacy", _docbin),  # the test is skipped without spaCy
}
ATTRIBUTES = {"crfsuite": (".txt", _rows(_attributes))}  # a model of these reads no words
WRITERS = LABELLED | ANNOTATED | ATTRIBUTES


def content_of(format, sentences=SENTENCES):
    return WRITERS[format][1](sentences)


def write(format, folder, sentences=SENTENCES, name="data"):
    """Returns the path of the new file, or folder."""
    path = Path(folder) / f"{name}-{format}{WRITERS[format][0]}"
    return put(path, content_of(format, sentences))


def put(path, content):
    if isinstance(content, dict):
        for name, each in content.items():
            put(path / name, each)
    else:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path
