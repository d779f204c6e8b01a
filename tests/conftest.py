import os
import signal
from pathlib import Path

import pytest

from tests.support.commands import in_this_process


@pytest.fixture(autouse=True)
def _usual_ctrl_c():
    """Wapiti's training resets the handler behind Python's back, and a shell may ignore it."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def corpora():
    """The folder of real corpora; a test that asks for it is skipped when there is none."""
    folder = os.environ.get("CRFOPT_DATA")
    if not folder:
        pytest.skip("set CRFOPT_DATA to run tests on real corpora")
    return Path(folder)


@pytest.fixture
def cli(capfd, tmp_path, monkeypatch):
    """Runs a crfopt command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    return in_this_process(capfd)
