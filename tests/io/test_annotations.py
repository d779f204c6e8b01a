"""Annotation files: each format's own ways, and the rules for irregular spans."""

import contextlib
import json
import random

import pytest

import crfopt
from crfopt.io.reader import read_table
from crfopt.labels.schemes import IOBES
from crfopt.tokenize.tokenizer import Tokenizer
from tests.support.commands import SAMPLE, assert_refused, in_this_process
from tests.tokenize.test_tokenizer import random_texts

TEXTS = [
    ("😀😀 Zoë Li left Malmö.", [(3, 9, "PER"), (15, 20, "Place Name")]),
    ("Nothing here.", []),
    ("Ask\r\nBo. He's in 北京\u2028too", [(5, 7, "PER"), (17, 19, "Place Name")]),
]
ENTITIES = [("PER", "Zoë Li"), ("Place Name", "Malmö"), ("PER", "Bo"), ("Place Name", "北 京")]


def units(text, offset):
    return len(text[:offset].encode("utf-16-le")) // 2


def doccano(text, spans):
    return {"text": text, "label": [[units(text, a), units(text, b), x] for a, b, x in spans]}


def doccano_with_relations(text, spans):
    keys = ("start_offset", "end_offset", "label")
    entities = [dict(zip(keys, each, strict=True)) for each in doccano(text, spans)["label"]]
    return {"text": text, "entities": entities, "relations": [{"from_id": 1, "type": "r"}]}


def prodigy(text, spans, **more):
    marked = [{"start": a, "end": b, "label": label} for a, b, label in spans]
    tokens = [{"text": text, "start": 0, "end": len(text), "id": 0}]
    return {"text": text, "tokens": tokens, "spans": marked, "answer": "accept", **more}


def values(text, spans):
    return [{"start": a, "end": b, "text": text[a:b], "labels": [x]} for a, b, x in spans]


def annotation(text, spans, layer="label", **more):
    return {"result": [{"from_name": layer, "value": each} for each in values(text, spans)], **more}


def label_studio(text, spans):
    return {"data": {"id": "7", "body": text}, "annotations": [annotation(text, spans)]}


TOOLS = {
    "doccano": doccano,
    "doccano with relations": doccano_with_relations,
    "Prodigy": prodigy,
    "spaCy": lambda text, spans: [text, {"entities": spans}],
    "spaCy's to_json": lambda text, spans: {"text": text, "ents": prodigy(text, spans)["spans"]},
    "Label Studio": label_studio,
    "Label Studio's JSON-MIN": lambda text, spans: {"text": text, "ner": values(text, spans)},
}


@pytest.fixture
def put(tmp_path):
    def write(content, name="annotated.json"):
        content = content if isinstance(content, str) else "\n".join(map(json.dumps, content))
        (path := tmp_path / name).parent.mkdir(exist_ok=True)
        path.write_bytes(content.encode())
        return path

    return write


@pytest.fixture
def command(capfd):
    return in_this_process(capfd)


def said(recwarn):
    return [str(each.message) for each in recwarn]


def entities(path, **options):
    return [
        (kind, " ".join(word for (word,) in words[start:stop]))
        for words, labels in zip(*crfopt.read_conll(path, **options), strict=True)
        for kind, start, stop in IOBES.spans(labels)
    ]


@pytest.mark.parametrize("layout", ["lines", "array", "indented"])
@pytest.mark.parametrize("tool", TOOLS)
def test_each_tools_json(put, tool, layout, recwarn):
    records = [TOOLS[tool](*each) for each in TEXTS]
    whole = json.dumps(records, ensure_ascii=False, indent=1 if layout == "indented" else None)
    assert entities(put(records if layout == "lines" else whole)) == ENTITIES
    assert not said(recwarn)


def test_an_array_may_be_one_very_long_line(put, monkeypatch):
    monkeypatch.setattr("crfopt.io.decoding.MAX_LINE_BYTES", 100)
    assert entities(put(json.dumps([label_studio(*each) for each in TEXTS]))) == ENTITIES


def test_lists_of_tokens_and_tags_are_still_read_as_such(put):
    record = {"text": "a-b c", "tokens": ["a-b", "c"], "tags": ["X", "Y"], "spans": [[0, 1, "Z"]]}
    assert crfopt.read_conll(put([record])) == ([[("a-b",), ("c",)]], [["X", "Y"]])


