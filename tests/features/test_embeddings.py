"""Word vectors: reading the published formats, learning, and models that hold their classes."""

import gzip
import importlib
import random
import zipfile
from collections import Counter

import numpy as np
import pytest

import crfopt
from crfopt import CRF, CrfoptError
from crfopt.features.embeddings import learning, vector_file
from crfopt.features.embeddings.classes import places_of
from crfopt.features.embeddings.sources import sentences_in
from crfopt.features.embeddings.vector_file import read_vectors
from crfopt.features.word_keys import keys_of
from tests.support.commands import SAMPLE, assert_refused

WORDS = ["the", "1990", "Köln", "a\xa0b", "#", "-", "e5"]
ROWS = np.random.default_rng(0).normal(size=(len(WORDS), 5)).astype("<f4")


def as_text(number="%.5f", end="\n", words=WORDS):
    lines = (
        " ".join([word, *(number % x for x in row)]) for word, row in zip(words, ROWS, strict=True)
    )
    return "".join(line + end for line in lines).encode()


def as_binary(end):
    return b"".join(
        w.encode() + b" " + row.tobytes() + end for w, row in zip(WORDS, ROWS, strict=True)
    )


FILES = {
    "GloVe": as_text()[:-1],
    "word2vec": b"7 5\n" + as_text("%+.4E", "\r\n") + b"\n",
    "fastText": b"7 5\n" + as_text("%g", " \n"),
    "UTF-16": (b"7 5\r\n" + as_text(end="\r\n")).decode().encode("utf-16"),
    "UTF-16 with no header": as_text().decode().encode("utf-16"),
    "binary": b"7 5\n" + as_binary(b"\n"),
    "gensim's binary": b"7 5\n" + as_binary(b""),
}


@pytest.mark.parametrize("packing", ["plain", "gzip", "zip"])
@pytest.mark.parametrize("name", FILES)
def test_published_formats_are_read(tmp_path, monkeypatch, name, packing):
    monkeypatch.setattr(vector_file, "_BLOCK_BYTES", 70)
    path = tmp_path / "vectors"
    path.write_bytes(gzip.compress(FILES[name]) if packing == "gzip" else FILES[name])
    if packing == "zip":
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("vectors.vec", FILES[name])
    found = read_vectors(path)
    assert found.keys.tolist() == keys_of(WORDS).tolist()
    np.testing.assert_allclose(found.directions, 127 * ROWS / abs(ROWS).max(1)[:, None], atol=0.52)


@pytest.mark.parametrize("header", [b"", b"6 5\n", b"7 5\n"])
def test_glove_does_not_count_its_row_for_unknown_words(tmp_path, header):
    words = [*WORDS[:-1], "<unk>"]
    (tmp_path / "v").write_bytes(header + as_text(words=words))
    assert read_vectors(tmp_path / "v").keys.tolist() == keys_of(words).tolist()


def test_a_word_may_hold_spaces_as_in_glove(tmp_path):
    words = [". . .", *WORDS[1:-1], "at name@domain.com"]
    (tmp_path / "v").write_bytes(as_text(words=words))
    assert read_vectors(tmp_path / "v").keys.tolist() == keys_of(words).tolist()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "no vectors"),
        (b"Just some text.\n", ":1: this is not a word and 2"),
        (b"a 1 2\nb 1\n", ":2: found 1 numbers after the word, not 2"),
        (b"a 1 2\n\nb 1 2 3\n", ":3: found 3 numbers"),
        (b"2 2\na 1 2\nb 1 nan\n", ":3: 'nan' is not a finite"),
        (b"a 1 2\nb 1 1e99\n", ":2: '1e99' is not a finite"),
        (b"3 2\na 1 2\n", "promises 3 words, but there are 1"),
        (b"1 2\na 1 2\nb 1 2\n", "promises 1 words, but there are 2"),
        (b"\xff\xfea\0\0\xd8a\0", "not valid UTF-16"),
        (FILES["binary"][:-9], "cut short"),
        (b"1 2\na " + np.array([np.nan, 1], "<f4").tobytes(), "'a' is not finite"),
        (gzip.compress(FILES["GloVe"])[:-20], "cut short"),
        (b"\xba\x16\x4f\x2f\x0c\0\0\0", r"give the \.vec file"),
    ],
    ids=range(13),
)
def test_a_faulty_file_is_refused(tmp_path, content, message):
    (tmp_path / "v").write_bytes(content)
    with pytest.raises(CrfoptError, match=message):
        read_vectors(tmp_path / "v")


def test_a_word_is_sought_as_it_is_then_in_lower_case_then_with_zeros():
    keys = np.sort(keys_of(["Bush", "bush", "b52", "b00"]))
    places = places_of(["Bush", "BUSH", "B52", "B17", "shrub"], keys)
    assert keys[places[:4]].tolist() == keys_of(["Bush", "bush", "b52", "b00"]).tolist()
    assert places[4] == -1


