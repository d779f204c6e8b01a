"""Every kind of answer against enumeration, and long sentences against naive recursions."""

import itertools

import numpy as np
import pytest
from scipy.special import logsumexp, softmax

from crfopt.errors import CrfoptError
from crfopt.labels.schemes import LabelScheme
from crfopt.model.parts import Tagset
from tests.support.models import (
    IOB2,
    PLAIN,
    SPELLINGS,
    WORDS,
    RandomModel,
    random_sentences,
    read_spans,
    recoded,
    summed,
)

CASES = {
    "plain": (PLAIN, False),
    "IOB2": (IOB2, False),
    "IOB2 well formed": (IOB2, True),
    "IOB1 well formed": (Tagset(IOB2.states, LabelScheme("IOB1", True)), True),
    "IOE2 well formed": (Tagset(("E-A", "E-C", "I-A", "O"), LabelScheme("IOE2", True)), True),
    "B-C leads nowhere": (recoded("IOB2", ("B-C", "E-A", "O", "S-A")), False),
    **{f"recoded {scheme}": (recoded(scheme), False) for scheme in SPELLINGS},
}
VARIANTS = {
    "shared": {},
    "moves by word": {"shared": False},
    "seen pairs": {"pairs": True, "shared": False, "seed": 2},
    "float32": {"dtype": np.float32, "seed": 3},
    "huge scores": {"scale": 1e4, "seed": 4},
}


def check_all_answers(random, sentence, known, well_formed, tolerance):
    model, exact = random.model, random.distribution(sentence, known, well_formed)
    X, limits = [sentence], {"known": known and [known], "well_formed": well_formed}

    def close(value):
        return pytest.approx(value, abs=tolerance)

    (best,) = model.predict(X, **limits)
    assert exact[tuple(best)] == close(max(exact.values()))

    (ranked,) = model.predict_nbest(X, 10_000, **limits)
    assert sorted(tuple(labels) for labels, _ in ranked) == sorted(exact)
    assert [p for _, p in ranked] == close(list(exact.values()))
    assert [p for _, p in ranked] == close([exact[tuple(labels)] for labels, _ in ranked])
    assert [p for _, p in model.predict_nbest(X, 3, **limits)[0]] == [p for _, p in ranked[:3]]
    assert ranked[0].labels == best

    sums = summed(exact, enumerate)
    for t, row in enumerate(model.predict_marginals(X, **limits)[0]):
        assert row == close({label: sums[t, label] for label in model.labels})

    anything = itertools.product(model.labels, repeat=len(sentence))
    for labels in [*itertools.islice(exact, 5), *itertools.islice(anything, 0, None, 23)]:
        assert model.probability(X, [labels], **limits) == close([exact.get(labels, 0.0)])

    if random.tagset.scheme.marks_spans:
        (spans,), sums = model.predict_spans(X, **limits), summed(exact, read_spans)
        assert [span[:3] for span in spans] == read_spans(best)
        assert [span.confidence for span in spans] == close([sums[span[:3]] for span in spans])


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("case", CASES)
def test_answers_agree_with_enumeration(case, variant):
    tagset, well_formed = CASES[case]
    random = RandomModel(tagset, **VARIANTS[variant])
    tolerance = 1e-5 if variant == "float32" else 1e-9
    rng, labels = np.random.default_rng(1), random.model.labels
    for sentence in random_sentences([1, 2, 3, 4], seed=len(case)):
        check_all_answers(random, sentence, None, well_formed, tolerance)
        hints = [None, None, str(rng.choice(labels)), set(rng.choice(labels, 3).tolist())]
        known = [hints[at] for at in rng.permutation(4)[: len(sentence)]]
        if random.distribution(sentence, known, well_formed):
            check_all_answers(random, sentence, known, well_formed, tolerance)
        else:
            with pytest.raises(CrfoptError, match="sentence 0: no well-formed labelling"):
                random.model.predict([sentence], known=[known], well_formed=well_formed)


@pytest.mark.parametrize("shared", [True, False])
def test_a_batch_gets_the_answers_of_its_sentences(shared):
    model = RandomModel(recoded("IOB1"), shared=shared).model
    X = random_sentences([1, 0, 6, 2, 0, 9])
    assert model.predict(iter(X)) == [model.predict([sentence])[0] for sentence in X]
    for sentence, marginals, spans in zip(
        X, model.predict_marginals(iter(X)), model.predict_spans(iter(X)), strict=True
    ):
        assert model.predict_marginals([sentence]) == [list(map(pytest.approx, marginals))]
        assert model.predict_spans([sentence]) == [[(*s[:3], pytest.approx(s[3])) for s in spans]]


def test_an_empty_sentence_gets_an_empty_answer():
    model = RandomModel(IOB2).model
    for X in ([], [[]]):
        assert model.predict(X) == model.predict(X, known=X, well_formed=True) == X
        assert model.predict_marginals(X) == model.predict_spans(X) == X
        assert model.predict_nbest(X, 2) == [[([], 1.0)]] * len(X)
        assert model.probability(X, X) == [1.0] * len(X)


