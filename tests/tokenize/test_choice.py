"""The tokenizer that training chooses or is given, from the data to the spans of raw text."""

import dataclasses
import json
import math
import pickle
import random
import warnings

import pytest

import crfopt
from crfopt.errors import DataWarning
from crfopt.model.model import Model, engine_of
from crfopt.tokenize.segmenter import Segmenter
from crfopt.tokenize.tokenizer import Tokenizer
from tests.support.commands import assert_refused, in_this_process

CHINESE = "我们 昨天 见到 欢迎 住在 去 了 在 的 朋友 回来 。", "张伟 王芳 刘洋 欧阳明"
THAI = "ฉัน เจอ เพื่อน ที่ ตลาด เมื่อวาน ไป กับ และ กิน ข้าว", "สมชาย มาลี วิชัย ประเสริฐ"


@pytest.fixture
def command(capfd):
    return in_this_process(capfd)


def sentences(language, count, seed=0):
    draw, (words, names) = random.Random(seed), map(str.split, language)
    X = [draw.choices([*words, *words, *names], k=8) for _ in range(count)]
    return X, [["B-PER" if word in names else "O" for word in each] for each in X]


def names_in(X, y):
    pairs = (zip(*each, strict=True) for each in zip(X, y, strict=True))
    return [[word for word, label in each if label != "O"] for each in pairs]


def found(records):
    return [[span["text"] for span in record["spans"]] for record in records]


def with_positions(X, y, first=0):
    tokens = [[f"{c}{at}" for w in words for at, c in enumerate(w, first)] for words in X]
    labels = [
        [label.replace("B", "I") if at else label for w, label in pairs for at in range(len(w))]
        for pairs in (zip(*each, strict=True) for each in zip(X, y, strict=True))
    ]
    return tokens, labels


@pytest.mark.parametrize("language", [CHINESE, THAI])
@pytest.mark.parametrize("spelt", [lambda X, y: (X, y), with_positions])
def test_a_model_of_words_finds_names_in_text_without_spaces(
    language, spelt, tmp_path, monkeypatch
):
    model = crfopt.CRF().fit(*spelt(*sentences(language, 60))).model_
    X, y = sentences(language, 10, seed=1)
    texts = ["".join(words) for words in X]
    assert found(pickle.loads(pickle.dumps(model)).predict_text(texts)) == names_in(X, y)
    name = f"unspaced_{len(language[0])}_{spelt.__name__.strip('<>')}"
    model.export(tmp_path / name, "python")
    monkeypatch.syspath_prepend(tmp_path)
    assert found(__import__(name).predict_text(texts)) == names_in(X, y)


def test_a_model_of_an_earlier_format_gets_the_words_among_its_attributes():
    parts = engine_of(crfopt.CRF().fit(*sentences(CHINESE, 60)).model_).parts
    record = {key: value for key, value in parts.training.items() if key != "given"}
    older = Model(dataclasses.replace(parts, training=record, tokenizer=Tokenizer("words-1")))
    assert found(older.predict_text(["我们见到欧阳明。"])) == [["欧阳明"]]


def test_more_training_adds_to_the_vocabulary():
    crf = crfopt.CRF().fit(*sentences(CHINESE, 60))
    crf.partial_fit([["欢迎", "司马光", "回来"]] * 9, [["O", "B-PER", "O"]] * 9)
    assert found(crf.predict_text(["张伟欢迎司马光回来"])) == [["张伟", "司马光"]]


def test_spaces_are_tokens_if_they_were_in_training():
    counts = {"ไป": 5, "ตลาด": 5}
    assert Tokenizer("vocabulary-1", counts)("ไปตลาด  ไป").words == ["ไป", "ตลาด", "ไป"]
    assert Tokenizer("vocabulary-1", counts | {"_": 3})("ไป  ไป").words == ["ไป", "_", "ไป"]


def test_new_words_are_spelt_like_the_rare_ones():
    rare = {f"{a}{b}市": 1 for a in "甲乙丙丁" for b in "子丑寅卯"} | {"1998年": 1}
    tokenize = Tokenizer("vocabulary-1", rare | {"在": 30, "。": 30})
    assert tokenize("在戊子市在2024年。").words == ["在", "戊子市", "在", "2024年", "。"]


