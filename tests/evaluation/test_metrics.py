import json
import random
import re

import pytest
import seqeval.metrics
import seqeval.scheme
import sklearn.metrics

from crfopt.errors import CrfoptError
from crfopt.evaluation.metrics import evaluate, match, quick_score, scoring_scheme
from crfopt.labels.schemes import IOBES
from crfopt.tables.table import Column, Unexpressed
from tests.support.spelling import LOSSLESS, TYPES, coded, noise, random_spans, read_both, spell

LENGTHS = [0, 1, 2, 5] * 100


def counts(scores):
    return scores.correct, scores.predicted, scores.gold


def quick(gold, predicted):
    (labels, starts), (found, _) = coded(gold), coded(predicted)
    return quick_score(labels, found, starts, scoring_scheme(labels, found, starts))


def test_conlleval_figures_are_reproduced(corpora):
    gold, predicted = read_both(corpora / "crfpp/conll2000-test-predictions.txt")
    scores = evaluate(gold, predicted)
    report = (corpora / "crfpp/conll2000-test-scores.txt").read_text()
    assert f"accuracy:  {100 * scores.accuracy:.2f}%" in report
    lines = report.splitlines()[1:]
    assert len(lines) == len(scores.types) + 1
    for line in lines:
        name, figures = line.split(maxsplit=1)
        ours = scores.types.get(name.rstrip(":"), scores)
        shares = "".join(rf"\D+1?\D*{100 * x:.2f}" for x in (ours.precision, ours.recall, ours.f1))
        assert re.search(rf"\b{ours.correct} +{ours.gold} +{ours.predicted}{shares}", figures)
    assert quick(gold, predicted) == scores.f1


@pytest.mark.parametrize("strict", [False, True])
@pytest.mark.parametrize("types", [TYPES, ["_"]])
@pytest.mark.parametrize("scheme", LOSSLESS)
def test_every_scheme_counts_the_same_spans(scheme, types, strict):
    rng = random.Random(0)
    wanted, found = ([random_spans(rng, n, types) for n in LENGTHS] for _ in range(2))
    gold, predicted = (
        [spell(spans, n, scheme) for spans, n in zip(side, LENGTHS, strict=True)]
        for side in (wanted, found)
    )
    correct = sum(len({*a} & {*b}) for a, b in zip(wanted, found, strict=True))
    scores = evaluate(gold, predicted, strict=strict)
    assert counts(scores) == (correct, sum(map(len, found)), sum(map(len, wanted)))
    assert sorted(scores.types) == sorted(types)
    assert quick(gold, predicted) == scores.f1


@pytest.mark.parametrize(
    ("scheme", "letters"), [("IOB2", "BI"), ("IOE2", "IE"), ("IOBES", "BIES"), ("BILOU", "BILU")]
)
def test_ill_formed_predictions_score_as_in_seqeval(scheme, letters):
    rng = random.Random(1)
    gold = [spell(random_spans(rng, n), n, scheme) for n in LENGTHS]
    predicted = noise(rng, LENGTHS, letters)
    theirs = seqeval.metrics.f1_score(
        gold, predicted, mode="strict", scheme=getattr(seqeval.scheme, scheme), zero_division=0
    )
    lenient = evaluate(gold, predicted).f1
    assert evaluate(gold, predicted, strict=True).f1 == pytest.approx(theirs)
    assert quick(gold, predicted) == lenient != pytest.approx(theirs)
    if scheme != "BILOU":  # which seqeval reads only in strict mode
        assert lenient == pytest.approx(seqeval.metrics.f1_score(gold, predicted))


def test_an_inside_label_after_o_counts_unless_strict():
    gold, predicted = [["O", "B-X", "I-X"]], [["O", "I-X", "I-X"]]
    assert counts(evaluate(gold, predicted)) == (1, 1, 1)
    assert counts(evaluate(gold, predicted, strict=True)) == (0, 0, 1)


def test_a_type_that_is_never_predicted_counts_against_recall():
    scores = evaluate([["B-NEW", "B-X"]], [["O", "B-X"]])
    assert (scores.precision, scores.recall, counts(scores.types["NEW"])) == (1, 0.5, (0, 0, 1))
    assert json.loads(json.dumps(scores.as_dict()))["types"]["X"]["f1"] == 1
    assert scores.report().splitlines() == [
        "type     precision  recall      F1  correct  predicted  gold",
        "NEW           0.00    0.00    0.00        0          0     1",
        "X           100.00  100.00  100.00        1          1     1",
        "overall     100.00   50.00   66.67        1          1     2",
        "accuracy 50.00% of 2 tokens",
    ]


