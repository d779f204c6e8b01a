import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def corpora():
    """The folder of real corpora; a test that asks for it is skipped when there is none."""
    folder = os.environ.get("CRFOPT_DATA")
    if not folder:
        pytest.skip("set CRFOPT_DATA to run tests on real corpora")
    return Path(folder)
