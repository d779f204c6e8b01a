import os
import subprocess
import sys
from pathlib import Path


def test_damaged_files_give_a_table_or_a_clear_error_under_bounds_checking():
    done = subprocess.run(
        [sys.executable, "-m", "tests.support.fuzzing", "0", "600"],
        cwd=Path(__file__).parents[2],
        env=os.environ | {"NUMBA_BOUNDSCHECK": "1"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert min(map(int, done.stdout.split())) > 300  # many are read, and many refused
