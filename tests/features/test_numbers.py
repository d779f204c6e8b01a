"""Columns of numbers: which are read as such, what %number gives, and their models."""

import math
import pickle
import warnings

import numpy as np
import pytest

import crfopt
from crfopt.errors import DataWarning
from crfopt.features.numbers import TemplateNumbers
from crfopt.features.templates.builtin import choose_template
from crfopt.features.templates.number_columns import number_columns
from crfopt.features.templates.numbers import number_in, thousands_mark
from crfopt.features.templates.template import Template
from crfopt.tables.from_lists import table_of
from tests.support.commands import in_this_process


@pytest.fixture
def command(capfd):
    return in_this_process(capfd)


def readings(count, seed=0, spelt="{:.2f}".format):
    """The label goes by the size of column 0, and by whether column 1 is in a band."""
    draw = np.random.default_rng(seed)
    level, tilt = draw.normal(1013, 5, (count, 12)), draw.uniform(-1, 1, (count, 12))
    level += 2 * np.sign(level - 1013)
    X = [
        list(zip(map(spelt, a), map(spelt, b), strict=True))
        for a, b in zip(level, tilt, strict=True)
    ]
    return X, np.where(level > 1013, "high", np.where(abs(tilt) < 0.35, "flat", "steep")).tolist()


def write(path, X, y, delimiter="\t", header=()):
    rows = (
        [(*row, label) for row, label in zip(*each, strict=True)] for each in zip(X, y, strict=True)
    )
    blocks = ["".join(delimiter.join(row) + "\n" for row in each) for each in rows]
    path.write_text((delimiter.join(header) + "\n") * bool(header) + "\n".join(blocks))
    return path


@pytest.fixture(scope="module")
def fitted():
    return crfopt.CRF().fit(*readings(60))


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        ("1.5 -.5 +2 3. 1e-3 12.5% \N{MINUS SIGN}4", [1.5, -0.5, 2, 3, 0.001, 12.5, -4]),
        (
            "(1.5) 2.5- $3.50 1\xa0013,5 1'200.5 \uff11\uff0e5",
            [-1.5, -2.5, 3.5, 1013.5, 1200.5, 1.5],
        ),
        ("1,5 0,125 1,234", [1.5, 0.125, 1.234]),
        ("1,234 987 12.5 1,234,567.5", [1234, 987, 12.5, 1234567.5]),
        ("1.234 987,5 1.234,5", [1234, 987.5, 1234.5]),
        ("1.234 0.123 5", [1.234, 0.123, 5]),
        ("1.234 5 12.345", [1.234, 5, 12.345]),
        ("NA inf 1e999 1_0 1.2.3 3rd -", [math.nan] * 7),
    ],
)
def test_how_numbers_are_spelt(cells, numbers):
    mark = thousands_mark(cells.split(" "))
    found = [number_in(cell, mark) for cell in cells.split(" ")]
    assert found == pytest.approx(numbers, nan_ok=True)


def test_which_columns_hold_numbers():
    draw = np.random.default_rng(0)
    labels = draw.integers(2, size=600)
    noise, ids = (
        draw.normal(size=600),
        draw.permutation(60)[draw.integers(30, size=600) * 2 + labels],
    )
    columns = {
        "decimals": ([f"{x:.3f}" for x in noise], False),
        "mostly missing": ([f"{x:.3f}" if x > 1 else "NA" for x in noise], False),
        "with a mark": ([f"{x:.3f}" if x > -2 else "<-2" for x in noise], False),
        "font sizes": ([["9.5", "12"][label] for label in labels], True),
        "pixels": (
            [str(int(500 * label + 200 * x)) for label, x in zip(labels, noise, strict=True)],
            True,
        ),
        "words and prices": ([f"{x:.2f}" if x > -0.5 else f"w{x:.1f}" for x in noise], None),
        "small codes": (
            [f"{label + 3 * (x > 0)}.0" for label, x in zip(labels, noise, strict=True)],
            None,
        ),
        "word numbers": (list(map(str, ids)), None),
        "bit strings": ([f"{label}{n:09b}" for n, label in enumerate(labels)], None),
    }
    tokens = list(zip(*(cells for cells, _ in columns.values()), strict=True))
    found = number_columns(table_of([tokens], [list(map(str, labels))]))
    assert {name: found.get(at) for at, name in enumerate(columns)} == {
        name: expected for name, (_, expected) in columns.items()
    }


