"""A call on one short sentence, which has a route of its own, against a call on many."""

import dataclasses
import gc
import itertools
import random
import weakref

import pytest

import crfopt
from crfopt.compiler.arrays import copy, starts_of
from crfopt.features.templates import sentence
from crfopt.labels.schemes import LabelScheme
from crfopt.model.model import engine_of
from crfopt.tables.table import Column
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


def assert_the_same_probabilities(model, data, spans):
    """Each sentence twice, since the first calls prepare what later ones use."""
    for tokens, marginals, ranked in zip(
        data * 2, model.predict_marginals(data) * 2, model.predict_nbest(data, 2) * 2, strict=True
    ):
        (alone,) = model.predict_marginals([tokens])
        assert [list(each) for each in alone] == [list(each) for each in marginals]
        assert alone == [pytest.approx(each, abs=1e-5) for each in marginals]
        assert model.predict_nbest([tokens], 2) == [ranked]
    for tokens, found in zip(
        data * 2, model.predict_spans(data) * 2 if spans else (), strict=spans
    ):
        expected = [(*span[:3], pytest.approx(span.confidence, abs=1e-9)) for span in found]
        assert list(map(tuple, *model.predict_spans([tokens]))) == expected


@pytest.mark.parametrize("scheme", ["IOB2", "IOB1", "IOE1", "BILOU"])
@pytest.mark.parametrize(
    "options",
    [{}, {"iobes": False}, {"template": "U:%x[0,1]\nB:%x[1,1]\nB\n", "iobes": True}],
    ids=str,
)
def test_probabilities_are_those_of_a_batch(scheme, options):
    starts = starts_of(list(map(len, y)))
    own = LabelScheme("IOB2", is_followed=True).to_iobes(Column.of(itertools.chain(*y)), starts)
    labels = LabelScheme(scheme, is_followed=True).from_iobes(own, starts).by_sentence(starts)
    model, rng = crfopt.CRF(passes=2, **options).fit(X, labels).model_, random.Random(0)
    data = [rng.sample(TOKENS, length) for length in (1, 2, 1, 100, 3)] + TEST[:5]
    assert_the_same_probabilities(model, data, spans=True)


def test_scores_beyond_the_quick_range_take_the_general_route():
    parts = engine_of(crfopt.CRF(passes=2).fit(X, y).model_).parts
    model = crfopt.Model(dataclasses.replace(parts, weights=copy(1024 * parts.weights)))
    tokens = random.Random(0).sample(TOKENS, 40)
    assert_the_same_probabilities(model, [tokens, TEST[0]], spans=True)


def test_so_do_dicts():
    model = crfopt.CRF(passes=2).fit(*toy_dicts(60, noise=0.3)).model_
    data = toy_dicts(30, seed=1)[0]
    data.append([dict.fromkeys(map(str, range(40)), "unknown") | token for token in data[0] * 9])
    assert [model.predict([each])[0] for each in data] == model.predict(data)
    assert_the_same_probabilities(model, data, spans=False)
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
