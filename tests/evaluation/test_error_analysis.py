import json
import random
from collections import Counter

import pytest

from crfopt.evaluation.predictions import Predictions
from crfopt.evaluation.report.confusion import confusion_of
from crfopt.evaluation.result import Evaluation
from crfopt.labels.schemes import IOBES
from crfopt.tables.table import Column, Table, Unexpressed
from tests.support.spelling import coded, random_spans, spell

PREDICTIONS = """\
Ann B-PER B-PER
Lee I-PER O
left O B-LOC
Oslo B-LOC B-ORG

to O O
Rome B-LOC O

from O O
Rome B-LOC O

Bonn B-LOC O
"""


def verdict_of(gold, predicted, unexpressed=()):
    labels, starts = coded(gold)
    table = Table((Column.of("w" * starts[-1]),), starts, labels, unexpressed=unexpressed)
    return Evaluation(Predictions.of(table, coded(predicted)[0]), IOBES, strict=False)


def naive_kinds(gold, predicted):
    groups = []  # of wrong spans, joined wherever two share a token
    for span in set(gold) ^ set(predicted):
        near = [g for g in groups if any(span[1] < s[2] and s[1] < span[2] for s in g)]
        groups = [g for g in groups if g not in near] + [{span}.union(*near)]
    for group in groups:
        if len(group) == 1:
            yield "missed" if group <= set(gold) else "false"
        else:
            yield "wrong_type" if len({span[1:] for span in group}) == 1 else "wrong_boundary"


def test_errors_are_those_of_a_naive_grouping_and_account_for_every_span():
    rng, lengths = random.Random(0), [0, 1, 3, 9] * 150
    wanted, found = ([random_spans(rng, n) for n in lengths] for _ in range(2))
    evaluation = verdict_of(
        *(list(map(spell, side, lengths, ["IOB2"] * 600)) for side in (wanted, found))
    )
    errors, scores = evaluation.as_dict(errors=True)["errors"], evaluation.scores
    naive = Counter(kind for pair in zip(wanted, found, strict=True) for kind in naive_kinds(*pair))
    assert {kind: own["count"] for kind, own in errors.items()} == naive
    for side in ("gold", "predicted"):
        assert scores.correct + sum(own[side] for own in errors.values()) == getattr(scores, side)
    confusion = confusion_of(evaluation)
    for name, row in confusion.numbers.items():
        wrong = sum(count for place, count in confusion.counts.items() if place[0] == row)
        assert wrong + scores.types[name].correct == scores.types[name].gold


def test_a_span_that_labels_cannot_express_is_one_error():
    labels = [["B-X", "I-X", "B-X", "B-X"]]
    lost = [Unexpressed("Y", 1, 2), Unexpressed("X", 2, 3, True), Unexpressed("X", 3, 4, True)]
    errors = verdict_of(labels, [["B-X", "I-X", "B-X", "O"]], lost).as_dict(errors=True)["errors"]
    counts = {kind: (own["gold"], own["predicted"]) for kind, own in errors.items() if own["count"]}
    assert counts == {"inexpressible": (3, 1)}


def test_the_command_shows_the_commonest_in_context(cli, tmp_path):
    (tmp_path / "out.txt").write_text(PREDICTIONS)
    lines = [
        line.split()
        for line in cli("eval", "--predictions", "out.txt", "--errors").out.splitlines()
    ]
    text = "\n".join(map(" ".join, lines))
    assert "missed 3 3 0\nfalse 1 0 1\nwrong type 1 1 1\nwrong boundary 1 1 1\n" in text
    assert "missed, the commonest:\n2 gold to [Rome]LOC\npredicted to Rome\n1 gold [Bonn]" in text
    assert "1 gold [Ann Lee]PER left Oslo\npredicted [Ann]PER Lee left Oslo" in text


@pytest.mark.parametrize(
    ("options", "counts"),
    [([], {"wrong_label": 2}), (["--spans"], {"missed": 1, "wrong_boundary": 1})],
)
def test_bare_types_err_by_token_unless_they_are_spans(options, counts, cli, tmp_path):
    (tmp_path / "out.txt").write_text("1 Ann PER PER\n2 Lee PER O\n3 of O O\n4 Oslo LOC O\n")
    found = json.loads(cli("eval", "--predictions", "out.txt", "--errors", "--json", *options).out)
    assert {kind: own["count"] for kind, own in found["errors"].items() if own["count"]} == counts
    assert found["errors"][next(iter(counts))]["commonest"][-1]["gold"] == "[Oslo]LOC"
