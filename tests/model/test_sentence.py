"""A call on one short sentence, which has a route of its own, against a call on many."""

import gc
import random
import weakref

import pytest

import crfopt
from crfopt.features.templates import sentence
from crfopt.model.model import engine_of
from tests.support.commands import SAMPLE
from tests.support.tasks import toy_dicts

X, y = crfopt.read_conll(SAMPLE / "train.txt")
TEST = crfopt.read_conll(SAMPLE / "test.txt")[0]
TOKENS = [token for each in TEST for token in each]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"template": "basic", "seen_pairs": True, "dtype": "float64"},
        {"template": "U:%x[0,1]/%x[-3,1]\nU\n", "hash_bits": 7},
        {"template": "U:%lower[0,0]\nB:%x[1,1]\nB\n"},
        {"template": 'u:%X[@-1,1]/%m[0,0,".$"]\n*:%x[0,1]\n'},
    ],
    ids=str,
)
def test_a_template_gives_the_same_labels(options, monkeypatch):
    monkeypatch.setattr(sentence, "PIECES_KEPT", 50)  # so that it forgets, again and again
    model, rng = crfopt.CRF(passes=2, **options).fit(X, y).model_, random.Random(0)
    lengths = [1, 2, 64, 65, 128, 129, 0, 3, 100]
    data = TEST + [rng.sample(TOKENS, length) for length in lengths] + [[("né", "日本"), ("", "")]]
    assert [model.predict([each])[0] for each in data * 2] == model.predict(data) * 2


def test_so_do_dicts():
    model = crfopt.CRF(passes=2).fit(*toy_dicts(60, noise=0.3)).model_
    data = toy_dicts(30, seed=1)[0]
    data.append([dict.fromkeys(map(str, range(40)), "unknown") | token for token in data[0] * 9])
    assert [model.predict([each])[0] for each in data] == model.predict(data)
    with pytest.raises(crfopt.CrfoptError, match="not columns"):
        model.predict([[("He", "PRP")]])


def test_a_model_that_has_tagged_is_freed_at_once():
    model = crfopt.CRF("basic", passes=1).fit(X, y).model_
    model = type(model)(engine_of(model).parts)
    model.predict(TEST[:1])
    engine = weakref.ref(engine_of(model))
    gc.disable()
    try:
        del model
        assert engine() is None
    finally:
        gc.enable()