@pytest.mark.parametrize("tool", ["doccano", "Prodigy", "Label Studio"])
@pytest.mark.parametrize("utf16", [False, True])
@pytest.mark.parametrize("line_end", ["\r\n", "\n"])
def test_offsets_are_counted_in_the_way_that_fits(put, tool, utf16, line_end, recwarn):
    text = "😀 one\r\n\r\n😀😀 then Ann Lee met Bob"

    def theirs(offset):
        before = text[:offset].replace("\r\n", line_end)
        return units(before, None) if utf16 else len(before)

    places = [(text.index(name), text.index(name) + len(name)) for name in ("Ann Lee", "Bob")]
    spans = [(theirs(start), theirs(end), "PER") for start, end in places]
    record = {"text": text, "label": spans} if tool == "doccano" else TOOLS[tool](text, spans)
    if tool == "Label Studio":
        for result, place in zip(record["annotations"][0]["result"], places, strict=True):
            result["value"]["text"] = text[slice(*place)]
    assert entities(put([record])) == [("PER", "Ann Lee"), ("PER", "Bob")]
    is_usual = utf16 == (tool == "doccano") and line_end == "\r\n"
    assert ["counted another way" in each for each in said(recwarn)] == [True] * (not is_usual)


def test_prodigys_answers_and_annotators(put, recwarn):
    path = put(
        [
            prodigy("Ann", [(0, 3, "OLD")], _annotator_id="a"),
            prodigy("Ann", [(0, 3, "PER")], _annotator_id="b"),
            prodigy("Bo", [(0, 2, "X")], answer="reject"),
            prodigy("Cy", [], answer="ignore"),
            prodigy("Di Ed", [(0, 2, "X")], _view_id="ner"),
            *[prodigy("Flo", [(0, 3, "PER")])] * 2,
        ]
    )
    assert entities(path) == [("PER", "Ann"), ("PER", "Flo"), ("PER", "Flo")]
    (warning,) = said(recwarn)
    assert "2 records left out as rejected" in warning and "first in line 3" in warning
    assert "1 record left out as a yes or no" in warning and "1 annotation left out" in warning
    assert read_table(path).documents.strings() == [f"{path}:{line}" for line in (2, 6, 7)]


def test_label_studios_annotations(put, recwarn):
    def task(text, *annotations):
        made = [annotation(text, [(0, 2, label)], **more) for label, more in annotations]
        return {"data": {"text": text}, "annotations": made, "predictions": [annotation(text, [])]}

    tasks = [
        task("Al", ("NEW", {"updated_at": "2024-02"}), ("OLD", {"updated_at": "2024-01"})),
        task("Bo", ("TRUE", {"ground_truth": True}), ("NEW", {"updated_at": "2025"})),
        task("Cy", ("DONE", {}), ("SKIPPED", {"was_cancelled": True})),
        task("Di", ("SKIPPED", {"was_cancelled": True})),
        task("Ed"),
    ]
    tasks[0]["annotations"][0]["result"] += [{"value": {"choices": ["a"]}}, {"type": "relation"}]
    assert entities(put(json.dumps(tasks))) == [("NEW", "Al"), ("TRUE", "Bo"), ("DONE", "Cy")]
    assert "2 records left out" in said(recwarn)[0] and "2 annotations left out" in said(recwarn)[0]


def test_several_layers_need_a_choice_which_the_model_remembers(put, command, tmp_path):
    text = "Ann ran home"
    layers = [annotation(text, [(0, 3, "PER")], "who"), annotation(text, [(4, 7, "V")], "what")]
    results = [result for layer in layers for result in layer["result"]]
    path = put([{"data": {"text": text}, "annotations": [{"result": results}]}] * 3)
    assert entities(path, label_column="what") == [("V", "ran")] * 3
    assert entities(path, label_column="who+what") == [("PER", "Ann"), ("V", "ran")] * 3
    train = ["train", path, "-o", tmp_path / "m"]
    assert_refused(command(*train), "layers who, what", "--label-column")
    assert_refused(command(*train, "--label-column", "whom"), "no layer 'whom'", "who, what")
    assert command(*train, "--label-column", "who").status == 0
    assert json.loads(command("eval", tmp_path / "m", path, "--json").out)["f1"] == 1


def test_brat(put, tmp_path, recwarn):
    put("\ufeff😀 Ann\r\nLee saw New and Old York.\r\n", "brat/a.txt")
    lines = [
        "T1\tPER 3 6;8 11\tAnn Lee",
        "T2\tLOC 16 19;28 32\tNew York",
        "T3\tLOC 24 32\tOld York",
    ]
    put(
        "\r\n".join([*lines, "R1\tSaw Arg1:T1 Arg2:T2\t", "#1\tAnnotatorNotes T1\tx"]), "brat/a.ann"
    )
    put("Then Bo came.", "brat/more/b.txt")
    put("T1\tPER 3 5\tBo\nT2\tPER 0 4\tNobody\n", "brat/more/b.ann")
    put("Never opened.", "brat/c.txt")
    assert entities(tmp_path / "brat") == [("PER", "Ann Lee"), ("LOC", "Old York"), ("PER", "Bo")]
    (warning,) = said(recwarn)
    for words in ("1 record left out", "1 span moved", "1 discontinuous", "unlike the quoted"):
        assert words in warning
    assert entities(tmp_path / "brat/more/b.ann") == [("PER", "Bo")]
    assert len(set(read_table(tmp_path / "brat").documents.strings())) == 2


