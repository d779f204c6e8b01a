"""--encoder in each command and interface, against a model that is given the vectors as arrays."""

import json
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import crfopt
from crfopt.errors import CrfoptError
from crfopt.features.encoders.source import Encoder
from crfopt.model.model import engine_of
from crfopt.tables.from_lists import table_of
from tests.support.commands import SAMPLE, assert_refused, in_a_new_process
from tests.support.encoders import WORDS, X, Y, save_encoder

TRAIN, TEST = SAMPLE / "train.txt", SAMPLE / "test.txt"
X_TEST, Y_TEST = crfopt.read_conll(TEST)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return save_encoder(tmp_path_factory.mktemp("encoder"))


@pytest.fixture(scope="module")
def fitted(folder):
    return crfopt.CRF(encoder=folder).fit(X, Y)


@pytest.fixture
def model(fitted, cli):
    fitted.save("model.crf")
    return "model.crf"


@pytest.fixture
def encoded(monkeypatch):
    """The number of tokens, and the threads, of each call that encodes."""
    calls, read = [], Encoder.read

    def counting(self, table):
        calls.append((table.tokens, self.threads))
        return read(self, table)

    monkeypatch.setattr(Encoder, "read", counting)
    return calls


def tokens(sentences):
    return sum(map(len, sentences))


def beside_vectors(folder, sentences):
    table = table_of(sentences)
    vectors = Encoder.named(folder, None, None, None).read(table).to_array()
    return list(zip(sentences, np.split(vectors, table.starts[1:-1]), strict=True))


def last_column(output):
    return [line.split()[-1] for line in output.splitlines() if line]


def test_it_learns_as_from_the_same_vectors_in_arrays(folder, fitted):
    by_hand = crfopt.CRF().fit(beside_vectors(folder, X), Y)
    expected = by_hand.probability(beside_vectors(folder, X_TEST), Y_TEST)
    assert fitted.probability(X_TEST, Y_TEST) == pytest.approx(expected, rel=1e-4)
    assert crfopt.CRF().fit(X, Y).probability(X_TEST, Y_TEST) != pytest.approx(expected, rel=0.1)
    assert pickle.loads(pickle.dumps(fitted)).predict(X_TEST) == fitted.predict(X_TEST)
    assert fitted.predict([]) == [] and fitted.predict([[]]) == [[]]
    assert fitted.predict(X_TEST[:1]) == fitted.predict(X_TEST)[:1]


def test_the_commands_agree_with_the_estimator(folder, fitted, cli, encoded):
    assert cli("train", TRAIN, "--encoder", folder, "--device", "cpu", "-o", "m.crf").status == 0
    predicted = fitted.predict(X_TEST)
    tagged = cli("tag", "m.crf", TEST, "--threads", 1)
    assert last_column(tagged.out) == [label for labels in predicted for label in labels]
    assert encoded[-1] == (tokens(X_TEST), 1)
    scores = json.loads(cli("eval", "m.crf", TEST, "--json", "--threads", 3).out)
    assert scores["f1"] == pytest.approx(crfopt.evaluate(Y_TEST, predicted).f1)
    assert encoded[-1] == (tokens(X_TEST), 3)
    assert f"name={folder} layer=2" in cli("inspect", "m.crf").out


def test_each_text_is_encoded_once(folder, model, cli, encoded):
    for command, expected in [
        (["train", TRAIN, "--encoder", folder, "-o", "m.crf"], [X, X_TEST]),
        (["cross-validate", TRAIN, "--encoder", folder, "--report", "r.html"], [X, X_TEST]),
        (["cross-validate", TRAIN, "--init", model, "--folds", 2], [X, X_TEST]),
        (["shrink", model, "-o", "small.crf"], [X_TEST]),
    ]:
        encoded.clear()
        assert cli(*command, "--dev", TEST).status == 0
        assert [count for count, _ in encoded] == list(map(tokens, expected))


def test_cross_validation_gives_each_fold_its_own_vectors(folder):
    expected = crfopt.cross_validate(beside_vectors(folder, X), Y, folds=2).as_dict()
    assert crfopt.cross_validate(X, Y, folds=2, encoder=folder).as_dict() == expected


def test_the_words_are_found_behind_counters_and_tags(folder, fitted):
    rows = [[(str(at), tag, word) for at, (word, tag) in enumerate(each)] for each in X]
    crf = crfopt.CRF("U0:%x[0,2]\nB", encoder=folder).fit(rows, Y)
    assert engine_of(crf.model_).parts.encoder.column == 2


