"""Converted models against python-crfsuite, CRF++'s recorded output, and scores summed by hand."""

import collections
from pathlib import Path

import numpy as np
import pycrfsuite
import pytest
from scipy.special import softmax

import crfopt
from crfopt.cli import run
from crfopt.errors import CrfoptError
from crfopt.export.convert import convert
from tests.support.models import CRFPP, damaged, put, use_in_every_way

SAMPLE = Path(crfopt.__file__).parent / "data" / "sample"


def features(sentence):
    padded = [("<s>", "<s>"), *sentence, ("</s>", "</s>")]
    return [
        {"word": word.lower(), "é": [pos], "size": len(word) / 4, "title": word.istitle()}
        | {"before": {"word": before[0], "pos": before[1]}, "after": after[1]}
        for before, (word, pos), after in zip(padded, sentence, padded[2:], strict=False)
    ]


def train_crfsuite(path, X, y, algorithm="lbfgs", **settings):
    trainer = pycrfsuite.Trainer(algorithm, {"max_iterations": 20, **settings}, verbose=False)
    for sentence, labels in zip(X, y, strict=True):
        trainer.append(sentence, labels)
    trainer.train(str(path))
    tagger = pycrfsuite.Tagger()
    tagger.open(str(path))
    return tagger


def read_dicts(path):
    X, y = crfopt.read_conll(path)
    return list(map(features, X)), y


@pytest.fixture
def convert_bytes(tmp_path):
    def convert_bytes(content, **options):
        return convert(put(tmp_path / "foreign", content), **options)

    return convert_bytes


@pytest.fixture
def tiny_crfsuite(tmp_path):
    train_crfsuite(tmp_path / "tiny", [[["a"], ["b", "c"], ["é"]]], [["B-X", "I-X", "O"]]).close()
    return (tmp_path / "tiny").read_bytes()


@pytest.mark.parametrize("settings", [{}, {"c1": 0.3}, {"feature.possible_states": True}])
def test_crfsuite_model_gives_its_labels_and_probabilities(tmp_path, capsys, settings):
    tagger = train_crfsuite(tmp_path / "theirs", *read_dicts(SAMPLE / "train.txt"), **settings)
    assert run(["convert", str(tmp_path / "theirs"), "-o", str(tmp_path / "ours")]) == 0
    assert "feature dicts" in capsys.readouterr().err
    model, (X, _) = crfopt.load(tmp_path / "ours"), read_dicts(SAMPLE / "test.txt")
    y = model.predict(X)
    answers = zip(X, y, model.probability(X, y), model.predict_marginals(X), strict=True)
    for sentence, labels, probability, marginals in answers:
        assert labels == tagger.tag(sentence)
        assert probability == pytest.approx(tagger.probability(labels))
        for t, row in enumerate(marginals):
            assert row == pytest.approx({label: tagger.marginal(label, t) for label in row})
    assert run(["tag", str(tmp_path / "ours"), str(SAMPLE / "test.txt")]) == 2
    assert "reads feature dicts, not columns" in capsys.readouterr().err


def test_crfsuite_model_gives_the_same_labels_on_conll2000(tmp_path, corpora):
    X, y = read_dicts(corpora / "conll2000" / "train.txt")
    tagger = train_crfsuite(tmp_path / "theirs", X[:2000], y[:2000], "l2sgd", max_iterations=3)
    X, _ = read_dicts(corpora / "conll2000" / "test.txt")
    assert len(X) == 2012
    assert convert(tmp_path / "theirs").predict(X) == list(map(tagger.tag, X))


def test_crfsuite_model_with_no_weights(tmp_path):
    tagger = train_crfsuite(tmp_path / "theirs", [[["a"], ["b"]]], [["y", "x"]], c1=100)
    assert convert(tmp_path / "theirs").predict([[["a"], ["b"]]]) == [tagger.tag([["a"], ["b"]])]


def test_crfsuite_model_cuts_an_attribute_at_a_nul(tmp_path):
    tagger = train_crfsuite(tmp_path / "theirs", [[{"w": "a"}], [{"w": "b"}]], [["x"], ["y"]])
    convert(tmp_path / "theirs").save(tmp_path / "ours")
    sentence = [{"w": "b\0a"}, {"w:a\0": "b"}]
    assert (
        crfopt.load(tmp_path / "ours").predict([sentence]) == [tagger.tag(sentence)] == [["y", "x"]]
    )


