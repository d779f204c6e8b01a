"""Saving without zeros loses nothing, and shrinking loses little."""

import pickle

import numpy as np
import pytest

import crfopt
from crfopt import CRF, CrfoptError
from crfopt.model.compression.packing import pack, unpack
from crfopt.model.model import engine_of
from tests.export.test_convert import features
from tests.support.commands import SAMPLE, assert_refused
from tests.support.models import PLAIN, WORDS, RandomModel, random_model

X, Y = crfopt.read_conll(SAMPLE / "train.txt")
X_NEW, Y_NEW = crfopt.read_conll(SAMPLE / "test.txt")
SPARSE = {
    "dense": {},
    "seen pairs": {"seen_pairs": True},
    "transitions by token": {"template": "U:%x[0,0]\nU1:%x[-1,1]\n*:%x[0,1]\nb:%x[0,0]"},
    "hashed": {"hash_bits": 10},
}


def reloaded(model):
    return pickle.loads(pickle.dumps(model))


def probabilities(model, X=X_NEW):
    return np.array([[*row.values()] for rows in model.predict_marginals(X) for row in rows])


def weights_of(model):
    summary = model.inspect(10**7)
    return {
        tuple(each.values())[:-1]: each["weight"]
        for each in summary["features"] + summary["transitions"]
    }


@pytest.fixture(scope="module", params=SPARSE.values(), ids=SPARSE)
def sparse(request):
    return CRF(c1=0.2, passes=30, **request.param).fit(X, Y).model_


@pytest.fixture(scope="module")
def default():
    return CRF().fit(X, Y).model_


def test_saving_drops_zeros_and_nothing_else(sparse, tmp_path):
    sparse.save(tmp_path / "model")
    again = crfopt.load(tmp_path / "model")
    parts, summary = engine_of(again).parts, sparse.inspect(50)
    assert len(parts.weights) == summary["nonzero"] < summary["weights"]
    assert np.diff(parts.layout.pair_starts[: parts.layout.state_rows + 1]).all()
    assert (again.inspect(50), repr(again)) == (summary, repr(sparse))
    assert probabilities(again) == pytest.approx(probabilities(sparse), abs=1e-6)
    assert (tmp_path / "model").stat().st_size < 4000 + 20 * summary["nonzero"]


def test_training_on_the_same_data_goes_on_as_if_nothing_was_dropped(sparse):
    whole, thin = (CRF(init=each, passes=3).fit(X, Y).model_ for each in (sparse, reloaded(sparse)))
    expected, found = whole.inspect(), thin.inspect()
    assert found["settings"] == expected["settings"] and not found["settings"]["anchored"]
    assert (found["attributes"], found["weights"]) == (expected["attributes"], expected["weights"])
    assert found["objective"] == pytest.approx(expected["objective"], rel=1e-3)


def test_training_on_new_data_starts_from_every_weight(sparse):
    """A penalty this strong on any change keeps the weights where they were."""
    labels = [[label.replace("NP", "AP") for label in each] for each in Y_NEW]
    model = CRF(init=reloaded(sparse), optimizer="lbfgs", c1=1e4).fit(X_NEW, labels).model_
    assert model.inspect()["settings"]["anchored"]
    assert model.inspect()["settings"]["seen_pairs"] == sparse.inspect()["settings"]["seen_pairs"]
    assert weights_of(model) == pytest.approx(weights_of(sparse))


def test_a_default_model_keeps_its_whole_rows_and_a_sparse_one_does_not(default):
    assert engine_of(reloaded(default)).parts.layout.is_dense
    assert not engine_of(
        reloaded(random_model("U%x[0,0]", X, PLAIN, share=0.02))
    ).parts.layout.is_dense


def test_kept_attributes_keep_their_counts(sparse):
    def counts(model):
        parts = engine_of(model).parts
        names = map(parts.extractor.states.names.get, range(parts.layout.state_rows))
        return dict(zip(names, parts.row_reads().tolist(), strict=False))

    assert counts(reloaded(sparse)).items() < counts(sparse).items()


@pytest.mark.parametrize("values", [3, 200_000])
def test_packing_loses_nothing(values):
    rng = np.random.default_rng(0)
    arrays = {
        "weights": rng.choice(rng.normal(size=values), (150_000, 1)),
        "some_starts": np.array([0, 0, 5, 2**40]),
        "empty": np.zeros((0, 3), np.uint16),
    }
    again = unpack(*pack(arrays))
    assert ("levels" in again) == (values == 3)
    for name, array in arrays.items():
        np.testing.assert_array_equal(again[name], array, strict=True)


