"""Exported models in python-crfsuite."""

import itertools

import numpy as np
import pycrfsuite
import pytest

import crfopt
from crfopt import CRF, CrfoptError
from crfopt.export.crfsuite import content_of
from crfopt.model.model import engine_of
from tests.export.test_convert import SAMPLE, read_dicts, train_crfsuite
from tests.support.models import SPELLINGS, WORDS, random_model, random_sentences, recoded

NEIGHBOURS = "Ua:%x[-1,0]\nUb:%x[0,0]\nUc:%x[1,0]\nB\nB\nB2"


def opened(path):
    tagger = pycrfsuite.Tagger()
    tagger.open(str(path))
    return tagger


def neighbours(words):
    padded = ["_B-1", *words, "_B+1"]
    return [
        [f"Ua:{a}", f"Ub:{b}", f"Uc:{c}"]
        for a, b, c in zip(padded, words, padded[2:], strict=False)
    ]


@pytest.mark.parametrize("options", [{}, {"c1": 0.3}, {"seen_pairs": True}])
def test_a_dict_model_gives_its_labels_and_probabilities(tmp_path, options):
    model = CRF(passes=5, **options).fit(*read_dicts(SAMPLE / "train.txt")).model_
    model.export(tmp_path / "out", "crfsuite")
    tagger, (X, _) = opened(tmp_path / "out"), read_dicts(SAMPLE / "test.txt")
    for sentence, labels, marginals in zip(
        X, model.predict(X), model.predict_marginals(X), strict=True
    ):
        assert tagger.tag(sentence) == labels
        for t, row in enumerate(marginals):
            assert row == pytest.approx(
                {label: tagger.marginal(label, t) for label in row}, abs=1e-4
            )
    info = tagger.info()
    assert len(info.state_features) + len(info.transitions) == model.inspect()["nonzero"]
    assert crfopt.convert(tmp_path / "out").predict(X) == model.predict(X)


def test_crfsuite_finds_names_of_every_length_and_labels_in_any_order(tmp_path):
    rng = np.random.default_rng(0)
    names = ["".join(rng.choice(list("aZ:é犬"), length)) for length in range(1, 60)]
    X, y = [[[name] for name in names]], [rng.choice(list("xyz"), len(names)).tolist()]
    theirs = train_crfsuite(tmp_path / "theirs", X, y)
    content = content_of(engine_of(crfopt.convert(tmp_path / "theirs")).parts, ["y", "z", "x"])
    ours = pycrfsuite.Tagger()
    ours.open_inmemory(content)
    assert ours.labels() == ["y", "z", "x"]
    assert ours.tag(X[0]) == theirs.tag(X[0])
    assert ours.probability(y[0]) == pytest.approx(theirs.probability(y[0]), rel=1e-9, abs=0)
    assert ours.info().state_features == theirs.info().state_features


def test_a_model_with_no_weights(tmp_path):
    train_crfsuite(tmp_path / "theirs", [[["a"], ["b"]]], [["y", "x"]], c1=100)
    crfopt.convert(tmp_path / "theirs").export(tmp_path / "out", "crfsuite")
    assert opened(tmp_path / "out").tag([["a"], ["b"]]) == ["y", "y"]


@pytest.mark.parametrize("scheme", SPELLINGS)
def test_a_recoded_model_gives_the_users_labels(tmp_path, scheme):
    X = [*map(list, itertools.product(WORDS, repeat=2)), *random_sentences([1, 1, 3, 9, 30] * 20)]
    for seed in range(3):
        model = random_model(NEIGHBOURS, X[:16], recoded(scheme), seed, share=0.9)
        model.export(tmp_path / "out", "crfsuite")
        tagger = opened(tmp_path / "out")
        assert [tagger.tag(neighbours(words)) for words in X] == model.predict(X)
    if scheme in ("IOBES", "BILOU"):
        (marginals,) = model.predict_marginals(X[-1:])
        assert tagger.marginal("O", 0) == pytest.approx(marginals[0]["O"])
    elif scheme == "IOB2":  # B-A stands for two states, and one's marginal would be wrong
        with pytest.raises(RuntimeError):
            tagger.marginal("B-A", 0)
        with pytest.raises(CrfoptError, match="recoded model's export"):
            crfopt.convert(tmp_path / "out")


@pytest.mark.parametrize(
    ("options", "word", "message"),
    [
        ({"hash_bits": 8}, "a", "without --hash-bits"),
        ({"template": "U:%x[0,0]\nB:%x[0,0]"}, "a", "transitions depend on the tokens"),
        ({"template": "U:%x[0,0]\nB", "iobes": True}, "a", "--no-iobes"),
        ({"template": "U:%x[0,0]\nB"}, "a\0b", r"'U:a\\x00b' holds a NUL"),
    ],
)
def test_what_crfsuite_cannot_run_is_refused(tmp_path, options, word, message):
    model = CRF(**options).fit([[word, "bb", "cc"]], [["B-X", "I-X", "O"]]).model_
    with pytest.raises(CrfoptError, match=f"CRFsuite cannot run this model: .*{message}"):
        model.export(tmp_path / "out", "crfsuite")
    assert not list(tmp_path.iterdir())