def test_crfpp_model_gives_its_marginals_and_3_best(corpora):
    def recorded(name):
        for block in (corpora / "crfpp" / name).read_text().strip().split("\n\n"):
            heading, *rows = map(str.split, block.splitlines())
            yield float(heading[-1]), rows

    model = convert(corpora / "crfpp" / "small-model.txt")
    X, _ = crfopt.read_conll(corpora / "crfpp" / "small-test.txt")
    for ours, (_, rows) in zip(
        model.predict_marginals(X), recorded("small-marginals.txt"), strict=True
    ):
        for token, row in zip(ours, rows, strict=True):
            theirs = {label: float(p) for label, p in (cell.split("/") for cell in row[4:])}
            assert token == pytest.approx(theirs, abs=1e-5)
    ranked = [each for sentence in model.predict_nbest(X, 3) for each in sentence]
    for ours, (probability, rows) in zip(ranked, recorded("small-3best.txt"), strict=True):
        assert ours == ([row[-1] for row in rows], pytest.approx(probability, abs=1e-5))


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (CRFPP.encode(), {}),
        (CRFPP.encode("euc-jp"), {"encoding": "euc-jp"}),
        (CRFPP.replace("\n", "\r\n").encode("utf-8-sig"), {}),
        (CRFPP.replace("U1:%x[-1,0]", "U1:%x[-1,0] ").replace("_B-1", "_B-1 ").encode(), {}),
    ],
    ids=["plain", "EUC-JP", "Windows", "a rule ends in a space"],
)
def test_crfpp_weights_land_in_their_places(convert_bytes, content, options):
    w = np.array(CRFPP.split("\n\n")[-1].split(), float)
    scores = (w[0:2] + w[2:4])[:, None] + w[8:10] + (w[4:8] + w[10:14]).reshape(2, 2)
    y = [[first, second] for first in ("B-X", "O") for second in ("B-X", "O")]
    model = convert_bytes(content, **options)
    assert model.probability([["猫", "犬"]] * 4, y) == pytest.approx(softmax(scores).ravel())


def test_columns_that_the_template_leaves_unread(convert_bytes):
    narrow, wide = convert_bytes(CRFPP.encode()), convert_bytes(CRFPP.encode(), columns=2)
    assert wide.predict_marginals([[("猫", "N")]]) == narrow.predict_marginals([["猫"]])


@pytest.mark.parametrize(
    ("labels", "wanted", "scheme"),
    [
        ("B-X\nI-X", None, "IOB2"),
        ("B-X\nI-X", "IOB1", "IOB1"),
        ("B-X\nI-Y", None, "IOB1"),
        ("I-X\nO", None, "IO"),
        ("U-X\nO", None, "BILOU"),
        ("NN\nVB", None, None),
    ],
)
def test_the_scheme_goes_by_the_letters_unless_told(convert_bytes, labels, wanted, scheme):
    model = convert_bytes(CRFPP.replace("B-X\nO", labels).encode(), scheme=wanted)
    assert model.inspect()["scheme"] == scheme


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (b"", {}, "neither a CRFsuite model nor"),
        (b"crfoptMD", {}, "a crfopt model already"),
        (b"d\0\0\0\0\0\0\0", {}, "crf_learn -t"),
        (b"lCRF", {}, "damaged"),
        (CRFPP.encode("euc-jp"), {}, "foreign:15: .* --encoding"),
        (CRFPP.encode(), {"scheme": "IOE2"}, "cannot be in the scheme 'IOE2'"),
        (CRFPP.encode(), {"columns": 0}, "the template reads 1 input"),
        (CRFPP.replace("8 U0", "13 U0").encode(), {}, "foreign:14: .* do not share the weights"),
        (CRFPP.replace("U0:猫", "U0:犬").encode(), {}, "foreign:17: .* comes twice"),
        (CRFPP.replace("[-1,0]", "[-1,1]").encode(), {}, "foreign:10: the rule reads column 1"),
        (CRFPP.encode()[:-19], {}, "13 weights, but maxid is 14"),
        (CRFPP.encode()[:-19] + b"nan", {}, "foreign:33: .* not a number"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_converted_is_refused(convert_bytes, content, options, message):
    with pytest.raises(CrfoptError, match=message):
        convert_bytes(content, **options)


def test_crfsuite_strings_in_another_encoding(convert_bytes, tiny_crfsuite):
    legacy = tiny_crfsuite.replace("é".encode(), "犬".encode("euc-jp"))
    expected = convert_bytes(tiny_crfsuite).predict_marginals([[["é"]]])
    assert convert_bytes(legacy, encoding="euc-jp").predict_marginals([[["犬"]]]) == expected
    for options, message in [
        ({}, "not valid utf-8"),
        ({"encoding": "nothing"}, "unknown encoding"),
        ({"columns": 2}, "leave out --columns"),
    ]:
        with pytest.raises(CrfoptError, match=message):
            convert_bytes(legacy, **options)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", ["CRFsuite", "CRF++"])
def test_damaged_bytes_give_a_model_or_a_clear_error(convert_bytes, tiny_crfsuite, kind):
    content, X = CRFPP.encode(), [["猫", "犬", "?"]]
    if kind == "CRFsuite":
        content, X = tiny_crfsuite, [[["a"], ["b", "c"], ["é", "?"]]]
    rng, outcomes = np.random.default_rng(0), collections.Counter()
    for _ in range(800):
        try:
            model = convert_bytes(damaged(content, rng))
        except CrfoptError:
            outcomes["refused"] += 1
        else:
            outcomes["read"] += 1
            use_in_every_way(model, X)
    assert min(outcomes["refused"], outcomes["read"]) > 50
