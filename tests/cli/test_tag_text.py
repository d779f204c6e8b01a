"""`crfopt tag --text`: what goes in, and what comes out."""

import csv
import io
import json
import random

import pytest

import crfopt
from tests.support.commands import SAMPLE, assert_refused, in_a_new_process, in_this_process

TEXT = "😀 Ann Lee met Bo"
FOUND = [(2, 9, "PER", "Ann Lee"), (14, 16, "PER", "Bo")]


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    path = tmp_path_factory.mktemp("text") / "model.crf"
    X, y = [TEXT.split()] * 5, [["O", "B-PER", "I-PER", "O", "B-PER"]] * 5
    crfopt.CRF().fit(X, y).model_.save(path)
    return path


@pytest.fixture
def tag(model, tmp_path, capfd):
    def run(content, *options, name="in"):
        (tmp_path / name).write_bytes(content.encode())
        return in_this_process(capfd)("tag", model, "--text", tmp_path / name, *options)

    return run


def records(outcome):
    return list(map(json.loads, outcome.out.splitlines()))


def found(record):
    return [(span["start"], span["end"], span["label"], span["text"]) for span in record["spans"]]


def test_each_line_gives_what_predict_text_does(tag, model, monkeypatch):
    monkeypatch.setattr("crfopt.cli.tag.text.BATCH_CHARACTERS", 40)
    texts = ["", TEXT, ' "Bo\\"\t\u2028\x0c\x85 ', "", "{not JSON}", *[TEXT] * 9, "[1] Ann"]
    written = records(tag("\r\n".join(texts), "--threads", 2))
    assert written == crfopt.load(model).predict_text(texts)
    assert found(written[1]) == FOUND
    assert tag("") == (0, "", "")


@pytest.mark.parametrize("last", ["", "\\", "two\nlines"])
def test_every_character_is_escaped_as_json_would(tag, last):
    signs = [*map(chr, range(10)), *map(chr, range(11, 40)), *"\\\x7f\x85é\u2028\ud800😀"]
    texts = [*(f"Ann{sign} saw {sign}Bo{sign}" for sign in signs), '\\"\\n', last]
    written = records(tag("".join(json.dumps({"text": text}) + "\n" for text in texts)))
    assert [record["text"] for record in written] == texts
    spans = [(record["text"], span) for record in written for span in record["spans"]]
    assert spans and all(text[span["start"] : span["end"]] == span["text"] for text, span in spans)


def test_standard_input(model):
    outcome = in_a_new_process("tag", model, "--text", input=TEXT, encoding="utf-8")
    assert list(map(found, records(outcome))) == [FOUND]


@pytest.mark.parametrize("layout", ["lines", "array", "indented"])
def test_json_keeps_every_record_and_key(tag, layout):
    given = [
        {"id": 2**70, "text": TEXT, "meta": {"é": [1.5, None]}, "spans": ["old"]},
        {"id": "no text"},
        {},
        {"data": {"body": TEXT}},
        {"text": "\ud800 a\n\nb"},
    ]
    content = json.dumps(given, indent=2 if layout == "indented" else None)
    outcome = tag("\n\n".join(map(json.dumps, given)) if layout == "lines" else content)
    written = records(outcome)
    assert [found(each) for each in written[:4]] == [FOUND, [], [], FOUND]
    assert [each | {"spans": 0} for each in written] == [each | {"spans": 0} for each in given]
    assert outcome.err.count("warning") == 1 and "2 record(s)" in outcome.err


def test_a_damaged_line_is_named_after_those_before_it_are_written(tag):
    outcome = tag('{"text": "Bo"}\n{"text": "Bo\n')
    assert_refused(outcome, "in:2", "not JSON")
    assert len(records(outcome)) == 1


def test_for_doccano_offsets_count_utf16_units(tag):
    (record,) = records(tag(json.dumps({"id": 7, "text": TEXT}), "--for", "doccano"))
    assert record == {"id": 7, "text": TEXT, "label": [[3, 10, "PER"], [15, 17, "PER"]]}


def test_for_label_studio_an_array_of_tasks_with_predictions(tag, monkeypatch):
    monkeypatch.setattr("crfopt.cli.tag.text.BATCH_CHARACTERS", 20)
    tasks = json.loads(tag(f"{TEXT}\n" * 5, "--for", "label-studio").out)
    assert [task["data"] for task in tasks] == [{"text": TEXT}] * 5
    values = [result["value"] for result in tasks[0]["predictions"][0]["result"]]
    assert [(v["start"], v["end"], *v["labels"], v["text"]) for v in values] == FOUND
    assert json.loads(tag("", "--for", "label-studio").out) == []


def test_another_model_supplies_the_tags_that_a_chunker_reads(tmp_path, capfd):
    command, chunker, tagger = in_this_process(capfd), tmp_path / "chunks", tmp_path / "tags"
    X, y = crfopt.read_conll(SAMPLE / "train.txt")
    words, tags = ([[token[column] for token in each] for each in X] for column in range(2))
    crfopt.CRF().fit(words, tags).model_.save(tagger)
    crfopt.CRF().fit(X, y).model_.save(chunker)
    (raw := tmp_path / "raw").write_text("The ferry leaves.\n")
    (record,) = records(command("tag", tagger, "--text", raw))
    assert [token["label"] for token in record["tokens"]] == ["DT", "NN", "VBZ", "."]
    (record,) = records(command("tag", chunker, "--text", raw, "--columns-from", tagger))
    assert found(record) == [(0, 9, "NP", "The ferry"), (10, 16, "VP", "leaves")]
    assert_refused(command("tag", chunker, "--text", raw), "--columns-from")
    assert_refused(command("tag", chunker, raw, "--columns-from", tagger), "needs --text")