def test_what_the_macro_gives():
    template = Template.parse("Ua:%number[-1,0]\nUb:%number[0,0,2]\nB")
    source = TemplateNumbers.fitted(template, table_of([["0", "2", "10", "NA"]]))
    rows = source.read(table_of([["1", "6", "?"], ["20"]])).to_array()
    assert rows.tolist() == [[-1, 0.5, 0, 0], [-1, 1, 0.5, 0], [4, 1, 0, 1], [18, 1, 1, 0]]
    assert list(map(source.name_of, range(4))) == [
        "Ua:",
        "Ub:0 to 2",
        "Ub:2 to 10",
        "column 0 missing",
    ]


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ("B:%number[0,0]", "must stand alone"),
        ("U:%number[0,0]/%x[0,0]", "must stand alone"),
        ("U:%number[0,0,0]", "wrong arguments"),
        ("U:%number[0,2]", "would be the label"),
        ("U:%number[0,1]", "as numbers, but it has 'a'"),
    ],
)
def test_a_wrong_rule_is_refused(rule, message):
    with pytest.raises(crfopt.CrfoptError, match=f"template:2: .*{message}"):
        crfopt.CRF(f"B\n{rule}").fit([[("1", "a"), ("2", "b")]], [["x", "y"]])


def test_the_default_learns_sizes_and_bands_whatever_the_unit(fitted):
    assert fitted.score(*readings(40, seed=1)) > 0.96
    german = lambda x: f"{x * 1000:_.1f}".replace(".", ",").replace("_", ".")  # noqa: E731
    other = crfopt.CRF().fit(*readings(60, spelt=german))
    assert other.score(*readings(40, 1, german)) == pytest.approx(
        fitted.score(*readings(40, 1)), abs=0.01
    )


def test_a_template_of_numbers_alone():
    crf = crfopt.CRF("Ua:%number[0,0]\nUb:%number[0,1,6]").fit(*readings(60))
    assert crf.score(*readings(40, seed=1)) > 0.95


def test_the_word_may_come_after_the_numbers():
    X, y = readings(20)
    X = [[(*row, "Word") for row in rows] for rows in X]
    for given, name in [(None, "words"), ("words-pos", "words"), ("characters", "characters")]:
        template = choose_template(given, table_of(X, y)).template
        assert template.source == name
        assert {cell.view.column for rule in template.states for cell in rule.cells} == {2}
        assert {rule.cells[0].view.column for rule in template.numbers} == {0, 1}
    assert "%prefix[0,2,3]" in choose_template(None, table_of(X, y)).template.text


def test_a_missing_number_says_something_too():
    X, y = readings(60)
    for rows, labels in zip(X, y, strict=True):
        rows[3], labels[3] = (rows[3][0], "NA"), "off"
    order = np.random.default_rng(0).permutation
    pairs = [[(rows[t], labels[t]) for t in order(12)] for rows, labels in zip(X, y, strict=True)]
    crf = crfopt.CRF().fit(*([[pair[k] for pair in each] for each in pairs] for k in (0, 1)))
    assert crf.predict([[("1020", "0.1"), ("1020", "_")]]) == [["high", "off"]]


def test_a_cell_that_is_no_number_counts_as_missing_with_a_warning(fitted):
    with pytest.warns(DataWarning, match="column 1 is read as numbers, but has 'oops'"):
        assert fitted.predict([[("1030.5", "oops")]]) == [["high"]]
    assert fitted.predict([[], [("1030,5", "0")]]) == [[], ["high"]]