def test_labels_that_are_not_spans_get_no_f():
    gold, predicted = [["IN", "SYM", "EX", "NN"]], [["IN", "SYM", "EX", "VB"]]
    scores = evaluate(gold, predicted)
    assert (scores.f1, scores.accuracy, scores.types) == (None, 0.75, {})
    assert "no F score" in scores.report()
    assert quick(gold, predicted) == 0.75
    with pytest.raises(CrfoptError, match="strict"):
        evaluate(gold, predicted, strict=True)


def test_each_label_is_scored_as_by_scikit_learn():
    rng = random.Random(2)
    gold, predicted = (
        [rng.choices(labels, k=n) for n in LENGTHS]
        for labels in (["PER", "LOC", "O", "ORG"], ["PER", "LOC", "O", "MISC"])
    )
    scores = evaluate(gold, predicted)
    assert list(scores.labels) == ["LOC", "MISC", "O", "ORG", "PER"]
    flat = ([label for labels in side for label in labels] for side in (gold, predicted))
    theirs = sklearn.metrics.precision_recall_fscore_support(*flat, zero_division=0)
    for ours, figures in zip(scores.labels.values(), zip(*theirs, strict=True), strict=True):
        assert (ours.precision, ours.recall, ours.f1, ours.gold) == pytest.approx(figures)
    assert re.search(r"^label +precision.*^ORG +0.00 .*--scheme runs", scores.report(), re.S | re.M)


def as_field(label, before):
    if label == "O":
        return "<other>" if before == "O" else "I-<other>"
    return f"{'I-' * (label[0] == 'B')}<{label[2:]}>"


@pytest.mark.parametrize(
    ("scheme", "respell", "options"),
    [
        ("IO", lambda label, before: label[2:] or "O", {"spans": True}),
        ("IO", lambda label, before: label[2:] or "none", {"outside": "none"}),
        ("IOB2", lambda label, before: label.removeprefix("I-"), {"spans": True}),
        ("IOB2", lambda label, before: "OUT" if label == "O" else label, {"outside": "OUT"}),
        ("IOBES", lambda label, before: "B-rest" if label == "O" else label, {"outside": "rest"}),
        ("IOB2", as_field, {}),
        ("IOB2", as_field, {"strict": True}),
    ],
)
@pytest.mark.filterwarnings("error")
def test_other_schemes_score_as_the_usual_one(scheme, respell, options):
    rng = random.Random(3)
    usual = [[spell(random_spans(rng, n), n, scheme) for n in LENGTHS] for _ in range(2)]
    other = [[list(map(respell, each, [None, *each])) for each in side] for side in usual]
    wanted, found = evaluate(*usual), evaluate(*other, **options)
    assert {name.strip("<>"): each for name, each in found.types.items()} == wanted.types
    assert options or quick(*other) == wanted.f1


def test_an_outside_label_that_no_token_has_is_refused():
    with pytest.raises(CrfoptError, match=r"'Other'.*'other'"):
        evaluate([["other", "PER"]], [["other", "other"]], outside="Other")


@pytest.mark.parametrize(("typo", "wanted"), [("o", (0, 1, 1)), ("X", (1, 1, 1))])
def test_a_typo_is_warned_of_and_leaves_an_f(typo, wanted):
    with pytest.warns(UserWarning, match=repr(typo)):
        assert counts(evaluate([["B-X", typo, "O"]], [["B-X", "I-X", "O"]])) == wanted


@pytest.mark.parametrize("labels", ["H B E G I T S L", "E I 5", "O " * 99 + "PER"])
def test_other_tag_sets_are_not_taken_for_spans_with_typos(labels):
    assert evaluate([labels.split()], [labels.split()]).f1 is None


def test_spans_that_the_labels_cannot_express_are_never_found():
    labels, starts = coded([["B-X", "I-X", "B-X", "B-Y"]])
    nested, widened = Unexpressed("Z", 1, 2), Unexpressed("X", 2, 3, labelled=True)
    scores = match(labels, labels, starts, IOBES, unexpressed=[nested, widened]).scores()
    assert list(map(counts, scores.types.values())) == [(1, 2, 2), (1, 1, 1), (0, 0, 1)]


def test_quick_score_looks_only_at_labels_in_use():
    gold, starts = coded([["B-X", "O", "O", "O"]])
    found = Column(gold.codes * 0 + 1, ["junk", "O"])
    assert quick_score(gold, found, starts, scoring_scheme(gold, found, starts)) == 0


def test_the_report_escapes_control_characters():
    report = evaluate([["B-\x1b[2J"]], [["O"]]).report()
    assert "\\x1b[2J" in report and "\x1b" not in report


@pytest.mark.parametrize(
    ("gold", "predicted", "message"),
    [([], [], "nothing to score"), ([["O"]], [["O", "O"]], "sentence 0"), (["O"], ["O"], "list")],
)
def test_mismatched_input_is_refused(gold, predicted, message):
    with pytest.raises(CrfoptError, match=message):
        evaluate(gold, predicted)
