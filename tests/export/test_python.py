"""An exported package gives the model's own answers, and needs only NumPy."""

import importlib
import json
import subprocess
import sys

import numpy as np
import pycrfsuite
import pytest

import crfopt
from crfopt import CRF, CrfoptError
from crfopt.export.runtime.attributes import Hash
from crfopt.features.strings import Strings
from crfopt.model.model import engine_of
from tests.export.test_convert import read_dicts, train_crfsuite
from tests.export.test_wapiti import PATTERNS, TRAINING, sentences
from tests.support.commands import SAMPLE, assert_refused
from tests.support.models import (
    IOB2,
    PLAIN,
    SPELLINGS,
    WORDS,
    random_model,
    random_sentences,
    recoded,
)

X, Y = crfopt.read_conll(SAMPLE / "train.txt")
X_NEW = [*crfopt.read_conll(SAMPLE / "test.txt")[0], [], [("Ünïcode\0\ud800", "")]]
TEXTS = ["", " \n", "Ann met Bo in Köln. They (both) didn't stay!", "a b c d a a.\n\nd c b 犬"]


@pytest.fixture
def exported(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)

    def export(model, name="tagger"):
        model.export(tmp_path / name, "python")
        importlib.invalidate_caches()
        return importlib.import_module(name)

    yield export
    for module in [module for module in sys.modules if module.startswith("tagger")]:
        del sys.modules[module]


@pytest.fixture(scope="module")
def default():
    return CRF().fit(X, Y).model_


def assert_same_records(found, expected):
    def confidences(records):
        entries = (entry for record in records for entry in [*record.values()][1])
        return [entry.pop("confidence") for entry in entries]

    assert confidences(found) == pytest.approx(confidences(expected), abs=2e-5)
    assert found == expected


def test_keys_are_the_models():
    rng = np.random.default_rng(0)
    strings = [rng.bytes(length) for length in [0, *range(70), 0, 5000]] + [b"\xff" * 3000]
    expected = Strings.of_bytes(strings).keys()
    assert np.array_equal(Hash(int(expected[2, 1]), 2**61 - 1).keys(strings), expected[:, 0])


def test_a_default_model_with_its_pos_tagger(exported, default):
    words, tags = ([[token[column] for token in each] for each in X] for column in (0, 1))
    supplier = CRF().fit(words, tags).model_.shrink()
    package, other = exported(default), exported(supplier, "tagger2")
    assert package.predict(X_NEW + X) == default.predict(X_NEW + X)
    assert_same_records(other.predict_text(TEXTS), supplier.predict_text(TEXTS))
    expected = default.predict_text(TEXTS, columns_from=supplier)
    assert_same_records(package.predict_text(TEXTS, columns_from=other), expected)
    for use, message in [
        (lambda: package.predict(words), "1 input columns, but the model reads 2"),
        (lambda: other.predict(words[0]), "a list of its own"),
        (lambda: other.predict_text("A text"), "goes in a list"),
        (lambda: package.predict_text(TEXTS), "give columns_from"),
        (lambda: package.predict_text(TEXTS, columns_from=supplier), "imported packages"),
    ]:
        with pytest.raises(ValueError, match=message):
            use()


def test_its_attributes_make_the_crfsuite_export_of_a_default_model_run(
    exported, default, tmp_path
):
    default.export(tmp_path / "theirs", "crfsuite")
    tagger = pycrfsuite.Tagger()
    tagger.open(str(tmp_path / "theirs"))
    attributes = exported(default).attributes(X_NEW[:-1])
    assert list(map(tagger.tag, attributes)) == default.predict(X_NEW[:-1])


@pytest.mark.parametrize("moves", ["B\nB", "B:%x[0,0]\nB2", ""])
@pytest.mark.parametrize(
    "tagset", [PLAIN, IOB2, *map(recoded, SPELLINGS)], ids=lambda each: each.scheme.name
)
def test_every_scheme_and_kind_of_transition(exported, tagset, moves):
    model = random_model(f"U:%x[0,0]\nU1:%x[-2,0]/%lower[1,0]\n{moves}", [WORDS * 2], tagset)
    package, X = exported(model), random_sentences([0, 1, 1, 2, 3, 9, 40])
    best = model.probability(X, model.predict(X))
    assert model.probability(X, package.predict(X)) == pytest.approx(best, rel=1e-4, abs=0)
    # With no transitions and few words, two labellings can tie, and rounding chooses.
    ranked = zip(X, model.predict_nbest(X, 2), strict=True)
    X = [x for x, (first, *rest) in ranked if not rest or first[1] > 1.0001 * rest[0][1]]
    assert len(X) >= 5 and package.predict(X) == model.predict(X)
    texts = [" ".join(words) for words in X]
    assert_same_records(package.predict_text(texts), model.predict_text(texts))