def test_the_model_is_saved_continued_and_exported(fitted, tmp_path, monkeypatch):
    X, y = readings(30, seed=2)
    X[0][0] = ("NA", "0.5")
    with warnings.catch_warnings(action="ignore"):
        expected = fitted.predict_marginals(X)
        assert pickle.loads(pickle.dumps(fitted.model_)).predict_marginals(X) == expected
        assert crfopt.CRF(init=fitted.model_).fit(X, y).score(*readings(40, seed=1)) > 0.95
        fitted.model_.export(tmp_path / "of_readings", "python")
        monkeypatch.syspath_prepend(tmp_path)
        assert __import__("of_readings").predict([[], *X]) == [[], *fitted.predict(X)]
    for name in ("crfsuite", "wapiti"):
        with pytest.raises(crfopt.CrfoptError, match="columns of numbers; export it to python"):
            fitted.model_.export(tmp_path / name, name)


@pytest.mark.parametrize(
    ("name", "delimiter", "header", "mark"),
    [
        ("a.txt", " ", (), ","),
        ("a.tsv", "\t", ("pressure", "tilt", "state"), "."),
        ("a.csv", ",", (), "."),
        ("a.csv", ";", (), ","),
        ("a.csv", ";", ("pressure", "tilt", "state"), ","),
    ],
)
def test_from_a_file(command, tmp_path, name, delimiter, header, mark):
    X, y = readings(200, spelt=lambda x: f"{x:.2f}".replace(".", mark))
    path, model = write(tmp_path / name, X, y, delimiter, header), tmp_path / "model"
    outcome = command("train", path, "-o", model, "--passes=10")
    listed = "pressure, tilt" if header else "0, 1"
    assert f"read as numbers: columns {listed}" in outcome.err and "warning" not in outcome.err
    rows = [line.split("\t") for line in command("tag", model, path).out.splitlines() if line]
    assert np.mean([row[-1] == row[-2] for row in rows]) > 0.96
    (short := tmp_path / "short").write_text("1030.5\t0.1\n\t0.9\n")
    assert command("tag", model, short).out.startswith("1030.5\t0.1\thigh\n_\t0.9\t")
    assert "Unum0+0:" in command("inspect", model).out


@pytest.mark.parametrize(
    ("delimiter", "gaps"),
    [(",", slice(0, None, 2)), ("\t", slice(3, None)), ("\t", slice(-2, None))],
)
def test_an_empty_cell_is_a_missing_number(tmp_path, delimiter, gaps):
    X, y = readings(100)
    for rows in X[gaps]:
        rows[:9] = [("", rows[0][1]), *((level, "") for level, _ in rows[1:9])]
    expected = [[tuple(cell or "_" for cell in row) for row in rows] for rows in X]
    assert crfopt.read_conll(write(tmp_path / "data", X, y, delimiter)) == (expected, y)


@pytest.mark.parametrize(
    ("task", "rules"), [("size", []), ("band", ["Upiece0:"]), ("rise", ["Unum0-1:", "Unum0+1:"])]
)
def test_little_data_gets_the_rules_that_it_needs(task, rules):
    draw = np.random.default_rng(0)
    x, noise = draw.normal(size=(2, 40, 15))
    truths = {
        "size": x + draw.logistic(size=x.shape) > 0,
        "band": abs(x) < 0.5,
        "rise": np.diff(x, prepend=x[:, :1]) + noise > 0,
    }
    X = np.stack([x, draw.normal(size=x.shape)], axis=2).round(3).astype(str).tolist()
    template = choose_template(None, table_of(X, truths[task].astype(str).tolist())).template
    assert [rule.parts[0] for rule in template.numbers] == ["Unum0+0:", *rules, "Unum1+0:"]
