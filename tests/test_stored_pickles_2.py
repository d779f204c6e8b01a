"""Objects that the second release pickled still open and work. Never write these files again."""

import json
import pickle
from pathlib import Path

import pytest
from sklearn.base import clone

import crfopt
from crfopt import optimize
from tests.test_stored_pickles import DICTS, X, Y, approx_each, pytestmark  # noqa: F401

PICKLES = Path(__file__).parent / "stored" / "2" / "pickles"
EXPECTED = json.loads((PICKLES / "expected.json").read_text("utf-8"))


def unpickled(name):
    return pickle.loads((PICKLES / f"{name}.pickle").read_bytes())


def test_an_estimator_answers_as_it_did_and_trains_on():
    crf = unpickled("crf")
    assert crf.predict_marginals(X[:1]) == [approx_each(EXPECTED["marginals"])]
    assert crf.objective_ == EXPECTED["objective"] and len(crf.trace_) >= crf.n_iter_ > 0
    assert clone(crf).fit(X, Y).classes_ == crf.partial_fit(X, Y).classes_
    fresh = crfopt.CRF("words", c2=0.25, unknown_label="?")
    assert unpickled("unfitted").get_params() == fresh.get_params()


@pytest.mark.parametrize("name", EXPECTED["cross_validation"])
def test_a_cross_validation_reports_what_it_did(name):
    result, expected = unpickled("cross_validation")[name], EXPECTED["cross_validation"][name]
    assert (
        expected["as_dict"].items() <= json.loads(json.dumps(result.as_dict(errors=True))).items()
    )
    assert (result.predicted[0], repr(result)) == (expected["predicted"], expected["repr"])
    assert result.report(errors=True).startswith(result.scores.report())


def test_the_drop_ins():
    crf = unpickled("drop_in")
    assert crf.predict_marginals_single(DICTS[0]) == approx_each(EXPECTED["drop_in"])
    assert crf.tagger_.tag(unpickled("items")) == crf.predict_single(DICTS[0])
    assert len(unpickled("items").items()) == len(DICTS[0])


def test_the_nltk_tagger():
    tagged = unpickled("nltk_tagger").tag([word for word, _ in X[0]])
    assert [tag for _, tag in tagged] == EXPECTED["nltk_tagger"]


def test_answers_and_results():
    spans, labellings, scores = unpickled("answers")
    predicted = unpickled("crf").predict(X)
    assert spans[0][0][:3] == ("PER", 0, 2) and labellings[0][0].labels == list(predicted[0])
    assert scores.report() == crfopt.evaluate(Y, predicted).report()
    assert unpickled("result").objective == EXPECTED["optimum"]


def test_a_problem_that_was_used_has_the_optimum_that_it_had():
    objective = optimize.minimize(unpickled("chain_problem"), "lbfgs", tol=1e-6).objective
    assert objective == pytest.approx(EXPECTED["optimum"], rel=1e-4)


def test_each_public_name_is_todays():
    today = {name: getattr(home, name) for home in (crfopt, optimize) for name in home.__all__}
    assert unpickled("functions") == [today[name] for name in EXPECTED["functions"]]