def test_a_large_batch_is_tagged_as_its_sentences_are(sparse):
    """It gets dense rows, and they read the pairs."""
    thin = reloaded(sparse)
    assert thin.predict(X_NEW * 200) == [thin.predict([each])[0] for each in X_NEW] * 200


def test_a_shrunk_model_is_small_and_nearly_the_same(default):
    small = default.shrink()
    assert len(pickle.dumps(small)) < len(pickle.dumps(default)) / 8
    assert engine_of(small).parts.weights.nbytes < engine_of(default).parts.weights.nbytes / 2
    assert np.abs(probabilities(small) - probabilities(default)).max() < 0.03
    assert np.array_equal(probabilities(reloaded(small)), probabilities(small))
    summary = reloaded(small).inspect()
    assert summary == small.inspect() == small.shrink().inspect()
    assert summary["weights"] == summary["nonzero"] < summary["settings"]["shrunk_from"]
    continued = CRF(init=small, passes=1).fit(X, Y).model_.inspect()
    assert continued["weights"] == default.inspect()["weights"]
    assert not continued["settings"]["anchored"]


@pytest.mark.parametrize("most", [1, 300, 5000])
def test_a_limit_on_the_weights(default, most):
    small = reloaded(default.shrink(most))
    assert 0.95 * most <= small.inspect()["nonzero"] <= most
    assert len(small.predict(X_NEW)) == len(X_NEW)


def test_shrinking_keeps_the_tiny_weights_of_a_feature_with_huge_values():
    def dicts(sentences):
        return [[token | {"size": 1e4 * token["size"]} for token in features(s)] for s in sentences]

    model = CRF(optimizer="lbfgs", passes=20).fit(dicts(X), Y).model_
    small, unseen = model.shrink(), dicts(X_NEW)
    assert small.inspect()["nonzero"] < model.inspect()["nonzero"]
    assert np.abs(probabilities(small, unseen) - probabilities(model, unseen)).max() < 0.03


@pytest.mark.parametrize("share", [0.0, 1.0])
def test_shrinking_what_is_tiny_already(share):
    model = random_model("U:%x[0,0]\nB", [WORDS], PLAIN, share=share)
    assert weights_of(reloaded(model.shrink())) == pytest.approx(weights_of(model), rel=2**-9)
    with pytest.raises(CrfoptError, match="too large"):
        RandomModel(PLAIN, scale=1e200).model.shrink()
    assert RandomModel(PLAIN, scale=1e-200).model.shrink().inspect()["weights"] == 0
    with pytest.raises(CrfoptError, match="max_weights is 0"):
        model.shrink(0)


def test_the_command_says_what_it_cost(cli, default, tmp_path):
    default.save("big")
    outcome = cli(
        "shrink", "big", "-o", "small", "--max-weights", 900, "--dev", SAMPLE / "test.txt"
    )
    before, after = (model.predict(X_NEW) for model in (default, crfopt.load("small")))
    scores = [f"{100 * crfopt.evaluate(Y_NEW, labels).f1:.2f}" for labels in (before, after)]
    changed = np.count_nonzero(np.concatenate(before) != np.concatenate(after))
    assert ["F", *scores] in [line.split()[:3] for line in outcome.out.splitlines()]
    assert changed and f"{changed} of " in outcome.out
    assert "--dev FILE" in cli("shrink", "big", "-o", "small").out
    assert_refused(cli("shrink", "big", "-o", "other", "--dev", "absent"), "absent")
    assert_refused(cli("shrink", "big", "-o", "other", "--encoding", "latin-1"), "--dev")
    assert_refused(cli("shrink", "big", "-o", "big"), "name another")
    assert not (tmp_path / "other").exists()


@pytest.mark.parametrize("attributes", [63, 64, 150])
def test_pairs_score_as_dense_rows_do_however_many_a_token_has(attributes):
    """Every third attribute is seen with all the labels, and so has a full row."""
    labels = list("ABC") * 4
    tokens = [
        {f"{a}:{label if a % 3 else ''}": 1 + a / 100 for a in range(attributes)}
        for label in labels
    ]
    engine = engine_of(CRF(seen_pairs=True, passes=2).fit([tokens], [labels]).model_)
    layout, encoded = engine.parts.layout, engine.parts.extractor.encode_sentences([tokens])
    rows = np.zeros((layout.rows, layout.labels))
    rows.flat[layout.pair_cells()] = engine.parts.weights
    _, ids, values = encoded.states
    expected = (values[:, None] * rows[ids]).reshape(len(tokens), attributes, -1).sum(axis=1)
    ((found, _),) = engine.decoder.tables(encoded)
    np.testing.assert_allclose(found, expected, atol=1e-5 * np.abs(expected).max())
