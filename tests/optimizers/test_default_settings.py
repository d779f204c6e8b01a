import pytest

from crfopt.io.corpora import load_corpus
from crfopt.train.config import TrainConfig
from crfopt.train.loop import minimize
from crfopt.train.preparation import prepare


@pytest.fixture(scope="module")
def base_np(corpora):
    train, test = load_corpus("conll2000-np")
    task = prepare(train, TrainConfig("basic", min_count=3, threads=1))
    return task.problem, task.scorer(test)


PASSES = {"smd": 7, "lbfgs": 130}
PASSES |= dict.fromkeys(["sgd", "asgd", "adagrad", "sgdqn"], 10)
PASSES |= dict.fromkeys(["olbfgs", "svrg", "svrg-lbfgs", "block-bfgs"], 30)


@pytest.mark.parametrize(("name", "passes"), PASSES.items())
def test_defaults_reach_the_papers_f_in_time(base_np, name, passes):
    problem, score = base_np
    result = minimize(problem, name, passes=passes, callback=lambda _, w: score(w) >= 0.936)
    assert score(result.weights) >= 0.936
