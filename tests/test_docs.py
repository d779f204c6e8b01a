"""The README and docs/ against the product: every example runs, and every link leads somewhere."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.commands import SAMPLE

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```", re.MULTILINE | re.DOTALL)
WITH_EXAMPLES = [page for page in PAGES if BLOCK.search(page.read_text("utf-8"))]


def run_shell(block, cli):
    """A `crfopt` line runs in this process, to save its start-up; any other, in a shell."""
    for line in block.replace("\\\n", "").splitlines():
        words = shlex.split(line, comments=True)
        if words[:1] == ["crfopt"] and not {"|", "<", "&&"} & set(words):
            target = words[-1] if words[-2] == ">" else None
            outcome = cli(*words[1 : -2 if target else None])
            assert outcome.status == 0, (line, outcome.err)
            if target:
                Path(target).write_text(outcome.out, "utf-8")
        elif words:
            define = f'crfopt() {{ {shlex.quote(sys.executable)} -m crfopt "$@"; }}'
            subprocess.run(["bash", "-c", f"set -o pipefail; {define}; {line}"], check=True)


@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: page.name)
def test_the_examples_run(page, cli):
    """In order, in a folder that holds the samples."""
    for name in ("train.txt", "test.txt", "entities.jsonl", "raw.txt"):
        shutil.copy(SAMPLE / name, name)
    namespace = {"__name__": "example"}
    for language, block in BLOCK.findall(page.read_text("utf-8")):
        if language == "python":
            exec(compile(block, str(page), "exec"), namespace)
        else:
            run_shell(block, cli)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#\s]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
