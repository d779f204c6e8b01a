"""The attribute files of CRFsuite's command."""

import json
import random
import re
from pathlib import Path

import numpy as np
import pytest

import crfopt
from crfopt.errors import CrfoptError
from crfopt.features.dicts import attribute_files
from crfopt.io.reader import ReadOptions, read_table
from tests.io.test_formats import SAVED
from tests.support import writers
from tests.support.commands import assert_refused
from tests.support.layouts import predictions
from tests.support.writers import SENTENCES, put

TEXT = writers.content_of("crfsuite")
Y = [sentence.labels for sentence in SENTENCES]
LABELS = [label for labels in Y for label in labels]
WORDS = [word for sentence in SENTENCES for word in sentence.words]


@pytest.fixture
def trained(cli):
    put(Path("data.txt"), TEXT)
    outcome = cli("train", "data.txt", "-o", "m.crf")
    assert outcome.status == 0 and "warning" not in outcome.err and "template" not in outcome.err
    return cli


def test_values_and_escapes(tmp_path):
    line = "\\:\ta=1\\:2\tb:0.5\tb:-2e1\t\tc\\\\:3\td:\te f\tg\\h\n"
    X, y = crfopt.read_conll(put(tmp_path / "data", line), format="crfsuite")
    assert X == [[{"a=1:2": 1, "b": -19.5, "c\\": 3, "d": 1, "e f": 1, "g\\h": 1}]]
    assert y == [[":"]]


def test_a_colon_with_no_number_is_part_of_the_name(tmp_path):
    path = put(tmp_path / "data", "O\tword:the\tword:a:2\nO\tword:nan\n")
    with pytest.warns(match="data:1: a colon with no number") as warnings:
        X, _ = crfopt.read_conll(path, format="crfsuite")
    assert X == [[{"word:the": 1, "word:a": 2}, {"word:nan": 1}]] and len(warnings) == 1


def test_what_a_spreadsheet_adds_is_noticed(tmp_path):
    with pytest.warns(match="data:1: the line has a label but no attributes"):
        crfopt.read_conll(put(tmp_path / "data", f"A title\n\n{TEXT}"))
    with pytest.raises(CrfoptError, match="the fields are in quotes"):
        crfopt.read_conll(put(tmp_path / "data", re.sub(r"[^\t\n]+", r'"\g<0>"', TEXT)))


@pytest.mark.filterwarnings("ignore:.*no attributes")
def test_the_table_has_the_attributes_of_the_dicts(tmp_path, monkeypatch):
    monkeypatch.setattr(attribute_files, "_LINES_AT_ONCE", 7)
    rng, fields = random.Random(0), ["a", "a:2", "b\\:c", "é=😀:-0.5", "", "z:0", "d\\\\"]
    lines = ("\t".join(["O", *rng.choices(fields, k=rng.randrange(5))]) for _ in range(200))
    path = put(tmp_path / "data", "".join(line + "\n" * rng.choice([1, 1, 2]) for line in lines))
    X, _ = crfopt.read_conll(path, format="crfsuite")
    options = ReadOptions(format="crfsuite")
    table = attribute_files.as_dicts(read_table(path, options))
    starts, ids, values = table.attributes
    assert np.diff(table.starts).tolist() == list(map(len, X))
    for at, token in enumerate(token for sentence in X for token in sentence):
        found = {}
        for entry in range(starts[at], starts[at + 1]):
            name = table.names.get(ids[entry])
            found[name] = found.get(name, 0) + values[entry]
        assert found == token


def test_it_holds_however_it_is_saved(tmp_path):
    expected = crfopt.read_conll(put(tmp_path / "data", TEXT))
    assert expected[1] == Y and expected[0][0][0]["__BOS__"] == 1
    for name, save in SAVED.items():
        assert crfopt.read_conll(put(tmp_path / "data", save(TEXT))) == expected, name


def test_the_model_is_that_of_the_same_dicts(trained):
    X, y = crfopt.read_conll("data.txt")
    ours, theirs = (
        each.predict_marginals(X) for each in (crfopt.load("m.crf"), crfopt.CRF().fit(X, y))
    )
    for found, expected in zip(ours[0], theirs[0], strict=True):
        assert found == pytest.approx(expected, abs=1e-4)


