import itertools
import random

import pytest
from seqeval.metrics.sequence_labeling import get_entities

from crfopt.labels import schemes
from tests.support.spelling import LETTERS, LOSSLESS, TYPES, coded, noise, random_spans, spell


def test_spans_are_read_as_seqeval_reads_them():
    rng = random.Random(0)
    sentences = noise(rng, [rng.randrange(9) for _ in range(500)], "BIES")
    sentences += [rng.choices("BIESO", k=6) for _ in range(200)]
    labels, starts = coded(sentences)
    everywhere = []
    for start, sentence in zip(starts, sentences, strict=False):
        expected = [(kind, first, last + 1) for kind, first, last in get_entities(sentence)]
        assert schemes.spans(sentence) == expected
        everywhere += [(start + first, start + stop) for _, first, stop in expected]
    assert list(zip(*schemes.find_spans(labels, starts), strict=True)) == everywhere


@pytest.mark.parametrize("types", [TYPES, ["_"]])
@pytest.mark.parametrize("scheme", LOSSLESS)
def test_each_scheme_is_detected_and_recoded_both_ways(scheme, types):
    rng = random.Random(1)
    marked = [(random_spans(rng, length, types), length) for length in [0, 1, 2, 9] * 30]
    sentences = [spell(*each, scheme) for each in marked]
    assert [schemes.spans(labels) for labels in sentences] == [spans for spans, _ in marked]
    labels, starts = coded(sentences)
    recoded, name = schemes.to_iobes(labels, starts)
    assert name == scheme == schemes.detect_scheme(labels, starts)
    assert recoded.by_sentence(starts) == [spell(*each, "IOBES") for each in marked]
    restored = schemes.from_iobes(recoded, starts, scheme)
    assert restored.by_sentence(starts) == sentences
    for column in (recoded, restored):
        assert len(set(column.values)) == len(column.values)


def test_answers_keep_the_spelling_of_the_training_labels():
    for sentence, scheme in ((["B_X", "I_X", "O"], "IOB2"), (["I-X", "I-X", "I-Y"], "IO")):
        labels, starts = coded([sentence])
        recoded, name = schemes.to_iobes(labels, starts)
        assert name == scheme
        assert schemes.from_iobes(recoded, starts, name).strings() == sentence


@pytest.mark.parametrize(
    "sentence",
    [["DT", "NN"], ["S", "M", "L"], ["O", "O"], ["PER", "O"], ["B-X", "X"], ["B", "B", "I", "E"]],
)
def test_other_labels_are_left_alone(sentence):
    assert schemes.to_iobes(*coded([sentence])) is None


def test_a_rare_slip_is_mended_but_a_habit_is_not():
    sound = [["B-X", "I-X", "O"]] * 100
    recoded, scheme = schemes.to_iobes(*coded([*sound, ["O", "I-X"]]))
    assert (scheme, recoded.strings()[-1]) == ("IOB2", "S-X")
    assert schemes.to_iobes(*coded(sound + [["O", "I-X"]] * 20)) is None


@pytest.mark.parametrize("scheme", LETTERS)
def test_allowed_moves_admit_exactly_the_well_formed_labellings(scheme):
    letters = sorted({*LETTERS[scheme], *{"IOB1": "B", "IOE1": "E"}.get(scheme, "")})
    labels = ["O"] + [f"{letter}-{kind}" for letter in letters for kind in "XY"]
    start, move, end = schemes.allowed_moves(labels, scheme)
    for length in (1, 2, 3):
        for path in itertools.product(range(len(labels)), repeat=length):
            sentence = [labels[code] for code in path]
            moves = all(move[pair] for pair in itertools.pairwise(path))
            well_formed = spell(schemes.spans(sentence), length, scheme) == sentence
            assert (start[path[0]] and moves and end[path[-1]]) == well_formed, sentence


def test_allowed_moves_always_leave_a_labelling():
    assert all(allowed.all() for allowed in schemes.allowed_moves(["B-X", "E-X"], "IOBES"))
