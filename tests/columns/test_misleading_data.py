"""Files that read without a fault, but would teach a model what their owner does not mean."""

import json
import random
from pathlib import Path

import pytest

from crfopt.io.reader import read_table
from tests.support.commands import assert_refused

NAMES, PLACES = ("Ann", "Bodil", "Carl", "Dora", "Emil"), ("Gent", "Porto", "Lund", "Oslo")
PAIRS = [(name, place) for name in NAMES for place in PLACES]
LABELS = ["B-PER", "O", "O", "B-LOC", "O"]


def record(name, place, early=0, late=0, types=("PER", "LOC")):
    text = f"{name} went to {place} today"
    spans = [(0, len(name)), (text.index(place), text.index(place) + len(place))]
    marks = [[a + early, b + late, kind] for (a, b), kind in zip(spans, types, strict=True) if kind]
    return {"text": text, "label": marks}


def write(records, path="data"):
    Path(path).write_text("".join(json.dumps(each) + "\n" for each in records))
    return path


def columns(form, header="", path="data"):
    lines = [header] * bool(header)
    for name, place in PAIRS:
        words, tags = [name, "went", "to", place, "today"], ["N", "V", "Prep", "N", "Adv"]
        months = sorted(random.Random(name + place).sample(range(1, 13), 5))
        cells = zip(words, tags, LABELS, months, strict=True)
        lines += [form.format(word=w, pos=p, label=y, month=m) for w, p, y, m in cells] + [""]
    Path(path).write_text("\n".join(lines))
    return path


def assert_read_rightly(warning):
    with pytest.warns(UserWarning, match=warning):
        table = read_table("data")
    assert table.labels.strings() == LABELS * len(PAIRS)
    assert table.tokenizer == "words-1" and not table.unexpressed


@pytest.mark.parametrize("slip", [(0, -1), (1, 1), (1, 0)])
def test_offsets_that_are_off_by_one_are_shifted(cli, slip):
    write(record(*pair, *slip) for pair in PAIRS)
    assert_read_rightly("fit the words only if")


def test_offsets_in_tokens_are_refused_and_characters_are_announced(cli):
    write(record(*pair) | {"label": [[i % 3, 1 + i % 3, "X"]]} for i, pair in enumerate(PAIRS))
    assert "seem to count tokens" in cli("train", "data", "-o", "m").err
    write(record(*pair, 0, -2) for pair in PAIRS)
    assert "characters are tagged" in cli("train", "data", "-o", "m").err


def test_passes_over_the_same_texts_are_merged(cli):
    write(record(*pair, types=types) for types in (("PER", ""), ("", "LOC")) for pair in PAIRS)
    assert_read_rightly("20 records merged")


def test_spaces_around_a_type_are_dropped(cli):
    write(record(*pair, types=(" PER ", "LOC")) for pair in PAIRS)
    assert read_table("data").labels.strings() == LABELS * len(PAIRS)


def test_unfinished_exports_are_noticed(cli):
    done, bare = [record(*p) for p in PAIRS], [{"text": f"No {i}", "label": []} for i in range(20)]
    assert "the last 20 of 40 texts" in cli("train", write(done + bare), "-o", "m").err
    mixed = [each for both in zip(done, bare, strict=True) for each in both]
    assert "warning" not in cli("train", write(mixed), "-o", "m").err
    assert "no spans to learn from" in cli("train", write(bare), "-o", "m").err


def test_the_quotes_pick_a_tasks_field(cli):
    def task(text, label):
        spans = [{"start": a, "end": b, "text": text[a:b], "labels": [x]} for a, b, x in label]
        results = [{"value": span} for span in spans]
        return {"data": {"text": "A summary", "body": text}, "annotations": [{"result": results}]}

    assert read_table(write(task(**record(*p)) for p in PAIRS)).labels.strings() == LABELS * 20


def test_label_studios_csv_is_refused(cli):
    Path("data").write_text('text,label,annotation_id\nAnn left,"[{""start"": 0, ""end"": 3}]",1\n')
    assert "export the project as JSON" in cli("train", "data", "-o", "m").err


