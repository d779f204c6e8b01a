"""What differs on Windows, simulated."""

import os
import shutil
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace

import pytest

import crfopt
from crfopt.cli import run
from crfopt.io.corpora import download
from tests.support.commands import SAMPLE, assert_refused


def test_wildcards_are_expanded(cli, monkeypatch, capfd):
    for name in ("a.conll", "b.conll"):
        shutil.copy(SAMPLE / "test.txt", name)
    monkeypatch.setattr("click.core.os", SimpleNamespace(**vars(os) | {"name": "nt"}))
    monkeypatch.setattr(sys, "argv", ["crfopt", "train", "*.conll", "-o", "m.crf"])
    assert run() == 0
    assert f"{2 * len(crfopt.read_conll('a.conll')[0])} sentences" in capfd.readouterr().err


def test_a_folder_that_cannot_be_written_is_refused_without_tempfile(cli, monkeypatch):
    """There, `tempfile` takes the refusal for a name in use, and tries others for ever."""

    def denying(call):
        def guarded(path, *arguments, **options):
            if Path(path).parent.name in ("locked", "conll2000"):
                raise PermissionError(13, "Access is denied")
            return call(path, *arguments, **options)

        return guarded

    Path("locked").mkdir()
    for name in ("open", "mkdir"):
        monkeypatch.setattr(os, name, denying(getattr(os, name)))
    for name in ("TemporaryFile", "NamedTemporaryFile", "mkdtemp", "mkstemp"):
        monkeypatch.setattr(tempfile, name, lambda *_, **__: pytest.fail("it would never end"))
    monkeypatch.setattr("crfopt.io.corpora._download_split", lambda *_: pytest.fail("too late"))
    assert_refused(cli("train", SAMPLE / "test.txt", "-o", "locked/m.crf"), "Access is denied")
    with pytest.raises(crfopt.CrfoptError, match="Access is denied"):
        download("conll2000", Path())