@pytest.mark.parametrize("option", ["--marginals", "--nbest=2", "--comments", "--scheduler=x"])
def test_options_for_columns_are_refused(tag, option):
    assert_refused(tag(TEXT, option), "does not apply to --text")


def without_spans(outcome):
    return [{key: each[key] for key in each if key != "spans"} for each in records(outcome)]


@pytest.mark.parametrize("delimiter", ",;\t")
@pytest.mark.parametrize("quoting", [csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
def test_a_table_is_read_as_pythons_csv_module_wrote_it(tag, monkeypatch, delimiter, quoting):
    monkeypatch.setattr("crfopt.cli.tag.text.BATCH_CHARACTERS", 400)
    draw, pieces = random.Random(0), ["Ann ", "met Bo", ", ", '"', ";", "\n", "\n\n", "é"]
    texts = [TEXT, *("".join(draw.choices(pieces, k=draw.randrange(6))) for _ in range(200))]
    rows = [{"id": f"00{n}", "note": texts[-n], "text": text} for n, text in enumerate(texts)]
    writer = csv.DictWriter(file := io.StringIO(), rows[0], delimiter=delimiter, quoting=quoting)
    writer.writeheader()
    writer.writerows(rows)
    outcome = tag(file.getvalue())
    assert without_spans(outcome) == rows and not outcome.err
    assert found(records(outcome)[0]) == FOUND


def test_quotes_in_a_tsv_file_may_be_part_of_the_text(tag):
    texts = ['"Hi" said Bo', '"Ann left', 'a 5" nail']
    content = "id\ttext\n" + "".join(f"1\t{text}\n" for text in texts)
    assert [record["text"] for record in records(tag(content))] == texts


@pytest.mark.parametrize(
    ("content", "options", "kept", "notice"),
    [
        ("text\n{}\n", (), {}, ""),
        ("sep=;\nText;n\n{};1\n;\n", (), {"Text": TEXT, "n": "1"}, ""),
        ("n,Bericht\n1,{}\n", (), {"n": "1", "Bericht": TEXT}, "tagging the column Bericht"),
        ("Survey\n,\nn,text\n1,{}\n", (), {"n": "1"}, "1 row(s) above the header"),
        ('notes\n"{}"\n', (), {"notes": TEXT}, "tagging the column notes"),
        (",text,spans\n0,{},x\n", (), {"0": "0", "spans.1": "x"}, ""),
        ("text,title\nx,{}\n", ("--input-columns=title",), {"text.1": "x", "title": TEXT}, ""),
        ("7,{}\n", ("--input-columns=1",), {"0": "7", "1": TEXT}, ""),
    ],
)
def test_the_column_to_tag(tag, content, options, kept, notice):
    outcome = tag(content.format(TEXT), *options, name="in.csv")
    assert without_spans(outcome) == [kept | {"text": TEXT}]
    assert found(records(outcome)[0]) == FOUND
    assert notice in outcome.err and bool(notice) == bool(outcome.err)


def test_a_table_needs_neither_an_extension_nor_usual_names(tag):
    assert without_spans(tag(f"who\tsaid\nBo\t{TEXT}\n")) == [
        {"who": "Bo", "said": TEXT, "text": TEXT}
    ]


def test_a_column_named_label_survives_doccanos(tag):
    (record,) = records(tag(f"text,label\n{TEXT},good\n", "--for=doccano"))
    assert record["label.1"] == "good" and len(record["label"]) == 2


@pytest.mark.parametrize(
    ("content", "options"),
    [("Hi, text\nBo, Ann\n", ()), ("text\nBo\n", ()), ("id,text\n1,Bo\n", ("--no-header",))],
)
def test_lines_that_are_no_table(tag, content, options):
    assert [record["text"] for record in records(tag(content, *options))] == content.splitlines()


def test_a_table_with_no_header_is_tagged_by_lines_with_a_warning(tag):
    outcome = tag("1,Ann left.\n2,Bo left.\n", name="in.csv")
    assert records(outcome)[0]["text"] == "1,Ann left." and "--input-columns" in outcome.err


@pytest.mark.parametrize(("row", "message"), [("2,Bo, Ann", "put quotes"), ('2,"Bo', "quote")])
def test_a_damaged_row_is_named_after_those_before_it_are_written(tag, row, message):
    outcome = tag(f"id,text\n1,Ann\n{row}\n")
    assert len(records(outcome)) == 1 and "in:3: " in outcome.err and message in outcome.err


def test_a_column_that_is_not_there_is_refused(tag):
    assert_refused(tag("id,text\n1,Bo\n", "--input-columns=body"), "choose from id, text")
    assert_refused(tag('{"text": "Bo"}', "--input-columns=body"), "this is JSON")
