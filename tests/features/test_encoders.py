"""An encoder's vectors, against plain transformers; and the encoders that are refused."""

import http.server
import json
import mmap
import os
import pickle
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest

from crfopt.errors import CrfoptError
from crfopt.features.encoders.source import Encoder
from crfopt.features.encoders.windows import batches_of, shortened, windows_of
from crfopt.tables import spool
from crfopt.tables.from_lists import table_of
from tests.support.encoders import LAYERS, WIDTH, WORDS, reference_vectors, save_encoder, torch

SHORT = [sentence[:7] for sentence in WORDS]


@pytest.fixture(scope="module", params=["bert", "roberta"])
def folder(request, tmp_path_factory):
    return save_encoder(tmp_path_factory.mktemp(request.param), request.param)


@pytest.fixture(autouse=True)
def in_float32(monkeypatch):
    monkeypatch.setattr("crfopt.features.encoders.network.has_bfloat16", lambda: False)


@pytest.fixture
def spare(tmp_path):
    return Path(save_encoder(tmp_path / "spare"))


def vectors(folder, sentences, layer=None, device=None):
    encoder = Encoder.named(folder, layer, device, 1)
    return encoder.read(table_of(sentences)).to_array().astype(float)


@pytest.mark.parametrize("layer", [1, LAYERS])
def test_a_vector_is_the_mean_of_a_words_pieces_whatever_the_batch(folder, layer):
    sentences = [SHORT[0], [], SHORT[1][:2], SHORT[0], SHORT[2]]
    expected = [reference_vectors(folder, each, layer) for each in sentences if each]
    found = vectors(folder, sentences + SHORT, layer)[: sum(map(len, sentences))]
    assert found == pytest.approx(np.concatenate(expected), abs=3e-3)


def test_bfloat16_only_rounds(spare, monkeypatch):
    monkeypatch.setattr("crfopt.features.encoders.network.has_bfloat16", lambda: True)
    error = np.abs(vectors(spare, SHORT[:1], 2) - reference_vectors(spare, SHORT[0], 2))
    assert 1e-3 < error.mean() < 0.03


def test_no_layer_above_the_one_read_is_loaded(folder):
    encoder = Encoder.named(folder, None, None, None)
    assert encoder.layer == len(encoder.network._model.encoder.layer) == 2


def test_a_long_sequence_is_read_in_windows(folder):
    words = [word for sentence in WORDS[:30] for word in sentence]
    found, network = vectors(folder, [words], 2), Encoder.named(folder, 2, None, 1).network
    pieces = list(map(network.pieces, words))
    *_, last = windows = list(windows_of(pieces, 0, network.window))
    first = np.cumsum(list(map(len, pieces[::-1]))).tolist().index(len(last.pieces)) + 1
    assert len(windows) > 5 and first > last.words
    expected = reference_vectors(folder, words[-first:], 2)
    assert found[-last.words :] == pytest.approx(expected[-last.words :], abs=3e-3)


@pytest.mark.parametrize("size", [6, 38, 510])
def test_windows_give_each_word_once(size):
    random = np.random.default_rng(size)
    for count in (1, 5, 300, 900):
        lengths = random.choice([1, 1, 1, 2, 3, 40], count)
        words = [shortened([word] * length, size) for word, length in enumerate(lengths)]
        windows = list(windows_of(words, 7, size))
        given = [
            each.pieces[each.bounds[at] : each.bounds[at + 1]].tolist()
            for each in windows
            for at in range(each.words)
        ]
        assert given == words and max(len(each.pieces) for each in windows) <= size
        assert [each.first - 7 for each in windows] == [e.pieces[e.bounds[0]] for e in windows]
        assert sum(map(len, batches_of(windows))) == len(windows)


def test_every_word_gets_a_vector(folder):
    odd = ["", " ", "\u200b", "\ud800", "[SEP]", "</s>", "a-" * 900, "New York", "日本語", "\0"]
    found = vectors(folder, [odd, *([word] for word in odd)])
    assert found.shape == (2 * len(odd), WIDTH) and found.std(axis=1).min() > 0.1


def test_the_treebanks_escapes_are_undone(folder):
    escaped, plain = [["-LRB-", "a\\/b", "-RRB-"]], [["(", "a/b", ")"]]
    assert np.array_equal(vectors(folder, escaped), vectors(folder, plain))


def test_many_vectors_go_to_disk(folder, monkeypatch):
    in_memory = vectors(folder, WORDS)
    monkeypatch.setattr(spool, "BYTES_IN_MEMORY", 100)
    rows = Encoder.named(folder, None, None, 1).read(table_of(WORDS))
    assert isinstance(rows.arrays[0].base.base.obj, mmap.mmap)
    assert np.array_equal(rows.to_array(), in_memory)


