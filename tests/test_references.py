"""Optima found by CRFsuite and CRF++, and the scores of the default runs, on real corpora."""

import json

import pytest

from crfopt.io.corpora import load_corpus
from crfopt.train.config import TrainConfig
from crfopt.train.preparation import prepare


@pytest.mark.parametrize(
    ("corpus", "min_count", "weights", "objective", "f_score"),
    [
        ("conll2000", 1, 7_448_606, 7705.37, 93.78),
        ("conll2000", 3, 1_679_700, 9033.15, 93.74),
        ("conll2000-np", 1, 1_015_662, 4035.94, 94.16),
        ("conll2000-np", 3, 228_993, 4927.40, 94.11),
    ],
)
def test_lbfgs_finds_the_peers_optimum(corpora, corpus, min_count, weights, objective, f_score):
    train, test = load_corpus(corpus)
    task = prepare(train, TrainConfig("basic", min_count=min_count))
    _, result = task.train("lbfgs")
    assert task.problem.layout.parameters == weights
    assert result.objective == pytest.approx(objective, rel=5e-4)
    assert 100 * task.scorer(test)(result.weights) == pytest.approx(f_score, abs=0.1)


def test_lbfgs_finds_crfpps_optimum_with_input_dependent_transitions(corpora, cli):
    data, template = (corpora / "crfpp" / f"small-{name}.txt" for name in ("train", "template"))
    cli("train", data, "--template", template, "--optimizer", "lbfgs", "-o", "m.crf")
    summary = json.loads(cli("inspect", "m.crf", "--json").out)
    assert summary["weights"] == 7233
    assert summary["objective"] == pytest.approx(191.889, rel=1e-5)


@pytest.mark.parametrize(
    ("train", "test", "options", "least_f"),
    [
        ("conll2000/train.txt", "conll2000/test.txt", ["--template", "basic"], 0.9365),
        ("conll2000/train.txt", "conll2000/test.txt", [], 0.941),
        ("jnlpba/train.iob2", "jnlpba/test.iob2", [], 0.715),
    ],
)
def test_the_default_optimizer_trains_a_good_model(corpora, cli, train, test, options, least_f):
    cli("train", corpora / train, *options, "-o", "m.crf")
    with open("tagged", "w") as file:
        file.write(cli("tag", "m.crf", corpora / test).out)
    assert json.loads(cli("eval", "--predictions", "tagged", "--json").out)["f1"] >= least_f
