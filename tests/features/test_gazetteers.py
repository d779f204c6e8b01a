"""Lexicons: the matches against a naive search, and models that hold them."""

import importlib
import itertools
import pickle
import random

import numpy as np
import pytest

import crfopt
from crfopt import CRF, CrfoptError
from crfopt.errors import DataWarning
from crfopt.features.gazetteers.lexicon_file import read_lexicon
from crfopt.model.file import contents_of, parts_from
from crfopt.model.model import engine_of
from crfopt.tables.from_lists import table_of
from tests.support.commands import assert_refused


@pytest.fixture
def listed(tmp_path):
    def write(lines, name="names.txt"):
        (tmp_path / name).write_text("".join(f"{line}\n" for line in lines), "utf-8")
        return tmp_path / name

    return write


def marks(path, sentences):
    table = table_of(sentences)
    words = table.columns[0]
    values, codes = read_lexicon(path).marks(words.values, words.codes, table.starts)
    return [values[code] for code in codes]


def naive_marks(names, words):
    spans = itertools.combinations(range(len(words) + 1), 2)
    found = [(a, b) for a, b in spans if " ".join(words[a:b]) in names]
    for t in range(len(words)):
        a, b = max(
            ((a, b) for a, b in found if a <= t < b), key=lambda s: s[1] - s[0], default=(0, 0)
        )
        place = "S" if b - a == 1 else "B" if t == a else "E" if t == b - 1 else "I"
        yield f"{place}-{names[' '.join(words[a:b])]}" if b else "O"


@pytest.mark.parametrize("seed", range(10))
def test_each_token_gets_the_longest_name_that_covers_it(listed, seed):
    rng = random.Random(seed)
    names = {
        " ".join(rng.choices("abcd", k=rng.randint(1, 4))): rng.choice("XY") for _ in range(12)
    }
    sentences = [rng.choices("abcde", k=rng.randint(0, 9)) for _ in range(30)]
    expected = [mark for words in sentences for mark in naive_marks(names, words)]
    assert marks(listed(map("\t".join, names.items())), sentences) == expected


@pytest.mark.parametrize(
    ("lines", "words", "expected"),
    [
        (["New York"], ["NEW", "york", "new"], "B E O"),
        (
            ["IL-2\tgene"],
            ["IL", "-", "2", "il-2", "IL-2R", "IL"],
            "B-gene I-gene E-gene S-gene O O",
        ),
        (["北京大学"], ["北", "京", "大学", "北"], "B I E O"),
        (["Ina"], ["in", "a", " ", ""], "O O O O"),
        (["Straße", "", "İzmir  "], ["STRASSE", "izmir"], "S S"),
        (["Paris\tPER", "paris\tLOC", "Paris"], ["Paris"], "S-LOC|PER"),
    ],
)
def test_case_and_tokenization_make_no_difference(listed, lines, words, expected):
    assert marks(listed(lines), [words]) == expected.split()


def places(seed):
    """Sentences in which only the list tells a place from any other two words."""
    rng = random.Random(seed)
    pairs = [["".join(rng.choices("abcdefgh", k=6)) for _ in range(2)] for _ in range(60)]
    X = [["we", "saw", *pair, "there"] for pair in pairs]
    y = [["O", "O", *(["B-LOC", "I-LOC"] if at % 2 else "OO"), "O"] for at in range(60)]
    return X, y, [" ".join(pair).upper() for pair in pairs[1::2]]


(X, Y, SEEN), (X_NEW, Y_NEW, UNSEEN) = places(0), places(1)


@pytest.mark.parametrize("options", [{}, {"hash_bits": 16}, {"template": "U:%lexicon[0,0,1]\nB"}])
def test_a_model_finds_names_that_training_never_saw(listed, tmp_path, options):
    path = listed(SEEN + UNSEEN)
    CRF(lexicon=path, **options).fit(X, Y).save(tmp_path / "model")
    path.unlink()
    model = crfopt.load(tmp_path / "model")
    assert model.predict(X_NEW) == [model.predict([each])[0] for each in X_NEW] == Y_NEW
    assert model.predict([[]]) == [[]]
    assert CRF().fit(X, Y).score(X_NEW, Y_NEW) < 0.8


def test_it_survives_pickling_shrinking_and_export(listed, tmp_path, monkeypatch):
    model = CRF(lexicon=[listed(["we"], "other"), listed(SEEN + UNSEEN)]).fit(X, Y).model_
    small = pickle.loads(pickle.dumps(model.shrink()))
    small.export(tmp_path / "places_tagger", "python")
    monkeypatch.syspath_prepend(tmp_path)
    assert small.predict(X_NEW) == importlib.import_module("places_tagger").predict(X_NEW) == Y_NEW


def test_a_continued_model_keeps_its_lexicon_and_takes_no_other(listed):
    crf = CRF("words", lexicon=listed(SEEN + UNSEEN)).fit(X, Y).partial_fit(X[:9], Y[:9])
    assert CRF(init=crf.model_).fit(X[:9], Y[:9]).predict(X_NEW) == Y_NEW
    with pytest.raises(CrfoptError, match="other lexicons; leave out --lexicon"):
        CRF(init=crf.model_, lexicon=listed(SEEN)).fit(X, Y)


def test_a_lexicon_that_never_matches_is_remarked_on(listed):
    with pytest.warns(DataWarning, match="none of its names"):
        CRF(lexicon=listed(f"{name},LOC" for name in SEEN)).fit(X, Y)


def test_feature_dicts_cannot_read_one(listed):
    with pytest.raises(CrfoptError, match="feature dicts have none"):
        CRF(lexicon=listed(SEEN)).fit([[{"a": 1}, {"b": 1}]], [["A", "B"]])


@pytest.mark.parametrize(
    ("lines", "more", "words"),
    [
        ([], [], ["names.txt", "no names"]),
        (["a", "b\tX\tY"], [], ["names.txt:2", "two columns"]),
        ([f"LOC\tplace {n}" for n in range(1001)], [], ["names.txt:1001", "types"]),
        ([f"place {n}\tQ{n}" for n in range(30)], [], ["30 types", "identifiers"]),
        (["a"], ["--template", "U:%lexicon[0,0,2]"], ["template:1", "use 1 to 1"]),
        (["a"], ["--template", "U:%vector[0,0,1]"], ["template:1", "give --vectors"]),
        (["a"], ["--template", "u:%X[0,0]"], ["Wapiti"]),
        (["a"], ["-o", "names.txt", "--force"], ["also reads"]),
    ],
)
def test_mistakes_are_refused(cli, listed, lines, more, words):
    arguments = ["--corpus", "sample", "--lexicon", listed(lines), "-o", "m", *more]
    assert_refused(cli("train", *arguments), *words)


@pytest.mark.parametrize("name", ["lexicon1_keys", "lexicon1_kinds"])
def test_a_damaged_model_is_refused(listed, name):
    meta, arrays = contents_of(engine_of(CRF(lexicon=listed(SEEN)).fit(X, Y).model_).parts)
    with pytest.raises(CrfoptError, match="damaged"):
        parts_from(meta, arrays | {name: np.full_like(arrays[name], 7)}, "model")