def test_ties_go_the_same_way_everywhere():
    model, X = RandomModel(recoded("IOB2"), scale=0.0).model, random_sentences([5])
    assert model.predict(X) == model.predict(X, known=[[None] * 5])
    assert model.predict(X)[0] == model.predict_nbest(X, 4)[0][0].labels


def naive_sweep(random, sentence, combine):
    """Each prefix's combined score, and the sum of the peaks taken out of them."""
    words = [WORDS.index(word) for word in sentence]
    rows, taken = [random.own[words[0]]], 0.0
    for word in words[1:]:
        row = random.own[word] + combine(rows[-1][:, None] + random.moves[word], axis=0)
        taken += (peak := row.max())
        rows.append(row - peak)
    return rows, taken


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("labels", [2, 16, 17, 45])
@pytest.mark.parametrize("variant", ["shared", "moves by word", "seen pairs", "huge scores"])
def test_viterbi_finds_the_best_score_for_any_number_of_labels(variant, labels, dtype):
    tagset = Tagset(tuple(f"t{label:02}" for label in range(labels)))
    random, X = RandomModel(tagset, **VARIANTS[variant], dtype=dtype), random_sentences([1, 2, 40])
    for sentence, best in zip(X, random.model.predict(X), strict=True):
        rows, taken = naive_sweep(random, sentence, np.max)
        found = random.score(sentence, [int(label[1:]) for label in best])
        assert found == pytest.approx(taken + rows[-1].max(), rel=1e-7)


@pytest.mark.parametrize(("scale", "shared"), [(1.0, True), (1e4, False)])
def test_a_sentence_of_100_000_tokens(scale, shared):
    random = RandomModel(PLAIN, scale=scale, shared=shared, dtype=np.float32)
    (sentence,) = X = random_sentences([100_000])
    rows, taken = naive_sweep(random, sentence, np.maximum.reduce)
    ranked = [labels for labels, _ in random.model.predict_nbest(X, 2)[0]]
    for labels in (random.model.predict(X)[0], ranked[0]):
        found = random.score(sentence, list(map(PLAIN.states.index, labels)))
        assert found == pytest.approx(taken + rows[-1].max(), rel=1e-10)
    assert ranked[0] != ranked[1]
    filtered = softmax(naive_sweep(random, sentence, np.logaddexp.reduce)[0][-1])
    assert list(random.model.predict_marginals(X)[0][-1].values()) == pytest.approx(filtered)


def test_a_tiny_probability_keeps_its_digits():
    random, (sentence,) = RandomModel(PLAIN, scale=4.0), random_sentences([60])
    rows, taken = naive_sweep(random, sentence, logsumexp)
    expected = random.score(sentence, [0] * 60) - taken - logsumexp(rows[-1])
    assert -700 < expected < -100
    assert np.log(random.model.probability([sentence], [["x"] * 60])) == pytest.approx([expected])


def test_threads_do_not_change_the_labels():
    model, X = RandomModel(recoded("IOB2")).model, random_sentences([0, 7, 30] * 500)
    assert model.predict(X, threads=3) == model.predict(X, threads=1)


def test_a_label_that_the_model_lacks_has_no_probability():
    assert RandomModel(PLAIN).model.probability([["a", "b"]], [["x", "new"]]) == [0.0]


@pytest.mark.parametrize(
    "ask",
    [
        lambda model, X, **limits: model.predict(X, **limits),
        lambda model, X, **limits: model.predict_marginals(X, **limits),
        lambda model, X, **limits: model.predict_nbest(X, 2, **limits),
        lambda model, X, **limits: model.predict_spans(X, **limits),
        lambda model, X, **limits: model.probability(X, [["O"], ["O", "O"]], **limits),
    ],
)
@pytest.mark.parametrize(
    ("known", "message"),
    [
        ([[None], ["O", "I-A"]], "sentence 1: no well-formed labelling"),
        ([["I-A"], [None, None]], "sentence 0: no well-formed labelling"),
        ([[None], [None, "B-Z"]], "sentence 1, token 1: the model has no label 'B-Z'"),
        ([[None], [None, 3]], "sentence 1, token 1: the model has no label 3"),
        ([[set()], [None, None]], "sentence 0, token 0: no label is allowed"),
        ([[None], [None]], "sentence 1 has 2 tokens, but 1 entries"),
        ([[None]], "there are 2 sentences, but known has 1"),
        (["O", "O"], "sentence 0 of known must be a list"),
    ],
)
def test_bad_constraints_name_their_place(ask, known, message):
    with pytest.raises(CrfoptError, match=message):
        ask(RandomModel(IOB2).model, [["a"], ["b", "c"]], known=known, well_formed=True)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda model: model.predict([["a"]], well_formed=True), "leave out well_formed"),
        (lambda model: model.predict_spans([["a"]]), "do not mark spans"),
        (lambda model: model.predict([["a"]], threads=0), "threads is 0"),
        (lambda model: model.predict_nbest([["a"]], 0), "n is 0"),
        (lambda model: model.predict_nbest([["a"]], 2.5), "n is 2.5"),
        (lambda model: model.probability([["a"]], [["x", "y"]]), "1 tokens, but 2 labels"),
    ],
)
def test_questions_without_an_answer_are_refused(ask, message):
    with pytest.raises(CrfoptError, match=message):
        ask(RandomModel(PLAIN).model)
