import json
import random
import statistics

import numpy as np
import pytest

import crfopt
from crfopt import CRF, CrfoptError
from crfopt.cli.cross_validate import cross_validate
from crfopt.cli.train import train
from crfopt.compiler.arrays import starts_of
from crfopt.evaluation.copies import Copies
from crfopt.evaluation.folds import deal
from crfopt.tables.table import Column
from tests.support.commands import SAMPLE, assert_refused
from tests.support.tasks import toy_dicts, toy_rows


@pytest.mark.parametrize("seed", range(20))
def test_folds_are_even_and_keep_documents_whole(seed):
    rng = random.Random(seed)
    lengths = np.array(rng.choices(range(9), k=200))
    names = rng.choices([*"abcdefghijklmnopqrst", *[""] * seed], k=200)
    folds = deal(
        starts_of(lengths),
        Column.of(names),
        count := rng.randint(2, 8),
        seed,
        Copies.none(len(lengths)),
    )
    homes = {(name, fold) for name, fold in zip(names, folds.fold, strict=True) if name}
    assert len(homes) == len(set(names) - {""})
    sizes = [lengths[folds.held_out(fold)].sum() for fold in range(count)]
    largest = max(lengths[np.array(names) == name].sum() for name, _ in homes)
    assert sum(sizes) == lengths.sum() and max(sizes) - min(sizes) <= largest
    for fold in range(count):
        whole, half, quarter = (set(folds.training(fold, share)) for share in (1, 0.5, 0.25))
        assert quarter < half < whole == set(np.flatnonzero(lengths)) - set(folds.held_out(fold))


def test_sentences_of_no_document_are_dealt_in_runs_from_all_over_the_file():
    folds = deal(np.arange(5001), None, 5, 0, Copies.none(5000)).fold
    assert 20 < np.count_nonzero(np.diff(folds)) < 50
    assert set(folds[:2500]) == set(folds[2500:]) == set(range(5))


@pytest.mark.parametrize("toy", [toy_rows, toy_dicts])
def test_each_fold_is_tagged_by_a_model_of_the_others(toy):
    X, y = toy(30, noise=0.3)
    X, y, weights = [[], *X], [[], *y], np.linspace(0.5, 2, 31)
    documents, options = [s % 3 for s in range(31)], {"c2": 2.0, "passes": 2, "seed": 4}
    found = crfopt.cross_validate(X, y, documents=documents, sample_weight=weights, **options)
    wanted, folds = [None] * 31, []
    for fold in range(3):
        rest = [s for s in range(1, 31) if s % 3 != fold]
        crf = CRF(**options).fit(
            [X[s] for s in rest], [y[s] for s in rest], sample_weight=weights[rest]
        )
        wanted[fold::3] = crf.predict(X[fold::3])
        folds.append(crfopt.evaluate(y[fold::3], wanted[fold::3]))
    assert found.predicted == wanted != y
    assert found.scores == crfopt.evaluate(y, wanted)
    assert len(found.folds) == 3 and all(fold in found.folds for fold in folds)


def test_a_file_s_documents_do_not_leak(cli, tmp_path):
    """Only having seen its own document could tell a word's label."""
    documents = [
        "".join(f"w{chr(97 + d)} B-{'XY'[d % 2]}\nx{chr(97 + s)} O\n\n" for s in range(20))
        for d in range(20)
    ]
    (tmp_path / "template").write_text("U0:%x[0,0]\n")
    for marker, is_right in (("", lambda f: f > 0.8), ("-DOCSTART- O\n\n", lambda f: f <= 0.5)):
        (tmp_path / "data.txt").write_text("".join(marker + each for each in documents))
        outcome = cli(
            "cross-validate", "data.txt", "--template", "template", "--json", "--folds", 10
        )
        assert is_right(json.loads(outcome.out)["f1"])


def test_the_command_pools_the_folds_and_agrees_with_the_call(cli):
    arguments = "cross-validate", SAMPLE / "test.txt", "--folds", 3, "--template", "basic"
    found = json.loads(cli(*arguments, "--json").out)
    assert found == crfopt.cross_validate(SAMPLE / "test.txt", folds=3, template="basic").as_dict()
    assert found.keys() == {*crfopt.evaluate([["O"]], [["O"]]).as_dict(), "folds"}
    for key in ("correct", "predicted", "gold", "tokens"):
        assert found[key] == sum(fold[key] for fold in found["folds"])
    outcome = cli(*arguments, "--quiet")
    spread = statistics.stdev(100 * fold["f1"] for fold in found["folds"])
    assert (outcome.out.splitlines()[-1].split()[4], outcome.err) == (f"{spread:.2f}", "")
    for more in (["--seed", 1], ["--passes", 1], ["--dev", SAMPLE / "train.txt"], ["--c1", 1]):
        assert json.loads(cli(*arguments, "--json", *more).out) != found


