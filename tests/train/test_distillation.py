"""Distilling, against what tagging and training give when they are done by hand."""

import gzip
import json
from pathlib import Path

import numpy as np
import pytest

import crfopt
from crfopt.errors import CrfoptError, DataWarning
from tests.support.commands import SAMPLE, assert_refused

pytestmark = pytest.mark.filterwarnings("ignore:the text has only")

X, Y = crfopt.read_conll(SAMPLE / "train.txt")
X_DEV, Y_DEV = crfopt.read_conll(SAMPLE / "test.txt")
FEW = 40
WORDS = [[token[0] for token in sentence] for sentence in X]


def written(name, *columns):
    """Each of `columns` has a list of cells, or of tuples, for each sentence."""
    with open(name, "w", encoding="utf-8") as file:
        for sentence in zip(*columns, strict=True):
            for cells in zip(*sentence, strict=True):
                print(*(c if isinstance(c, str) else " ".join(c) for c in cells), file=file)
            print(file=file)
    return name


def probabilities(model, X=X_DEV):
    return [each[0].probability for each in model.predict_nbest(X, 1)]


@pytest.fixture(scope="module")
def teacher():
    return crfopt.CRF().fit(X, Y).model_


@pytest.fixture(scope="module")
def word_teacher():
    return crfopt.CRF().fit(WORDS, Y).model_


def test_the_student_learns_what_the_teacher_knows(teacher):
    alone = crfopt.CRF().fit(X[:5], Y[:5])
    student = crfopt.distill(teacher, X[5:], (X[:5], Y[:5]))
    scores = [crfopt.evaluate(Y_DEV, m.predict(X_DEV)).f1 for m in (alone, student, teacher)]
    assert scores[1] - scores[0] > 0.8 * (scores[2] - scores[0]) > 0.05


def test_every_form_of_text_gives_the_same_student(word_teacher, cli):
    lines = ["The old dog sleeps in a garden .", "Rain fell .", "She reads two long books ."] * 4
    sentences = [line.split() for line in lines]
    Path("lines.txt").write_text("\n".join(lines))
    Path("lines.gz").write_bytes(gzip.compress("\n\n".join(lines).encode()))
    Path("records.jsonl").write_text("".join(json.dumps({"text": t}) + "\n" for t in lines))
    Path("texts.csv").write_text("id,text\n" + "".join(f"7,{line}\n" for line in lines))
    wrong = [["O"] * len(sentence) for sentence in sentences]
    files = [
        "lines.txt",
        [Path("lines.gz")],
        "records.jsonl",
        "texts.csv",
        written("words", sentences),
    ]
    expected = probabilities(crfopt.distill(word_teacher, sentences), WORDS)
    for text in [lines, [" ".join(lines)], *files, written("wrong.tsv", sentences, wrong)]:
        assert probabilities(crfopt.distill(word_teacher, text), WORDS) == expected, text


def test_labelled_and_dev_sentences_are_left_out_of_the_text(teacher):
    options = {"labelled": (X[:FEW], Y[:FEW]), "dev": (X_DEV, Y_DEV)}
    whole, rest = (crfopt.distill(teacher, text, **options) for text in (X + X_DEV, X[FEW:]))
    assert probabilities(whole) == probabilities(rest)
    with pytest.raises(CrfoptError, match="no new sentences"):
        crfopt.distill(teacher, X[:FEW], **options)


def test_columns_that_the_text_lacks_are_supplied_or_learnt(teacher):
    labelled, tags = (X[:FEW], Y[:FEW]), [[token[1] for token in each] for each in X[:FEW]]
    tagger = crfopt.CRF().fit(WORDS[:FEW], tags)
    pairs = zip(WORDS[FEW:], tagger.predict(WORDS[FEW:]), strict=True)
    by_hand = crfopt.distill(teacher, [list(zip(*pair, strict=True)) for pair in pairs], labelled)
    for options in ({}, {"columns_from": tagger}):
        student = crfopt.distill(teacher, WORDS[FEW:], labelled, **options)
        assert probabilities(student) == probabilities(by_hand)
    with pytest.raises(CrfoptError, match=r"only the words.*--labelled.*--columns-from"):
        crfopt.distill(teacher, WORDS)
    with pytest.warns(DataWarning, match="--columns-from is not used"):
        crfopt.distill(teacher, X, columns_from=tagger)


def test_the_command_prints_the_scores_that_eval_gives(teacher, cli):
    teacher.save("teacher.crf")
    few, dev = written("few.txt", X[:FEW], Y[:FEW]), SAMPLE / "test.txt"
    text = written("words.txt", WORDS[FEW:]), SAMPLE / "raw.txt"
    outcome = cli("distill", "teacher.crf", *text, "--labelled", few, "--dev", dev, "-o", "s.crf")
    scores = [crfopt.evaluate(Y_DEV, m.predict(X_DEV)).f1 for m in (teacher, crfopt.load("s.crf"))]
    shown = [f"{100 * score:.2f}" for score in scores]
    assert outcome.out.split() == ["teacher", "student", "dev", "F", *shown]
    assert cli("shrink", "s.crf", "-o", "small.crf").status == 0
    assert cli("export", "small.crf", "--to", "python", "-o", "tagger").status == 0