def test_neighbours_are_counted_as_a_naive_loop_counts_them(monkeypatch):
    monkeypatch.setattr(learning, "_TOKENS_AT_A_TIME", 7)
    monkeypatch.setattr(learning, "_NEIGHBOURS", 4)
    text = np.append(np.random.default_rng(0).integers(7, size=90), [0, 0]).astype(np.int32)
    expected = Counter(
        (text[t] - 1, 4 * side + text[t + offset])
        for t in range(90)
        for side, offset in enumerate((-2, -1, 1, 2))
        if 0 < text[t] <= 5 and text[t + offset] < 4
    )
    counts = learning._neighbour_counts(text, np.arange(7, dtype=np.int32), 5, lambda _: None)
    assert dict(counts.todok().items()) == expected


RANDOM = random.Random(0)
PEOPLE, TOWNS = (["".join(RANDOM.choices("abcdefgh", k=7)) for _ in range(60)] for _ in range(2))


def visits(part):
    """Nothing in these sentences tells people from towns."""
    X = [["we", "saw", name] for name in PEOPLE[part] + TOWNS[part]]
    return X, [["O", "O", "B-PER" if words[2] in PEOPLE else "B-LOC"] for words in X]


(X, Y), (X_NEW, Y_NEW) = visits(slice(30)), visits(slice(30, None))


@pytest.fixture(scope="module")
def learnt(tmp_path_factory):
    folder = tmp_path_factory.mktemp("vectors")
    lines = [
        f"Then {name} said so. We saw them live in {town}.\n"
        for name, town in zip(PEOPLE, TOWNS, strict=True)
    ]
    (folder / "text").write_text("".join(lines) * 5, "utf-8")
    assert crfopt.learn_vectors(folder / "text", folder / "vectors") == 129
    return folder / "vectors"


def test_words_that_training_never_saw_benefit(learnt, tmp_path, monkeypatch):
    assert CRF().fit(X, Y).score(X_NEW, Y_NEW) < 0.75
    model = CRF(vectors=learnt).fit(X, Y).model_
    model.shrink().save(tmp_path / "small")
    small = crfopt.load(tmp_path / "small")
    small.export(tmp_path / "visits_tagger", "python")
    monkeypatch.syspath_prepend(tmp_path)
    for tagger in (model, small, importlib.import_module("visits_tagger")):
        assert tagger.predict(X_NEW) == Y_NEW
    assert model.predict([X_NEW[0]]) == Y_NEW[:1]


def test_a_continued_model_keeps_its_vectors_and_takes_no_others(learnt, tmp_path):
    crf = CRF("U:%x[0,0]\nB", vectors=learnt).fit(X, Y).partial_fit(X[::2], Y[::2])
    assert CRF(init=crf.model_).fit(X[::3], Y[::3]).predict(X_NEW) == Y_NEW
    (tmp_path / "other").write_bytes(FILES["GloVe"])
    with pytest.raises(CrfoptError, match="other vectors; leave out --vectors"):
        CRF(init=crf.model_, vectors=tmp_path / "other").fit(X, Y)


def test_a_labelled_file_gives_its_words_alone():
    found = [words for block in sentences_in(SAMPLE / "train.txt", None) for words in block]
    assert found == [
        [row[0] for row in rows] for rows in crfopt.read_conll(SAMPLE / "train.txt")[0]
    ]


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("plain.txt", "Ann met Bo.\n" * 2),
        ("records", '{"text": "Ann met Bo.", "id": 1}\n\n' * 2),
        ("lists", '{"tokens": ["Ann", "met", "Bo", "."], "tags": ["B-X", "O", "B-X", "O"]}\n' * 2),
        ("tagged", "Ann/NP met/VB Bo/NP ./.\n" * 2),
        (
            "sheet.csv",
            "Sentence #,Word,Tag\n"
            + "".join(f"s{n},Ann,B-X\n,met,O\n,Bo,B-X\n,.,O\n" for n in (1, 2)),
        ),
    ],
)
def test_no_markup_and_no_label_is_taken_for_a_word(tmp_path, name, content):
    (tmp_path / name).write_text(content, "utf-8")
    found = [words for block in sentences_in(tmp_path / name, None) for words in block]
    assert found == [["Ann", "met", "Bo", "."]] * 2


@pytest.mark.parametrize("name", ["words.vec", "words.vec.gz"])
def test_the_commands(cli, tmp_path, name):
    for _ in range(2):  # it may replace its own kind of file
        assert cli("vectors", SAMPLE / "train.txt", "-o", name).status == 0
    assert "cover" in cli("train", "--corpus", "sample", "--vectors", name, "-o", "m").err
    assert crfopt.load("m").inspect()["settings"]["vectors"] == name
    assert_refused(cli("vectors", SAMPLE / "train.txt", "-o", "m"), "--force")
    (tmp_path / "short").write_text("Too few words.")
    assert_refused(cli("vectors", "short", "-o", name), "short", "more text")