def test_labels_that_disagree_are_noticed(cli):
    write(record(*pair) for pair in PAIRS)
    write((record(*pair, types=("per", "loc")) for pair in PAIRS), "lower")
    assert "warning" not in cli("train", "data", "--dev", "data", "-o", "m").err
    assert "not in the training data" in cli("train", "data", "--dev", "lower", "-o", "n").err
    assert "'LOC' and 'loc' differ" in cli("train", "data", "lower", "-o", "n").err
    assert "'LOC' and 'loc' differ" in cli("train", "lower", "--init", "m", "-o", "n").err


def test_eval_notices_types_that_the_model_lacks_or_spells_otherwise(cli):
    def typed(*types, path="other"):
        return write((record(*pair, types=types) for pair in PAIRS), path)

    cli("train", typed("PER", "old town", path="data"), "-o", "m")
    for place in ("old_town", "Old-Town", "oldtown"):
        for command in (["eval", "m"], ["train", "data", "-o", "n", "--dev"]):
            said = cli(*command, typed("PER", place)).err
            assert repr(place) in said and "'old town'" in said and "differ only in" in said
    assert "differ only in" in cli("train", "data", typed("PER", "old_town"), "-o", "n").err
    assert "not in the training data" in cli("eval", "m", typed("DNA", "RNA")).err
    for types in (("PER", "old town"), ("PER", ""), ("PER", "DNA")):
        said = cli("eval", "m", typed(*types)).err
        assert "not in the training data" not in said and "differ" not in said


def test_eval_does_not_ask_for_labels_where_there_are_some_of_other_types(cli):
    cli("train", columns("{word} {label}"), "-o", "m")
    other = columns("{word} {pos} B-{pos}", path="other")
    assert_refused(cli("eval", "m", other), "no column holds the model's", "--label-column")
    assert "not in the training data" in cli("eval", "m", other, "--label-column", 2).err


def test_cross_validation_notices_a_model_of_the_same_sentences(cli):
    cli("train", columns("{word} _ {label}"), "-o", "m")
    assert "too high" in cli("cross-validate", "data", "--init", "m", "--folds", 2).err
    done = cli("cross-validate", columns("{word}s _ {label}"), "--init", "m", "--folds", 2)
    assert done.status == 0 and "too high" not in done.err


def test_the_column_that_is_named_as_the_word_is_the_word(cli):
    swapped = columns("{pos}\t{word}\t{label}", "pos\tword\tlabel")
    assert "column word is taken for the word" in cli("train", swapped, "-o", "m").err
    usual = columns("{word}\t{pos}\t{label}", "word\tpos\tlabel", "usual")
    cli("train", usual, "-o", "n")
    objectives = [json.loads(cli("inspect", model, "--json").out)["objective"] for model in "mn"]
    assert objectives[0] == objectives[1]
    for path in (swapped, usual, columns("{pos}\t{word}\t{label}", path="bare")):
        assert json.loads(cli("eval", "m", path, "--json").out)["f1"] == 1


def test_the_label_is_first_only_if_words_are_last(cli):
    assert read_table(columns("{label} {word} {pos}")).labels.values[:2] == ["N", "V"]
    assert "holds span labels" in cli("train", "data", "-o", "m").err
    columns("{label} {pos} {word}")
    assert "first column is taken for the label" in cli("train", "data", "-o", "m").err


def test_a_feature_that_rises_is_not_taken_for_offsets(cli):
    done = cli("train", columns("{word} {month} {label}"), "-o", "m")
    assert done.status == 0 and "left out" not in done.err


def test_tagging_json_of_other_shapes(cli):
    cli("train", write(record(*pair) for pair in PAIRS), "-o", "m")
    texts = ["Ann went to Gent today", "Hi"]
    for indent in (None, 1):
        Path("array").write_text(json.dumps(texts, indent=indent))
        lines = cli("tag", "m", "--text", "array").out.splitlines()
        assert [json.loads(line)["text"] for line in lines] == texts
    write([{"id": 7, "text": texts[0], "entities": [[4, 8, "OLD"]]}], "old")
    shaped = json.loads(cli("tag", "m", "--text", "old", "--for", "doccano").out)
    assert shaped == {"id": 7, **record("Ann", "Gent")}
    Path("back").write_text(cli("tag", "m", "--text", "data").out)
    assert "--label-column spans reads" in cli("train", "back", "-o", "n").err
