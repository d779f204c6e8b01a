"""`Model.predict_text`: confidences against enumeration, offsets, and the choice of tokenizer."""

import dataclasses
import pickle
import re
from itertools import chain

import numpy as np
import pytest

import crfopt
from crfopt.labels.schemes import CLASSES
from crfopt.model import confidence
from crfopt.model.model import Model, engine_of
from crfopt.tokenize.selection import tokenizer_for
from crfopt.tokenize.tokenizer import Tokenizer
from tests.model.test_decoding import CASES, VARIANTS
from tests.support.commands import SAMPLE
from tests.support.models import IOB2, RandomModel, random_sentences, read_spans, summed
from tests.tokenize.test_tokenizer import random_texts


@pytest.fixture(scope="module")
def sample():
    """A POS tagger, a chunker that reads its tags, and their training sentences."""
    X, y = crfopt.read_conll(SAMPLE / "train.txt")
    words, tags = ([[token[column] for token in each] for each in X] for column in range(2))
    return crfopt.CRF().fit(words, tags).model_, crfopt.CRF().fit(X, y).model_, X


def with_tokenizer(model, name):
    return Model(dataclasses.replace(engine_of(model).parts, tokenizer=name and Tokenizer(name)))


@pytest.mark.parametrize("variant", [*VARIANTS, "pairs", "large scores"])
@pytest.mark.parametrize("case", CASES)
def test_confidences_are_sums_over_all_labellings(case, variant):
    tagset, well_formed = CASES[case]
    more = {"pairs": {"pairs": True}, "large scores": {"scale": 150, "seed": 5}}
    random = RandomModel(tagset, **{**VARIANTS, **more}[variant])
    model, sentences = with_tokenizer(random.model, "words-1"), random_sentences([1, 4, 0, 2, 3])
    records = model.predict_text(map(" ".join, sentences), well_formed=well_formed)
    for sentence, record in zip(sentences, records, strict=True):
        exact = random.distribution(sentence, None, well_formed) if sentence else {}
        (best,) = model.predict([sentence], well_formed=well_formed)
        events = read_spans if tagset.scheme.marks_spans else each_token
        found = record["spans" if tagset.scheme.marks_spans else "tokens"]
        places = [(each["label"], each["start"] // 2, each["end"] // 2 + 1) for each in found]
        assert places == events(best)
        sums = summed(exact, events)
        expected = pytest.approx([sums[place] for place in places], abs=2e-6)
        assert [each["confidence"] for each in found] == expected


@pytest.mark.parametrize("case", CASES)
def test_a_label_taken_as_a_class_has_its_marginal(case):
    tagset, well_formed = CASES[case]
    model, sentences = RandomModel(tagset, seed=1).model, random_sentences([1, 0, *[12] * 30])
    engine = engine_of(model)
    encoded = engine.parts.extractor.encode_sentences(sentences)
    weighed = engine.weigher(well_formed, CLASSES).best(encoded)
    labels = list(chain(*model.predict(sentences, well_formed=well_formed)))
    marginals = list(chain(*model.predict_marginals(sentences, well_formed=well_formed)))
    assert weighed.labels.strings() == weighed.types.strings() == labels
    expected = [row[label] for row, label in zip(marginals, labels, strict=True)]
    assert weighed.probabilities.tolist() == pytest.approx(expected, abs=1e-12)


def each_token(labels):
    return [(label, at, at + 1) for at, label in enumerate(labels)]


def test_long_sentences_stay_on_the_compiled_path_and_agree_with_log_space(monkeypatch):
    model = with_tokenizer(RandomModel(IOB2, scale=5).model, "words-1")
    sentences = random_sentences([1500, 30])
    engine = engine_of(model)
    posteriors = engine.posteriors(engine.parts.extractor.encode_sentences(sentences), None, False)
    pairs = zip(posteriors, model.predict(sentences), strict=True)
    expected = [span.confidence for each, labels in pairs for span in each.spans(labels)]
    monkeypatch.delattr(confidence, "posteriors")
    records = model.predict_text(map(" ".join, sentences))
    found = [span["confidence"] for record in records for span in record["spans"]]
    assert len(found) > 100 and found == pytest.approx(expected, abs=1e-6)


def test_offsets_are_right_in_any_text_however_it_is_batched(sample, monkeypatch):
    tagger, chunker, _ = sample
    texts = random_texts(300)
    records = chunker.predict_text(texts, columns_from=tagger)
    assert [record["text"] for record in records] == texts
    assert sum(len(record["spans"]) for record in records) > 300
    for text, record in zip(texts, records, strict=True):
        assert all(text[s["start"] : s["end"]] == s["text"] != "" for s in record["spans"])
        assert np.all(np.diff([s[edge] for s in record["spans"] for edge in ("start", "end")]) >= 0)
    monkeypatch.setattr("crfopt.model.text_tagger.BATCH_CHARACTERS", 500)
    assert chunker.predict_text(iter(texts), columns_from=[tagger]) == records
    assert chunker.predict_text([], columns_from=tagger) == []
    assert tagger.predict_text(["", " "]) == [{"text": text, "tokens": []} for text in ("", " ")]


def test_text_goes_to_tags_to_chunks(sample):
    tagger, chunker, _ = sample
    words = [["The", "ferry", "does", "n't", "leave", "."], ["She", "said", "``", "no", "''", "."]]
    X = [list(zip(*each, strict=True)) for each in zip(words, tagger.predict(words), strict=True)]
    expected = [(span.type, span.confidence) for each in chunker.predict_spans(X) for span in each]
    (record,) = chunker.predict_text(
        ['The ferry doesn\'t leave. She said "no".'], columns_from=tagger
    )
    found = [
        (span["label"], pytest.approx(span["confidence"], abs=1e-6)) for span in record["spans"]
    ]
    assert found == expected and record["spans"][0]["text"] == "The ferry"


def test_refusals(sample):
    tagger, chunker, _ = sample
    dicts = crfopt.CRF().fit([[{"a": 1}, {"b": 1}]], [["x", "y"]]).model_
    for model, texts, others, words in [
        (tagger, "one text", (), "goes in a list"),
        (tagger, ["a", ["b"]], (), "text 1 is the list"),
        (chunker, ["a"], (), "--columns-from"),
        (chunker, ["a"], chunker, "has only 1 before it"),
        (chunker, ["a"], "pos.crf", "crfopt.load"),
        (tagger, ["a"], tagger, "names 1 model"),
        (dicts, ["a"], (), "feature dicts"),
    ]:
        with pytest.raises(crfopt.CrfoptError, match=re.escape(words)):
            model.predict_text(texts, columns_from=others)


@pytest.mark.parametrize(
    ("sentence", "name"),
    [
        ("Ann 's well - known ( 1.5 )", "words-1"),
        ("Mr. Li does n't know a well - known one", "treebank-1"),
        ("`` It is n't well-known '' -LRB- 1\\/2", "compounds-1+penn"),
        ("Li, A. (2001). Some title. Nature, 3.", "spaces-1+whole"),
        ("It is . And it was . So", "words-1+whole"),
        ("北 京 很 大 A B", "characters-1"),
        ("ท \u0e35 \u0e48 น", "codepoints-1"),
    ],
)
def test_the_tokenizer_suits_the_training_data(sentence, name):
    assert tokenizer_for([sentence.split()]) == name


@pytest.mark.parametrize("sentence", ["Mr. Li is n't here", "a well-known one", "北 京 很 大"])
def test_a_model_that_names_no_tokenizer_goes_by_its_attributes(sentence):
    words = sentence.split()
    model = crfopt.CRF().fit([words], [["x"] + ["y"] * (len(words) - 1)]).model_
    assert engine_of(with_tokenizer(model, None)).tokenizer.name == tokenizer_for([words])


def test_the_tokenizer_is_saved_checked_and_inherited(sample):
    tagger, _, _ = sample
    name = engine_of(tagger).tokenizer.name
    assert name == "treebank-1+penn" == engine_of(pickle.loads(pickle.dumps(tagger))).tokenizer.name
    continued = crfopt.CRF(init=tagger).fit([list("北京")], [["NN", "NN"]]).model_
    assert engine_of(continued).tokenizer.name == name
    engine_of(damaged := with_tokenizer(tagger, "words-1")).parts.tokenizer.name = "words-9"
    with pytest.raises(crfopt.CrfoptError, match="tokenizer"):
        pickle.loads(pickle.dumps(damaged))
