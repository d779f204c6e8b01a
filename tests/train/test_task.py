"""Seen pairs, sentence weights, partial labels and continued training."""

import itertools
import json

import numpy as np
import pytest

import crfopt
from crfopt.cli import run
from crfopt.errors import CrfoptError
from crfopt.labels import schemes
from crfopt.model.model import Model
from crfopt.problems.crf.anchored import AnchoredProblem
from crfopt.problems.crf.expanded import ExpandedProblem
from crfopt.train.config import TrainConfig
from crfopt.train.preparation import prepare
from tests.support.chains import exact_derivatives, random_chain, random_weights
from tests.support.tasks import TEMPLATE, dict_table, row_table, toy_dicts, toy_rows


def fit(X, y, template=TEMPLATE, **options):
    task = prepare(row_table(X, y), TrainConfig(template, **options))
    parts, result = task.train("lbfgs", tol=1e-6)
    return Model(parts), result


def weights_of(model):
    summary = model.inspect(top=10**6)
    described = summary["features"] + summary["transitions"]
    return {tuple(entry.values())[:-1]: entry["weight"] for entry in described}


def pairs_of(task):
    layout, names, states = task.problem.layout, task.extractor.states.names, task.tagset.states
    cells = zip(*layout.cells(np.arange(layout.parameters)), strict=True)
    return {(names.get(row), states[label]) for row, label in cells if row < layout.state_rows}


def test_seen_pairs_are_those_in_the_data():
    X, y = toy_rows(30)
    model, _ = fit(X, y, "U:%x[0,0]\nB:%x[0,0]\n", seen_pairs=True)
    expected = set()
    for words, labels in zip(X, y, strict=True):
        expected |= {(f"U:{word}", label) for word, label in zip(words, labels, strict=True)}
        expected |= {(f"B:{words[t]}", *labels[t - 1 : t + 1]) for t in range(1, len(words))}
    assert set(weights_of(model)) == expected


def test_seen_pairs_of_partial_labels():
    X, y = [[["a"], ["b"], ["c"], ["d"]]], [["A", {"B", "C"}, None, "C"]]
    task = prepare(dict_table(X, y), TrainConfig(seen_pairs=True))
    assert pairs_of(task) == {("a", "A"), ("b", "B"), ("b", "C"), ("d", "C")}


@pytest.mark.parametrize("shared", [False, True])
def test_the_gradient_on_expanded_rows_is_that_of_the_pairs(shared):
    plain = random_chain(pairs=True, shared=shared, real_values=True, dtype=np.float32)
    problem = ExpandedProblem(plain.layout, plain.encoded, plain.gold, c2=0.3)
    for seed in (1, 2):
        weights, gradient = random_weights(plain, seed), plain.new_vector()
        loss, slope, _ = exact_derivatives(plain, weights)
        assert problem.loss_and_gradient(weights, gradient) == pytest.approx(loss, rel=1e-5)
        np.testing.assert_allclose(gradient, slope + 0.6 * weights, atol=1e-4)
    assert problem.evaluations() == 2 * problem.examples


def test_a_weight_of_two_is_a_repeat_and_zero_an_omission():
    X, y = toy_rows(20, noise=0.3)
    _, weighted = fit(X, y, sample_weight=[2] * 5 + [0] + [1] * 14)
    _, repeated = fit(X[:5] * 2 + X[6:], y[:5] * 2 + y[6:])
    assert weighted.objective == pytest.approx(repeated.objective, rel=1e-5)


def hide(y, share, seed=0):
    rng = np.random.default_rng(seed)
    return [[None if rng.random() < share else label for label in labels] for labels in y]


def test_partial_labels_teach_and_keep_their_scheme():
    (X, y), (X_test, y_test) = toy_rows(150), toy_rows(30, seed=1)
    model, _ = fit(X, hide(y, 0.4), "words")
    assert crfopt.evaluate(y_test, model.predict(X_test)).f1 > 0.95
    assert model.inspect()["scheme"] == "IOB2"
    assert model.inspect()["states"] == sorted(set(itertools.chain(*y)))


