"""One corpus, in every scheme and format, gives the same spans and F wherever they are read."""

import json
import random
import re
from pathlib import Path

import pytest

import crfopt
from crfopt.errors import DataWarning
from tests.support import writers
from tests.support.commands import assert_refused
from tests.support.spelling import LETTERS, spell

NAMES = {
    "PER": ["Ada", "Tomo Okafor", "Mira van Dam"],
    "LOC": ["Ghent", "Porto Alegre", "Isle of Skye"],
}
FILLERS = ["we", "met", "near", "today", "and", "left", "for", "then"]


def corpus(seed, count):
    """(words, spans). No two spans touch, so that every scheme can spell them."""
    rng, sentences = random.Random(seed), {}
    while len(sentences) < count:
        words, spans = [], []
        for _ in range(rng.randint(1, 3)):
            name = rng.choice(NAMES[kind := rng.choice(list(NAMES))]).split()
            spans.append((kind, len(words), len(words) + len(name)))
            words += [*name, *rng.choices(FILLERS, k=rng.randint(1, 3))]
        sentences[(*words, ".")] = spans
    return [(list(words), spans) for words, spans in sentences.items()]


TRAIN, TEST = corpus(0, 140)[:120], corpus(0, 140)[120:]
FOUND = [spans for _, spans in TEST]
GOLD = [(words, spans[at % 4 == 0 :]) for at, (words, spans) in enumerate(TEST)]  # 5 fewer
F = 2 * (sum(map(len, FOUND)) - 5) / (2 * sum(map(len, FOUND)) - 5)


def respelt(pattern, replacement, scheme="IOB2"):
    return lambda spans, n: [re.sub(pattern, replacement, x) for x in spell(spans, n, scheme)]


def with_a_typo(spans, length):
    labels = spell(spans, length, "IOB2")
    return [*labels[:-1], "o"] if (spans, length) == (TRAIN[0][1], len(TRAIN[0][0])) else labels


def as_fields(spans, length):
    labels = [f"{'I-' * (x[0] == 'B')}<{x[2:] or 'other'}>" for x in spell(spans, length, "IOB2")]
    before = ["", *labels]
    opens = [x == "<other>" != y for x, y in zip(labels, before, strict=False)]
    return ["I-" * is_first + x for x, is_first in zip(labels, opens, strict=True)]


SPELLERS = {
    **{scheme: respelt("^$", "", scheme) for scheme in LETTERS},
    "zero": respelt("^O$", "0"),
    "dash": respelt("^O$", "-", "BILOU"),
    "word": respelt("^O$", "none"),
    "suffix": respelt(r"(.)-(.+)", r"\2-\1"),
    "suffix IOBES": respelt(r"(.)-(.+)", r"\2_\1", "IOBES"),
    "colon": respelt("^(.)-", r"\1:"),
    "lower": respelt("^.", lambda letter: letter[0].lower()),
    "typo": with_a_typo,
    "GROBID": as_fields,
    "runs": respelt("^.-", ""),
}


def write(path, sentences, speller):
    rows = (zip(words, speller(spans, len(words)), strict=True) for words, spans in sentences)
    Path(path).write_text("\n".join("".join(f"{w}\t{x}\n" for w, x in row) for row in rows))


def in_tokens(text, spans):
    """Spans of characters, as spans of tokens."""
    tokens = [(each["label"], text[: each["start"]], text[: each["end"]]) for each in spans]
    return [(kind.strip("<>"), len(a.split()), len(b.split())) for kind, a, b in tokens]


def check_every_consumer(cli, train, gold, *options, monkeypatch):
    trained = cli("train", train, "-o", "m.crf", "--dev", gold, *options)
    assert f"best dev F {100 * F:.2f}" in trained.err, trained
    assert cli("train", train, "-o", "m.crf", *options).status == 0
    scored = cli("eval", "m.crf", gold, "--json", "--report", "r.html")
    assert json.loads(scored.out)["f1"] == pytest.approx(F)
    assert f"{100 * F:.2f}" in Path("r.html").read_text("utf-8")
    folded = json.loads(cli("cross-validate", train, "--folds", 2, "--json", *options).out)
    assert (folded["gold"], folded["f1"]) == (sum(len(spans) for _, spans in TRAIN), 1)

    model, X = crfopt.load("m.crf"), [words for words, _ in TEST]
    spans = [[(kind.strip("<>"), a, b) for kind, a, b, _ in row] for row in model.predict_spans(X)]
    assert spans == FOUND
    texts = list(map(" ".join, X))
    Path("raw.txt").write_text("\n".join(texts))
    records = list(map(json.loads, cli("tag", "m.crf", "raw.txt", "--text").out.splitlines()))
    assert [in_tokens(each["text"], each["spans"]) for each in records] == FOUND
    assert records == model.predict_text(texts)

    model.export(package := re.sub(r"\W", "_", Path.cwd().name), "python")
    monkeypatch.syspath_prepend(Path.cwd())
    exported = __import__(package).predict_text(texts)
    assert [in_tokens(each["text"], each["spans"]) for each in exported] == FOUND
    for theirs, ours in zip(exported, records, strict=True):
        assert list(theirs) == list(ours)
        for key in theirs.keys() - {"text"}:
            sure = [each["confidence"] for each in ours[key]]
            assert [each["confidence"] for each in theirs[key]] == pytest.approx(sure, abs=1e-4)
    return trained.err, records


@pytest.mark.parametrize("name", SPELLERS)
def test_every_scheme_means_the_same_everywhere(name, cli, monkeypatch):
    write("train.txt", TRAIN, SPELLERS[name])
    write("gold.txt", GOLD, SPELLERS[name])
    options = ["--scheme", "runs"] * (name == "runs")
    told, records = check_every_consumer(
        cli, "train.txt", "gold.txt", *options, monkeypatch=monkeypatch
    )
    assert "the labels mark spans" in told and ("warning" in told) == (name == "typo")
    assert ("tokens" in records[0]) == (name not in LETTERS)  # as programs have always read them


