import itertools
import random

import pytest
from seqeval.metrics.sequence_labeling import get_entities

from crfopt.labels.counts import LabelCounts
from crfopt.labels.detection import detect_scheme
from crfopt.labels.schemes import IOBES, LabelScheme
from crfopt.train.config import TrainConfig
from crfopt.train.labels import first_tagset
from tests.support.spelling import LETTERS, LOSSLESS, TYPES, coded, noise, random_spans, spell


def recode(sentences):
    """The tagset of a model of these labels, and their states."""
    tagset, gold = first_tagset(*coded(sentences), TrainConfig(), by_default=True)
    return tagset, gold.labels


def test_spans_are_read_as_seqeval_reads_them():
    rng = random.Random(0)
    sentences = noise(rng, [rng.randrange(9) for _ in range(500)], "BIES")
    sentences += [rng.choices("BIESO", k=6) for _ in range(200)]
    labels, starts = coded(sentences)
    everywhere = []
    for start, sentence in zip(starts, sentences, strict=False):
        expected = [(kind, first, last + 1) for kind, first, last in get_entities(sentence)]
        assert IOBES.spans(sentence) == expected
        everywhere += [(start + first, start + stop) for _, first, stop in expected]
    assert list(zip(*IOBES.find_spans(labels, starts)[:2], strict=True)) == everywhere


@pytest.mark.parametrize("types", [TYPES, ["_"]])
@pytest.mark.parametrize("scheme", LOSSLESS)
def test_each_scheme_is_detected_and_recoded_both_ways(scheme, types):
    rng = random.Random(1)
    marked = [(random_spans(rng, length, types), length) for length in [0, 1, 2, 9] * 30]
    sentences = [spell(*each, scheme) for each in marked]
    assert [LabelScheme(scheme).spans(labels) for labels in sentences] == [
        spans for spans, _ in marked
    ]
    labels, starts = coded(sentences)
    found = detect_scheme(LabelCounts.of(labels, starts))
    assert found == LabelScheme(scheme, is_followed=True)
    recoded = found.to_iobes(labels, starts)
    assert recoded.by_sentence(starts) == [spell(*each, "IOBES") for each in marked]
    restored = found.from_iobes(recoded, starts)
    assert restored.by_sentence(starts) == sentences
    assert len(set(restored.values)) == len(restored.values)


def test_predictions_are_written_like_the_training_labels():
    for sentence, scheme in ((["B_X", "I_X", "O"], "IOB2"), (["I-X", "I-X", "I-Y"], "IO")):
        tagset, states = recode([sentence])
        assert tagset.recoded and tagset.scheme.name == scheme
        assert tagset.decode(states, coded([sentence])[1]).strings() == sentence


@pytest.mark.parametrize(
    "sentence",
    [["DT", "NN"], ["S", "M", "L"], ["O", "O"], ["PER", "O"], ["B-X", "X"], ["B", "B", "I", "E"]],
)
def test_other_labels_are_left_alone(sentence):
    assert not recode([sentence])[0].recoded


def test_a_rare_violation_is_mended_but_a_habit_is_not():
    sound = [["B-X", "I-X", "O"]] * 100
    tagset, states = recode([*sound, ["O", "I-X"]])
    assert (tagset.scheme.name, tagset.states[states[-1]]) == ("IOB2", "S-X")
    assert not recode(sound + [["O", "I-X"]] * 20)[0].recoded


@pytest.mark.parametrize("scheme", LETTERS)
def test_allowed_transitions_admit_exactly_the_well_formed_labellings(scheme):
    letters = sorted({*LETTERS[scheme], *{"IOB1": "B", "IOE1": "E"}.get(scheme, "")})
    labels = ["O"] + [f"{letter}-{kind}" for letter in letters for kind in "XY"]
    start, transitions, end = LabelScheme(scheme).allowed_transitions(labels)
    for length in (1, 2, 3):
        for path in itertools.product(range(len(labels)), repeat=length):
            sentence = [labels[code] for code in path]
            linked = all(transitions[pair] for pair in itertools.pairwise(path))
            well_formed = spell(LabelScheme(scheme).spans(sentence), length, scheme) == sentence
            assert (start[path[0]] and linked and end[path[-1]]) == well_formed, sentence


def test_allowed_transitions_always_leave_a_labelling():
    assert all(allowed.all() for allowed in IOBES.allowed_transitions(["B-X", "E-X"]))
