"""A data frame as a sentence is its rows, though iterating over one gives its columns."""

import pytest

import crfopt
from tests.support.commands import SAMPLE

X, Y = crfopt.read_conll(SAMPLE / "test.txt")
DICTS = [[{"word": word, "pos": pos} for word, pos in rows] for rows in X]


@pytest.fixture(params=["pandas", "polars"])
def library(request):
    return pytest.importorskip(request.param)


@pytest.fixture
def frames(library):
    return list(map(library.DataFrame, DICTS))


def test_frames_train_and_tag_as_their_rows_do(library, frames):
    plain = crfopt.CRF().fit(X, Y)
    for labels in (map(library.Series, Y), [library.DataFrame({"tag": each}) for each in Y]):
        assert crfopt.CRF().fit(frames, labels).objective_ == plain.objective_
    assert plain.predict(frames) == plain.predict(X)
    assert plain.predict(frames[:1]) == plain.predict(X[:1])
    assert plain.predict_marginals(frames[:2]) == plain.predict_marginals(X[:2])
    assert plain.score(frames, Y) == plain.score(X, Y)


def test_a_frame_gives_a_model_of_dicts_its_rows_as_dicts(frames):
    crf = crfopt.CRF(features="dicts").fit(frames, Y)
    assert crf.objective_ == crfopt.CRF().fit(DICTS, Y).objective_
    assert crf.predict(frames) == crf.predict(DICTS)
    assert crf.predict(frames[:1]) == crf.predict(DICTS[:1])


def test_one_frame_for_the_whole_corpus_is_refused(library, frames):
    with pytest.raises(crfopt.CrfoptError, match="one data frame"):
        crfopt.CRF().fit(library.concat(frames), Y)
