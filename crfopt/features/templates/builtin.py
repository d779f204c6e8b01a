"""The built-in templates, and which template a user means."""

import os
import pkgutil
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from crfopt.errors import CrfoptError, error_at
from crfopt.features import BUILT_IN as BUILT_IN
from crfopt.features.evidence import TOKENS_TO_JUDGE, evidence
from crfopt.features.templates.number_columns import number_columns
from crfopt.features.templates.number_rules import number_rules
from crfopt.features.templates.template import Template
from crfopt.io.decoding import read_text
from crfopt.tables.table import Table

# As the first release had them, for its checkpoints. These leave no column out.
FORMER = ("basic-1", "words-1", "words-pos-1", "characters-1", "fitting-1")
_BASIC = ("basic", "basic-1")

COLUMNS_READ = {"basic": 2, "words": 1, "words-pos": 2, "characters": 1, "numbers": 0}
COLUMNS_READ |= {name: COLUMNS_READ.get(name.removesuffix("-1"), 1) for name in FORMER}
_CHARACTER_SHARE = 0.9  # of tokens that are one character long, in data that is characters
_DECISIVE = 0.4  # nats a token; POS tags give 1.2 on chunks, 0.7 on noun phrases, 0.1 on names
_MOST_TAGS = 1000
TOKENS_TO_PRUNE = 50_000
_COLUMNS_IN_WINDOWS = 275  # at 7 rules each; more would not fit in a template
_MOST_COLUMNS = 1800  # at one rule each
_COLUMN_IN_A_MACRO = re.compile(r"(\[-?\d+,)(\d+)")


class Choice(NamedTuple):
    template: Template
    iobes: bool  # whether span labels are recoded unless the user says otherwise


def usual_min_count(template: object, tokens: int) -> int:
    """With the rich templates, it suits a large corpus to drop the attributes seen once."""
    is_rich = is_built_in(template) and template not in _BASIC
    return 2 if is_rich and tokens >= TOKENS_TO_PRUNE else 1


def packaged_text(name: str) -> str:
    text = (pkgutil.get_data("crfopt.features.templates", f"texts/{name}.txt") or b"").decode()
    return text.replace("\r\n", "\n")  # as git may check it out on Windows


def builtin_text(name: str, inputs: int = 0, numbers: Mapping[int, list[str]] | None = None) -> str:
    """A built-in template; given `inputs`, with rules for the columns that it does not know.

    `numbers` has the rules of the columns of numbers, which are neither its word nor its tag.
    """
    text, numbers = packaged_text("basic" if name in _BASIC else name), numbers or {}
    own = [column for column in range(inputs) if column not in numbers][: COLUMNS_READ[name]]
    if own != list(range(len(own))):
        text = _COLUMN_IN_A_MACRO.sub(lambda found: f"{found[1]}{own[int(found[2])]}", text)
        text = text.partition("\n")[2]  # the first line says where the word is
    for column in sorted({*range(0 if name in _BASIC else inputs)} - {*own}):
        rules = _rules_of_codes(column)
        rules = numbers.get(column, rules[2:3] if inputs > _COLUMNS_IN_WINDOWS else rules)
        text += "\n".join(["", f"# Column {column}", *rules, ""])
    return text


def _rules_of_codes(column: int) -> list[str]:
    rules = [f"Ucol{column}{row:+d}:%x[{row},{column}]" for row in range(-2, 3)]
    return rules + [f"Upair{column}{r:+d}:%x[{r},{column}]/%x[{r + 1},{column}]" for r in (-1, 0)]


def numbers_for(name: str | None, table: Table) -> dict[int, bool]:
    """The `number_columns` of a built-in template, or of whichever will be chosen."""
    return {} if name in (*FORMER, *_BASIC) else number_columns(table, name == "numbers")


def fitting_name(table: Table, numbers: Mapping[int, bool] | None = None) -> str:
    """The built-in template that suits a table's columns."""
    table = table.without(number_columns(table) if numbers is None else numbers)
    if not table.columns:
        return "numbers"
    if _holds_characters(table):
        return "characters"
    if len(table.columns) == 1:
        return "words"
    if table.labels is None or table.tokens < TOKENS_TO_JUDGE:
        return "words-pos"
    are_tags = len(table.columns[1].values) <= _MOST_TAGS
    return "words-pos" if are_tags and evidence(table, 1) >= _DECISIVE else "words"


def _holds_characters(table: Table) -> bool:
    words = table.columns[0]
    is_single = np.array([len(value) == 1 for value in words.values], bool)
    return bool(is_single[words.codes].sum() >= _CHARACTER_SHARE * len(words.codes))


def choose_template(
    given: str | os.PathLike[str] | Template | None, table: Table, reads_numbers: bool = True
) -> Choice:
    """`given` is a built-in name, a file, a template's own text, or None to go by the table."""
    given = resolved(given)
    numbers = numbers_for(given, table) if reads_numbers and not isinstance(given, Template) else {}
    if (
        numbers
        and isinstance(given, str)
        and len(table.columns) - len(numbers) < COLUMNS_READ[given]
    ):
        given = None  # what it would take for the word or the tag is numbers
    given = given or fitting_name(table, numbers)
    if given == "fitting-1":
        of_words = "words-1" if len(table.columns) == 1 else "words-pos-1"
        given = "characters-1" if _holds_characters(table) else of_words
    if isinstance(given, str):
        if len(table.columns) < COLUMNS_READ[given]:
            raise CrfoptError(
                f"the template {given} reads a word and a POS tag, but the data has one input "
                "column; use the template words, or leave the template out"
            )
        if len(table.columns) > _MOST_COLUMNS and given not in _BASIC:
            message = f"a built-in template reads up to {_MOST_COLUMNS:,} input columns"
            raise CrfoptError(f"{message}, not {len(table.columns):,}; give --input-columns")
        inputs, rules = len(table.columns), number_rules(table, numbers)
        for column in filter(numbers.get, numbers if inputs <= _COLUMNS_IN_WINDOWS // 2 else ()):
            rules[column] += _rules_of_codes(column)
        text = builtin_text(given, inputs, rules)
        return Choice(Template.parse(text, given), iobes=given not in _BASIC)
    return Choice(given, iobes=False)


def is_built_in(given: object) -> bool:
    return isinstance(given, str) and given in COLUMNS_READ


def as_formerly(given: Any) -> Any:
    """What a choice of template, or the lack of one, meant to the first release."""
    if given is None:
        return "fitting-1"
    return f"{given}-1" if given in BUILT_IN else given


def resolved(given: Any, encoding: str | None = None) -> Template | str | None:
    """A template of the user's own, parsed; a built-in name or None stays as it is.

    A file is in `encoding` unless it is valid UTF-8. It may be a pipe, so read it only once.
    """
    if given is None or isinstance(given, Template) or is_built_in(given):
        return given
    if isinstance(given, str) and ("\n" in given or "%" in given) and not os.path.exists(given):
        return Template.parse(given)
    if not os.path.exists(given):
        message = f"there is no such template; give a file, or one of {', '.join(BUILT_IN)}"
        raise error_at(given, None, message)
    return Template.parse(_read(given, encoding), os.fspath(given))


def columns_of(template: Template) -> set[int]:
    """Those that it reads."""
    return {cell.view.column for rule in template.rules for cell in rule.cells}


def _read(path: str | os.PathLike[str], encoding: str | None) -> str:
    try:
        return read_text(path)
    except CrfoptError:
        if encoding is None:
            raise
        return read_text(path, encoding)
