"""Our sklearn-crfsuite interface beside the real one."""

import importlib.util
import inspect
import pickle
import subprocess
import sys

import pycrfsuite
import pytest
import sklearn
import sklearn_crfsuite as peer
import sklearn_crfsuite.metrics
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import Pipeline

import crfopt
from crfopt import CrfoptError
from crfopt.integrations.pycrfsuite import ItemSequence
from crfopt.integrations.sklearn_crfsuite import CRF, metrics, scorers
from tests.support.tasks import toy_dicts

X, y = toy_dicts(60, noise=0.3)
X_TEST, Y_TEST = toy_dicts(30, seed=1, noise=0.3)
FITTED = [
    "classes_",
    "tagger_",
    "size_",
    "num_attributes_",
    "attributes_",
    "state_features_",
    "training_log_",
]


def test_the_arguments_are_the_same():
    ours, theirs = (
        [(name, each.default) for name, each in inspect.signature(kind).parameters.items()]
        for kind in (CRF, peer.CRF)
    )
    assert ours == theirs


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"c1": 0.1, "c2": 0.1},
        {"all_possible_states": True},
        {"all_possible_transitions": True},
        {"all_possible_states": True, "all_possible_transitions": True},
        {"min_freq": 3},
    ],
    ids=str,
)
def test_the_same_arguments_give_the_same_model(options):
    ours, theirs = (kind(delta=1e-9, **options).fit(X, y) for kind in (CRF, peer.CRF))
    logs = ours.training_log_, theirs.training_log_
    assert logs[0].featgen_num_features == logs[1].featgen_num_features
    assert logs[0].last_iteration["loss"] == pytest.approx(logs[1].last_iteration["loss"], rel=1e-5)
    assert ours.classes_ == theirs.classes_
    assert ours.attributes_ == theirs.attributes_
    assert ours.state_features_ == pytest.approx(theirs.state_features_, abs=0.02)
    assert ours.transition_features_ == pytest.approx(theirs.transition_features_, abs=0.02)
    for found, wanted in zip(
        *(c.predict_marginals(X_TEST)[0] for c in (ours, theirs)), strict=True
    ):
        assert found == pytest.approx(wanted, abs=0.005)


def test_an_iteration_under_l1_gains_what_it_does_in_crfsuite():
    ours, theirs = (kind(c1=0.1, c2=0.1, max_iterations=20).fit(X, y) for kind in (CRF, peer.CRF))
    found, wanted = ([each["loss"] for each in c.training_log_.iterations] for c in (ours, theirs))
    assert found == pytest.approx(wanted, rel=0.05)


def test_dev_scores_are_logged_and_stop_nothing():
    ours, theirs = (kind(delta=1e-9).fit(X, y, X_TEST, Y_TEST) for kind in (CRF, peer.CRF))
    found, wanted = ours.training_log_.last_iteration, theirs.training_log_.last_iteration
    for key in ("item_accuracy", "instance_accuracy", "avg_f1", "feature_norm", "active_features"):
        assert found[key] == pytest.approx(wanted[key], rel=1e-3)
    assert found["scores"]["O"] == pytest.approx(wanted["scores"]["O"], abs=1e-4)


@pytest.mark.parametrize("algorithm", ["lbfgs", "l2sgd", "ap", "passive-aggressive", "arow"])
def test_every_algorithm_learns_for_as_many_iterations_as_asked(algorithm, capfd):
    ours = CRF(algorithm, max_iterations=9).fit(X, y)
    assert capfd.readouterr() == ("", "")
    assert [entry["num"] for entry in ours.training_log_.iterations] == list(range(1, 10))
    assert ours.score(X, y) > peer.CRF(algorithm, max_iterations=9).fit(X, y).score(X, y) - 0.08


def test_l2sgd_stops_by_itself_near_the_optimum():
    log, exact = (CRF(name).fit(X, y).training_log_ for name in ("l2sgd", "lbfgs"))
    assert len(log.iterations) < 1000
    assert log.last_iteration["loss"] == pytest.approx(exact.last_iteration["loss"], rel=0.02)


def test_features_that_sum_below_zero_are_kept():
    crf = CRF().fit([[{"x": -1.0}], [{"x": 1.0}]], [["down"], ["up"]])
    assert set(crf.state_features_) == {("x", "down"), ("x", "up")}


def test_a_fitted_model_in_use():
    crf = CRF(max_iterations=20)
    assert all(getattr(crf, name) is None for name in FITTED)
    with pytest.raises(NotFittedError):
        crf.predict(X)
    copy = pickle.loads(pickle.dumps(crf.fit(X, y)))
    assert all(getattr(copy, name) for name in FITTED)
    assert copy.predict([X[0], X[0]]).tolist() == [crf.predict_single(X[0])] * 2
    assert copy.predict([X[0], X[0]]).shape == (2,)
    (label,) = crf.tagger_.tag(X[0][:1])
    assert crf.tagger_.probability([label]) == pytest.approx(crf.tagger_.marginal(label, 0))
    assert cross_val_score(clone(crf), X, y, cv=2, scoring=scorers.flat_accuracy).min() > 0.6


@pytest.mark.parametrize("dense", [False, True])
def test_model_filename_is_crfsuites_file_and_opens_everywhere(tmp_path, dense):
    ours, theirs = str(tmp_path / "ours"), str(tmp_path / "theirs")
    options = {"all_possible_states": dense, "all_possible_transitions": dense}
    fitted = CRF(model_filename=ours, **options).fit(X, y)
    other = peer.CRF(model_filename=theirs, **options).fit(X, y)
    assert fitted.size_ == (tmp_path / "ours").stat().st_size <= other.size_
    ties = [*X_TEST, [{"unknown": 1}]]
    for path, crf in ((ours, fitted), (theirs, other)):
        wanted = list(crf.predict(ties))
        for reader in (CRF(model_filename=path), peer.CRF(model_filename=path)):
            assert list(reader.predict(ties)) == wanted and reader.classes_ == other.classes_
        assert crfopt.load(path).predict(ties) == wanted
    assert crfopt.load(ours).predict(X, well_formed=True) == fitted.model_.predict(
        X, well_formed=True
    )


