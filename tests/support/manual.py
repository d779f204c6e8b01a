"""The pages of the manual, and their fenced blocks."""

from pathlib import Path

from markdown_it import MarkdownIt

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
OUTPUT = ("text", "json")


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
