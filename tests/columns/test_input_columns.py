"""Columns that are no inputs: those left out, those chosen, and those that give the label away."""

import json
import random
import warnings
from pathlib import Path

import pytest

import crfopt
from crfopt.columns.profile import TOKEN_ID, TableProfile
from crfopt.errors import DataWarning
from crfopt.tables.from_lists import table_of
from tests.support.commands import SAMPLE, assert_refused
from tests.support.layouts import LABELS, SENTENCES, WORDS, X, Y, predictions, text_of, write


def train(cli, *arguments):
    return cli("train", *arguments, "-o", "m.crf")


def score(cli, *arguments):
    outcome = cli("eval", "m.crf", *arguments, "--json")
    assert "warning" not in outcome.err
    return json.loads(outcome.out)["f1"]


def learnt():
    found = crfopt.load("m.crf").inspect(top=30)
    return found["objective"], found["features"]


@pytest.mark.parametrize(
    ("inputs", "said"),
    [
        ("{n}\t{word}", "column 0 numbers the tokens"),
        ("{index}\t{word}", "column 0 numbers the tokens"),
        ("t{n}\t{word}", "column 0 holds token ids"),
        ("news.{sentence}_{n}\t{word}", "column 0 holds token ids"),
        ("{word}\tt{n}.s{sentence}", "column 1 holds token ids"),
        ("{word}\t{start}\t{stop}", "column 1 holds offsets; column 2 holds offsets"),
        ("{sentence}-{n}\t{start}-{stop}\t{word}", "column 1 holds offsets"),
        ("{word}\t-X-\t_", "column 2 is the same in every row"),
        ("{word}\t_", "column 1 is the same in every row"),
        ("news/{document}\t0\t{n}\t{word}", "column 0 names the sentence or the document"),
    ],
)
def test_uninformative_columns_are_left_out_and_may_be_there_or_not(cli, inputs, said):
    train(cli, write("clean", "{word}\t{label}"))
    clean = learnt()
    assert said in train(cli, write("data", inputs + "\t{label}")).err
    assert learnt() == clean
    assert score(cli, "data") == score(cli, "clean") == 1
    for path in ("data", "clean", write("unlabelled", inputs), write("bare", "{word}")):
        assert predictions(cli("tag", "m.crf", path).out) == LABELS
    model = crfopt.load("m.crf")
    assert model.predict(crfopt.read_conll("data")[0]) == model.predict(WORDS) == Y
    for more in (
        ["clean", "--init", "m.crf"],
        ["data", "--init", "m.crf"],
        ["data", "--dev", "clean"],
    ):
        assert train(cli, *more).status == 0


def test_python_leaves_them_out_too(cli):
    numbered = [[(str(n), word) for n, word in enumerate(words)] for words in WORDS]
    with pytest.warns(DataWarning, match="column 0 numbers the tokens") as caught:
        crf = crfopt.CRF().fit(numbered, Y)
    assert caught[0].filename == __file__
    assert crf.objective_ == crfopt.CRF().fit(WORDS, Y).objective_
    assert crf.predict(numbered) == crf.predict(WORDS) == Y


@pytest.mark.parametrize(
    ("form", "is_id"),
    [("{0:032x}", True), ("w{1}", True), ("s{1}.t{2}", True)]
    + [(form, False) for form in ("{1}", "{3}", "{3:e}", "{1}kg", "{3}m2", "pH{3}", "CD{2}")],
)
def test_ids_that_never_repeat_are_told_from_words_and_measurements(form, is_id):
    draw = random.Random(0)

    def cell():
        numbers = draw.getrandbits(128), draw.getrandbits(30), draw.randrange(40), draw.random()
        return form.format(*numbers)

    rows = [[(cell(), word) for word in words] for words in WORDS]
    assert TableProfile(table_of(rows)).uninformative == ({0: TOKEN_ID} if is_id else {})


def test_a_resumed_run_leaves_ids_out_again(cli):
    run = [write("data", "t{n} {word} {label}"), "--optimizer", "adagrad", "--checkpoint", "state"]
    train(cli, *run, "--passes", 1)
    resumed = train(cli, *run, "--passes", 2, "--resume")
    assert resumed.status == 0 and "holds token ids" in resumed.err


def test_ids_stay_if_no_other_input_would():
    rows = [[(str(n), f"part{n}") for n in range(len(words))] for words in WORDS]
    assert TableProfile(table_of(rows)).informative == [1]


