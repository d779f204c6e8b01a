"""What each annotation tool does that its format's plain shape does not show."""

import json
from pathlib import Path

import pytest

import crfopt
from crfopt.errors import CrfoptError
from tests.io.test_annotations import annotation, prodigy
from tests.support.commands import assert_refused
from tests.support.writers import entities, put, sentences_of, webanno, zipped

pytestmark = pytest.mark.filterwarnings("ignore::crfopt.errors.DataWarning")


@pytest.fixture
def read(tmp_path):
    return lambda records, **options: entities(put(tmp_path / "a", json.dumps(records)), **options)


@pytest.mark.parametrize("key", ["_session_id", "_annotator_id"])
@pytest.mark.parametrize(
    ("first", "second", "are_passes"),
    [
        ("2026-03-02_09-15-00", "2026-03-03_10-00-41", True),
        ("people-default", None, True),
        ("people-kim", "places-kim", True),
        ("people-kim", "people-sam", False),
    ],
)
def test_prodigys_sessions(read, key, first, second, are_passes):
    text = "Ann left Lund"
    records = [prodigy(text, [(0, 3, "PER")], **{key: first})] * 2
    records += [prodigy(text, [(9, 13, "LOC")], **{key: second})] * 2
    assert read(records) == ([("PER", "Ann")] * are_passes + [("LOC", "Lund")]) * 2


def short_form(tasks):
    """JSON-MIN, as Label Studio makes it of the full JSON."""
    for task in tasks:
        made = sorted(task["annotations"], key=lambda each: each["created_at"], reverse=True)
        for each in made or [{}]:
            spans = [result["value"] for result in each.get("result", ())]
            times = {key: each.get(key) for key in ("created_at", "updated_at")}
            author = {"annotator": each.get("completed_by", ""), "annotation_id": each.get("id")}
            yield (
                task["data"]
                | {"id": task["id"]}
                | ({"ner": spans} if spans else {})
                | author
                | times
            )


@pytest.mark.parametrize("key", ["text", "sentence"])
def test_json_min_gives_what_the_full_json_gives(tmp_path, key):
    def task(number, text, *made):
        annotations = [
            annotation(text, spans, id=number + at, completed_by=at, created_at=a, updated_at=b)
            for at, (spans, a, b) in enumerate(made, 1)
        ]
        data = {"source": "a field that is longer than the text", key: text}
        return {"id": number, "data": data, "annotations": annotations}

    tasks = [
        task(10, "Never opened"),
        task(20, "No names", ([], "1", "1")),
        task(30, "Al ran", ([(0, 2, "OLD")], "1", "1"), ([(0, 2, "NEW")], "2", "2")),
        task(40, "Bo ran", ([(0, 2, "NEW")], "1", "3"), ([(0, 2, "OLD")], "2", "2")),
        task(50, "Cy ran", ([(0, 2, "OLD")], "1", "1"), ([], "2", "2")),
    ]
    full = crfopt.read_conll(put(tmp_path / "full", json.dumps(tasks)))
    assert full[1] == [["O", "O"], ["B-NEW", "O"], ["B-NEW", "O"], ["O", "O"]]
    assert crfopt.read_conll(put(tmp_path / "min", json.dumps(list(short_form(tasks))))) == full


@pytest.mark.parametrize("is_short", [False, True])
@pytest.mark.parametrize(
    "address", ["https://example.org/a.txt", "s3://texts/1", "/data/upload/3/my notes.txt"]
)
def test_a_task_with_only_the_address_of_its_text_is_refused(read, address, is_short):
    def tasks(text, span):
        made = annotation(text, [span], id=1, created_at="1")
        full = [{"id": 1, "data": {"text": address}, "annotations": [made]}]
        return list(short_form(full)) if is_short else full

    with pytest.raises(CrfoptError, match="record 1: the task has only the address"):
        read(tasks("On a day", (3, 4, "X")))
    assert read(tasks(address, (0, len(address), "URL")))[0][0] == "URL"