def test_a_pickle_holds_the_model_of_model_filename(tmp_path):
    fitted = CRF(model_filename=(path := tmp_path / "model"), max_iterations=5).fit(X, y)
    content = pickle.dumps(CRF(model_filename=path))
    path.unlink()
    assert list(pickle.loads(content).predict(X)) == list(fitted.predict(X))


@pytest.mark.parametrize("options", [{}, {"iobes": True}, {"hash_bits": 6}, None], ids=str)
def test_model_filename_may_hold_any_crfopt_model(tmp_path, options):
    rows = [[(str(token),) for token in sentence] for sentence in X]
    data = X if options is not None else rows
    model = (
        crfopt.CRF(**({"template": "words"} if options is None else options)).fit(data, y).model_
    )
    model.save(path := tmp_path / "model")
    crf = CRF(model_filename=path)
    assert list(map(crf.predict_single, data)) == model.predict(data)
    for sentence, labels in zip(data[:5], y, strict=False):
        (wanted,) = model.predict_marginals([sentence])
        assert crf.predict_marginals_single(sentence) == [
            pytest.approx(p, abs=1e-5) for p in wanted
        ]
        assert [crf.tagger_.probability(labels)] == pytest.approx(
            model.probability([sentence], [labels]), abs=1e-5
        )


@pytest.mark.parametrize("kind", [ItemSequence, pycrfsuite.ItemSequence])
def test_item_sequences_stand_for_sentences(kind):
    plain, wrapped = (CRF(max_iterations=5).fit(each, y) for each in (X, map(kind, X)))
    assert wrapped.state_features_ == plain.state_features_
    assert list(wrapped.predict(map(kind, X_TEST))) == list(plain.predict(X_TEST))
    assert wrapped.predict_marginals_single(kind(X[0])) == plain.predict_marginals_single(X[0])


def test_a_search_weighs_sentences_under_metadata_routing():
    crf, weights = CRF(max_iterations=2).fit(X, y), [3] + [0] * (len(X) - 2) + [1]
    assert crf.score(X, y, weights) == pytest.approx(
        crf.score([X[0]] * 3 + X[-1:], [y[0]] * 3 + y[-1:])
    )
    with sklearn.config_context(enable_metadata_routing=True):
        assert Pipeline([("crf", crf)]).score(X, y) == crf.score(X, y)


@pytest.mark.parametrize("first", ["eli5", "crfopt.integrations.sklearn_crfsuite"])
def test_eli5_explains_the_weights_whichever_is_imported_first(first):
    if not importlib.util.find_spec("eli5"):
        pytest.skip("eli5 is not installed")
    program = f"""
import {first}, eli5
from crfopt.integrations.sklearn_crfsuite import CRF
crf = CRF().fit([[["a"], ["b"]]], [["A", "B"]])
top = eli5.explain_weights(crf).targets[1].feature_weights.pos[0]
assert (top.feature, top.weight) == ("b", crf.state_features_["b", "B"])
"""
    subprocess.run([sys.executable, "-c", program], check=True)


@pytest.mark.parametrize(
    "options",
    [
        {"linesearch": "MoreThuente"},
        {"calibration_eta": 0.2, "algorithm": "l2sgd"},
        {"all_possible_states": True, "min_freq": 2},
    ],
    ids=str,
)
def test_an_argument_without_effect_warns(options):
    with pytest.warns(UserWarning, match=f"{next(iter(options))}.* has no effect") as caught:
        CRF(max_iterations=1, **options).fit(X, y)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"algorithm": "newton"}, "no algorithm"),
        ({"algorithm": "ap", "c1": 0.1}, "ap has no parameter c1"),
        ({"trainer_cls": object}, "trainer_cls"),
        ({"linesearch": "Exact"}, "choose from"),
        ({"algorithm": "ap", "max_iterations": 0}, "max_iterations is 0"),
        ({"algorithm": "auto", "epsilon": 0.1}, "auto has no parameter epsilon"),
        ({"min_freq": "often"}, "min_freq"),
        ({"model_filename": "no/such/folder/model"}, "no/such/folder"),
    ],
)
def test_refused_arguments(options, message):
    with pytest.raises(CrfoptError, match=message):
        CRF(**options).fit(X, y)


def test_metrics():
    predicted = list(CRF(max_iterations=5).fit(X, y).predict(X))
    for name, options in [
        ("flat_accuracy_score", {}),
        ("flat_precision_score", {"average": "macro"}),
        ("flat_recall_score", {"average": "macro"}),
        ("flat_f1_score", {"average": "weighted", "labels": ["B-PER", "I-PER"]}),
        ("flat_fbeta_score", {"beta": 2, "average": "macro"}),
        ("flat_classification_report", {"digits": 3}),
        ("sequence_accuracy_score", {}),
    ]:
        ours, theirs = (getattr(module, name) for module in (metrics, sklearn_crfsuite.metrics))
        assert ours(y, predicted, **options) == theirs(y, predicted, **options)
    with pytest.raises(CrfoptError, match="sentence 0 has 2 labels"):
        metrics.flat_accuracy_score([["A", "B"], ["C"]], [["A"], ["B", "C"]])
