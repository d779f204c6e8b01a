"""What the data decides: the template, the columns that it reads, and the margin."""

import numpy as np
import pytest

from crfopt.features.evidence import evidence
from crfopt.problems.oracle import Operation
from crfopt.tables.table import Column, Table
from crfopt.train.config import TrainConfig
from crfopt.train.preparation import prepare

RANDOM = np.random.default_rng(0)
TOKENS = 3000
LABELS = RANDOM.integers(4, size=TOKENS)


def column(numbers):
    return Column.of(f"v{chr(97 + number % 26)}{number // 26}x" for number in numbers)


def table_with(cells):
    words = column(RANDOM.integers(50, size=TOKENS))
    return Table((words, column(cells)), np.arange(0, TOKENS + 1, 10), column(LABELS))


def blurred(share):
    return np.where(RANDOM.random(TOKENS) < share, LABELS, RANDOM.integers(4, size=TOKENS))


def test_evidence_is_near_the_mutual_information():
    right, wrong = 0.625, 0.125
    expected = right * np.log(4 * right) + 3 * wrong * np.log(4 * wrong)
    assert evidence(table_with(blurred(0.5)), 1) == pytest.approx(expected, abs=0.04)


@pytest.mark.parametrize(
    ("cells", "template", "inputs"),
    [
        (blurred(0.9), "words-pos", 2),
        (blurred(0.2), "words", 2),
        (np.roll(LABELS, 2), "words", 2),
        (RANDOM.integers(12, size=TOKENS), "words", 1),
        (RANDOM.integers(900, size=TOKENS), "words", 1),
    ],
)
@pytest.mark.filterwarnings("ignore:left out of the inputs")
def test_a_column_is_read_as_closely_as_it_deserves(cells, template, inputs):
    task = prepare(table_with(cells))
    assert (task.settings["template"], task.extractor.inputs) == (template, inputs)


def test_a_missed_span_costs_most_and_partial_labels_have_no_margin():
    words, starts = Column.of(["aa", "bb", "cc"]), np.array([0, 3])
    task = prepare(Table((words,), starts, Column.of(["B-X", "O", "B-Y"])))
    assert task.tagset.states == ("O", "S-X", "S-Y")
    assert task.problem.gold.margins.tolist() == [[0, 1.5, 1.5], [3, 0, 2.5], [3, 2.5, 0]]
    partial = prepare(
        Table((words,), starts, Column.of(["B-X", "?", "O"])), TrainConfig(unknown_label="?")
    )
    assert Operation.MARGIN in task.problem.operations - partial.problem.operations
