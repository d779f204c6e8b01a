"""What programs do with sklearn-crfsuite beyond fitting: subclasses, files and pickles."""

import gc
import os
import pickle
import subprocess
import sys

import pycrfsuite
import pytest
import sklearn_crfsuite as peer
from sklearn.exceptions import NotFittedError

from crfopt import CrfoptError
from crfopt.integrations.sklearn_crfsuite import CRF
from crfopt.model.model import engine_of
from tests.support.tasks import toy_dicts

X, y = toy_dicts(60, noise=0.3)
X_TEST, Y_TEST = toy_dicts(30, seed=1, noise=0.3)


def assert_alike(one, other, X=X_TEST, tolerance=1e-5):
    assert list(one.predict(X)) == list(other.predict(X))
    for tokens in zip(one.predict_marginals(X), other.predict_marginals(X), strict=True):
        for ours, theirs in zip(*tokens, strict=True):
            assert ours == pytest.approx(theirs, abs=tolerance)


def tagged_by_crfsuite(path):
    tagger = pycrfsuite.Tagger()
    tagger.open(str(path))
    return list(map(tagger.tag, X_TEST))


def test_predict_goes_through_a_subclasss_methods_for_one_sentence():
    def by_number(base):
        class ByNumber(base):
            def predict_single(self, number):
                return super().predict_single(X_TEST[number])

            def predict_marginals_single(self, number):
                return super().predict_marginals_single(X_TEST[number])

        return ByNumber().fit(X, y)

    ours, theirs, numbers = by_number(CRF), by_number(peer.CRF), range(len(X_TEST))
    assert_alike(ours, theirs, numbers, tolerance=1e-2)
    assert ours.score(numbers, Y_TEST) == theirs.score(numbers, Y_TEST)


def test_such_a_method_may_itself_call_predict():
    class Lower(CRF):
        def predict_single(self, xseq):
            return [label.lower() for label in self.predict([xseq])[0]]

    expected = [list(map(str.lower, each)) for each in CRF().fit(X, y).predict(X_TEST)]
    assert list(Lower().fit(X, y).predict(X_TEST)) == expected


@pytest.mark.parametrize("kind", [CRF, peer.CRF])
class TestModelfile:
    def test_it_is_temporary_and_each_copy_has_its_own(self, kind):
        crf = kind(max_iterations=5)
        assert crf.modelfile.name is None
        first = crf.fit(X[:5], y[:5]).modelfile.name
        name = crf.fit(X, y).modelfile.name
        twin = pickle.loads(pickle.dumps(crf))
        assert name == crf.modelfile.name != twin.modelfile.name
        del crf
        gc.collect()
        assert not os.path.exists(first) and not os.path.exists(name)
        assert tagged_by_crfsuite(name := twin.modelfile.name) == list(twin.predict(X_TEST))
        twin.modelfile.cleanup()
        assert not os.path.exists(name)

    def test_keep_tempfiles_keeps_it(self, kind):
        name = kind(max_iterations=1, keep_tempfiles=True).fit(X, y).modelfile.name
        gc.collect()
        assert os.path.exists(name)
        os.unlink(name)

    def test_it_may_be_named(self, kind, tmp_path):
        path = str(tmp_path / "model")
        assert kind(max_iterations=5, model_filename=path).fit(X, y).modelfile.name == path
        crf = kind()
        crf.modelfile.name, crf.modelfile.auto = path, False
        assert list(crf.predict(X_TEST)) == tagged_by_crfsuite(path)


def test_an_old_pickle_comes_in():
    theirs = pickle.loads(pickle.dumps(peer.CRF(c1=0.1, all_possible_states=True).fit(X, y)))
    arguments = theirs.get_params()
    del theirs.keep_tempfiles  # as in a pickle of version 0.3
    ours = pickle.loads(pickle.dumps(CRF.from_sklearn_crfsuite(theirs)))
    assert_alike(ours, theirs)
    assert ours.get_params() == arguments and ours.classes_ == theirs.classes_
    assert ours.state_features_ == pytest.approx(theirs.state_features_, abs=1e-6)


def test_a_new_pickle_ships_without_crfopt(tmp_path):
    ours = CRF("auto", c2=0.1, model_filename=tmp_path / "model").fit(X, y)
    theirs = ours.to_sklearn_crfsuite()
    (tmp_path / "model").unlink()
    assert_alike(ours, theirs)
    assert theirs.classes_ == ours.classes_
    assert tagged_by_crfsuite(ours.modelfile.name) == list(ours.predict(X_TEST))
    program = """
import pickle, sys
sys.modules["crfopt"] = None
crf, X, y = pickle.load(sys.stdin.buffer)
assert list(crf.predict(X)) == y and crf.fit(X, y).c2 == 0.1
"""
    shipped = pickle.dumps((theirs, X_TEST, list(ours.predict(X_TEST))))
    subprocess.run([sys.executable, "-c", program], input=shipped, check=True)


def test_what_cannot_be_converted(tmp_path):
    for estimator, message in [
        (peer.CRF(), "not fitted"),
        (peer.CRF(model_filename=str(tmp_path / "lost")), "lost"),
        ("crf.pickle", "a str is no sklearn_crfsuite.CRF"),
    ]:
        with pytest.raises(CrfoptError, match=message):
            CRF.from_sklearn_crfsuite(estimator)
    with pytest.raises(NotFittedError):
        CRF().to_sklearn_crfsuite()


def test_labels_may_be_bytes():
    raw = [[label.encode() for label in labels] for labels in y]
    ours = CRF().fit(X, raw, X, raw)
    assert_alike(ours, peer.CRF().fit(X, raw), tolerance=1e-2)
    assert ours.score(X, raw) == ours.score(X, y)


@pytest.mark.parametrize("options", [{"c1": 0.1}, {"c1": 3, "all_possible_transitions": True}])
def test_auto_under_l1_stops_near_the_peers_optimum(options):
    ours, theirs = (
        kind(algorithm, c2=0.1, max_iterations=100, **options).fit(X, y)
        for kind, algorithm in ((CRF, "auto"), (peer.CRF, "lbfgs"))
    )
    losses = [crf.training_log_.last_iteration["loss"] for crf in (ours, theirs)]
    assert losses[0] == pytest.approx(losses[1], rel=0.01)
    assert len(ours.state_features_) == pytest.approx(len(theirs.state_features_), rel=0.1)
    assert len(ours.training_log_.iterations) < 60


def test_auto_tags_as_well_as_the_peer_and_max_iterations_only_limits_it():
    ours, theirs = CRF("auto").fit(X, y, X_TEST, Y_TEST), peer.CRF().fit(X, y)
    assert ours.score(X_TEST, Y_TEST) > theirs.score(X_TEST, Y_TEST) - 0.02
    assert ours.state_features_.keys() == theirs.state_features_.keys()
    assert engine_of(ours.model_).parts.training["c2"] == 1
    last = ours.training_log_.last_iteration
    assert last["item_accuracy_float"] == pytest.approx(ours.score(X_TEST, Y_TEST))
    for limit, expected in ((2, 2), (10_000, last["num"])):
        log = CRF("auto", max_iterations=limit).fit(X, y).training_log_
        assert len(log.iterations) == expected and log.last_iteration["loss"] > 0
