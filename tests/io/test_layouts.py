"""Files that are laid out otherwise than a token a line with its label last."""

import csv
import io
import json
import warnings
from pathlib import Path

import numpy as np
import pytest

import crfopt
from crfopt.errors import CrfoptError, DataWarning
from crfopt.io.formats import _sheets
from tests.support.commands import assert_refused
from tests.support.layouts import LABELS, SENTENCES, WORDS, X, Y, predictions, text_of, write


def read(text, name="data", **options):
    Path(name).write_text(text, "utf-8")
    with warnings.catch_warnings(action="error"):
        return crfopt.read_conll(name, **options)


def rows(spell, header=("tokens", "tags"), words=WORDS, labels=Y, **dialect):
    text = io.StringIO()
    writer = csv.writer(text, **dialect)
    writer.writerows([header] if header else [])
    writer.writerows(spell(*each) for each in zip(words, labels, strict=True))
    return text.getvalue()


def tagged_words(joint):
    return "".join(" ".join(map(joint.join, sentence)) + "\n" for sentence in SENTENCES)


LAYOUTS = {
    "label first": text_of("{label}\t{word}"),
    "sentence numbers": text_of("{sentence},{cell},{label}", end=""),
    "sentence numbers on first rows": text_of("{first},{cell},{label}", end=""),
    "sentence names": text_of("s{sentence}\t{word}\t{label}", end=""),
    "document and sentence numbers": text_of("{document} {sentence} {word} {label}", end=""),
    "sentence numbers headed id": text_of("{sentence};{word};{label}", "id;word;tag", end=""),
    "an index and odd names": text_of("{index},{sentence},{cell},{label}", ",review,word,tag", ""),
    "tokens numbered anew": text_of("{n}\t{word}\t{label}", "id\tword\ttag", end=""),
    "word|tag": tagged_words("|"),
    "word/tag": "# a remark\n" + tagged_words("/"),
    "word_tag": tagged_words("_"),
    "Python lists": rows(lambda w, y: (w, y)),
    "Python lists with no header": rows(lambda w, y: (w, y), None),
    "JSON lists between tabs": rows(lambda *both: map(json.dumps, both), delimiter="\t"),
    "NumPy arrays": rows(lambda *both: (np.array2string(np.array(e), 30) for e in both)),
    "lists beside a text": rows(lambda w, y: (7, " ".join(w), y, w), ("", "text", "ner", "words")),
    "spaced strings": rows(lambda w, y: (" ".join(w), " ".join(y)), ("text", "labels")),
    "spaced strings with no header": rows(lambda *both: map(" ".join, both), None, delimiter="\t"),
    "lists under a title": "sep=,\n# exported\nMy data,\n \n" + rows(lambda w, y: (w, y)),
    "a JSON array": json.dumps(
        [{"tokens": w, "tags": y} for w, y in zip(WORDS, Y, strict=True)], indent=1
    ),
    "labels with commas": rows(lambda w, y: (" ".join(w), ",".join(y)), ("sentence", "tags")),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_reads_and_tags_like_the_clean_file(cli, layout):
    assert read(LAYOUTS[layout]) == (X, Y)
    assert "warning" not in cli("train", "data", "-o", "m.crf").err
    assert predictions(cli("tag", "m.crf", "data").out) == LABELS
    assert (
        json.loads(cli("eval", "m.crf", write("clean", "{word} {label}"), "--json").out)["f1"] == 1
    )


def test_one_slip_does_not_hide_a_layout(cli):
    assert read(LAYOUTS["label first"].replace("B-PER", "b-per", 1))[0] == X
    assert len(read(LAYOUTS["sentence numbers"].replace("\n2,", "\n\n?,", 1))[0]) == len(X) + 1
    Path("data").write_text(text_of("{word} {start} {label}").replace(" 0 ", " n/a "), "utf-8")
    assert "column 1 holds offsets" in cli("train", "data", "-o", "m.crf").err


def test_awkward_tokens_survive_lists_and_joints(cli):
    words, labels = [["it's", '"', "a\\b", "[", "1,5", "東\u00a0京", "😀"]] * 2, [["O"] * 7] * 2
    for spell in (repr, json.dumps):
        text = rows(lambda *both, spell=spell: map(spell, both), words=words, labels=labels)
        assert read(text)[0] == [[(word,) for word in words[0]]] * 2
    assert read("1/2/CD //SYM cup/NN\nof/IN tea/NN\n")[0][0] == [("1/2",), ("/",), ("cup",)]
    assert read("Ann|NNP|B-PER ||SYM|O\n") == ([[("Ann", "NNP"), ("|", "SYM")]], [["B-PER", "O"]])


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        (tagged_words("/") + "Ann/B-PER left\n", "data:41: 'left' is not word/tag"),
        (LAYOUTS["Python lists"] + "\"['a', 'b']\",['O']\n", "data:42: found 2 tokens but 1"),
        (LAYOUTS["NumPy arrays"] + "['a' ... 'b'],['O' ... 'O']\n", "not a whole list"),
        ("".join(" ".join(words) + "\n" for words in WORDS), "data:1: .*running text.*--text"),
        ("Ana moved to Lund last spring.\n", "running text"),
        ("他搬到了北京。\n今天下雪，很冷。\n", "running text"),
        (text_of("{cell},", "word,label"), "data:2: .*last cell is empty"),
        (text_of("{word} {label}") + "Ana B-PER Brill I-PER\n", "found 4 columns"),
    ],
    ids=lambda text: text[-20:],
)
def test_the_real_cause_is_named(cli, text, fault):
    with pytest.raises(CrfoptError, match=fault):
        read(text)