def test_a_column_that_comes_to_life_in_further_training_draws_a_warning():
    crf = crfopt.CRF().fit([[(word, "low") for word in words] for words in WORDS], Y)
    with pytest.warns(DataWarning, match="column 1 varies here"):
        crf.partial_fit([[(word, str(word.islower())) for word in words] for words in WORDS], Y)


@pytest.mark.parametrize(
    ("sentences", "labels"),
    [
        ([["12", "Mill", "Lane", "Lund"]], [["number", "street", "kind", "city"]]),
        ([[("Ann", "X"), ("ran", "X")], [("Go", "X")]], [["noun", "verb"], ["verb"]]),
        ([[("a", "DT"), ("dog", "NN")]] * 50, [["B-NP", "I-NP"]] * 50),
    ],
)
def test_toy_sentences_draw_no_warning(sentences, labels):
    with warnings.catch_warnings(action="error"):
        assert crfopt.CRF().fit(sentences, labels).predict(sentences) == labels


def test_numbers_that_are_features_stay():
    rows = [[(word, str(len(word)), str(len(words))) for word in words] for words in WORDS]
    with warnings.catch_warnings(action="error"):
        assert "%x[0,2]" in crfopt.CRF().fit(rows, Y).model_.inspect()["template"]


@pytest.mark.parametrize(
    "row, end", [("{n} {word} {label}", "\n"), ("{sentence},{cell},{label}", "")]
)
def test_a_template_file_keeps_its_column_numbers(cli, row, end):
    Path("template").write_text("U:%x[0,1]\nB\n")
    assert "warning" not in train(cli, write("data", row, end=end), "--template", "template").err
    assert any(
        each["attribute"] == "U:Joss" for each in crfopt.load("m.crf").inspect(99)["features"]
    )
    assert predictions(cli("tag", "m.crf", "data").out) == LABELS
    Path("template").write_text("U:%x[0,0]\n")
    assert "the template reads column 0" in train(cli, "data", "--template", "template").err


@pytest.mark.parametrize(
    ("header", "options"),
    [
        ("", ["--input-columns", "1", "--label-column", "2"]),
        ("no\tword\touter\tinner", ["--input-columns", "WORD", "--label-column", "outer"]),
    ],
)
def test_chosen_inputs_are_remembered(cli, header, options):
    train(cli, write("clean", "{word}\t{label}"))
    clean = learnt()
    data = write("data", "{n}\t{word}\t{label}\t{inner}", header)
    assert "warning" not in train(cli, data, *options).err
    assert learnt() == clean
    assert score(cli, data) == score(cli, "clean") == score(cli, data, *options) == 1
    unlabelled = write("unlabelled", "{n}\t{word}\t{inner}", header.replace("\touter", ""))
    for path in (data, unlabelled, write("bare", "{word}")):
        assert predictions(cli("tag", "m.crf", path).out) == LABELS
    cli("train", data, "--init", "m.crf", "-o", "m.crf")
    assert score(cli, data) == 1


def test_read_conll_takes_input_columns(cli):
    data = write("data", "{n} {word} {case} {label}")
    for columns in (1, "1", [1], (-3,), range(1, 2), "1-1", iter([1])):
        assert crfopt.read_conll(data, input_columns=columns) == (X, Y)
    assert crfopt.read_conll(data, input_columns="2, 0-1")[0][0][0] == ("cap", "1", WORDS[0][0])
    for columns, fault in [("9", "no input column 9"), ("1,1", "twice"), ("3", "is the label")]:
        assert_refused(train(cli, data, "--input-columns", columns), fault)
    assert_refused(train(cli, data, "--input-columns", ""), "empty")


@pytest.mark.parametrize(
    "row", ["{id} {label}", "{fine} {label}", "{label} {fine}", "{label} {inner}", "{label} {id}"]
)
def test_a_second_column_of_labels_draws_a_warning(cli, row):
    data = write("data", "{word} {case} " + row)
    said = train(cli, data).err
    assert "column 2" in said and "--input-columns 0,1 " in said and "--label-column 2 " in said
    assert "warning" not in train(cli, data, "--input-columns", "0,1").err
    with pytest.warns(DataWarning, match="column 2 .*input_columns"):
        crfopt.CRF(passes=1).fit(*crfopt.read_conll(data, input_columns="0-2"))