def test_the_fingerprint_is_of_the_weights_and_not_of_the_place(spare, tmp_path):
    encoder = pickle.loads(pickle.dumps(Encoder.named(spare, 2, None, None)))
    assert encoder.placed(shutil.copytree(spare, tmp_path / "copy"), None, None).network
    with pytest.raises(CrfoptError, match="not the encoder that the model was trained with"):
        _ = encoder.placed(save_encoder(tmp_path / "other", seed=1), None, None).network


def test_pickled_weights_are_never_read(spare):
    (spare / "model.safetensors").unlink()
    torch.save({}, spare / "pytorch_model.bin")
    with pytest.raises(CrfoptError, match=r"no model\.safetensors"):
        vectors(spare, SHORT)


def test_an_encoders_own_code_is_never_run(spare):
    (spare / "own.py").write_text(f"open({str(spare / 'ran')!r}, 'w').close()")
    config = json.loads((spare / "config.json").read_text())
    config |= {"model_type": "own", "auto_map": {"AutoConfig": "own.C", "AutoModel": "own.M"}}
    (spare / "config.json").write_text(json.dumps(config))
    with pytest.raises(CrfoptError, match="code of its own"):
        vectors(spare, SHORT)
    assert not (spare / "ran").exists()


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("config.json", None, "no config.json"),
        ("config.json", "{", "cannot read it"),
        ("config.json", '{"model_type": "t5"}', "no plain text encoder"),
        ("model.safetensors", "damaged", "cannot read it"),
        ("tokenizer.json", None, "tokenizer"),
    ],
)
def test_a_damaged_folder_is_refused(spare, name, content, message):
    (spare / name).unlink()
    if content:
        (spare / name).write_text(content)
    if name == "tokenizer.json":
        (spare / "vocab.txt").unlink(missing_ok=True)
    with pytest.raises(CrfoptError, match=message):
        vectors(spare, SHORT)


def test_missing_weights_are_not_made_up(spare):
    config = json.loads((spare / "config.json").read_text())
    (spare / "config.json").write_text(json.dumps(config | {"num_hidden_layers": 9}))
    with pytest.raises(CrfoptError, match="lacks weights"):
        vectors(spare, SHORT)


def test_a_wrong_layer_or_device_is_refused(folder):
    with pytest.raises(CrfoptError, match=f"it has {LAYERS} layers"):
        vectors(folder, SHORT, LAYERS + 1)
    for device in ("gpu", "cuda:99"):
        with pytest.raises(CrfoptError, match="--device cpu"):
            vectors(folder, SHORT, device=device)


class EmptyHub(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(404)
        self.send_header("X-Error-Code", "RepoNotFound")
        self.end_headers()

    def log_message(self, *unused):
        pass


@pytest.fixture
def find(tmp_path):
    """Looks for an encoder in a new process, since the hub's library reads its settings once."""
    program = """if True:
        import sys
        from crfopt.features.encoders.hub import folder_of
        try:
            print(folder_of(sys.argv[1]))
        except ValueError as error:
            print(error)"""
    with http.server.HTTPServer(("127.0.0.1", 0), EmptyHub) as hub:
        threading.Thread(target=hub.serve_forever, args=[0.01]).start()
        settings = {key: value for key, value in os.environ.items() if not key.startswith("HF_")}
        settings |= {"HF_HOME": str(tmp_path), "no_proxy": "127.0.0.1", "NO_PROXY": "127.0.0.1"}
        settings["HF_ENDPOINT"] = f"http://127.0.0.1:{hub.server_port}"

        def run(name, **more):
            command = [sys.executable, "-c", program, name]
            return subprocess.check_output(command, env=settings | more, text=True, timeout=100)

        yield run
        hub.shutdown()


def test_an_unknown_name_and_no_network_each_get_one_line(find):
    (unknown,) = find("nobody/nothing").splitlines()
    assert "offers no such encoder" in unknown and "FacebookAI/roberta-base" in unknown
    (offline,) = find("nobody/nothing", HF_HUB_OFFLINE="1").splitlines()
    assert "connect to the network, or give --encoder FOLDER" in offline


def test_a_cached_encoder_needs_no_hub(find, spare, tmp_path):
    cached, revision = tmp_path / "hub" / "models--somebody--tiny", "0" * 40
    snapshot = shutil.copytree(spare, cached / "snapshots" / revision)
    (cached / "refs").mkdir()
    (cached / "refs" / "main").write_text(revision)
    assert find("somebody/tiny").strip() == str(snapshot)
