import json
import random
import warnings
from pathlib import Path

import pytest

import crfopt
from crfopt.errors import DataWarning


def memorable(count, seed=0):
    """Names that only memory can tell from other words."""
    rng = random.Random(seed)
    X = [["".join(rng.choices("abcdefghij", k=7)) for _ in range(6)] for _ in range(count)]
    return X, [rng.choices(["O", "B-X"], [2, 1], k=6) for _ in X]


def export(path, X, y):
    records = (
        {"text": " ".join(x), "label": [[8 * t, 8 * t + 7, "X"] for t in range(6) if z[t] != "O"]}
        for x, z in zip(X, y, strict=True)
    )
    Path(path).write_text("\n".join(map(json.dumps, records)))


def write(path, X, y):
    rows = (zip(x, z, strict=True) for x, z in zip(X, y, strict=True))
    Path(path).write_text("\n".join("".join(f"{a} {b}\n" for a, b in row) for row in rows))


@pytest.mark.parametrize("save", [export, write])
def test_two_files_that_overlap_score_as_their_union(save, cli):
    X, y = memorable(90)
    save("monday", X[:60], y[:60])
    save("friday", X[::-1], y[::-1])
    outcome = cli("cross-validate", "monday", "friday", "--json")
    scores = json.loads(outcome.out)
    assert (scores["gold"], scores["tokens"]) == (sum(z.count("B-X") for z in y), 6 * 90)
    assert scores["f1"] < 0.5 and "60 text(s) are copies" in outcome.err


@pytest.mark.parametrize("as_dicts", [False, True])
def test_copies_with_other_labels_share_a_fold_and_count_twice(as_dicts):
    X, y = memorable(60)
    other = [["B-X" if z[0] == "O" else "O", *z[1:]] for z in y]
    X = [[{"same": "always", "word": word} for word in x] for x in X] if as_dicts else X
    with pytest.warns(DataWarning, match="120 text"):
        found = crfopt.cross_validate(X + X + X, y + other + y)
    assert found.scores.tokens == 6 * 120 and found.scores.f1 < 0.5
    assert found.predicted == found.predicted[:60] * 3


def test_a_few_sentences_that_recur_all_count():
    X, y = memorable(60)
    with warnings.catch_warnings(action="error"):
        assert crfopt.cross_validate(X + X[:3], y + y[:3]).scores.tokens == 6 * 63


def test_too_few_distinct_texts_are_dealt_as_they_are():
    X, y = memorable(1)
    with pytest.warns(DataWarning, match="scores are too high"):
        assert crfopt.cross_validate(X * 10, y * 10).scores.tokens == 60


@pytest.mark.parametrize(("count", "amount"), [(200, "50%"), (3000, "about 50%")])
def test_scores_on_training_data_are_called_too_high(count, amount, cli):
    X, y = memorable(2 * count)
    write("train", X[:count], y[:count])
    write("half", X[count // 2 : -count // 2], y[count // 2 : -count // 2])
    write("new", X[count:], y[count:])
    told = cli("train", "train", "-o", "m", "--dev", "half", "--passes", 1).err
    assert f"{amount} of the dev data is in the model's training data" in told
    assert f"{amount} of half is in" in cli("eval", "m", "half").err
    assert cli("eval", "m", "train").err.startswith("train is the model's training data")
    assert "training data" not in cli("eval", "m", "new").err
    cli("train", "new", "--init", "m", "-o", "more", "--passes", 1)
    assert "100% of half is in" in cli("eval", "more", "half").err