@pytest.mark.parametrize(
    ("spans", "moved"),
    [
        ([(0, "US")], []),  # it stands far off
        ([(6, "us")], []),  # near, but within a word
        ([(26, "US")], ["US"]),
        ([(0, "Porto Alegre")], ["Porto Alegre"]),
        ([(8, "US"), (16, "Porto Alegre")], ["US", "Porto Alegre"]),
        ([(8, "US"), (13, "or")], ["US", "or"]),
    ],
)
def test_a_short_quote_is_moved_only_on_evidence(read, spans, moved):
    text = "The bus is going off to the US , or Porto Alegre"
    quoted = [{"start": a, "end": a + len(x), "text": x, "label": "X"} for a, x in spans]
    assert [words for _, words in read([{"text": text, "spans": quoted}])] == moved


@pytest.mark.parametrize("key", ["value", "text"])
def test_inclusive_ends_are_noticed_without_capitals(read, key):
    spans = [{"start": 0, "end": 0, key: "李"}, {"start": 2, "end": 3, key: "北京"}]
    with pytest.warns(match="include their last character"):
        found = read([{"text": "李在北京", "entities": [span | {"type": "X"} for span in spans]}])
    assert found == [("X", "李"), ("X", "北 京")]


def test_a_value_may_be_a_normal_form(read):
    span = {"start": 3, "end": 6, "value": "New York", "entity": "LOC"}
    assert read([{"text": "to NYC or New York", "entities": [span]}]) == [("LOC", "NYC")]


@pytest.mark.parametrize(
    ("text", "start", "end", "name"),
    [
        ("कल किरण दिल्ली गई", 7, 9, "दिल्ली"),  # a conjunct is one cluster
        ("कल किरण दिल्ली गई", 7, 10, "दिल्ली"),  # or two
        ("कल किरण दिल्ली गई", 8, 14, "दिल्ली"),  # not clusters, but UTF-16 units
        ("👨‍👩‍👧 met Annika", 6, 12, "Annika"),
        ("Zoe\u0308 and Jose\u0301 met Annika", 17, 23, "Annika"),
    ],
)
def test_doccano_may_count_grapheme_clusters(read, text, start, end, name):
    assert read([{"text": text, "label": [[start, end, "X"]]}]) == [("X", name)]


def test_one_slip_in_thai_does_not_make_its_offsets_clusters(read):
    text = "วันนี้ฉันไปกรุงเทพกับเพื่อนที่ดีมาก"
    records = [{"text": text, "label": [[11, 18, "LOC"]]}] * 20
    found = read([*records, {"text": f"{text}ๆ", "label": [[1, 9, "LOC"]]}])
    assert {words.replace(" ", "") for _, words in found[:20]} == {"กรุงเทพ"}


@pytest.mark.parametrize("data", ["Ann ran", {"body": "Ann ran", "year": 1}, "a note"])
def test_records_for_doccano_have_no_data(cli, data):
    put(Path("train"), "Ann B-PER\nran O\n\n" * 3)
    assert cli("train", "train", "-o", "m").status == 0
    record = {"data": data} | ({"text": "Ann ran"} if data == "a note" else {})
    tagged = cli("tag", "m", "--text", put(Path("a"), json.dumps(record)), "--for", "doccano")
    kept = {"Ann ran": {}, "a note": {"original_data": data}}.get(str(data), {"year": 1})
    assert json.loads(tagged.out) == {"text": "Ann ran", "label": [[0, 3, "PER"]], **kept}


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        ("B-P I-P O B-P B-P", [("P", "a b"), ("P", "d"), ("P", "e")]),
        ("B-P L-P U-Q . I-P", [("P", "a b"), ("Q", "c"), ("P", "e")]),
        ("P-B P-I P-I Q .", [("P", "a b c"), ("Q", "d")]),
        ("B-P . I-P O O", [("P", "a"), ("P", "c")]),
        ("PER PER O . .", [("PER", "a"), ("PER", "b")]),
        ("P I O . .", [("P", "a"), ("I", "b"), ("O", "c")]),
        ("B-cell T-cell . . .", [("B-cell", "a"), ("T-cell", "b")]),
        ("E-mail . . . .", [("E-mail", "a")]),
    ],
)
def test_spans_that_are_named_as_tags(read, names, expected):
    spans = [[2 * at, 2 * at + 1, name] for at, name in enumerate(names.split()) if name != "."]
    assert read([{"text": "a b c d e", "label": spans[::-1]}]) == expected


