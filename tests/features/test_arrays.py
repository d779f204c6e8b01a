"""Sentences that are arrays of numbers, alone or beside tokens, from `fit` to every prediction."""

import contextlib
import itertools
import pickle

import numpy as np
import pytest

import crfopt
from crfopt import CRF, CrfoptError
from crfopt.model.file import MODEL_FORMAT, contents_of
from crfopt.model.model import engine_of
from crfopt.tables.chunks import selected
from crfopt.tables.concatenation import concatenated
from crfopt.train.checkpoint import Checkpoint
from crfopt.train.config import TrainConfig
from crfopt.train.fitting import fit
from crfopt.train.tables import labelled_table
from tests.support.arrays import FORMS, LABELS, marginals, sentences


@pytest.fixture(scope="module", params=FORMS)
def trained(request):
    return CRF().fit(*sentences(request.param)).model_, *sentences(request.param, seed=1)


def test_it_learns_from_the_numbers_and_every_prediction_agrees(trained):
    model, X, y = trained
    best = model.predict(X)
    assert np.mean(np.concatenate(best) == np.concatenate(y)) > 0.97
    assert best == [model.predict([each])[0] for each in X] == model.predict(iter(X))
    assert best == model.predict(X, known=[[None] * len(each) for each in y])
    first = [each[0] for each in model.predict_nbest(X, 1)]
    assert [list(labels) for labels, _ in first] == best
    assert model.probability(X, best) == pytest.approx([p for _, p in first])
    assert model.predict([]) == [] and model.predict([[], X[0]]) == [[], best[0]]


def test_probabilities_match_enumeration():
    X, y = sentences()
    model = CRF().fit(X, y).model_
    parts, array = engine_of(model).parts, X[1][:4].astype(float)
    dense, states = parts.extractor.dense, parts.tagset.states
    scores = np.c_[(array - dense.mean) * dense.scale, [1] * len(array)] @ parts.dense_parameters
    transitions = parts.layout.unpad(parts.weights)
    paths = np.array(list(itertools.product(range(3), repeat=len(array))))
    totals = scores[np.arange(len(array)), paths].sum(1)
    totals += transitions[paths[:, :-1], paths[:, 1:]].sum(1)
    found = model.probability([array] * len(paths), np.array(states)[paths].tolist())
    np.testing.assert_allclose(found, np.exp(totals) / np.exp(totals).sum(), rtol=1e-3)


def test_units_and_offsets_do_not_matter():
    X, y = sentences()
    other = [each * np.array([1e-9, 1e12, -3, 1, 1]) + [0, 0, 7, 1.7e9, -5] for each in X]
    found, expected = (marginals(CRF().fit(each, y), each) for each in (other, X))
    np.testing.assert_allclose(found, expected, atol=2e-3)


def test_float16_and_mapped_arrays_are_read_where_they_lie(tmp_path):
    X, y = sentences()
    np.save(tmp_path / "all.npy", np.concatenate(X).astype(np.float16))
    mapped = np.load(tmp_path / "all.npy", mmap_mode="r")
    halves = np.split(mapped, np.cumsum(list(map(len, X)))[:-1])
    assert labelled_table(halves, y, None).dense["arrays"].addresses[0] == mapped.ctypes.data
    singles = [np.asfortranarray(each, np.float32) for each in halves]
    found, expected = (marginals(CRF().fit(each, y), each) for each in (halves, singles))
    np.testing.assert_allclose(found, expected, atol=1e-5)


def test_it_survives_saving_pickling_and_shrinking(trained, tmp_path):
    model, X, _ = trained
    model.save(tmp_path / "model")
    model.shrink().save(tmp_path / "small")
    expected = marginals(model, X)
    for copy in crfopt.load(tmp_path / "model"), pickle.loads(pickle.dumps(model)):
        np.testing.assert_array_equal(marginals(copy, X), expected)
        assert copy.inspect() == model.inspect()
    np.testing.assert_allclose(marginals(crfopt.load(tmp_path / "small"), X), expected, atol=0.03)
    assert model.shrink(25).inspect()["nonzero"] <= 25
    with pytest.raises(CrfoptError, match="18 weights, which all stay"):
        model.shrink(17)


