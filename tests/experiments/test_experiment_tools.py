"""The data sets, grids and tables that the experiments share."""

import math

import numpy as np
import pytest
from sklearn.svm import LinearSVC

from crfopt.errors import CrfoptError
from crfopt.train.loop import minimize
from experiments import common
from experiments.papers import datasets
from tests.support.linear_models import random_logistic


@pytest.mark.parametrize("make", [datasets.dense_stand_in, datasets.sparse_stand_in])
def test_a_stand_in_says_so_and_can_be_learnt(make):
    train, test = make(2000, 100).with_bias().split(0.25)
    assert "stand-in" in train.name
    assert (train.X.shape, test.X.shape) == ((1500, 101), (500, 101))
    assert 0.75 < LinearSVC().fit(train.X, train.y).score(test.X, test.y) < 0.95


def test_a_libsvm_file(tmp_path):
    (path := tmp_path / "tiny").write_text("+1 1:0.5 3:2\n-1 2:1\n")
    data = datasets.libsvm(path)
    assert (data.X.toarray().tolist(), data.y.tolist()) == ([[0.5, 0, 2], [0, 1, 0]], [1, 0])
    path.write_text("+1 first:0.5\n")
    with pytest.raises(CrfoptError, match="not a LIBSVM file"):
        datasets.libsvm(path)
    with pytest.raises(CrfoptError, match="cannot read"):
        datasets.libsvm(tmp_path / "missing")


def test_ecoli(corpora):
    data = datasets.load("ecoli")
    assert (data.X.shape, len(np.unique(data.y))) == ((336, 7), 8)


def test_tuning_passes_over_divergence_and_warns_at_the_edge(capsys):
    problem, steps = random_logistic(), common.step_grid(1e-3, 0.1)
    assert steps == [0.001, 0.003, 0.01, 0.03, 0.1]
    tuned = common.tune(problem, "adagrad", {"eta0": [*steps, 1e12]}, {"batch": 2}, passes=2)
    assert tuned.settings == {"batch": 2, "eta0": 0.1}
    assert tuned.value == minimize(problem, "adagrad", tuned.settings, passes=2).objective
    assert capsys.readouterr().err == ""
    common.tune(problem, "adagrad", {"eta0": steps}, passes=2)
    assert "ends its grid" in capsys.readouterr().err
    assert common.tune(problem, "adagrad", {"eta0": [1e12]}, passes=2).value == math.inf


def test_a_table():
    table = common.markdown_table(["a", "b"], [["x", 0.12345], [None, 12345.6]])
    assert table == "| a | b |\n| --- | --- |\n| x | 0.123 |\n| - | 12,346 |"