def test_a_continued_model_may_predict_labels_that_the_data_lacks():
    old = CRF().fit([["Oslo", "x"]] * 9, [["LOC", "O"]] * 9).model_
    X, y = [["Oslo", "x"], ["Ann", "x"]], [["B-LOC", "O"], ["B-PER", "O"]]
    with pytest.warns(UserWarning, match="'LOC' as I-LOC"):
        found = crfopt.cross_validate(X, y, init=old, c2=100.0)
    assert found.predicted[0] == ["LOC", "O"] and found.scores.types["LOC"].correct == 1


def test_the_call_reads_files_as_the_command_does(cli, tmp_path):
    (tmp_path / "one.txt").write_text("Hi O\n\n" * 9)
    assert_refused(cli("cross-validate", "one.txt"), "nothing to learn")
    with pytest.raises(CrfoptError, match="nothing to learn"):
        crfopt.cross_validate("one.txt")
    with pytest.raises(CrfoptError, match=r"one\.txt: found 2 columns"):
        crfopt.cross_validate(SAMPLE / "test.txt", dev="one.txt")
    with pytest.raises(CrfoptError, match="no option 'tagging'"):
        crfopt.cross_validate(SAMPLE / "test.txt", tagging=True)


def test_what_training_says_of_the_data_is_said_once(cli, tmp_path):
    sentences = (f"Hi _ O\nAnn{x} _ B-PER\nleft _ O\n\nBo{x} _ B-PER\n\n" for x in range(20))
    (tmp_path / "data.txt").write_text("".join(sentences))
    outcome = cli("cross-validate", "data.txt", "--folds", 2, "--report", "r.html")
    assert outcome.err.count("left out") == 1


def test_an_export_s_nested_spans_count_against_recall(tmp_path):
    spans = [[0, 9, "ORG"], [0, 4, "LOC"]]
    records = ({"text": f"Oslo Bank lent {n} crowns.", "label": spans} for n in range(20))
    (tmp_path / "export.jsonl").write_text("\n".join(map(json.dumps, records)))
    with pytest.warns(UserWarning):
        found = crfopt.cross_validate(
            tmp_path / "export.jsonl", folds=2, report=tmp_path / "r.html"
        )
    assert [(each.precision, each.recall) for each in (found.scores, *found.folds)] == [
        (1, 0.5)
    ] * 3
    assert found.as_dict(errors=True)["errors"]["inexpressible"]["count"] == 20


def test_the_command_has_train_s_options_but_for_those_of_one_run():
    missing = {p.name for p in train.params} - {p.name for p in cross_validate.params}
    assert missing == {"output", "checkpoint", "resume", "log", "scheduler"}


def test_one_document_is_shared_with_a_warning_and_few_limit_the_folds(cli, tmp_path):
    document = "-DOCSTART- O\n\n" + "Hi O\nAnn B-PER\n\n" * 6
    (tmp_path / "one.txt").write_text(document)
    (tmp_path / "two.txt").write_text(document * 2)
    outcome = cli("cross-validate", "one.txt", "--json")
    assert len(json.loads(outcome.out)["folds"]) == 5 and "one document" in outcome.err
    assert len(json.loads(cli("cross-validate", "two.txt", "--json").out)["folds"]) == 2
    assert_refused(cli("cross-validate", "two.txt", "--folds", 3), "2 documents", "--folds 2")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"folds": 1}, "folds is 1"),
        ({"folds": 5}, "5 folds of 4 sentences"),
        ({"documents": "abcd"}, "4 sentences, but 0 documents"),
        ({"colour": 1}, "no option 'colour'"),
        ({"seed": None}, "seed is None"),
        ({"strict": True}, "strict"),
        ({"unknown_label": "A"}, "partial labels"),
        ({"report": "nowhere/report.html"}, "nowhere"),
        ({"y": None}, "sentences and their labels"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(CrfoptError, match=message):
        crfopt.cross_validate(**{"X": [["a", "b"]] * 4, "y": [["A", "C"]] * 4} | options)