def test_the_segmenter_finds_the_best_of_all_cuts():
    draw = random.Random(0)
    words = {"".join(draw.choices("abcd", k=draw.randint(1, 4))): n % 5 + 1 for n in range(30)}
    segmenter = Segmenter(words.items())

    def score(word):
        spelt = [segmenter._spelling(unit) for unit in word]
        new = spelt[0].first + spelt[-1].ends[min(len(word), 3) - 1]
        for at in range(1, len(word)):
            pair = segmenter._pairs[word[at - 1], word[at]] + spelt[at].later
            new += math.log(pair / spelt[at - 1].followed) + spelt[at - 1].goes_on[min(at, 3) - 1]
        known = math.log(words[word] / (sum(words.values()) + 1)) if word in words else -math.inf
        return max(new, known)

    def best(text):
        return max((score(text[:n]) + best(text[n:]) for n in range(1, len(text) + 1)), default=0)

    for text in ("".join(draw.choices("abcde", k=7)) for _ in range(30)):
        stops = segmenter.stops(text, [True] * 7)
        own = sum(score(text[a:b]) for a, b in zip([0, *stops], stops, strict=False))
        assert own == pytest.approx(best(text))


def test_tokens_that_no_tokenizer_can_make_get_a_warning_on_raw_text():
    X, y = sentences(CHINESE, 60)
    model = crfopt.CRF().fit(*with_positions(X, y, first=1)).model_
    with pytest.warns(DataWarning, match="knows few of the tokens.*--tokenizer"):
        model.predict_text(["".join(words) for words in X])
    X, y = sentences(("tôi đã gặp ở học_sinh thành_phố hôm_qua đi về", "Hà_Nội Huế"), 30)
    with pytest.warns(DataWarning, match="spaces or _ inside"):
        crfopt.CRF().fit(X, y).predict_text([" ".join(X[0] * 5).replace("_", " ")])


@pytest.fixture
def workouts(tmp_path):
    """One text in four has no spaces round its x."""
    with open(path := tmp_path / "workouts.jsonl", "w") as file:
        for n in range(40):
            count, sign = str(n + 2), " x " if n % 4 else "x"
            start = len(count + sign)
            spans = [[0, len(count), "REPS"], [start, start + 4, "LENGTH"]]
            print(
                json.dumps({"text": f"{count}{sign}{n % 7 + 1}00m today", "label": spans}),
                file=file,
            )
    return path


def test_spans_inside_words_choose_a_finer_tokenizer(workouts, command, tmp_path):
    outcome = command("train", workouts, "-o", tmp_path / "m")
    assert "the tokenizer is pieces-1" in outcome.err and "warning" not in outcome.err
    assert found(crfopt.load(tmp_path / "m").predict_text(["3x400m today"])) == [["3", "400m"]]
    assert crfopt.cross_validate(workouts, folds=2).scores.recall == 1


def test_a_given_tokenizer_is_used_and_a_better_one_is_named(workouts, command, tmp_path):
    outcome = command(
        "train", workouts, "--tokenizer=words+whole", "--dev", workouts, "-o", tmp_path / "m"
    )
    assert outcome.err.count("no model can find 10 of these") >= 1
    assert "--tokenizer pieces-1+whole" in outcome.err
    assert "words-1+whole" in command("inspect", tmp_path / "m").out
    with warnings.catch_warnings(action="ignore"):
        assert crfopt.cross_validate(workouts, folds=2, tokenizer="words").scores.recall <= 70 / 80
    assert_refused(command("train", workouts, "--tokenizer=bpe", "-o", tmp_path / "n"), "pieces")
    assert_refused(
        command("train", workouts, "--tokenizer=vocabulary", "-o", tmp_path / "n"),
        "files of tokens",
    )


def test_a_tokenizer_for_tokens_is_checked_against_them(command, tmp_path):
    X, y = [["Li,", "A.", "wrote"]] * 5, [["B-PER", "I-PER", "O"]] * 5
    crfopt.CRF(tokenizer="spaces").fit(X, y).save(model := tmp_path / "m")
    assert found(crfopt.load(model).predict_text(["Li, A. wrote"])) == [["Li, A."]]
    with pytest.warns(DataWarning, match="would cut 100% .* to get spaces-1"):
        crfopt.CRF(tokenizer="characters").fit(X, y)
    with pytest.raises(crfopt.CrfoptError, match="feature dicts"):
        crfopt.CRF(tokenizer="words").fit([[{"a": 1}, {"b": 1}]], [["x", "y"]])


def test_tag_can_be_given_another_tokenizer(command, tmp_path):
    crfopt.CRF().fit([["a", "b"]], [["x", "y"]]).save(model := tmp_path / "m")
    (raw := tmp_path / "raw").write_text("a-b b\n")
    record = json.loads(command("tag", model, "--text", raw, "--tokenizer=spaces").out)
    assert [token["text"] for token in record["tokens"]] == ["a-b", "b"]
    assert_refused(command("tag", model, raw, "--tokenizer=spaces"), "needs --text")
