"""Formats that are not read, each refused by its name and with a way forward."""

import re
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

from crfopt.errors import error_at
from crfopt.io.archives import with_suffix
from crfopt.io.file import InputFile
from crfopt.io.json_records import JSON_START

_JSONL = 'write JSON Lines like {"text": "Hi Ann", "label": [[3, 6, "PER"]]}'
_XML = "write inline XML like <texts><text>Hi <PER>Ann</PER></text></texts>"
_WEBANNO = "export from INCEpTION as WebAnno TSV v3"
_UNSPACED = re.compile("[\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3040-\u30ff\u3400-\u9fff]")
_ELEMENT = re.compile(r"<(\w+)[^<>]{0,200}>[^<>]+</\1>")
_FEW_LINES = 3
_LONGEST_LINE = 1 << 17  # that is searched; JSON may be all on one


class _Format(NamedTuple):
    name: str
    fits: Callable[[str], object]  # the start of a file
    remedy: str


def _json(*patterns: str, unless: str = "(?!)") -> Callable[[str], bool]:
    """JSON that has all of `patterns`."""
    return lambda start: bool(
        JSON_START.match(start)
        and all(re.search(each, start) for each in patterns)
        and not re.search(unless, start)
    )


def _xml(pattern: str) -> Callable[[str], object]:
    return lambda start: start.lstrip().startswith("<") and re.search(pattern, start)


def _is_label_studio_sheet(start: str) -> bool:
    headings = re.split('[,\t"]', start.partition("\n")[0])
    is_json = start.lstrip().startswith(("[", "{"))
    return "annotation_id" in headings and '""start""' in start and not is_json


def _has_bare_tags(start: str) -> bool:
    """Sentences with elements in them, but in no element themselves."""
    lines = start.split("\n") if "</" in start else []
    tagged = sum(
        line.count(" ") > 1 and "\t" not in line and bool(_ELEMENT.search(line)) for line in lines
    )
    return 3 * tagged > len(lines)


def _is_segmented(start: str) -> bool:
    """Lines of unequally many words, in a script that is written without spaces."""
    if "\t" in start or not _UNSPACED.search(start):
        return False
    lines = [line.strip() for line in start.split("\n") if line.strip()]
    has_bars = 2 * sum(line.endswith("|") for line in lines) > len(lines)  # as Thai corpora have
    rows = [line.replace("|", " " if has_bars else "|").split() for line in lines]
    widths = Counter(map(len, rows))
    if len(rows) < _FEW_LINES or max(widths.values()) > 0.6 * len(rows):
        return False
    words = [word for row in rows for word in row if any(map(str.isalpha, word))]
    plain = [word for word in words if _UNSPACED.search(word) and not re.search('[/|_",]', word)]
    return len(plain) > 0.7 * len(words) and len(plain) > 3 * len(rows)


_HAS_TOKENS = r'"tokens"\s*:\s*\[\s*"'
_FORMATS = (
    _Format("Label Studio's CSV or TSV", _is_label_studio_sheet, "export the project as JSON"),
    _Format(
        "Rasa's training data",
        re.compile(r"(?m)^nlu:\s*$(?s:.*?)^\s*- *intent:|^## *intent: ?\S+\s*\n- ").search,
        f"{_XML}, with an element in the place of each [Ann](PER)",
    ),
    _Format(
        "Rasa's JSON",
        _json(r'\A\s*\{\s*"rasa_nlu_data"'),
        'save its list "common_examples" as a file of its own, which is read',
    ),
    _Format(
        "Dataturks' JSON",
        _json(r'"content"\s*:', r'"annotation"\s*:', r'"points"\s*:', unless=_HAS_TOKENS),
        f'{_JSONL}, from "content" and the "points", adding 1 to each end',
    ),
    _Format(
        "Presidio's JSON",
        _json(r'"full_text"\s*:', r'"start_position"\s*:', unless=_HAS_TOKENS),
        f'{_JSONL}, from "full_text", "start_position", "end_position" and "entity_type"',
    ),
    _Format(
        "CLUENER's JSON",
        _json(r'"label"\s*:\s*\{\s*"[^"\n]+"\s*:\s*\{\s*"[^"\n]+"\s*:\s*\[\s*\[\s*\d'),
        f"{_JSONL}, adding 1 to each end",
    ),
    _Format(
        "the JSON of spaCy 2",
        _json(r'"paragraphs"\s*:\s*\[', r'"sentences"\s*:\s*\[', r'"orth"\s*:'),
        "make a .spacy file of it with `python -m spacy convert`, which is read",
    ),
    _Format(
        "UIMA's JSON", _json(r'"(?:%TYPES|%FEATURE_STRUCTURES|_referenced_fss)"\s*:'), _WEBANNO
    ),
    _Format("UIMA XMI", _xml(r"<xmi:XMI\b"), _WEBANNO),
    _Format(
        "BioC",
        _xml(r"BioC\.dtd|<passage>\s*<(?:infon|offset)\b"),
        "get the corpus in PubTator's format, or as brat's files",
    ),
)
_GUESSES = (  # for a file that no format has recognised
    _Format("running text with tags in it", _has_bare_tags, _XML),
    _Format(
        "segmented text, with a sentence a line and no labels",
        _is_segmented,
        "to learn segmentation, write a character a line, with B if it begins a word and else I; "
        "to tag the text, give --text",
    ),
)


def refuse_unsupported(infile: InputFile, is_recognised: bool) -> None:
    start = "\n".join(line[:_LONGEST_LINE] for line in infile.first_lines)
    if with_suffix(infile.members, ".xmi", "typesystem.xml"):
        start = "<xmi:XMI"
    for name, fits, remedy in _FORMATS if is_recognised else _FORMATS + _GUESSES:
        if fits(start):
            raise error_at(infile.source, None, f"this is {name}, which is not read; {remedy}")