def test_the_student_finds_its_columns_as_the_teacher_does(cli):
    numbers = [[str(at + 1) for at in range(len(sentence))] for sentence in X]
    for name, columns, options in [
        ("counted.txt", (numbers, X, Y), ()),
        ("chosen.txt", (Y, numbers, X), ("--label-column", 0, "--input-columns", "2,3")),
    ]:
        written(name, *columns)
        assert cli("train", name, *options, "-o", "teacher.crf").status == 0
        assert cli("distill", "teacher.crf", name, "-o", "student.crf").status == 0
        outcome = cli("eval", "student.crf", name, "--json")
        assert json.loads(outcome.out)["f1"] > 0.97 and "column" not in outcome.err


def test_the_options_are_the_students(teacher):
    labelled = X[:FEW], Y[:FEW]
    student = crfopt.distill(teacher, X[FEW:], labelled, template="basic", c2=3, passes=2)
    settings = student.inspect()["settings"]
    assert [settings["template"], settings["c2"], student.inspect()["passes"]] == ["basic", 3, 2]
    later = crfopt.distill(teacher, X_DEV, init=student)
    assert later.inspect()["settings"]["template"] == "basic"
    with pytest.raises(CrfoptError, match="no option 'colour'"):
        crfopt.distill(teacher, X, colour=1)


def test_weights_are_those_of_the_labelled_sentences(word_teacher):
    odd = [["zork", "quux"]], [["B-VP", "B-PP"]]
    for weight, is_learnt in [(50, True), (0.001, False)]:
        student = crfopt.distill(word_teacher, WORDS, odd, sample_weight=[weight])
        assert (student.predict(odd[0]) == odd[1]) == is_learnt


def test_a_teacher_may_read_feature_dicts():
    dicts = [[{"word": word, "tag": tag} for word, tag in sentence] for sentence in X]
    teacher = crfopt.CRF().fit(dicts, Y)
    student = crfopt.distill(teacher, dicts[FEW:], (dicts[:FEW], Y[:FEW]))
    by_hand = crfopt.CRF().fit(dicts, Y[:FEW] + teacher.predict(dicts[FEW:]))
    assert probabilities(student, dicts) == probabilities(by_hand, dicts)


def test_the_student_does_without_its_teachers_arrays():
    arrays = [np.array([[label == "O", label == "B-NP"] for label in each], float) for each in Y]
    pairs = list(zip(WORDS, arrays, strict=True))
    teacher = crfopt.CRF().fit(pairs[:FEW], Y[:FEW])
    student = crfopt.distill(teacher, pairs[FEW:], (pairs[:FEW], Y[:FEW]), dev=(pairs[-9:], Y[-9:]))
    alone = crfopt.CRF().fit(WORDS[:FEW], Y[:FEW])
    assert crfopt.evaluate(Y, student.predict(WORDS)).f1 > alone.score(WORDS, Y) + 0.03


def test_the_student_keeps_the_teachers_scheme():
    runs = [[label[2:] or "other" for label in labels] for labels in Y]
    teacher = crfopt.CRF(scheme="runs", outside="other").fit(X, runs)
    (spans,) = crfopt.distill(teacher, X).predict_spans(X[:1])
    assert [span[:3] for span in spans] == [span[:3] for span in teacher.predict_spans(X[:1])[0]]


def test_the_text_is_cut_by_the_tokenizer_that_is_given(word_teacher):
    text = "Rain fell, so we (all) left."
    student = crfopt.distill(word_teacher, [text], tokenizer="spaces")
    by_hand = crfopt.distill(word_teacher, [text.split()])
    assert probabilities(student, WORDS) == probabilities(by_hand, WORDS)
    assert student.inspect()["tokenizer"].startswith("spaces")
    assert by_hand.inspect()["tokenizer"] == word_teacher.inspect()["tokenizer"]


def test_labelled_data_must_agree_with_the_teacher(teacher):
    renamed = [[label.replace("NP", "NOUN") for label in labels] for labels in Y]
    with pytest.warns(DataWarning, match="never gives .*B-NOUN"):
        crfopt.distill(teacher, X_DEV, (X, renamed))
    in_io = [[label.replace("B-NP", "I-NP") for label in labels] for labels in Y]
    with pytest.raises(CrfoptError, match="does not follow IOB2"):
        crfopt.distill(teacher, X_DEV, (X, in_io))


def test_a_mistyped_path_does_not_pass_for_a_text(word_teacher):
    with pytest.raises(CrfoptError, match=r"missing\.txt"):
        crfopt.distill(word_teacher, ["missing.txt"])
    with pytest.warns(DataWarning, match="the text has only 2 words"):
        crfopt.distill(word_teacher, ["missing file"])


def test_partial_labels_stay_partial(teacher):
    partial = [[None, {"B-NP", "I-NP"}, *labels[2:]] for labels in Y[:FEW]]
    assert crfopt.distill(teacher, X[FEW:], (X[:FEW], partial)).labels == teacher.labels


def test_bad_input_is_refused(word_teacher, cli):
    word_teacher.save("t.crf")
    raw = SAMPLE / "raw.txt"
    Path("empty.txt").write_text("\n")
    Path("texts.csv").write_text("".join(f"a b c d {n},2001\n" for n in range(20)))
    for arguments, words in [
        (["missing.txt"], ["missing.txt"]),
        (["empty.txt"], ["no new sentences"]),
        (["texts.csv"], ["texts.csv", "a text a line"]),
        ([raw, "--set", "colour=1"], ["colour"]),
        ([raw, "--labelled", "missing.txt"], ["missing.txt"]),
    ]:
        outcome = cli("distill", "t.crf", *arguments, "-o", "s.crf")
        assert_refused(outcome, *words)
        assert "the teacher labels" not in outcome.err
    assert_refused(cli("distill", "t.crf", raw, "-o", "t.crf"), "also reads")