def test_inspect_names_the_number_behind_each_label(trained):
    strongest = {(each["attribute"], each["label"]) for each in trained[0].inspect(3)["features"]}
    assert strongest == {("arrays[0]", "a"), ("arrays[1]", "b"), ("arrays[2]", "c")}


@pytest.mark.parametrize("name", ["dense_weights", "dense_mean", "dense_scale"])
@pytest.mark.parametrize("damage", [lambda a: a[1:], lambda a: a * np.nan])
def test_damaged_dense_weights_are_refused(trained, tmp_path, name, damage):
    meta, arrays = contents_of(engine_of(trained[0]).parts)
    MODEL_FORMAT.write(tmp_path / "model", meta, arrays | {name: damage(arrays[name])})
    with pytest.raises(CrfoptError, match="damaged"):
        crfopt.load(tmp_path / "model")


@pytest.mark.parametrize("to", ["crfsuite", "wapiti", "python"])
def test_exports_are_refused(trained, tmp_path, to):
    with pytest.raises(CrfoptError, match="cannot hold weights for arrays"):
        trained[0].export(tmp_path / "out", to)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("seen_pairs", [False, True])
def test_a_continued_model_keeps_what_it_knew_and_gains_a_label(seen_pairs):
    X, y = sentences("words", labels=LABELS[1:])
    crf = CRF(seen_pairs=seen_pairs).fit(X, y)
    again = CRF(init=crf.model_, optimizer="sgd", settings={"eta0": 1e-9}, passes=1).fit(X, y)
    np.testing.assert_allclose(marginals(again, X), marginals(crf, X), atol=1e-4)
    more = np.array(["b", "c", "a"])
    crf.partial_fit(*sentences("words", seed=2, labels=more))
    assert crf.score(*sentences("words", seed=3, labels=more)) > 0.95


@pytest.mark.parametrize("form", FORMS)
def test_dev_data_and_cross_validation(form):
    crf = CRF().fit(*sentences(form), *sentences(form, seed=1))
    best = max(record.dev_score or 0 for record in crf.trace_)
    assert crf.score(*sentences(form, seed=1)) == pytest.approx(best)
    X, y = sentences(form)
    assert crfopt.cross_validate(iter(X), y, folds=2).scores.accuracy > 0.95


def test_a_checkpoint_resumes_only_on_the_same_numbers(tmp_path):
    def run(X, passes, resume):
        config = TrainConfig(optimizer="adagrad", passes=passes)
        checkpoint = Checkpoint(tmp_path / "state", resume)
        return fit(labelled_table(X, y, None), config, checkpoint=checkpoint)[0].dense_weights

    X, y = sentences()
    whole = run(X, 4, False)
    run(X, 2, False)
    np.testing.assert_array_equal(run(X, 4, True), whole)
    with pytest.raises(CrfoptError, match="other data"):
        run([X[0] + 1, *X[1:]], 5, True)


def test_the_numbers_follow_their_tokens_through_selecting_and_joining():
    X, y = sentences("words")
    table = labelled_table(X, y, None)
    joined = concatenated(selected(table, range(first, 60, 2)) for first in (1, 0))
    expected = np.concatenate([array for _, array in X[1::2] + X[::2]])
    found = pickle.loads(pickle.dumps(joined)).dense["arrays"]
    np.testing.assert_array_equal(found.to_array(), expected)


@pytest.mark.parametrize(
    ("second", "message"),
    [
        (np.zeros((2, 4)), "sentence 1 has 4 numbers a token, but an earlier one has 3"),
        (np.array([[0, 0, 0], [0, np.nan, 0]]), "sentence 1, token 1: number 1 is nan"),
        (np.full((2, 3), np.inf, np.float16), "sentence 1, token 0: number 0 is inf"),
        (np.zeros(2), r"sentence 1 has an array of shape \(2,\)"),
        (np.zeros((3, 3)), "sentence 1 has 3 tokens, but 2 labels"),
        (["x", "y"], "sentence 1 has no array"),
        ((["x", "y"], np.zeros((2, 3))), "only one has tokens"),
    ],
)
def test_a_faulty_sentence_is_named(second, message):
    with pytest.raises(CrfoptError, match=message):
        CRF().fit([np.zeros((2, 3)), second], [["a", "b"]] * 2)


