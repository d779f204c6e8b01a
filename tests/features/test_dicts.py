import collections
import pickle
import sys
import types

import numpy as np
import pycrfsuite
import pytest

import crfopt
from crfopt.cli import run
from crfopt.compiler import objects
from crfopt.compiler.jit import compiled
from crfopt.errors import CrfoptError
from crfopt.features.dicts import builder
from crfopt.features.dicts.extractor import DictExtractor
from crfopt.features.dicts.table import DictTable
from crfopt.tables.from_lists import table_of
from crfopt.train.preparation import prepare
from tests.support.tasks import dict_table, toy_dicts


def spelled(names, attributes, starts):
    """For each sentence and token, {attribute: the sum of its values}."""
    tokens = [collections.Counter() for _ in range(starts[-1])]
    for token, sums in enumerate(tokens):
        for at in range(*attributes.starts[token : token + 2]):
            value = attributes.values[at] if len(attributes.values) else 1
            sums[names.get(attributes.ids[at])] += float(value)
    return [list(map(dict, tokens[starts[s] : starts[s + 1]])) for s in range(len(starts) - 1)]


def read(X, **options):
    table = DictTable.of(X, **options)
    return spelled(table.names, table.attributes, table.starts)


@pytest.mark.parametrize(
    "token",
    [
        {"k": "v", "empty": "", "né": "日本語", "on": True, "off": False, "n": -1, "x": -2.5},
        {"k": b"bytes", b"key": 1},
        {"single": np.float32(0.5), "whole": np.int64(3), "flag": np.True_, "s": np.str_("v")},
        {"k": {"a": {"b": "c", "n": 2}}},
        {"k": ["a", "b"], "s": {"c", "d"}, "none": []},
        collections.OrderedDict(a="b"),
        ["a", "é"],
        ("a", "b"),
        {},
    ],
)
def test_a_token_means_what_it_does_to_python_crfsuite(token):
    assert read([[token]]) == [pycrfsuite.ItemSequence([token]).items()]


def test_vectors_other_mappings_and_repeats():
    token = types.MappingProxyType({"e": np.array([0.5, -2]), "e:1": 0.5, "a:b": 1, "a": "b"})
    assert read([[token, ["x", "x"]]]) == [[{"e:0": 0.5, "e:1": -1.5, "a:b": 2}, {"x": 2}]]


def test_batches_of_every_size_agree_with_python_crfsuite():
    rng = np.random.default_rng(0)
    X = [
        [{f"k{k}": f"w{rng.integers(900)}" for k in range(rng.integers(9))} for _ in range(length)]
        for length in [*rng.integers(30, size=1500), 0, 20_000]
    ]
    X[3] = [{"long": "x" * 100_000}]
    X[5] = [{}] * 5000
    X[7].append({"unusual": {"a"}})
    assert read(X) == [pycrfsuite.ItemSequence(sentence).items() for sentence in X]


def nested(rng, depth):
    def text():
        return "é日x"[rng.integers(3)] * int(
            rng.choice([0, 1, 5, 70, 3000], p=[0.1, 0.4, 0.3, 0.19, 0.01])
        )

    values = [text, lambda: float(rng.integers(-4, 4) / 2), lambda: bool(rng.integers(2))]
    values.append(lambda: [f"{text()}{n}" for n in range(rng.integers(4))])
    values += [lambda: nested(rng, depth - 1)] * (2 if depth else 0)
    return {f"{text()}{n}": values[rng.integers(len(values))]() for n in range(rng.integers(6))}


@pytest.mark.parametrize("compiled", [True, False])
def test_nested_dicts_agree_with_python_crfsuite_by_either_route(compiled, monkeypatch):
    rng = np.random.default_rng(0)
    X = [[nested(rng, 4) for _ in range(rng.integers(6))] for _ in range(150)]
    if compiled:
        monkeypatch.setattr(builder, "flatten", None)
    else:
        monkeypatch.setattr(objects, "readable", lambda: False)
    assert read(X) == [pycrfsuite.ItemSequence(sentence).items() for sentence in X]


def test_nesting_of_any_depth():
    token = {"k": 2}
    for depth in range(1, 12):
        token = {"k": token, "after": "v"}
        assert read([[token]]) == [pycrfsuite.ItemSequence([token]).items()], depth
    token["k"] = token
    with pytest.raises(CrfoptError, match=r"token 0: .*holds itself"):
        read([[token]])