@pytest.mark.parametrize("share", [0.0, 0.5])
def test_wapitis_patterns(exported, share):
    model, X = random_model(PATTERNS, TRAINING, PLAIN, share=share), sentences([1, 2, 9] * 9, 1)
    assert exported(model).predict(X) == model.predict(X)


def test_columns_that_training_left_out(exported, tmp_path):
    def wide(X):
        return [[(word, "_", tag) for word, tag in sentence] for sentence in X]

    model = CRF(template="basic").fit(wide(X), Y).model_
    assert engine_of(model).parts.extractor.left_out == (1,)
    package, expected = exported(model), model.predict(X_NEW[:-1])
    assert package.predict(wide(X_NEW[:-1])) == package.predict(X_NEW[:-1]) == expected
    model.export(tmp_path / "out", "wapiti")
    assert crfopt.convert(tmp_path / "out").predict(wide(X_NEW[:-1])) == expected


def test_a_hashed_model(exported):
    model = CRF(hash_bits=10).fit(X, Y).model_
    assert exported(model).predict(X_NEW) == model.predict(X_NEW)


def test_feature_dicts(exported, tmp_path):
    X, y = read_dicts(SAMPLE / "train.txt")
    train_crfsuite(tmp_path / "theirs", X, y)
    unseen = [*read_dicts(SAMPLE / "test.txt")[0], [], [{}], [["word:the\0x"], {"word": "of\0"}]]
    models = [CRF(hash_bits=12).fit(X, y).model_, crfopt.convert(tmp_path / "theirs")]
    for number, model in enumerate(models):
        package = exported(model, f"tagger{number}")
        assert package.predict(unseen) == model.predict(unseen)
    with pytest.raises(ValueError, match="cannot tag raw text"):
        package.predict_text(["A text"])


def test_it_imports_only_numpy_and_the_standard_library(cli, tmp_path):
    model = random_model("U:%fold[0,0]\nB", [WORDS], IOB2)
    model.save("model")
    assert cli("export", "model", "--to", "python", "-o", "tagger/").status == 0
    program = (
        "import json, sys, numpy; before = set(sys.modules); import tagger\n"
        "answer = tagger.predict_text(['a b c'])\n"
        "tops = {name.partition('.')[0] for name in set(sys.modules) - before}\n"
        "print(json.dumps([answer, sorted(tops - sys.stdlib_module_names - {'numpy'})]))"
    )
    answer, imported = json.loads(subprocess.check_output([sys.executable, "-c", program]))
    assert imported == ["tagger"]
    assert_same_records(answer, model.predict_text(["a b c"]))


def test_only_an_earlier_export_is_replaced(cli, tmp_path):
    model = random_model("U:%x[0,0]", [WORDS], PLAIN)
    model.save("model")
    command = ["export", "model", "--to", "python", "--force", "-o"]
    assert cli(*command, "tagger").status == cli(*command, "tagger").status == 0
    (tmp_path / "tagger" / "notes.txt").write_text("mine")
    for path in ("tagger", "."):
        assert_refused(cli(*command, path), "never replaced")
    assert_refused(cli(*command, "model"), "name another")
    (tmp_path / "file").write_text("mine")
    assert_refused(cli("export", "model", "--to", "python", "-o", "file"), "would be lost")
    assert cli(*command, "file").status == 0
    assert_refused(cli(*command, "my-tagger"), "could not import")
    assert_refused(cli(*command, "absent/tagger"), "cannot write")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["file", "model", "tagger"]
    assert (tmp_path / "tagger" / "notes.txt").read_text() == "mine"
    with pytest.raises(CrfoptError, match="choose from crfsuite, wapiti, python"):
        model.export("out", "onnx")
