import subprocess
import sys

import pytest

from crfopt.storage import replacing, scratch_folder

KILLED = """
import os, pathlib
from crfopt.storage import replacing, scratch_folder
with scratch_folder(pathlib.Path()) as folder, replacing("model") as file:
    (folder / "half").touch()
    file.write(b"half")
    file.flush()
    os._exit(9)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="there, a draft must be a day old")
def test_the_drafts_of_a_killed_run_are_removed_but_not_those_in_use(tmp_path):
    with scratch_folder(tmp_path) as in_use:
        (in_use / "half").touch()
        (tmp_path / ".crfopt-notes.tmp").write_text("the user's own")
        subprocess.run([sys.executable, "-c", KILLED], cwd=tmp_path)
        assert len(list(tmp_path.iterdir())) == 4
        with replacing(tmp_path / "model") as file:
            file.write(b"whole")
        assert {path.name for path in tmp_path.iterdir()} == {
            in_use.name,
            ".crfopt-notes.tmp",
            "model",
        }
