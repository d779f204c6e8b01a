"""The SGD-QN experiment and the table of costs, in quick mode; passes to F 93.6 on base NP."""

import numpy as np
import pytest

from crfopt.problems.linear_models.problem import Svm
from crfopt.train.loop import minimize
from experiments.benchmark import optimizer_costs, optimizer_gaps
from experiments.papers import datasets, sgdqn


def table_rows(path):
    lines = (line for line in path.read_text().splitlines() if line.startswith("|"))
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines]


def test_the_sgdqn_experiment_reports_every_method_on_both_stand_ins(tmp_path):
    sgdqn.main(["--quick", "--out", str(tmp_path)])
    rows = [row for row in table_rows(tmp_path / "sgdqn.md") if len(row) == 6]
    for label in [*sgdqn.METHODS, "liblinear"]:
        ends = [(float(row[4]), float(row[5])) for row in rows if row[0] == label]
        assert len(ends) == 2
        assert all(1e-7 < gap < 20 and error < 40 for gap, error in ends)
    assert (tmp_path / "sgdqn.png").read_bytes().startswith(b"\x89PNG")


def test_liblinear_is_given_our_objective():
    data = datasets.dense_stand_in(300, 5)
    problem = Svm(data.X, data.y, "squared-hinge", c2=0.8)
    curve = sgdqn.liblinear(problem, data, np.sum, passes=400)
    least = minimize(problem, "lbfgs", tol=1e-12).objective
    assert curve.points[-1].objective == pytest.approx(least, rel=1e-9)


def test_the_table_of_gaps_keeps_what_earlier_runs_measured(tmp_path):
    for options in (["--optimizers", "sgd"], ["--optimizers", "lbfgs", "--seconds", "0"]):
        optimizer_gaps.main(["--quick", "--out", str(tmp_path), *options])
    whole, cut_short = (row[1] for row in table_rows(tmp_path / "optimizer-gaps.md")[2:])
    assert 0 < float(whole.split()[0]) < 5 < float(cut_short.split()[0])
    assert "passes" not in whole and cut_short.endswith("1 passes)")


def test_the_table_of_costs_has_a_row_for_sgd_and_for_each_name(tmp_path):
    names = ["sgdqn:corrected=false", "sgd:eta0=1e-9", "sgd:eta0=1e6,schedule=constant"]
    optimizer_costs.main(["--quick", "--seeds", "2", "--out", str(tmp_path), *names])
    unit, flawed, idle, wild = table_rows(tmp_path / "optimizer-costs.md")[2:]
    assert (unit[0], unit[-1]) == ("sgd", "1")
    assert [passes.isdigit() for passes in flawed[1].split(", ")] == [True, True]
    assert (idle[1], wild[1]) == (">5, >5", "diverged")