WEBANNO = r"""#FORMAT=WebAnno TSV 3.3
#T_SP=de.tudarmstadt.ukp.dkpro.core.api.lexmorph.type.pos.POS|PosValue
#T_SP=de.tudarmstadt.ukp.dkpro.core.api.ner.type.NamedEntity|identifier|value
#T_RL=webanno.custom.Link|kind|BT_de.tudarmstadt.ukp.dkpro.core.api.ner.type.NamedEntity


#Sentence.id=a
#Text=😀 Ann\tLee, of\r
#Text=the New_York 😀Bo-led firm
1-1 0-2 😀 SYM _ _ _ _
1-2 3-6 Ann NNP *[1]|*[2] A\_B[1]|FIRST[2] _ _
1-3 7-10 Lee NNP *[1] A\_B[1] _ _
1-4 10-11 , , _ _ _ _
1-5 12-14 of IN _ _ _ _
1-6 16-19 the DT _ _ _ _
1-7 20-28 New\_York NNP Q60 LOC in 1-2[1_0]
1-8 29-37 😀Bo-led JJ _ _ _ _
1-8.1 31-33 Bo _ * PER _ _
1-9 38-42 firm NN * * _ _

#Text=Cy Di
2-1 90-92 Cy NNP * PER _ _
2-2 93-95 Di NNP * PER _ _
"""


def tabbed(text):
    return "\n".join(x if x[:1] == "#" else x.replace(" ", "\t") for x in text.split("\n"))


def test_webanno(put, recwarn):
    path = put(tabbed(WEBANNO), "a.tsv")
    first = [("A_B", "Ann Lee"), ("LOC", "New _ York"), ("PER", "Bo"), ("NamedEntity", "firm")]
    assert entities(path) == [*first, ("PER", "Cy"), ("PER", "Di")]
    assert "1 nested" in said(recwarn)[0] and "POS, NamedEntity.identifier" in said(recwarn)[0]
    assert entities(path, label_column="NamedEntity.identifier") == [("Q60", "New _ York")]
    assert len(entities(put(tabbed(WEBANNO * 2), "b.tsv"))) == 12


IRREGULAR = "Ann Lee of New York Mills saw Bobby and Cy"
IRREGULAR_SPANS = [
    (0, 8, "PER"),  # ends on a space
    (0, 7, "PER"),  # the same again
    (11, 25, "ORG"),
    (11, 19, "LOC"),  # nested
    (20, 29, "LOC"),  # overlapping
    (30, 33, "PER"),  # ends inside a word
    (39, 42, "PER"),  # begins on a space
    (40, 99, "PER"),  # runs past the text
    (7, 8, "PER"),  # only a space
]


def test_irregular_spans_get_one_warning_and_count_against_recall(put, command, tmp_path, recwarn):
    path = put([{"text": IRREGULAR, "label": IRREGULAR_SPANS}] * 4)
    expected = [("PER", "Ann Lee"), ("ORG", "New York Mills"), ("PER", "Bobby"), ("PER", "Cy")]
    assert entities(path) == expected * 4
    (warning,) = said(recwarn)
    counts = ["8 spans trimmed", "4 spans given twice", "4 spans widened", "8 nested", "find 20"]
    assert all(words in warning for words in [*counts, "8 spans left out as empty"])
    assert "best dev F 50.00" in command("train", path, "--dev", path, "-o", tmp_path / "m").err
    scores = json.loads(command("eval", tmp_path / "m", path, "--json").out)
    assert (scores["precision"], scores["recall"]) == (3 / 4, 3 / 8)


def test_every_span_is_labelled_or_counted_whatever_the_text(put):
    rng, records = random.Random(0), []
    texts = ("".join(c for c in t if c < "\U00010000" and c != "\r") for t in random_texts(300))
    for text in dict.fromkeys(texts):  # equal ones would be merged
        edges = [sorted(rng.randrange(-1, len(text) + 2) for _ in "ab") for _ in range(4)]
        records.append(prodigy(text, [(*pair, f"T{n}") for n, pair in enumerate(edges)]))
    with pytest.warns(match="against recall"):
        table = read_table(put(records))
    labelled = len(IOBES.find_spans(table.labels, table.starts)[0])
    assert labelled > 200
    assert labelled + sum(not span.labelled for span in table.unexpressed) == 4 * len(records)
    assert all(0 <= span.start < span.stop <= table.tokens for span in table.unexpressed)