@pytest.mark.parametrize(("seed", "format"), list(enumerate(writers.LABELLED | writers.ANNOTATED)))
def test_every_format_means_the_same_everywhere(seed, format, cli, monkeypatch):
    """Those that hold labels get a scheme by lot."""
    speller = SPELLERS[random.Random(seed).choice([*LETTERS, "zero", "suffix", "lower"])]
    train, gold = (
        writers.write(format, ".", [writers.Sentence(w, speller(s, len(w)), s) for w, s in x], name)
        for name, x in (("train", TRAIN), ("gold", GOLD))
    )
    told, _ = check_every_consumer(cli, train, gold, monkeypatch=monkeypatch)
    assert "warning" not in told


@pytest.mark.filterwarnings("ignore::crfopt.errors.DataWarning")
@pytest.mark.parametrize("iobes", [None, False])
@pytest.mark.parametrize("name", SPELLERS)
def test_the_estimator_and_spacy_agree(name, iobes):
    def lists(sentences):
        return [w for w, _ in sentences], [SPELLERS[name](s, len(w)) for w, s in sentences]

    crf = crfopt.CRF(scheme="runs" if name == "runs" else None, iobes=iobes).fit(*lists(TRAIN))
    assert crf.score(*lists(GOLD)) == pytest.approx(F)
    assert crf.predict(lists(TEST)[0]) == lists(TEST)[1] or name == "typo"
    crf.partial_fit(*lists(TRAIN[:9]))
    assert crf.score(*lists(GOLD)) == pytest.approx(F)

    nlp = pytest.importorskip("spacy").blank("en")
    nlp.add_pipe("crfopt").use(crf.model_)
    docs = nlp.pipe(" ".join(words) for words, _ in TEST)
    assert [[(e.label_.strip("<>"), e.start, e.end) for e in doc.ents] for doc in docs] == FOUND


def test_bare_types_are_classes_until_the_user_says(cli):
    write("train.txt", TRAIN, SPELLERS["runs"])
    assert "give --scheme runs" in cli("train", "train.txt", "-o", "m.crf").err
    assert json.loads(cli("eval", "m.crf", "train.txt", "--json").out)["f1"] is None
    for options in (["--spans"], ["--scheme", "runs"], ["--outside", "O"]):
        assert json.loads(cli("eval", "m.crf", "train.txt", "--json", *options).out)["f1"] == 1
    assert cli("train", "train.txt", "--init", "m.crf", "--scheme", "runs", "-o", "n").status == 0
    assert crfopt.load("n").predict_spans([["Ada", "met"]])[0][0][:3] == ("PER", 0, 1)


@pytest.mark.parametrize("letters", ["EI", "BE", "BI", "BS", "IOM", ["group-B", "group-I"]])
@pytest.mark.parametrize("length", [4, 200])
def test_classes_that_resemble_a_scheme_are_classes(letters, length):
    rng = random.Random(0)
    y = [rng.choices(letters, k=length) for _ in range(30)]
    assert crfopt.evaluate(y, y).f1 is None
    crf = crfopt.CRF().fit([[label.lower() for label in row] for row in y], y)
    (record,) = crf.predict_text([letters[0].lower()])
    assert record["tokens"] and not record.get("spans")


def test_runs_are_not_suggested_for_prefixes_that_are_words(cli):
    write("train.txt", TRAIN, respelt("^[BI]", lambda x: {"B": "begin", "I": "inside"}[x[0]]))
    assert "classes; if they mark spans, spell them" in cli("train", "train.txt", "-o", "m").err


def test_scheme_classes_overrides_labels_that_look_like_spans(cli):
    write("train.txt", TRAIN, SPELLERS["IOB2"])
    assert "token classes" in cli("train", "train.txt", "-o", "m", "--scheme", "classes").err
    assert json.loads(cli("eval", "m", "train.txt", "--json").out)["f1"] is None
    (record,) = crfopt.load("m").predict_text(["Ada met"])
    assert [each["label"] for each in record["tokens"]] == ["B-PER", "O"] and record["spans"] == []


@pytest.mark.parametrize(
    ("speller", "options", "words"),
    [
        ("IOB2", ["--scheme", "iob3"], ["'iob3'", "IOB2", "runs"]),
        ("IOBES", ["--scheme", "IOB2"], ["IOB2 has no labels like 'E-LOC'"]),
        ("runs", ["--scheme", "IOB2"], ["IOB2 has no labels like 'LOC'"]),
        ("IOB2", ["--scheme", "classes", "--outside", "O"], ["no spans"]),
        ("IOB2", ["--scheme", "BILOU"], ["are in IOB2, not in BILOU"]),
        ("IOB2", ["--outside", "none"], ["no token has"]),
    ],
)
def test_a_scheme_that_cannot_hold_is_refused(speller, options, words, cli):
    write("train.txt", TRAIN, SPELLERS[speller])
    assert_refused(cli("train", "train.txt", "-o", "m", *options), *words)


def test_a_mistyped_prefix_is_read_as_what_it_meant():
    gold, predicted = [["B-PER", "i-PER", "O", "LOC-B"] + ["O"] * 40], [["O"] * 44]
    predicted[0][:4] = "B-PER", "I-PER", "O", "B-LOC"
    with pytest.warns(DataWarning, match="'LOC-B' as B-LOC, 'i-PER' as I-PER"):
        assert crfopt.evaluate(gold, predicted).f1 == 1
