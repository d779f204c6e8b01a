"""Every way to train has the same options, and a model knows which of them its user chose."""

import dataclasses
import inspect
import random

import pytest

import crfopt
from crfopt import CRF, CrfoptError, Model
from crfopt.errors import DataWarning
from crfopt.features.templates import builtin
from crfopt.model.model import engine_of
from crfopt.train.warm_start import given_to

X = [["the", "cat", "sat"], ["a", "dog", "ran"], ["the", "dog", "sat"]] * 2
Y = [["O", "B-X", "O"]] * 6


@pytest.fixture
def large(monkeypatch):
    """X counts as a large corpus, and a sentence or two as a small one."""
    monkeypatch.setattr(builtin, "TOKENS_TO_PRUNE", 18)


def as_in_format_2(model):
    parts = engine_of(model).parts
    record = {key: value for key, value in parts.training.items() if key != "given"}
    return Model(dataclasses.replace(parts, training=record))


@pytest.mark.parametrize("stored", [lambda model: model, as_in_format_2])
def test_a_small_batch_keeps_its_new_words(large, stored):
    old = stored(CRF().fit(X, Y).model_)
    assert old.inspect()["settings"]["min_count"] == 2
    new = CRF(init=old).fit([["the", "zebra", "sat"]], Y[:1]).model_.inspect(10_000)
    assert new["settings"]["min_count"] == 1
    assert any("zebra" in feature["attribute"] for feature in new["features"])
    assert CRF(init=old).fit(X, Y).model_.inspect()["settings"]["min_count"] == 2


@pytest.mark.parametrize("stored", [lambda model: model, as_in_format_2])
def test_a_min_count_that_was_given_is_inherited(stored):
    model = stored(CRF(min_count=2).fit(X, Y).model_)
    for _ in range(2):
        model = CRF(init=model).fit([["the", "zebra", "sat"]], Y[:1]).model_
        assert model.inspect()["settings"]["min_count"] == 2
        assert given_to(engine_of(model).parts) == ["min_count"]


def test_the_unknown_label_is_inherited():
    old = CRF(unknown_label="?").fit(X, [*Y[:-1], ["O", "?", "O"]]).model_
    partial = [["?", "B-X", "O"]] * 6
    assert CRF(init=old).fit(X, partial).classes_ == ["B-X", "O"]
    with pytest.raises(CrfoptError, match="partial labels cannot be scored"):
        crfopt.cross_validate(X, partial, init=old, folds=2)


def test_nltk_trains_the_estimators_model(large):
    nltk = pytest.importorskip("crfopt.integrations.nltk")
    sentences = [list(zip(*pair, strict=True)) for pair in zip(X, Y, strict=True)]
    theirs = nltk.CRFTagger.train(sentences, hash_bits=12).model.inspect()
    assert theirs["settings"]["min_count"] == 2
    assert theirs["features"] == CRF(hash_bits=12).fit(X, Y).model_.inspect()["features"]


def test_the_estimator_predicts_in_every_way_that_a_model_does():
    assert [name for name in dir(Model) if name.startswith("pr") and not hasattr(CRF, name)] == []
    (record,) = CRF().fit(X, Y).predict_text(["the cat sat"])
    assert [span["text"] for span in record["spans"]] == ["cat"]


def test_the_estimator_takes_only_its_template_by_position_and_documents_the_rest():
    first, *rest = inspect.signature(CRF).parameters.values()
    assert (first.name, first.kind) == ("template", first.POSITIONAL_OR_KEYWORD)
    assert all(each.kind is each.KEYWORD_ONLY for each in rest)
    assert all(f"\n    {each.name}: " in inspect.getdoc(CRF) for each in rest)


def two_coins(label):
    rng = random.Random(0)
    rows = [
        [
            (rng.choice(["one", "two", "three"]), rng.choice("ab"), rng.choice("ab"))
            for _ in range(9)
        ]
        for _ in range(250)
    ]
    return rows, [[label(*token) for token in sentence] for sentence in rows]


def test_fit_says_that_it_leaves_noise_out():
    with pytest.warns(DataWarning, match="column 2 says nothing about the labels"):
        crf = CRF().fit(*two_coins(lambda word, first, second: word[0] + first))
    assert engine_of(crf.model_).parts.extractor.left_out == (2,)


def test_two_columns_that_decide_the_label_together_are_no_noise():
    crf = CRF(optimizer="lbfgs").fit(*two_coins(lambda word, first, second: str(first == second)))
    assert engine_of(crf.model_).parts.extractor.left_out == ()


def test_a_checkpoint_outlives_a_change_to_its_built_in_template(cli, monkeypatch):
    train = ["train", "--corpus", "sample", "--optimizer", "lbfgs", "--checkpoint", "state", "-o"]
    assert cli(*train, "before", "--passes", 2).status == 0
    monkeypatch.setattr(builtin, "packaged_text", lambda name: "U0:%x[0,0]\nB\n")
    outcome = cli(*train, "after", "--passes", 3, "--resume")
    assert outcome.status == 0, outcome.err
    assert crfopt.load("after").inspect()["template"] == crfopt.load("before").inspect()["template"]
