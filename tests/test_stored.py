"""Files that earlier versions wrote still open, whole. Never write these files again."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import crfopt

STORED = Path(__file__).parent / "stored" / "1"
EXPECTED = json.loads((STORED / "expected.json").read_text("utf-8"))
SECOND = json.loads((STORED.with_name("2") / "expected.json").read_text("utf-8"))
THIRD = json.loads((STORED.with_name("3") / "expected.json").read_text("utf-8"))
RUNS = json.loads((STORED / "checkpoints" / "expected.json").read_text("utf-8"))
SECOND_RUNS = json.loads((STORED.with_name("2") / "checkpoints/expected.json").read_text("utf-8"))


@pytest.mark.parametrize("name", EXPECTED["models"])
def test_a_model_gives_the_probabilities_that_it_gave(name):
    expected, model = EXPECTED["models"][name], crfopt.load(STORED / name)
    sentence = [token if isinstance(token, dict) else tuple(token) for token in expected["input"]]
    (marginals,) = model.predict_marginals([sentence])
    assert marginals == [pytest.approx(token, abs=1e-5) for token in expected["marginals"]]


@pytest.mark.parametrize("name", SECOND)
def test_a_model_of_format_2_gives_what_it_gave_before_it_was_saved(name):
    expected, model = SECOND[name], crfopt.load(STORED.with_name("2") / name)
    sentence = [token if isinstance(token, dict) else tuple(token) for token in expected["input"]]
    (marginals,) = model.predict_marginals([sentence])
    assert marginals == [pytest.approx(token, abs=1e-5) for token in expected["marginals"]]
    assert expected["sizes"].items() <= model.inspect().items()
    if "text" in expected:
        (record,) = model.predict_text([expected["text"]])
        assert [
            [span["start"], span["end"], span["label"]] for span in record["spans"]
        ] == expected["spans"]


@pytest.mark.parametrize("name", THIRD)
def test_a_model_of_format_3_gives_what_it_gave_before_it_was_saved(name):
    expected, model = THIRD[name], crfopt.load(STORED.with_name("3") / name)
    sentence = np.array(expected["input"]) if name == "arrays.crf" else expected["input"]
    (marginals,) = model.predict_marginals([sentence])
    assert marginals == [pytest.approx(token, abs=1e-5) for token in expected["marginals"]]
    if "text" in expected:
        spans = model.predict_text([expected["text"]])[0]["spans"]
        assert [[span["start"], span["end"], span["label"]] for span in spans] == expected["spans"]


@pytest.mark.parametrize("optimizer", EXPECTED["checkpoints"])
def test_a_checkpoint_resumes_to_the_objective_that_it_did(cli, optimizer):
    shutil.copy(STORED / f"{optimizer}.checkpoint", "state")
    data = [STORED / "data.txt", "--template", STORED / "template.txt", "--optimizer", optimizer]
    outcome = cli("train", *data, "--checkpoint", "state", "--resume", "--passes", 5, "-o", "m")
    assert outcome.status == 0, outcome.err
    objective = crfopt.load("m").inspect()["objective"]
    assert objective == pytest.approx(EXPECTED["checkpoints"][optimizer], rel=1e-4)


@pytest.mark.parametrize("name", RUNS)
def test_a_checkpoint_goes_on_with_the_algorithm_that_wrote_it(cli, name):
    folder, run = STORED / "checkpoints", RUNS[name]
    shutil.copy(folder / f"{name}.checkpoint", "state")
    data = [folder / "data.txt", "--template", folder / "template.txt", *run["options"]]
    resuming = ["--checkpoint", "state", "--resume", "--passes", run["passes"]]
    outcome = cli("train", *data, *resuming, "-o", "m")
    assert outcome.status == 0, outcome.err
    assert crfopt.load("m").inspect()["objective"] == pytest.approx(run["objective"], rel=1e-5)


@pytest.mark.parametrize("name", SECOND_RUNS)
def test_a_checkpoint_of_format_2_goes_on_with_the_algorithm_that_wrote_it(cli, name):
    folder, run = STORED / "checkpoints", SECOND_RUNS[name]
    shutil.copy(STORED.with_name("2") / "checkpoints" / f"{name}.checkpoint", "state")
    template = [] if run["built_in"] else ["--template", folder / "template.txt"]
    resuming = ["--checkpoint", "state", "--resume", "--passes", run["passes"], "--threads", 1]
    outcome = cli("train", folder / "data.txt", *template, *run["options"], *resuming, "-o", "m")
    assert outcome.status == 0, outcome.err
    assert crfopt.load("m").inspect()["objective"] == pytest.approx(run["objective"], rel=1e-4)
