"""The README and docs/ against the product.

A page's blocks are taken in order, in a folder that holds the samples:

- one with title="NAME" is written to that file;
- one marked `sh` or `python` is run, with a stand-in for any encoder or cluster that it names,
  and without its `pip install`;
- one marked `console` cannot be run, and test_docs_commands.py checks what it can of that;
- one marked `text` or `json`, straight after one that is run, is its output. Numbers and spacing
  may differ, it may begin and end anywhere, and `...` stands for whatever is left out.
"""

import contextlib
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pycrfsuite
import pytest
from distributed import LocalCluster
from markdown_it import MarkdownIt

from tests.support.commands import SAMPLE, Outcome
from tests.support.models import CRFPP

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
OUTPUT = ("text", "json")
NOT_IN_THE_TEST_EXTRA = {"spacy", "torch", "transformers"}
ENCODER = re.compile(r"""(?:--encoder |encoder="|name = ")([\w-]+/[\w.-]+)""")
COMPILING = re.compile(r"^compiling what this needs.*\n", re.MULTILINE)  # if the cache is empty
SCHEDULER = re.compile(r"(?<=--scheduler )\S+")


def name_of(page):
    return page.relative_to(ROOT).as_posix().removeprefix("docs/")


def examples(page):
    """Each fenced block's heading, its content, and the output that is shown for it."""
    tokens = MarkdownIt().parse(page.read_text("utf-8"))
    return [
        (block.info, block.content, after.content if after and after.info in OUTPUT else "")
        for block, after in zip(tokens, [*tokens[1:], None], strict=True)
        if block.type == "fence"
    ]


def lines_of(block):
    return block.replace("\\\n", "").splitlines()


WITH_EXAMPLES = [p for p in PAGES if any(info in ("sh", "python") for info, *_ in examples(p))]


def run_line(line, cli):
    """A `crfopt` line runs in this process, to save its start-up; any other, in a shell."""
    words = shlex.split(line, comments=True)
    if words[:1] == ["pip"]:
        return Outcome(0, "", "")
    if words[:1] == ["crfopt"] and not {"|", "<", "&&"} & set(words):
        if words[-2] != ">":
            return cli(*words[1:])
        outcome = cli(*words[1:-2])
        Path(words[-1]).write_text(outcome.out, "utf-8")
        return outcome._replace(out="")
    python = shlex.quote(sys.executable)
    define = f'python() {{ {python} "$@"; }}; crfopt() {{ python -m crfopt "$@"; }}'
    script = f"set -o pipefail; {define}; {line}"
    done = subprocess.run(["bash", "-c", script], capture_output=True, encoding="utf-8")
    return Outcome(done.returncode, done.stdout, done.stderr)


def run_shell(block, cli, may_fail):
    printed = ""
    for line in lines_of(block):
        outcome = run_line(line, cli)
        assert outcome.status in ((0, 2) if may_fail else (0,)), (line, outcome.err)
        printed += outcome.err + outcome.out
    return COMPILING.sub("", printed)


def shows(printed, shown):
    def plain(text):
        return re.sub(r"\s+", "", re.sub(r"\d+([.,]\d+)*(e-\d+)?", "0", text))

    pattern = ".*".join(re.escape(plain(part)) for part in shown.split("..."))
    return re.search(pattern, plain(printed)) is not None


def test_what_counts_as_the_same_output():
    printed = "read 1,200 tokens\nwrote a.crf  in 0.5 s\n"
    assert shows(printed, "read 80 tokens ... in 12 s")
    assert not shows(printed, "read 80 sentences")
    assert not shows(printed, "wrote ... read")


@pytest.fixture(scope="module")
def tiny_encoder(tmp_path_factory):
    from tests.support.encoders import save_encoder  # skips the test without torch

    return save_encoder(tmp_path_factory.mktemp("encoder"), positions=128)


@contextlib.contextmanager
def with_stand_ins(block, request):
    """The block, made to need no download and no other machine.

    If it needs a package that is missing, the rest of the page is skipped.
    """
    for package in re.findall(r"^(?:import|from) (\w+)", block, re.MULTILINE):
        if package in NOT_IN_THE_TEST_EXTRA:
            pytest.importorskip(package)
    for name in ENCODER.findall(block):
        block = block.replace(name, request.getfixturevalue("tiny_encoder"))
    if not SCHEDULER.search(block):
        yield block
        return
    local = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=2, **local) as cluster:
        yield SCHEDULER.sub(cluster.scheduler_address, block).replace("/shared", os.getcwd())


@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=name_of)
def test_the_examples_run(page, cli, capfd, monkeypatch, request):
    monkeypatch.syspath_prepend(os.getcwd())
    monkeypatch.setitem(sys.modules, "pycrfsuite", pycrfsuite)  # since a page replaces it
    for name in ("train.txt", "test.txt", "entities.jsonl", "raw.txt"):
        shutil.copy(SAMPLE / name, name)
    Path("MODEL.txt").write_text(CRFPP, "utf-8")
    namespace = {"__name__": "example"}
    for info, block, shown in examples(page):
        if title := re.search(r'title="(.+)"', info):
            Path(title[1]).write_text(block, "utf-8")
        elif info == "sh":
            with with_stand_ins(block, request) as script:
                printed = run_shell(script, cli, may_fail="crfopt: error:" in shown)
            assert shows(printed, shown), f"{block}printed\n{printed}"
        elif info == "python":
            with with_stand_ins(block, request) as script:
                capfd.readouterr()
                exec(compile(script, str(page), "exec"), namespace)
            printed = capfd.readouterr().out
            assert shows(printed, shown), f"{block}printed\n{printed}"


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_no_example_escapes_the_tests(page):
    """The generated pages mark their signatures `py`."""
    kinds = {info for info, *_ in examples(page) if "title=" not in info}
    allowed = {"py"} if page.parent.name == "api" else {"sh", "python", "console", "xml", *OUTPUT}
    assert kinds <= allowed


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    """Building the site checks the anchors too."""
    targets = re.findall(r"\]\((?!https?:|#)([^)#\s]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("contents", ["docs/index.md", "mkdocs.yml"])
def test_the_contents_list_every_page(contents):
    listed = re.findall(r"[\w/-]+\.md", (ROOT / contents).read_text("utf-8"))
    assert {name_of(page) for page in PAGES[1:]} - {"index.md", *listed} == set()
