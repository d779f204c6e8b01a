import functools
import http.server
import io
import runpy
import socket
import subprocess
import sys
import tarfile
import threading
import zipfile
from pathlib import Path

import nltk.data
import pytest
from click.testing import CliRunner

from crfopt.errors import CrfoptError
from crfopt.io.corpora import SPLITS, load_corpus
from crfopt.io.reader import read_conll
from crfopt.labels.schemes import LabelScheme

TRAIN, TEST = b"a DT B-NP\nran VBD B-VP\n\n", b"it PRP B-NP\n\n"


@pytest.fixture(autouse=True)
def isolated(tmp_path, monkeypatch):
    """No corpus anywhere, tiny published sizes, and a mirror on a port where nothing listens."""
    monkeypatch.delenv("CRFOPT_DATA", raising=False)
    monkeypatch.setenv("CRFOPT_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "*")
    monkeypatch.setattr(nltk.data, "path", [str(tmp_path / "nltk")])
    for name, (train, test) in SPLITS.items():
        monkeypatch.setitem(SPLITS, name, (train._replace(size=(1, 2)), test._replace(size=(1, 1))))
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        monkeypatch.setenv("CRFOPT_MIRROR", f"http://127.0.0.1:{closed.getsockname()[1]}")
        yield


@pytest.fixture
def served(tmp_path, monkeypatch, isolated):
    """A folder of archives, served as the mirror."""
    folder = tmp_path / "served"
    write_zip(folder / "conll2000.zip")
    for archive, member, content in (
        ("Genia4ERtraining.tar.gz", "../Genia4ERtask2.iob2", TRAIN),
        ("Genia4ERtest.tar.gz", "Genia4EReval2.iob2", TEST),
    ):
        with tarfile.open(folder / archive, "w:gz") as tar:
            entry = tarfile.TarInfo(member)
            entry.size = len(content)
            tar.addfile(entry, io.BytesIO(content))
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=folder)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        monkeypatch.setenv("CRFOPT_MIRROR", f"http://127.0.0.1:{server.server_port}/")
        yield folder
        server.shutdown()


def write_zip(path, test=TEST):
    path.parent.mkdir(parents=True, exist_ok=True)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("conll2000/train.txt", TRAIN)
        archive.writestr("conll2000/test.txt", test)


def words(name):
    return [table.columns[0].strings() for table in load_corpus(name)]


def run_script(name, *arguments):
    script = runpy.run_path(str(Path(__file__).parents[2] / "data_scripts" / name))
    return CliRunner().invoke(script["main"], arguments)


def test_the_sample_is_well_formed_and_its_splits_are_apart():
    splits = load_corpus("sample")
    assert [(table.sentences, len(table.columns)) for table in splits] == [(150, 2), (40, 2)]
    for table in splits:
        assert not LabelScheme("IOB2").violations(table.labels, table.starts).any()
    train, test = ({*map(tuple, table.columns[0].by_sentence(table.starts))} for table in splits)
    assert not train & test


def test_the_names_cost_no_heavy_import():
    check = "from crfopt.io import CORPORA; import sys; print('numpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", check], text=True).strip() == "False"


def test_crfopt_data_comes_before_nltk(tmp_path, monkeypatch):
    write_zip(tmp_path / "nltk/corpora/conll2000.zip")
    monkeypatch.setenv("CRFOPT_DATA", str(tmp_path))
    assert words("conll2000") == [["a", "ran"], ["it"]]
    for root, word in ((tmp_path / "nltk/corpora", "unpacked"), (tmp_path, "mine")):
        (root / "conll2000").mkdir()
        for name in ("train.txt", "test.txt"):
            (root / "conll2000" / name).write_text(f"{word} NN O\n")
        assert words("conll2000") == [[word], [word]]


def test_base_np_keeps_only_noun_phrases(served):
    labels = load_corpus("conll2000-np")[0].labels
    assert labels.strings() == labels.values == ["B-NP", "O"]


@pytest.mark.parametrize("name", ["conll2000", "jnlpba"])
def test_a_download_is_cached(name, served, tmp_path):
    assert words(name) == [["a", "ran"], ["it"]]
    for archive in served.iterdir():
        archive.unlink()
    assert words(name) == [["a", "ran"], ["it"]]
    kept = {path.name for path in (tmp_path / "cache").rglob("*")}
    assert kept == {name, *(split.file for split in SPLITS[name])}


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (Path.unlink, "downloading .* failed"),
        (lambda path: path.write_text("<html>Sign in</html>"), "not a whole archive"),
        (lambda path: zipfile.ZipFile(path, "w").close(), "holds no train.txt"),
        (lambda path: write_zip(path, TEST * 2), "not the published 1 and 1"),
    ],
)
def test_a_bad_download_leaves_nothing(spoil, message, served, tmp_path):
    spoil(served / "conll2000.zip")
    with pytest.raises(CrfoptError, match=message):
        load_corpus("conll2000")
    assert not list((tmp_path / "cache/conll2000").iterdir())


def test_offline_the_message_says_what_to_do():
    with pytest.raises(CrfoptError, match=r"CRFOPT_DATA .*jnlpba/train.iob2.*--corpus sample"):
        load_corpus("jnlpba")
    assert run_script("download.py", "jnlpba").exit_code == 2


def test_a_cache_that_cannot_be_written_is_named(tmp_path):
    (tmp_path / "cache").write_text("a file in the way")
    with pytest.raises(CrfoptError, match="set CRFOPT_CACHE"):
        load_corpus("jnlpba")


def test_an_unknown_name_lists_the_corpora():
    with pytest.raises(CrfoptError, match="choose from sample, conll2000"):
        load_corpus("conll2003")


def test_the_scripts_download_and_export(served, tmp_path, monkeypatch):
    assert run_script("download.py", "conll2000", "--to", str(tmp_path / "mine")).exit_code == 0
    (served / "conll2000.zip").unlink()
    monkeypatch.setenv("CRFOPT_DATA", str(tmp_path / "mine"))
    (tmp_path / "np").write_bytes(run_script("export.py", "conll2000-np", "train").stdout_bytes)
    assert read_conll(tmp_path / "np") == ([[("a", "DT"), ("ran", "VBD")]], [["B-NP", "O"]])