def test_a_moved_encoder_is_named_and_another_is_refused(folder, cli, tmp_path):
    assert cli("train", TRAIN, "--encoder", shutil.copytree(folder, "old"), "-o", "m").status == 0
    expected = cli("tag", "m", TEST).out
    Path("old").rename("new")
    other = save_encoder(tmp_path / "other", seed=1)
    assert cli("tag", "m", TEST, "--encoder", "new").out == expected
    assert crfopt.load("m", encoder="new").predict(X_TEST)
    assert cli("inspect", "m").status == cli("shrink", "m", "-o", "small").status == 0
    for command in (
        ["tag", "m", TEST],
        ["eval", "m", TEST],
        ["train", TEST, "--init", "m", "-o", "more"],
        ["distill", "m", TEST, "-o", "student"],
    ):
        assert_refused(cli(*command), "old", "no such folder", "--encoder FOLDER")
        assert_refused(cli(*command, "--encoder", other), "not the encoder")
        assert_refused(cli(*command, "--encoder", "new", "--device", "gpu"), "--device cpu")
        assert cli(*command, "--encoder", "new").status == 0


def test_continuing_keeps_the_encoder(folder, fitted):
    more = crfopt.CRF(init=fitted.model_).fit(X_TEST[:5], Y_TEST[:5])
    assert more.model_.inspect()["dense"] == fitted.model_.inspect()["dense"]
    assert more.score(X, Y) > 0.98
    with pytest.raises(CrfoptError, match="reads layer 2"):
        crfopt.CRF(init=fitted.model_, encoder_layer=1).fit(X, Y)


def test_a_checkpoint_resumes_only_with_its_encoder(folder, cli):
    run = "train", TRAIN, "-o", "m", "--checkpoint", "c", "--encoder", folder
    assert cli(*run, "--passes", 2).status == 0
    assert cli(*run, "--passes", 4, "--resume", "--encoder-layer", 1).status == 2
    assert cli(*run, "--passes", 4, "--resume").status == 0


def test_no_option_is_ignored(folder, model, cli):
    assert cli("train", TRAIN, "-o", "plain").status == 0
    for command, words in [
        (["train", TRAIN, "-o", "m", "--device", "cpu"], "give --encoder too"),
        (["train", TRAIN, "-o", "m", "--encoder-layer", 1], "give --encoder too"),
        (["train", TRAIN, "-o", "m", "--encoder", ""], "its name"),
        (["train", TRAIN, "-o", "m", "--init", "plain", "--encoder", folder], "without an encoder"),
        (["tag", "plain", TEST, "--device", "cpu"], "leave out --device"),
        (["eval", "--predictions", TEST, "--encoder", folder], "do not apply"),
        *((["export", model, "--to", to, "-o", "x"], "distill") for to in ("python", "wapiti")),
    ]:
        assert_refused(cli(*command), words)
    with pytest.raises(CrfoptError, match="an encoder reads words"):
        crfopt.CRF(encoder=folder).fit([[{"word": word} for word in each] for each in WORDS], Y)


def test_raw_text_is_tagged_by_the_command_and_by_spacy(folder, cli):
    spacy = pytest.importorskip("spacy")
    pytest.importorskip("crfopt.integrations.spacy")
    crf = crfopt.CRF(encoder=shutil.copytree(folder, "old")).fit(WORDS, Y)
    words = [token[0] for token in X_TEST[0]]
    expected = [" ".join(words[s.start : s.stop]) for s in crf.predict_spans([words])[0]]
    crf.save("m")
    Path("old").rename("new")
    Path("text").write_text(" ".join(words))
    record = json.loads(cli("tag", "m", "text", "--text", "--encoder", "new").out)
    assert [span["text"] for span in record["spans"]] == expected != []
    nlp = spacy.blank("xx")
    nlp.add_pipe("crfopt", config={"model": "m", "encoder": "new"})
    nlp.to_disk("pipeline")
    assert [each.text for each in spacy.load("pipeline")(" ".join(words)).ents] == expected


def test_each_worker_encodes_its_own_shard(folder, model, cli, encoded):
    local_cluster = pytest.importorskip("experiments.benchmark.scale_cluster").local_cluster
    options = {"encoder": folder, "optimizer": "lbfgs", "passes": 10}
    with local_cluster() as client:
        spread = crfopt.CRF(**options).fit(X, Y, client=client)
        tagged = cli("tag", model, TEST, "--scheduler", client.scheduler.address)
    assert encoded == []
    assert spread.objective_ == pytest.approx(crfopt.CRF(**options).fit(X, Y).objective_, rel=0.01)
    assert tagged.out == cli("tag", model, TEST).out


def test_without_torch_the_student_tags_and_the_teacher_names_the_extra(model, cli):
    assert cli("distill", model, TEST, "--labelled", TRAIN, "-o", "student").status == 0
    program = "import sys; sys.modules['torch'] = None; from crfopt.cli import main; main()"
    student, teacher = (
        subprocess.run([sys.executable, "-c", program, "tag", each, TEST], capture_output=True)
        for each in ("student", model)
    )
    assert student.stdout.decode().split() == cli("tag", "student", TEST).out.split()
    (line,) = teacher.stderr.decode().splitlines()
    assert teacher.returncode == 2 and "pip install 'crfopt[encoder]'" in line


def test_the_libraries_add_nothing_to_the_output(folder, tmp_path):
    outcome = in_a_new_process("train", TRAIN, "--encoder", folder, "-o", tmp_path / "m", "--quiet")
    assert outcome == (0, "", "")
