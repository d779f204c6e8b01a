"""Zip archives, folders, and spaCy's binary files."""

import json
import random
import sys
import zipfile
import zlib

import pytest

from crfopt.errors import CrfoptError
from crfopt.io.decoding import read_text
from tests.support import writers
from tests.support.fuzzing import damaged
from tests.support.writers import SENTENCES, entities, entities_in, put, zipped


def doccano(*records):
    return "".join(json.dumps({"text": text, "label": spans}) + "\n" for text, spans in records)


def test_doccano_has_a_file_for_each_annotator(tmp_path):
    ann = doccano(("Al and Bo", [[0, 2, "A"]]), ("Cy", []), ("None", []))
    bob = doccano(("Al and Bo", [[0, 2, "B"], [7, 9, "B"]]), ("Cy", [[0, 2, "B"]]), ("None", []))
    ann += doccano(("Di", [[0, 2, "A"]]))
    path = put(tmp_path / "a.zip", zipped({"ann.jsonl": ann, "bob.jsonl": bob}))
    with pytest.warns(match="1 annotation left out.*ann.jsonl:1.*a file for each annotator"):
        assert entities(path) == [("B", "Al"), ("B", "Bo"), ("B", "Cy"), ("A", "Di")]


@pytest.mark.parametrize("format", ["brat", "docbin"])
def test_a_folder_reads_as_its_archive_does(tmp_path, format):
    files = writers.content_of(format)
    if format == "docbin":
        parts = SENTENCES[:5], SENTENCES[5:]
        files = {f"{at}.spacy": writers.content_of(format, each) for at, each in enumerate(parts)}
    files = {f"in/{name}": content for name, content in files.items()} | {"in/._0.ann": b"\0"}
    for content, name in ((files, "folder"), (zipped(files), "a.zip")):
        assert entities(put(tmp_path / name, content)) == entities_in(SENTENCES)


ONE = zipped({"a.txt": "Ann B-PER\n" * 99})


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (zipped({"train.jsonl": "", "test.jsonl": ""}), {}, "test.jsonl, train.jsonl; unpack it"),
        (zipped({"a.txt": "", "b.txt": ""}), {}, "holds a.txt, b.txt.*name the data files"),
        (zipped({"a.ann": "", "a.txt": ""}), {"format": "csv"}, "not csv; leave out --format"),
        (zipped({"a.ann": "", "b.txt": ""}), {}, "a.zip/a.txt: there is no such file"),
        (zipped({"[Content_Types].xml": ""}), {}, "save the sheet as CSV"),
        (zipped({"a.txt": "a O\nb\nc O\n"}), {}, "a.zip/a.txt:2: "),
        (zipped({"a.zip": ONE}), {}, "a.zip/a.zip:1: .*unpack it"),
        (zipped({"a.txt": "a O\n"}, zipfile.ZIP_BZIP2), {}, "not compressed with deflate"),
        (ONE[:-30], {}, "damaged or cut short"),
        (ONE[:40] + b"\xff\xff" + ONE[42:], {}, "zip data is damaged"),
    ],
    ids=range(10),
)
def test_bad_archives(tmp_path, content, options, message):
    with pytest.raises(CrfoptError, match=message):
        entities(put(tmp_path / "a.zip", content), **options)


def test_any_text_may_be_alone_in_an_archive(tmp_path):
    assert read_text(put(tmp_path / "a.zip", ONE)) == "Ann B-PER\n" * 99
    with pytest.raises(CrfoptError, match="holds a, b; unpack it"):
        read_text(put(tmp_path / "a.zip", zipped({"a": "", "b": ""})))


@pytest.mark.parametrize("name", ["a.zip", "a.spacy"])
def test_what_would_unpack_beyond_memory_is_refused(tmp_path, monkeypatch, name):
    if name == "a.spacy":
        pytest.importorskip("spacy")
    monkeypatch.setenv("CRFOPT_MEMORY", "1M")
    text = b"a O\n" * (1 << 21)
    content = zipped({"a.txt": text}) if name == "a.zip" else zlib.compress(text)
    with pytest.raises(CrfoptError, match="reading it needs about"):
        entities(put(tmp_path / name, content))


def test_a_docbins_layers_and_unannotated_documents(tmp_path):
    spacy = pytest.importorskip("spacy")
    first, second = (spacy.tokens.Doc(spacy.vocab.Vocab(), ["Ann", "ran"]) for _ in "ab")
    first.ents, first.spans["sc"] = [first.char_span(0, 3, "PER")], [first.char_span(4, 7, "V")]
    path = put(tmp_path / "data", spacy.tokens.DocBin(docs=[first, second]).to_bytes())
    with pytest.raises(CrfoptError, match="layers ents, sc"):
        entities(path)
    with pytest.warns(match=r"1 record left out .* \(in document 2\)"):
        assert entities(path, label_column="sc", format="spacy") == [("V", "ran")]
    with pytest.raises(CrfoptError, match="spaCy cannot read it"):
        entities(put(path, zlib.compress(b"other data")))


@pytest.mark.filterwarnings("ignore::crfopt.errors.DataWarning")
def test_a_damaged_docbin_gives_spans_or_a_clear_error(tmp_path):
    packed, outcomes = writers.content_of("docbin", SENTENCES[:2]), set()
    for seed in range(60):
        rng = random.Random(seed)
        inside = zlib.compress(damaged(zlib.decompress(packed), rng))
        try:
            entities(put(tmp_path / "a.spacy", inside if seed % 3 else damaged(packed, rng)))
            outcomes.add("read")
        except CrfoptError:
            outcomes.add("refused")
    assert outcomes == {"read", "refused"}


def test_a_docbin_without_spacy(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "spacy.tokens", None)
    with pytest.raises(CrfoptError, match=r"pip install 'crfopt\[spacy\]'"):
        entities(put(tmp_path / "a.spacy", zlib.compress(b"")))
