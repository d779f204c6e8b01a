"""The options of `crfopt tag`, against enumeration."""

import functools

import pytest

from crfopt import read_conll
from crfopt.cli import run
from crfopt.io import reader
from tests.support.models import IOB2, PLAIN, RandomModel, read_spans, recoded, summed

RANDOM = RandomModel(recoded("IOB1"))
X = [["a", "b", "c"], ["d"]]
TEXT = "a\nb\nc\n\nd\n"


@pytest.fixture
def tag(tmp_path, capsys):
    def tag(text, *options, model=RANDOM.model, status=0):
        model.save(tmp_path / "model.crf")
        (tmp_path / "in.txt").write_text(text)
        arguments = ["tag", str(tmp_path / "model.crf"), str(tmp_path / "in.txt"), "--quiet"]
        assert run([*arguments, *options]) == status
        output = capsys.readouterr()
        return output.err if status else output.out

    return tag


def parse(output):
    """For each sentence written, its comments as (key, value), and its rows."""
    for lines in map(str.splitlines, output.strip("\n").split("\n\n")):
        comments = [tuple(line[2:].split(" = ")) for line in lines if line.startswith("# ")]
        yield comments, [line.split("\t") for line in lines if not line.startswith("# ")]


def test_marginals_probability_and_spans(tag):
    written = parse(tag(TEXT, "--marginals", "--probability", "--spans"))
    for sentence, (comments, rows) in zip(X, written, strict=True):
        exact = RANDOM.distribution(sentence)
        best, marginals, spans = (
            next(iter(exact)),
            summed(exact, enumerate),
            summed(exact, read_spans),
        )
        assert rows == [
            [
                word,
                best[t],
                *(f"{label}/{marginals[t, label]:.6f}" for label in RANDOM.model.labels),
            ]
            for t, word in enumerate(sentence)
        ]
        assert comments == [("probability", f"{exact[best]:.6g}")] + [
            ("span", f"{kind}\t{i}\t{j}\t{spans[kind, i, j]:.6f}\t{' '.join(sentence[i:j])}")
            for kind, i, j in read_spans(best)
        ]


def test_nbest_repeats_a_sentence_as_often_as_it_has_labellings(tag):
    expected = [
        (
            [("rank", str(rank)), ("probability", f"{probability:.6g}")],
            list(map(list, zip(sentence, labels, strict=True))),
        )
        for sentence in X
        for rank, (labels, probability) in enumerate(RANDOM.distribution(sentence).items(), 1)
        if rank <= 4
    ]
    assert len(expected) == 4 + 3
    assert list(parse(tag(TEXT, "--nbest", "4"))) == expected


def test_markers_and_comments_stay_with_the_first_copy(tag):
    text = "-DOCSTART-\n\n# id = 1\na\n# mid = 1\nb\n# end = 1\n\n# id = 2\nc\n\n# last = 1\n"
    lines = tag(text, "--nbest", "2").splitlines()
    kept = [line.split("\t")[0] for line in lines if not line.startswith("# probability")]
    assert "|".join(kept) == (
        "-DOCSTART-||# id = 1|# rank = 1|a|# mid = 1|b|# end = 1||# rank = 2|a|b||"
        "# id = 2|# rank = 1|c||# rank = 2|c||# last = 1"
    )
    assert tag("", "--marginals") == ""
    assert tag("# only = 1\n", "--marginals") == "# only = 1\n"


def test_the_output_is_a_data_file(tag, tmp_path):
    (tmp_path / "out.txt").write_text(tag(TEXT, "--probability", "--spans"))
    sentences, labels = read_conll(tmp_path / "out.txt")
    assert sentences == [[(word,) for word in sentence] for sentence in X]
    assert labels == RANDOM.model.predict(X)


@pytest.mark.parametrize(("mark", "options"), [("?", []), ("_", ["--unknown-label", "_"])])
def test_known_labels_are_held_fixed(tag, mark, options):
    text = f"a {mark}\nb B-A\nc O|I-C\n\nd {mark}\n"
    known = [[None, "B-A", {"O", "I-C"}], [None]]
    written = [tuple(row[-1] for row in rows) for _, rows in parse(tag(text, "--known", *options))]
    assert written == [
        next(iter(RANDOM.distribution(*pair))) for pair in zip(X, known, strict=True)
    ]


def test_well_formed(tag):
    random = next(
        random
        for random in (RandomModel(IOB2, seed) for seed in range(50))
        if random.model.predict(X)[0][0].startswith("I")
    )
    for options in ([], ["--probability"]):
        (_, rows), _ = parse(tag(TEXT, "--well-formed", *options, model=random.model))
        assert tuple(row[-1] for row in rows) == next(iter(random.distribution(X[0], None, True)))


def test_a_message_counts_sentences_across_blocks(tag, monkeypatch):
    monkeypatch.setattr(
        reader, "read_blocks", functools.partial(reader.read_blocks, block_bytes=64)
    )
    message = tag("a O\nb ?\n\n" * 40 + "a O\nb B-A\n", "--known", status=2)
    assert "in.txt: sentence 40: no well-formed labelling" in message


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (TEXT, ["--known"], "--known found no labels"),
        ("a x\nb w\n", ["--known"], "sentence 0, token 1: the model has no label 'w'"),
        ("a x\n", ["--known", "--unknown-label", "x"], "is a label of the model"),
        (TEXT, ["--unknown-label", "_"], "needs --known"),
        ("", ["--spans"], "do not mark spans"),
        ("", ["--well-formed"], "leave out well_formed"),
    ],
)
def test_options_that_cannot_apply_are_refused(tag, text, options, message):
    assert message in tag(text, *options, model=RandomModel(PLAIN).model, status=2)