@pytest.mark.parametrize(
    ("text", "span", "name"),
    [
        ("Li, A. It is so. Really. Nature, 3.", (7, 24), "words-1+whole"),
        ("나는 서울에서 왔다", (3, 5), "codepoints-1"),
    ],
)
def test_the_tokenizer_fits_the_spans_and_stays(put, command, tmp_path, text, span, name):
    path, model = put([prodigy(text, [(*span, "X")])] * 20), tmp_path / "m"
    other = put([prodigy("One. Two", [(0, 3, "X")])], "other.json")
    expected = Tokenizer(name)("One. Two").sentences()
    with pytest.warns(match="characters") if name == "codepoints-1" else contextlib.nullcontext():
        X, _ = crfopt.read_conll([path, other])
    assert X[20:] == [list(zip(each)) for each in expected]
    assert command("train", path, "--dev", other, "-o", model).status == 0
    assert name in command("inspect", model).out
    (found,) = crfopt.load(model).predict_text([text])[0]["spans"]
    assert (found["start"], found["end"]) == span
    assert command("tag", model, other).out.count("\n\n") == len(expected)


def test_a_model_of_columns_reads_an_annotation_file_in_its_own_tokens(put, command, tmp_path):
    columns = put("a O\nwell-known B-X\none O\n\n" * 5, "columns.txt")
    annotated = put([prodigy("a well-known one", [(2, 12, "X")])])
    train = ["train", columns, annotated, "--dev", annotated, "-o", tmp_path / "m"]
    assert "6 sentences, 18 tokens" in command(*train).err
    assert "well-known\tB-X\tB-X" in command("tag", tmp_path / "m", annotated).out
    assert command("train", SAMPLE / "train.txt", "-o", tmp_path / "m").status == 0
    assert_refused(command("eval", tmp_path / "m", annotated), "only the words")


def test_from_the_sample_to_raw_text_and_back(put, command, tmp_path):
    assert command("train", SAMPLE / "entities.jsonl", "-o", tmp_path / "m").status == 0
    tag = ["tag", tmp_path / "m", "--text", SAMPLE / "raw.txt"]
    found = entities(put(command(*tag).out))
    assert found[:3] == [("PER", "Greta Holm"), ("ORG", "Meridian Systems"), ("LOC", "Hamburg")]
    assert entities(put(command(*tag, "--for", "doccano").out)) == found


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a.jsonl", '{"text": "a", "label": []}\n{"label": []}', ["a.jsonl:2", "no text"]),
        ("a.jsonl", '{"body": "a", "label": [[0, 1.0, "X"]]}', ["a.jsonl:1", "no text"]),
        ("a.jsonl", '{"text": "a", "label": [[0, 0.5, "X"]]}', ["a.jsonl:1", "offsets"]),
        ("a.jsonl", '{"text": "a", "ner": [[0, 1, "X"], [0, 1]]}', ["a.jsonl:1", "'ner'"]),
        ("a.jsonl", '{"text": "a", "label": [[0, "1", "X"]]}', ["a.jsonl:1", "offsets"]),
        ("a.jsonl", '{"text": "a", "spans": [{"start": 0, "end": 1}]}', ["a.jsonl:1", "label"]),
        ("a.jsonl", '{"text": "a", "label": []}\n{"text": "a', ["a.jsonl:2", "not JSON"]),
        ("a.jsonl", '{"id": 1, "text": "a"}', ["no spans", "--text"]),
        ("a.json", '[{"text": "a", "label": []}, 3]', ["record 2", "expected an object"]),
        ("a.json", '[\n{"text": "a", "label": []},\n{"text"', ["a.json:", "not JSON"]),
        ("a.ann", "T1\tPER 0 1\ta\n", ["a.txt", "beside"]),
        ("a.tsv", "#FORMAT=WebAnno TSV 3.3\n#Text=a\n1-1\t0-1\tb\n", ["a.tsv:3", "'b'"]),
        ("a.tsv", "#FORMAT=WebAnno TSV 3.3\n#Text=a\n1-1 a\n", ["a.tsv:3", "expected"]),
    ],
)
def test_bad_annotation_files(put, command, tmp_path, name, content, words):
    assert_refused(command("train", put(content, name), "-o", tmp_path / "m"), *words)


def test_a_folder_that_is_not_brats(command, tmp_path):
    assert_refused(command("train", tmp_path, "-o", tmp_path / "m"), "folder", ".ann")
