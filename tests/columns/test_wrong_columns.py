"""Files that can be read, but not the way that their owner thinks."""

import json
from pathlib import Path

import pytest

import crfopt
from tests.support.commands import SAMPLE, assert_refused

X, Y = crfopt.read_conll(SAMPLE / "test.txt")


def write(name, row, header="", end="\n"):
    """`row` formats a token from its number n, word, pos and label."""
    lines = [header + "\n"] if header else []
    for tokens, labels in zip(X, Y, strict=True):
        for n, ((word, pos), label) in enumerate(zip(tokens, labels, strict=True), 1):
            lines.append(row.format(n=n, word=word, pos=pos, label=label) + "\n")
        lines.append(end)
    Path(name).write_text("".join(lines))
    return name


def train(cli, *arguments):
    return cli("train", *arguments, "-o", "m.crf", "--quiet")


def test_clean_files_draw_no_warning(cli):
    data = write("data", "{word} {pos} {label}")
    outcomes = [train(cli, data), cli("eval", "m.crf", data, "--quiet")]
    outcomes.append(cli("tag", "m.crf", write("bare", "{word} {pos}"), "--quiet"))
    assert [(outcome.status, outcome.err) for outcome in outcomes] == [(0, "")] * 3


def test_a_model_remembers_its_label_column(cli):
    train(cli, write("data", "{label} {word} {pos}"), "--label-column", 0)
    assert json.loads(cli("eval", "m.crf", "data", "--json").out)["f1"] > 0.99
    for path in ("data", write("bare", "{word} {pos}")):
        assert cli("tag", "m.crf", path).out.split("\n")[0].split()[-1] == Y[0][0]


def test_columns_in_another_order_are_refused(cli):
    data = write("data", "{word}\t{pos}\t{label}", "word\tpos\tlabel")
    swapped = write("swapped", "{pos}\t{word}\t{label}", "POS\tWord\tlabel")
    train(cli, data)
    for command in ("eval", "tag"):
        assert_refused(cli(command, "m.crf", swapped), "swapped", "word, pos")
    assert_refused(train(cli, swapped, "--init", "m.crf"), "swapped", "word, pos")
    own = ["--template", "U:%x[0,0]/%x[0,1]\nB"]
    assert_refused(train(cli, data, "--dev", swapped, *own), "swapped", "word, pos")
    # A built-in template finds the word by its name.
    ends = [cli("train", data, "--dev", dev, "-o", "n.crf").err for dev in (data, swapped)]
    assert ends[0].split("best dev")[1] == ends[1].split("best dev")[1]


@pytest.mark.parametrize(
    ("row", "extra", "warning"),
    [
        ("{n} {word} {label}", "", "numbers the tokens"),
        ("{word} {label}", "oops 0\n", "reads '0' as O"),
        ("{word} {label}", "oops ?\n", "--unknown-label"),
        ("{word} {label}", "It S-NP\n\n" * 100, "no one scheme"),
    ],
)
def test_suspect_training_data_draws_a_warning(cli, row, extra, warning):
    Path("data").write_text(Path(write("data", row)).read_text() + extra)
    outcome = train(cli, "data")
    assert outcome.status == 0 and warning in outcome.err


def test_a_file_without_blank_lines_draws_a_warning(cli):
    Path("data").write_text(Path(write("data", "{word} {label}", end="")).read_text() * 3)
    assert "one sentence" in train(cli, "data").err


def test_gold_labels_in_an_inputs_place_draw_a_warning(cli):
    train(cli, write("data", "{word} {pos} {label}"))
    assert "input column missing" in cli("tag", "m.crf", write("short", "{word} {label}")).err


def test_what_is_not_predictions_is_not_scored_silently(cli):
    train(cli, write("data", "{word} {pos} {label}"))
    assert "little in common" in cli("eval", "--predictions", "data").err
    Path("lists").write_text(cli("tag", "m.crf", "data", "--nbest", 2).out)
    assert_refused(cli("eval", "--predictions", "lists"), "n-best")
    Path("mixed").write_text("It S-NP B-NP\nis S-VP B-VP\n")
    assert "schemes seem to differ" in cli("eval", "--predictions", "mixed").err


def test_encoding_covers_the_template(cli):
    Path("template").write_bytes("Ué:%x[0,0]\n".encode("cp1252"))
    arguments = [write("data", "{word} {label}"), "--template", "template"]
    assert_refused(train(cli, *arguments), "template:1", "--encoding")
    train(cli, *arguments, "--encoding", "cp1252")
    assert crfopt.load("m.crf").inspect()["template"] == "Ué:%x[0,0]\n"