def test_objects_are_not_read_without_the_gil(monkeypatch):
    without_gil = compiled(objects._reads_sample.function)
    assert objects.readable()
    monkeypatch.setattr(objects, "_reads_sample", without_gil)
    assert not objects.readable.__wrapped__()


def test_a_name_can_end_at_a_nul_as_in_crfsuite():
    X = [[{"a": "b\0c", "n\0": {"x": 2}}, ["p\0q"]]]
    assert read(X, cuts_at_nul=True) == [pycrfsuite.ItemSequence(X[0]).items()]
    assert read(X) == [[{"a:b\0c": 1, "n\0:x": 2}, {"p\0q": 1}]]


def test_a_generator_may_reuse_its_objects():
    token, sentence = {}, []

    def tokens():
        for token["w"] in "ab":
            yield token

    def sentences():
        yield tokens()
        for token["w"] in "cd":
            sentence[:] = [token]
            yield sentence

    assert read(sentences()) == [[{"w:a": 1}, {"w:b": 1}], [{"w:c": 1}], [{"w:d": 1}]]


def test_reading_leaves_reference_counts_alone():
    key, value = "".join(["k", "ey"]), float("2.5")
    X = [[{key: value}] * 500]
    DictTable.of(X)
    before = list(map(sys.getrefcount, (key, value, X[0], X[0][0])))
    floats = sys.getrefcount(float)
    DictTable.of(X)
    assert list(map(sys.getrefcount, (key, value, X[0], X[0][0]))) == before
    assert abs(sys.getrefcount(float) - floats) < 100


@pytest.mark.parametrize(
    ("token", "cause"),
    [
        ({"k": float("nan")}, "'k' is nan"),
        ({"k": 1e39}, "finite number"),
        ({"k": 10**400}, "finite number"),
        ({"k": np.array([1, np.inf])}, "'k:1' is inf"),
        ({"k": np.ones((2, 2))}, r"shape \(2, 2\)"),
        ({"k": None}, "'k' is None"),
        ({"k": [0.5]}, "NumPy vector"),
        ({"k": "\ud800"}, "not valid Unicode"),
        ({1: "v"}, "name must be a string"),
        ([("k", 1.0)], "attribute must be a string"),
        ("word", "give a dict"),
    ],
)
def test_errors_name_the_sentence_and_token(token, cause):
    with pytest.raises(CrfoptError, match=f"sentence 1, token 2: .*{cause}"):
        DictTable.of([[{}], [{"a": 1}, {"a": 1}, token]])


def test_a_sentence_outside_a_list_is_refused():
    with pytest.raises(CrfoptError, match="a list of its own"):
        DictTable.of([{"a": "b"}])


def test_learning_keeps_old_numbers_and_drops_rare_attributes():
    first, _ = DictExtractor.blank().learn(DictTable.of([[{"a": 1, "b": 1}]]))
    X = [[{"rare": 1, "c": 2}, {"b": -1, "c": 1}], [], [{"a": 0}]]
    extractor, _ = first.learn(DictTable.of(X), min_count=2)
    assert [extractor.states.names.get(i) for i in range(len(extractor.states))] == ["a", "b", "c"]
    for encoded in (extractor.encode_sentences(X), extractor.encode(DictTable.of(X))):
        found = spelled(extractor.states.names, encoded.states, encoded.starts)
        assert found == [[{"c": 2}, {"b": -1, "c": 1}], [], [{}]]
        assert np.diff(encoded.transitions.starts).tolist() == [0, 1, 0]


def test_a_dict_model_is_saved_inspected_and_refused_by_the_commands(tmp_path, capsys):
    X, y = toy_dicts(40)
    model = crfopt.Model(prepare(dict_table(X, y)).train("lbfgs", passes=20)[0])
    model.save(path := tmp_path / "model")
    for copy in (crfopt.load(path), pickle.loads(pickle.dumps(model))):
        assert copy.predict([*X, []]) == [*y, []]
        assert copy.inspect() == model.inspect()
    (data := tmp_path / "data.txt").write_text("the O\n")
    for command in ("tag", "eval"):
        assert run([command, str(path), str(data)]) == 2
        assert "reads feature dicts" in capsys.readouterr().err


def test_each_kind_of_model_refuses_the_other_kind_of_token():
    X, y = toy_dicts(5)
    with pytest.raises(CrfoptError, match="not columns"):
        prepare(dict_table(X, y)).extractor.encode_sentences([[("He", "PRP")]])
    with pytest.raises(CrfoptError, match=r"sentence 0, token 0.*not the dict"):
        prepare(table_of([["a", "b"]], [["A", "B"]])).extractor.encode_sentences(X)
