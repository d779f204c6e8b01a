import pytest

from crfopt.data.corpora import load_corpus
from crfopt.task import prepare
from crfopt.training.loop import minimize


@pytest.fixture(scope="module")
def base_np(corpora):
    train, test = load_corpus("conll2000-np")
    task = prepare(train, "basic", min_count=3, threads=1)
    return task.problem, task.scorer(test)


@pytest.mark.parametrize("name", ["olbfgs", "svrg", "svrg-lbfgs", "block-bfgs"])
def test_defaults_reach_the_papers_f_within_30_passes(base_np, name):
    problem, score = base_np
    result = minimize(problem, name, passes=30, callback=lambda _, w: score(w) >= 0.936)
    assert score(result.weights) >= 0.936