def test_sentences_of_another_form_than_in_training_are_refused(trained):
    model, X, _ = trained
    words, array = ["x", "y"], np.zeros((2, 5))
    others = [form(words, array) for form in FORMS.values()] + [words, [{"word": "x"}] * 2]
    outcomes = []
    for sentence in others:
        try:
            outcomes.append(model.predict([sentence]))
        except CrfoptError:
            with pytest.raises(CrfoptError):
                CRF(init=model).fit([sentence], [["a", "b"]])
    assert len(outcomes) == 1
    narrow = (X[0][0], X[0][1][:, :4]) if isinstance(X[0], tuple) else X[0][:, :4]
    with pytest.raises(CrfoptError, match="4 numbers a token, but the model reads 5"):
        model.predict([narrow])
    with pytest.raises(CrfoptError, match="trained without arrays"):
        CRF().fit([words], [["a", "b"]]).predict([(words, array)])
    with pytest.raises(CrfoptError, match="min_count applies to tokens"):
        CRF(min_count=2).fit([array], [["a", "b"]])


@pytest.mark.parametrize("large", [50_000, 1000], ids=["judged beside", "spared"])
def test_wide_arrays_get_planned_passes_and_honest_confidences(monkeypatch, tmp_path, large):
    """Labels that are dealt at random can be learnt by heart from 200 numbers."""
    monkeypatch.setattr("crfopt.optimizers.auto._calibrated._LARGE", large)
    X, y = sentences(count=900, width=200)
    X = [each[:, 3:] for each in X]
    table, checkpoint = labelled_table(X, y, None), Checkpoint(tmp_path / "state")
    parts, result = fit(table, TrainConfig())
    assert result.passes == 30
    fresh = [each[:, 3:] for each in sentences(seed=1, width=200)[0]]
    assert marginals(crfopt.Model(parts), fresh).max(axis=1).mean() < 0.45

    def stop_early(task):
        return contextlib.nullcontext(lambda record, _: record.passes == 2)

    fit(table, TrainConfig(), checkpoint=checkpoint, watcher=stop_early)
    resumed, _ = fit(table, TrainConfig(), checkpoint=Checkpoint(checkpoint.path, True))
    np.testing.assert_array_equal(resumed.dense_weights, parts.dense_weights)


def test_raw_text_is_refused_for_want_of_arrays(trained):
    with pytest.raises(CrfoptError, match="reads arrays of numbers cannot tag raw text"):
        trained[0].predict_text(["Ann ran."])


def test_lists_of_numbers_are_pointed_to_arrays():
    with pytest.raises(CrfoptError, match=r"np\.asarray"):
        CRF().fit([[[0.5, 1.0], [0.1, 2.0]]], [["a", "b"]])


@pytest.mark.parametrize("as_dicts", [False, True])
def test_a_huge_number_decides_only_its_own_token_and_an_overflow_is_refused(as_dicts):
    def form(numbers):
        rows = np.c_[numbers, np.ones(len(numbers))]
        return [{"x": x, "bias": one} for x, one in rows.tolist()] if as_dicts else rows

    X = np.random.default_rng(0).normal(0, 1e-3, (60, 5))
    model = CRF().fit(list(map(form, X)), np.where(X > 0, "up", "down").tolist())
    for count in (1, 2):  # one sentence has a route of its own
        for huge in (1e3, 1e6, 1e30):
            found = model.predict([form([huge, -2e-3, 2e-3, -huge, 2e-3, -2e-3])] * count)
            assert found == [["up", "down", "up", "down", "up", "down"]] * count
        with pytest.raises(CrfoptError, match="scores overflow"):
            model.predict([form([2e-3, 1e38, 2e-3])] * count)
