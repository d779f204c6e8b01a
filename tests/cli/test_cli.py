"""The commands, as a user meets them."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import crfopt
from crfopt.optimizers import REGISTRY
from tests.support.commands import SAMPLE, assert_refused

TRAIN, TEST = SAMPLE / "train.txt", SAMPLE / "test.txt"


def inspected(cli, path="m.crf"):
    return json.loads(cli("inspect", path, "--json").out)


def test_train_tag_and_eval_agree_with_each_other_and_with_python(cli):
    trained = cli("train", "--corpus", "sample", "-o", "m.crf")
    assert trained.status == 0
    assert "objective" in trained.err and "to go" in trained.err
    assert trained.out == cli("eval", "m.crf", TEST).out

    Path("tagged").write_text(cli("tag", "m.crf", TEST).out)
    scores = json.loads(cli("eval", "m.crf", TEST, "--json").out)
    assert scores == json.loads(cli("eval", "--predictions", "tagged", "--json").out)
    X, y = crfopt.read_conll(TEST)
    assert 0.9 < scores["f1"] == crfopt.evaluate(y, crfopt.load("m.crf").predict(X)).f1


def test_tag_needs_no_gold_column_and_eval_does(cli):
    cli("train", TRAIN, "-o", "m.crf")
    Path("bare").write_text("\n".join(line.rpartition(" ")[0] for line in TEST.open()))
    bare, full = (cli("tag", "m.crf", path).out.splitlines() for path in ("bare", TEST))
    assert [line.split()[-1:] for line in bare] == [line.split()[-1:] for line in full]
    assert_refused(cli("eval", "m.crf", "bare"), "bare", "no gold labels")


def test_inspect_reports_the_run_that_the_log_shows(cli):
    outcome = cli("train", TRAIN, "-o", "m.crf", "--template", "basic", "--log", "log", "--quiet")
    assert (outcome.out, outcome.err) == ("", "")
    summary, log = (
        inspected(cli),
        [json.loads(line) for line in Path("log").read_text().splitlines()],
    )
    assert [record["passes"] for record in log] == list(range(1, summary["passes"] + 1))
    assert summary["objective"] == log[-1]["objective"]
    labels = len(summary["labels"])
    assert summary["nonzero"] <= summary["weights"] == (summary["attributes"] - 1 + labels) * labels
    assert summary["features"][0]["attribute"] in cli("inspect", "m.crf").out


def test_dev_stops_early_and_keeps_the_best_weights(cli):
    cli("train", TRAIN, "-o", "m.crf", "--dev", TEST, "--passes", 200, "--log", "log")
    log = [json.loads(line) for line in Path("log").read_text().splitlines()]
    best = max(log, key=lambda record: record["dev_score"])
    assert best["passes"] < len(log) < 200
    assert inspected(cli)["objective"] == best["objective"]
    assert json.loads(cli("eval", "m.crf", TEST, "--json").out)["f1"] == best["dev_score"]


def test_the_seed_decides_the_model(cli):
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        cli("train", TRAIN, "-o", name, "--seed", seed)
    assert Path("a").read_bytes() == Path("b").read_bytes()
    assert inspected(cli, "a")["objective"] != inspected(cli, "c")["objective"]


def test_a_printed_template_trains_the_same_model(cli):
    Path("copy").write_text(cli("template", "words-pos").out)
    cli("train", TRAIN, "-o", "default")
    cli("train", TRAIN, "-o", "m.crf", "--template", "copy", "--iobes")
    assert inspected(cli)["objective"] == inspected(cli, "default")["objective"]
    assert {label[0] for label in inspected(cli)["labels"]} == set("BIO")


def test_pos_tags_get_accuracy_and_no_f(cli):
    for name, path in (("train", TRAIN), ("test", TEST)):
        Path(name).write_text("\n".join(line.rpartition(" ")[0] for line in path.open()))
    assert "dev accuracy" in cli("train", "train", "-o", "m.crf", "--dev", "test").err
    scores = json.loads(cli("eval", "m.crf", "test", "--json").out)
    assert scores["f1"] is None and scores["accuracy"] > 0.7


def test_escapes_and_markup_in_the_data_are_shown_as_text(cli):
    Path("odd").write_text("\x1b[2Ja B-[red]\x1b[31m\n[/b] O\n\n" * 5)
    shown = [
        cli("train", "odd", "-o", "m.crf"),
        cli("inspect", "m.crf"),
        cli("eval", "m.crf", "odd"),
    ]
    assert all("\x1b" not in outcome.out + outcome.err for outcome in shown)
    assert all("[red]\\x1b[31m" in outcome.out for outcome in shown[1:])


def test_every_optimizer_and_setting_is_listed(cli):
    assert [line.split()[0] for line in cli("optimizers").out.splitlines()] == list(REGISTRY)
    assert all("--set " in cli("optimizers", name).out for name in REGISTRY)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ([], ["files or --corpus"]),
        (["data", "--corpus", "sample"], ["not both"]),
        (["--corpus", "sample", "--encoding", "latin-1"], ["do not apply"]),
        (["missing"], ["missing"]),
        (["empty"], ["empty", "no sentences"]),
        (["ragged"], ["ragged:2"]),
        (["one-label"], ["nothing to learn"]),
        (["data", "--template", "missing"], ["no such template", "basic"]),
        (["data", "--template", "peeks"], ["peeks:2", "the label"]),
        (["data", "--optimizer", "adam"], ["no optimizer", "lbfgs"]),
        (["data", "--set", "speed=11"], ["no setting 'speed'", "eta0"]),
        (["data", "--set", "eta0=fast"], ["eta0", "number"]),
        (["data", "--set", "eta0"], ["KEY=VALUE"]),
        (["data", "--optimizer", "sgd", "--c1", "1"], ["L1"]),
        (["data", "--optimizer", "perceptron", "--c2", "1"], ["no penalty"]),
        (["data", "--c2", "nan"], ["c2"]),
        (["data", "--passes", "0"], ["--passes"]),
        (["data", "--min-count", "100000"], ["--min-count"]),
        (["data", "--dev", "one-label"], ["one-label", "columns"]),
        (["data", "--resume"], ["--checkpoint"]),
        (["data", "--resume", "--checkpoint", "none"], ["none", "cannot read"]),
        (["data", "--optimizer", "olbfgs", "--set", "eta0=1e9"], ["diverged", "eta0"]),
        (["data", "--optimizer", "obfgs"], ["memory", "olbfgs"]),
        (["data", "--log", "data"], ["also reads"]),
        (["data", "-o", "data"], ["also reads"]),
        (["data", "-o", "nowhere/m.crf"], ["nowhere/m.crf", "folder"]),
        (["data", "-o", "."], ["folder"]),
    ],
    ids=lambda value: " ".join(value),
)
def test_bad_input_gets_one_message_and_loses_nothing(cli, arguments, words):
    shutil.copy(TRAIN, "data")
    old = "crfoptMD, as an older model starts"
    files = {"empty": "", "ragged": "a X B\nb I\n", "one-label": "a O\nb O\n", "m.crf": old}
    for name, text in {**files, "peeks": "U0:%x[0,0]\nU1:%x[0,2]\n"}.items():
        Path(name).write_text(text)
    assert_refused(cli("train", "-o", "m.crf", *arguments), *words)
    assert (Path("m.crf").read_text(), Path("data").read_text()) == (old, TRAIN.read_text())


def test_help_imports_nothing_heavy():
    script = "import sys, crfopt.cli; crfopt.cli.run(['--help']); print(*sys.modules)"
    words = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "train" in words
    assert not {"numpy", "numba", "scipy", "sklearn", "nltk", "rich"} & set(words)


def test_with_its_code_cached_training_imports_no_compiler(cli):
    arguments = ["train", str(TRAIN), "-o", "m.crf", "--quiet"]
    script = f"import sys, crfopt.cli; crfopt.cli.run({arguments}); print(*sys.modules)"
    for _ in range(2):
        words = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "crfopt.train.loop" in words
    assert not {"numba.np.arraymath", "scipy.linalg", "sklearn", "nltk", "rich"} & set(words)


def test_the_closing_line_has_the_size_and_the_best_dev_score(cli):
    closing = cli("train", TRAIN, "-o", "m.crf").err.splitlines()[-1]
    megabytes = f"{Path('m.crf').stat().st_size / 1e6:.3g}"
    assert closing.startswith(f"saved m.crf ({megabytes} MB)") and "all its passes" not in closing
    outcome = cli("train", TRAIN, "-o", "m.crf", "--dev", TEST, "--log", "log")
    scores = [json.loads(line)["dev_score"] for line in Path("log").read_text().splitlines()]
    best = json.loads(cli("eval", "m.crf", TEST, "--json").out)["f1"]
    assert outcome.err.endswith(f"best dev F {100 * best:.2f} at pass {scores.index(best) + 1}\n")