def test_json_keys_are_chosen_by_name(cli):
    ids = [[LABELS.index(label) for label in labels] for labels in Y]
    records = [
        {"tokens": w, "ner_tags": i, "labels": y} for w, i, y in zip(WORDS, ids, Y, strict=True)
    ]
    Path("data").write_text("\n".join(map(json.dumps, records)))
    assert "--input-columns tokens " in train(cli, "data").err
    with pytest.warns(DataWarning, match="ner_tags"):
        crfopt.read_conll("data")
    train(cli, "data", "--input-columns", "tokens")
    Path("new").write_text("\n".join(json.dumps({"tokens": words}) for words in WORDS))
    assert predictions(cli("tag", "m.crf", "new").out) == LABELS and score(cli, "data") == 1


def test_chunks_beside_entities_draw_no_warning(cli):
    sentences = zip(*crfopt.read_conll(SAMPLE / "train.txt"), strict=True)
    with Path("data").open("w") as file:
        for tokens, chunks in sentences:
            for (word, pos), chunk in zip(tokens, chunks, strict=True):
                print(word, pos, chunk, "B-PER" if word[0] in "MAS" else "O", file=file)
            print(file=file)
    assert "warning" not in train(cli, "data").err
    assert "warning" not in train(cli, SAMPLE / "train.txt", "--label-column", 1).err


def test_conllu_has_keys_for_columns(cli):
    row = "{n}\t{word}\t_\tX\t_\tShape={case}\t0\tdep\t_\tSpaceAfter=No|name={label}"
    Path("data").write_text(text_of(row).replace("|name=O", ""), "utf-8")
    for key in ("name", "MISC:name", "misc.NAME"):
        assert crfopt.read_conll("data", label_column=key) == (X, Y)
    assert_refused(train(cli, "data"), "'X'", "a key of MISC")
    assert_refused(train(cli, "data", "--label-column", "nome"), "no label column")
    assert "--label-column name" in train(cli, "data", "--label-column", "misc").err
    train(cli, "data", "--label-column", "name", "--input-columns", "form,shape")
    assert score(cli, "data") == score(cli, write("plain", "{word} {case} {label}")) == 1
    Path("out").write_text(cli("tag", "m.crf", "data").out, "utf-8")
    scored = cli("eval", "--predictions", "out", "--label-column", "name", "--json")
    assert json.loads(scored.out)["f1"] == 1


def test_a_model_of_words_tags_wider_files(cli):
    train(cli, write("clean", "{word} {label}"))
    for row in ("{n} {word}", "{n} {word} {label}", "{word} {start} {stop}", "{label} {word}"):
        outcome = cli("tag", "m.crf", write("wide", row))
        assert predictions(outcome.out) == LABELS and "warning" not in outcome.err
    outcome = cli("eval", "m.crf", write("wide", "{word} {fine} {label} {id}"), "--json")
    assert json.loads(outcome.out)["f1"] == 1 and "gold labels from column 2" in outcome.err


def test_columns_that_a_template_does_not_read_may_be_missing(cli):
    Path("template").write_text("U:%x[0,0]\nB\n")
    train(cli, write("data", "{word} {case} {n} {label}"), "--template", "template")
    assert predictions(cli("tag", "m.crf", write("bare", "{word}")).out) == LABELS
    assert score(cli, write("clean", "{word} {label}")) == 1


def test_a_built_in_template_takes_hundreds_of_columns(cli):
    rows = [
        "\n".join(" ".join([w, *(w[c % len(w)] for c in range(400)), y]) for w, y in sentence)
        for sentence in SENTENCES[:10]
    ]
    Path("data").write_text("\n\n".join(rows), "utf-8")
    assert train(cli, "data").status == 0
    assert "%x[0,400]" in crfopt.load("m.crf").inspect()["template"] and score(cli, "data") == 1


def test_predictions_for_a_file_with_its_label_first_can_be_scored(cli):
    train(cli, write("data", "{label} {word}"))
    Path("out").write_text(cli("tag", "m.crf", "data").out, "utf-8")
    assert json.loads(cli("eval", "--predictions", "out", "--json").out)["f1"] == 1


def test_a_counter_is_not_silently_taken_for_the_word(cli):
    data = write("data", "{word} {case} {label}")
    train(cli, data)
    assert "read as the word" in cli("tag", "m.crf", write("other", "{n} {word} {label}")).err
    train(cli, data, "--input-columns", 0)
    assert predictions(cli("tag", "m.crf", write("other", "{n} {word}")).out) == LABELS