@pytest.mark.parametrize("text", ["Ana moved to Lund\n", "It snowed.\nWhy did Joss go there?\n"])
def test_running_text_is_not_tagged_as_columns(cli, text):
    cli("train", write("clean", "{word} {label}"), "-o", "m.crf")
    Path("raw").write_text(text)
    assert_refused(cli("tag", "m.crf", "raw"), "--text")


@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        ("DT The\nNN ferry\nVBZ leaves\n", "--label-column 0"),
        ("dogs dog\nran run\nmice mouse\n", "--label-column"),
        (text_of("{word} {label} {start}"), "--label-column 1"),
        (
            text_of("T{case} {word}").replace("Tcap", "NNP").replace("Tlow", "NN"),
            "--label-column 0",
        ),
    ],
    ids=lambda text: text[:15],
)
def test_a_column_that_is_no_label_is_refused_however_small_the_file(cli, text, remedy):
    Path("data").write_text(text, "utf-8")
    assert_refused(cli("train", "data", "-o", "m.crf"), "probably not the label", remedy)
    insisting = cli("train", "data", "-o", "m.crf", "--label-column", -1, "--passes", 1)
    assert insisting.status == 0 and "probably not the label" in insisting.err


@pytest.mark.parametrize(
    "text",
    [
        "The DT\nferry NN\nleaves VBZ\n",
        "The DT B-NP\nferry NN I-NP\nleaves VBZ B-VP\n",
        "Ann person\nsaw O\nLund city\nin O\nMay date\n",
        "The det\nferry noun\nleaves verb\n. punct\n",
        "one x\ntwo y1\nthree z\n",
        "a 0\nb 1\nc 2\n",
        "1 O\n2 O\n3 B\n4 I\n",
        "I PRP\n\nB NN\n",
    ],
)
def test_toy_files_draw_no_warning(cli, text):
    Path("data").write_text(text)
    outcomes = [
        cli("train", "data", "-o", "m.crf", "--quiet"),
        cli("tag", "m.crf", "data", "--quiet"),
    ]
    assert [(outcome.status, outcome.err) for outcome in outcomes] == [(0, "")] * 2
    assert predictions(outcomes[1].out) == [line.split()[-1] for line in text.split("\n") if line]


