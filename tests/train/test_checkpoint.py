"""A checkpoint resumes with the settings of the run that wrote it."""

from dataclasses import dataclass

import numpy as np
import pytest

from crfopt.errors import CrfoptError
from crfopt.optimize import Checkpoint, minimize
from crfopt.optimizers.first_order.sgd import Sgd
from crfopt.optimizers.settings import setting
from tests.support.contract_cases import new_problem


@dataclass(frozen=True)
class Earlier(Sgd.Settings):
    old: int = setting(1, "")


@dataclass(frozen=True)
class Later(Sgd.Settings):
    old: int = setting(2, "")
    new: bool = setting(True, "", formerly=False)


def test_a_later_release_resumes_with_the_earlier_algorithm(tmp_path):
    seen = set()

    def release(settings):
        members = {"Settings": settings, "run_pass": lambda self: seen.add(self.settings)}
        return type("Method", (Sgd,), members)

    problem, path = new_problem("chain"), tmp_path / "state"
    minimize(problem, release(Earlier), passes=1, checkpoint=Checkpoint(path))
    for passes in (2, 3):
        minimize(problem, release(Later), passes=passes, checkpoint=Checkpoint(path, resume=True))
    assert seen == {Earlier(), Later(old=1, new=False)}


def test_settings_need_not_be_repeated_and_cannot_be_changed(tmp_path):
    problem, given = new_problem("chain"), {"eta0": 0.03}
    minimize(problem, "sgd", given, passes=1, checkpoint=Checkpoint(tmp_path / "state"))
    resume = Checkpoint(tmp_path / "state", resume=True)
    resumed = minimize(problem, "sgd", passes=3, checkpoint=resume)
    unbroken = minimize(problem, "sgd", given, passes=3)
    np.testing.assert_array_equal(resumed.weights, unbroken.weights)
    with pytest.raises(CrfoptError, match="other settings"):
        minimize(problem, "sgd", {"eta0": 0.1}, passes=4, checkpoint=resume)
    with pytest.raises(CrfoptError, match="other optimizer"):
        minimize(problem, "lbfgs", passes=4, checkpoint=resume)