@pytest.mark.parametrize("iobes", [False, True])
def test_partial_labels_admit_the_states_of_the_labellings_that_agree(iobes):
    model, _ = fit(*toy_rows(60, noise=0.5), iobes=iobes)
    words, known = ["blur"] * 4, ["B-PER", None, {"I-PER", "O"}, "O"]
    task = prepare(row_table([words], [known]), TrainConfig(init=model))
    states = task.tagset.states
    problem = task.problem.plain
    start, move, end = schemes.IOBES.allowed_transitions(states)

    def agreeing():
        for path in itertools.product(range(len(states)), repeat=4):
            labels = task.tagset.decode(np.array(path, np.int32), np.array([0, 4])).strings()
            formed = start[path[0]] and end[path[-1]] and move[path[:-1], path[1:]].all()
            if labels[::3] == known[::3] and labels[2] in known[2] and (formed or not iobes):
                yield path

    on_some_path = [set(column) for column in zip(*agreeing(), strict=True)]
    admitted = [
        {label} if label >= 0 else set(np.flatnonzero(problem.gold.choices[-1 - label]))
        for label in problem.gold.labels
    ]
    assert admitted == on_some_path


@pytest.mark.parametrize("pairs", [False, True])
@pytest.mark.parametrize("shared", [False, True])
def test_an_anchored_problem_is_the_plain_one_shifted(pairs, shared):
    plain = random_chain(pairs=pairs, shared=shared, real_values=True, c2=0.3, dtype=np.float32)
    anchor, change = random_weights(plain, 1), random_weights(plain, 2)
    slack = np.random.default_rng(3).uniform(0.1, 1, plain.rows)
    problem, gradient = AnchoredProblem(plain, anchor, slack), plain.new_vector()
    slack = np.repeat(slack, plain.width)
    np.testing.assert_allclose(problem.point(change), anchor + slack * change, atol=1e-6)
    loss, slope, _ = exact_derivatives(plain, anchor + slack * change)
    assert problem.loss_and_gradient(change, gradient) == pytest.approx(loss, rel=1e-5)
    np.testing.assert_allclose(gradient, slack * slope + 0.6 * change, atol=1e-4)
    assert problem.objective(change) == pytest.approx(loss + 0.3 * change @ change, rel=1e-5)


@pytest.mark.parametrize("seen_pairs", [False, True])
@pytest.mark.parametrize("iobes", [False, True])
def test_a_small_batch_adds_a_label_and_takes_nothing_away(seen_pairs, iobes):
    (X, y), (X_new, y_new) = toy_rows(200), toy_rows(15, seed=2, types=["AAA"])
    old, _ = fit(X, y, seen_pairs=seen_pairs, iobes=iobes)
    new, _ = fit(X_new, y_new, None, init=old)
    assert crfopt.evaluate(y_new, new.predict(X_new)).f1 > 0.9
    assert new.predict(X) == y
    before, after = weights_of(old), weights_of(new)
    unread = [key for key in before if "per" in key[0]]
    assert unread and all(after[key] == before[key] for key in unread)
    forgetful, _ = fit(X_new, y_new, None, init=old, anchor=False)
    assert crfopt.evaluate(y, forgetful.predict(X)).f1 < 0.2


@pytest.mark.parametrize("seen_pairs", [False, True])
def test_old_weights_move_to_their_new_places(seen_pairs):
    old, _ = fit(*toy_rows(40), TEMPLATE + "B1:%x[0,0]\n", seen_pairs=seen_pairs)
    batch = toy_rows(5, seed=2, types=["AAA", "MMM"])
    new, _ = fit(*batch, None, init=old, c1=1e6)  # which allows no change
    assert weights_of(new) == weights_of(old)
    assert len(new.labels) > len(old.labels)