@pytest.mark.parametrize("row", ["{word}\t{label}", "{word} {label}", "{cell},{label}"])
def test_a_space_is_a_token(cli, row):
    spaced = [[(" ",) if word == "for" else (word,) for word in words] for words in WORDS]
    assert read(text_of(row).replace("\nfor", "\n ")) == (spaced, Y)
    cli("train", "data", "-o", "m.crf")
    assert "\n \tO\tO\n" in cli("tag", "m.crf", "data").out


@pytest.mark.parametrize("kinds", [["PER"], ["PER", "LOC", "ORG"]])
def test_a_label_may_hold_spaces(cli, kinds):
    text, labels = text_of("{word} _ {label}"), Y
    for kind in kinds:
        text = text.replace(f"-{kind}", f"-{kind} of note")
        labels = [[y.replace(f"-{kind}", f"-{kind} of note") for y in each] for each in labels]
    assert read(text)[1] == labels
    assert read("a B-Full Name\nb I-Full Name\nc O\n")[1] == [["B-Full Name", "I-Full Name", "O"]]


@pytest.mark.parametrize("gap", [" ", "\t", ","])
def test_a_remark_after_a_label_is_passed_over_with_a_warning(cli, gap):
    text = text_of(gap.join(["{cell}" if gap == "," else "{word}", "{label}"]))
    Path("data").write_text(
        text.replace(f"Joss{gap}B-PER", f"Joss{gap}B-PER{gap}sure?", 1), "utf-8"
    )
    with pytest.warns(DataWarning, match=r"data:\d+: found 3 columns"):
        assert crfopt.read_conll("data") == (X, Y)


def test_rows_may_differ_in_the_columns_that_a_template_does_not_read(cli):
    Path("template").write_text("U:%x[0,0]\nB\n")
    text = text_of("{word} {case} x {label}").replace("Joss cap", "Joss cap y z")
    Path("data").write_text(text.replace("Lund cap x", "Lund"), "utf-8")
    assert_refused(cli("train", "data", "-o", "m.crf"), "columns where other rows have 4")
    outcome = cli("train", "data", "-o", "m.crf", "--template", "template")
    assert outcome.err.count("warning") == 1
    assert predictions(cli("tag", "m.crf", "data").out) == LABELS


@pytest.mark.parametrize(
    "text",
    [
        text_of("{cell},", "word,label", ",\n"),
        text_of("{word}\t", "token\ttag"),
        text_of("{word};"),
        text_of(",{cell}", "label,word"),
        text_of("{sentence},{cell},", "sentence,word,ner", "").replace("Joss,", "Joss,B-PER"),
        text_of("{cell},{label}", "word,label").replace("B-LOC", ""),
        text_of("{word}\t{label}").replace("B-LOC", ""),
        rows(lambda words, labels: (words, "")),
    ],
    ids=lambda text: text[:24],
)
def test_a_sheet_to_tag_may_have_empty_labels(cli, text):
    cli("train", write("clean", "{word} {label}"), "-o", "m.crf")
    Path("data").write_text(text, "utf-8")
    outcome = cli("tag", "m.crf", "data")
    assert predictions(outcome.out) == LABELS and "warning" not in outcome.err
    assert cli("eval", "m.crf", "data").status == 2


def test_known_labels_may_be_among_empty_ones(cli):
    cli("train", write("clean", "{word} {label}"), "-o", "m.crf")
    Path("data").write_text("word,label\nJoss,B-ORG\nmoved,\nto,\n")
    assert predictions(cli("tag", "m.crf", "data", "--known").out) == ["B-ORG", "O", "O"]


@pytest.mark.parametrize("limit", ["MAX_SENTENCE_ROWS", "MAX_SENTENCE_CHARACTERS"])
def test_an_endless_sentence_in_a_sheet_is_refused(cli, monkeypatch, limit):
    monkeypatch.setattr(_sheets, limit, 150)
    assert read(text_of("{cell},{label}")) == (X, Y)
    with pytest.raises(CrfoptError, match=r"longer than the limit.*empty row"):
        read(text_of("{cell},{label}", end=""))