def test_the_commands_read_such_files(trained):
    tagged = trained("tag", "m.crf", "data.txt").out
    rows = [tuple(line.split("\t")) for line in tagged.splitlines() if line]
    assert rows == list(zip(WORDS, LABELS, LABELS, strict=True))
    put(Path("tagged"), tagged)
    for scored in (["m.crf", "data.txt"], ["--predictions", "tagged"]):
        assert json.loads(trained("eval", *scored, "--json").out)["f1"] == 1
    assert "# span = LOC" in trained("tag", "m.crf", "data.txt", "--spans", "--nbest", 2).out
    assert json.loads(trained("cross-validate", "data.txt", "--json").out)["f1"] > 0.7
    more = trained("train", "data.txt", "--init", "m.crf", "--dev", "data.txt", "-o", "n.crf")
    assert "best dev F 100" in more.err


@pytest.mark.parametrize("stand_in", ["", "\t", "?\t"])
def test_a_file_to_tag_needs_no_labels(trained, stand_in):
    lines = (line and stand_in + line.partition("\t")[2] for line in TEXT.split("\n"))
    put(Path("new"), "\n".join(lines))
    assert predictions(trained("tag", "m.crf", "new").out) == LABELS


def test_a_model_of_crfsuites_own_tags_as_it_does(cli):
    pycrfsuite = pytest.importorskip("pycrfsuite")
    X, y = crfopt.read_conll(put(Path("data.txt"), TEXT.replace("\ttitle", "\ttitle:0.3")))
    trainer, tagger = pycrfsuite.Trainer(verbose=False), pycrfsuite.Tagger()
    for pair in zip(X[:4], y[:4], strict=True):
        trainer.append(*pair)
    trainer.train("theirs")
    tagger.open("theirs")
    assert cli("convert", "theirs", "-o", "m.crf").status == 0
    expected = [label for sentence in X for label in tagger.tag(sentence)]
    assert predictions(cli("tag", "m.crf", "data.txt").out) == expected != LABELS


def test_attributes_and_columns_do_not_mix(trained):
    columns = writers.write("tsv", ".")
    assert trained("train", columns, "-o", "columns.crf").status == 0
    assert_refused(trained("tag", "m.crf", columns), "reads feature dicts", "CRFsuite's data")
    assert_refused(trained("tag", "columns.crf", "data.txt"), "the model reads columns")
    for files in (["data.txt", columns], [columns, "--dev", "data.txt"]):
        assert_refused(trained("train", *files, "-o", "x"), "files of one kind")
    assert_refused(trained("train", "data.txt", "--template", "words", "-o", "x"), "template")
    assert_refused(trained("eval", "--predictions", "data.txt"), "eval MODEL FILE")


@pytest.mark.parametrize(
    ("row", "options", "token"),
    [
        ("{word}\tw={word}\tn=1\t{label}", {}, ("Ann", "w=Ann", "n=1")),
        ("{word}\t{kind}\t{label}", {}, ("Ann", "PER")),
        ("{label}\tw={word}\tn:2", {"label_column": 0}, ("w=Ann", "n:2")),
        ("{label}\tw={word}\tn:2", {}, {"w=Ann": 1, "n": 2}),
        ("{kind}\tw={word}\tn=1", {}, {"w=Ann": 1, "n=1": 1}),
    ],
)
def test_rows_of_one_width_may_be_columns_or_attributes(tmp_path, row, options, token):
    pairs = [("Ann", "B-PER"), ("Lee", "I-PER"), ("left", "O")] * 4
    lines = (row.format(word=word, label=label, kind=label[2:] or "X") for word, label in pairs)
    assert crfopt.read_conll(put(tmp_path / "data", "\n".join(lines)), **options)[0][0][0] == token


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("@weight:2", ":1: @weight is not read.*--sentence-weights"),
        ("O\ta=1\tb:1e39", ":1: the value of 'b:1e39' is too large"),
        ("\ta=1\tb", ":1: the label is empty"),
    ],
)
def test_bad_lines_are_named(tmp_path, line, message):
    with pytest.raises(CrfoptError, match=message):
        crfopt.read_conll(put(tmp_path / "data", f"{line}\n{TEXT}"))