def document(words, labels, layer="webanno.custom.Name|value"):
    return webanno(sentences_of([words.split()], [labels.split()]), layer)


@pytest.mark.parametrize("is_zipped", [False, True])
def test_a_project_of_inception(tmp_path, is_zipped):
    files = {
        "annotation/a.txt/INITIAL_CAS.tsv": document("Al and Bo", "B-X O B-X"),
        "annotation/a.txt/kim.tsv": document("Al and Bo", "B-KIM O B-KIM"),
        "curation/a.txt/CURATION_USER.tsv": document("Al and Bo", "B-TRUE O O"),
        "annotation/b.txt/kim.tsv": document("Cy or Di", "B-KIM O O"),
        "annotation/b.txt/sam.tsv": document("Cy or Di", "B-SAM O B-SAM"),
        "annotation/c.txt/INITIAL_CAS.tsv": document("Ed waits", "O O"),
        "source/c.tsv": document("Ed waits", "O O"),
        "source/a.txt": "Al and Bo",
        "exportedproject.json": "{}",
    }
    path = put(tmp_path / "project", zipped(files) if is_zipped else files)
    with pytest.warns(match="1 record left out as .* never annotated .*c.txt.*1 annotation left"):
        assert entities(path) == [("TRUE", "Al"), ("SAM", "Cy"), ("SAM", "Di")]
    assert len(crfopt.read_conll(path)[0]) == 2


def test_one_layer_is_read_from_all_the_files(cli):
    names = put(Path("d/a.tsv"), document("Ann ran", "B-PER O"))
    verbs = put(Path("d/b.tsv"), document("Then ran", "O B-V", "webanno.custom.Verb|value"))
    for given in (["d"], [names, verbs]):
        assert_refused(cli("train", *given, "-o", "m"), "layers Name, Verb")
        assert entities(given, label_column="Name") == [("PER", "Ann")]
    both = put(Path("both.tsv"), names.read_text() + verbs.read_text())
    assert cli("train", names, "--dev", both, "-o", "m").status == 0
    scores = json.loads(cli("eval", "m", verbs, names, "--json").out)
    assert scores["recall"] == 1
    assert "B-V" not in cli("tag", "m", verbs, names).out
    assert "no spans in Name, which training read, so Verb is" in cli("eval", "m", verbs).err
    assert cli("eval", "m", put(Path("columns"), "Ann B-PER\nran O\n")).status == 0


@pytest.mark.parametrize("is_text_escaped", [False, True])
def test_a_backslash_that_was_not_escaped(tmp_path, is_text_escaped):
    content = document(r"Take 1\/2 of C:\_a \\ now", "O B-X O B-X O O")
    if not is_text_escaped:
        content = content.replace(r"1\\/2", r"1\/2")
    found = entities(put(tmp_path / "a.tsv", content))
    assert [words.replace(" ", "") for _, words in found] == [r"1\/2", r"C:\_a"]


def test_a_custom_layer_that_is_named_pos(tmp_path):
    built_in = "#T_SP=de.tudarmstadt.ukp.dkpro.core.api.lexmorph.type.pos.POS|PosValue|coarseValue"
    rest = "#T_SP=webanno.custom.POS|kind\n\n#Text=a b\n1-1\t0-1\ta\t{}SALE\n1-2\t2-3\tb\t{}_\n"
    path = tmp_path / "a.tsv"
    put(path, f"#FORMAT=WebAnno TSV 3.3\n{built_in}\n" + rest.format("DT\tDET\t", "NN\tN\t"))
    assert entities(path) == entities(path, label_column="custom.POS") == [("SALE", "a")]
    for name in ("POS", "POS.PosValue"):
        assert entities(path, label_column=name) == [("DT", "a"), ("NN", "b")]
    put(path, "#FORMAT=WebAnno TSV 3.3\n" + rest.format("", ""))
    assert entities(path) == entities(path, label_column="POS") == [("SALE", "a")]