def test_the_same_data_continues_to_the_same_optimum():
    table = dict_table(*toy_dicts(50, noise=0.3))
    _, cold = prepare(table, TrainConfig(c2=0.2)).train("lbfgs", tol=1e-6)
    early, stopped = prepare(table, TrainConfig(c2=0.2)).train("lbfgs", passes=4)
    task = prepare(table, TrainConfig(init=early))
    assert task.problem.objective(task.start) == pytest.approx(stopped.objective)
    assert task.train("lbfgs", tol=1e-6)[1].objective == pytest.approx(cold.objective, rel=1e-5)


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        (["O", "O"], {"template": "words"}, "another template"),
        (["O", "O"], {"iobes": False}, "leave out --no-iobes"),
        (["O", "O"], {"seen_pairs": True}, "leave out --seen-pairs"),
        (["O", "NN"], {}, "'NN' does not"),
        (["O", "I-PER"], {}, "sentence 0, token 1: the labels do not follow IOB2"),
        (["O", {"I-PER", "I-LOC"}], {}, "sentence 0, token 1: no labelling"),
    ],
)
def test_conflicts_with_the_old_model(y, options, message):
    old, _ = fit(*toy_rows(20), iobes=True)
    with pytest.raises(CrfoptError, match=message):
        prepare(row_table([["a", "b"]], [y]), TrainConfig(init=old, **options))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"min_count": 0}, "min_count is 0"),
        ({"min_count": 99}, "lower --min-count"),
        ({"c1": "1"}, "c1 is '1'"),
        ({"c2": -1}, "c2 is -1"),
        ({"dtype": "half-ish"}, "float32 or float64"),
        ({"threads": 0}, "threads is 0"),
        ({"iobes": "yes"}, "True or False"),
        ({"template": 3}, "template is 3"),
        ({"anchor": True}, "no model to anchor to"),
        ({"sample_weight": [1]}, "2 sentences, but 1 weights"),
        ({"sample_weight": [1, np.nan]}, "sentence 1 has the weight nan"),
        ({"sample_weight": [0, 0]}, "weight zero"),
        ({"unknown_label": "O", "iobes": True}, "leave out --iobes"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(CrfoptError, match=message):
        prepare(row_table([["aa", "bb"], ["cc"]], [["B-X", "I-X"], ["O"]]), TrainConfig(**options))


def write(path, X, y):
    lines = ("".join(map("{} {}\n".format, *pair)) for pair in zip(X, y, strict=True))
    path.write_text("\n".join(lines))
    return str(path)


def train(*arguments):
    return run(["train", "--optimizer", "lbfgs", "--tol", "1e-6", "--quiet", *map(str, arguments)])


def test_the_command_line_matches_python(tmp_path):
    X, y = toy_rows(30, noise=0.3)
    known, factors = hide(y, 0.2), np.linspace(0.5, 2, 30)
    known[0][0] = {"O", "B-PER", "B-LOC"}
    spelt = [["|".join(x) if isinstance(x, set) else x or "?" for x in each] for each in known]
    np.savetxt(tmp_path / "weights", factors)
    options = ["--unknown-label", "?", "--seen-pairs", "--sentence-weights", tmp_path / "weights"]
    data, path = write(tmp_path / "data", X, spelt), tmp_path / "model"
    assert train(data, "-o", path, "--template", TEMPLATE, *options) == 0
    model, _ = fit(X, known, seen_pairs=True, sample_weight=factors)
    assert weights_of(crfopt.load(path)) == pytest.approx(weights_of(model))

    batch = [["zzz"]], [["B-NEW"]]
    assert train(write(tmp_path / "batch", *batch), "--init", path, "-o", path) == 0
    continued, _ = fit(*batch, None, init=model)
    assert weights_of(crfopt.load(path)) == pytest.approx(weights_of(continued))
    json.dumps(continued.inspect())


def test_a_bad_weights_file_is_named_with_its_line(tmp_path, capsys):
    data = write(tmp_path / "data", *toy_rows(3))
    (tmp_path / "weights").write_text("1\nheavy\n1\n")
    assert train(data, "-o", tmp_path / "model", "--sentence-weights", tmp_path / "weights") == 2
    assert "weights:2: found 'heavy'" in capsys.readouterr().err
