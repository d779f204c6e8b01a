"""Feature templates: CRF++'s language with more macros, or Wapiti's; see the manual's page."""

import functools
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, cast

from crfopt.errors import CrfoptError, error_at
from crfopt.features.gazetteers.lexicon import Lexicon
from crfopt.features.templates import wapiti
from crfopt.features.templates.lookups import LEXICON, VECTOR, Lookups
from crfopt.features.templates.macros import MACROS

MAX_RULES = 2000
MAX_RULE_LENGTH = 2000
MAX_PIECES = 100
NUMBER = "number"  # the macro that gives numbers, and no attribute
MAX_REACH = 100  # tokens to either side
HERE, START, END = range(3)  # what a row counts from: this token, the first, or one past the last
BARE_MATCHES = "\n# Here %m gives its match and never more, unlike Wapiti's.\n"

_LOOKUPS = {VECTOR: "--vectors", LEXICON: "--lexicon"}  # macros, and the options that feed them
_NO_LOOKUPS = Lookups()
_BLANKS = " \t\xa0"
_MACRO = re.compile(
    r"""%(?P<name>\w+) \[ \s* (?P<row>[-+]?[0-9]+) \s*,\s* (?P<column>[0-9]+) \s*
        (?: , \s* (?: (?P<length>[0-9]+) | "(?P<pattern>(?:[^"\\]|\\.)*)" ) \s* )? \]""",
    re.VERBOSE,
)
_WAPITI_MACRO = re.compile(
    r"""%(?P<name>[xXtTmM]) \[ (?P<absolute>@?) \s* (?P<row>[-+]?(?:0*[0-7]|[1-9][0-9]*)) , \s*
        (?P<column>[0-9]+) (?: ,"(?P<pattern>(?:[^"\\]|\\.)*)" )? \]""",
    re.VERBOSE,
)
_WAPITI_SIGN = re.compile(r"^[ub*]|%[XtTmM]\[|%x\[@")
_USAGE: dict[type | None, str] = {
    None: "[row,col]",
    int: "[row,col,length]",
    re.Pattern: '[row,col,"regex"]',
}


class View(NamedTuple):
    """A column as a macro shows it."""

    column: int
    macro: str
    argument: int | re.Pattern[str] | wapiti.Regex | None

    @property
    def may_overrun(self) -> bool:
        """Whether it is Wapiti's %m, with a regex whose match Wapiti may miscount."""
        regex = self.argument
        return isinstance(regex, wapiti.Regex) and regex.may_overrun and self.macro in "mM"


class Cell(NamedTuple):
    row: int
    view: View
    origin: int = HERE


_Parts = tuple[str | Cell, ...]


class Rule(NamedTuple):
    """One line. An attribute is the concatenation of its parts, the leading name included."""

    line: int
    text: str  # without comment or surrounding space
    parts: _Parts

    @property
    def cells(self) -> list[Cell]:
        return [part for part in self.parts if isinstance(part, Cell)]


@dataclass(frozen=True)
class Template:
    text: str
    source: str  # for messages
    states: tuple[Rule, ...]  # the U lines
    transitions: tuple[Rule, ...]  # the B lines
    is_wapiti: bool = False
    lookups: Lookups = _NO_LOOKUPS
    numbers: tuple[Rule, ...] = ()  # the U lines with %number, which `states` leaves out

    @classmethod
    def parse(cls, text: str, source: str = "template") -> "Template":
        """It is taken for Wapiti's patterns if it has something that only those allow."""
        raw = enumerate(re.split(r"\r\n?|\n", text.removeprefix("\ufeff")), 1)
        lines = {number: line for number, line in raw if line.lstrip(_BLANKS)[:1] not in "#"}
        try:
            rules, transitions = _rules(lines, source, _own_rule)
            states = tuple(rule for rule in rules if not _has_number(rule.parts))
            numbers = tuple(rule for rule in rules if _has_number(rule.parts))
            return cls(text, source, states, transitions, numbers=numbers)
        except CrfoptError:
            signs = [number for number in lines if _WAPITI_SIGN.search(lines[number])]
            if not signs:
                raise
        note = f" (line {signs[0]} makes this a file of Wapiti's patterns)"
        read = functools.partial(_wapiti_rule, overruns=not text.endswith(BARE_MATCHES))
        return cls(text, source, *_rules(lines, source, read, note), is_wapiti=True)

    def with_bare_matches(self) -> "Template":
        """As models and checkpoints before format 3 were trained: %m never overran its match."""
        if not any(cell.view.may_overrun for rule in self.rules for cell in rule.cells):
            return self
        return Template.parse(self.text + BARE_MATCHES, self.source).reading(self.lookups)

    @property
    def rules(self) -> list[Rule]:
        """Of every kind, in the order of their lines."""
        return sorted(self.states + self.transitions + self.numbers, key=lambda rule: rule.line)

    def show(self, view: View, values: Sequence[str]) -> Sequence[str]:
        """What a macro makes of some values of its column. For %lexicon, see `lexicon_of`."""
        if view.macro == VECTOR:
            assert self.lookups.vectors and isinstance(view.argument, int)
            return self.lookups.vectors.show(values, view.argument - 1)
        macros = wapiti.MACROS if self.is_wapiti else MACROS
        return macros[view.macro].apply(values, view.argument)

    def lexicon_of(self, view: View) -> Lexicon | None:
        """What a view of %lexicon reads. It alone depends on a token's neighbours."""
        if view.macro == LEXICON and isinstance(view.argument, int):
            return self.lookups.lexicons[view.argument - 1]
        return None

    def padding(self, view: View, distance: int) -> str:
        """What a macro gives so far before (negative) or after the sentence."""
        if self.is_wapiti:
            return self.show(view, [wapiti.padding(distance)])[0]
        return f"_B{distance:+d}"

    def bytes_of(self, text: str) -> bytes:
        """Of an attribute, or of a part of one."""
        return text.encode("utf-8", "surrogateescape" if self.is_wapiti else "surrogatepass")

    @property
    def shares_transitions(self) -> bool:
        """Whether every transition has the same transition attributes."""
        return not any(rule.cells for rule in self.transitions)

    def reading(self, lookups: Lookups) -> "Template":
        """The template with its vectors and lexicons, if those are all that it asks for."""
        for rule in self.rules:
            for _, macro, number in (cell.view for cell in rule.cells):
                if macro in _LOOKUPS and cast(int, number) > (count := lookups.count(macro)):
                    remedy = f"use 1 to {count}" if count else f"give {_LOOKUPS[macro]} FILE"
                    message = f"the rule reads %{macro} number {number}, which is missing; {remedy}"
                    raise error_at(self.source, rule.line, message)
        return replace(self, lookups=lookups)

    def check_columns(self, inputs: int) -> None:
        """Refuse a rule that reads past the data's input columns."""
        for rule in self.rules:
            column = max((cell.view.column for cell in rule.cells), default=-1)
            if column >= inputs:
                cause = "would be the label" if column == inputs else "the data does not have"
                usable = "column 0" if inputs == 1 else f"columns 0 to {inputs - 1}"
                message = f"the rule reads column {column}, which {cause}; use {usable}"
                raise error_at(self.source, rule.line, message)


def _rules(
    lines: dict[int, str], source: str, read: Callable[[str], tuple[str, _Parts]], note: str = ""
) -> tuple[tuple[Rule, ...], tuple[Rule, ...]]:
    """The state rules and the transition rules. `read` gives a line's text and its parts."""
    rules: dict[str, list[Rule]] = {"U": [], "B": []}
    for count, (number, line) in enumerate(lines.items()):
        try:
            if count == MAX_RULES:
                raise CrfoptError(f"there are over {MAX_RULES:,} rules; use fewer")
            if len(line.strip(_BLANKS)) > MAX_RULE_LENGTH:
                raise CrfoptError(f"the line has over {MAX_RULE_LENGTH:,} characters; shorten it")
            text, parts = read(line)
        except CrfoptError as error:
            raise error_at(source, number, f"{error}{note}") from None
        for kind in text[0].upper().replace("*", "UB"):
            rules[kind].append(Rule(number, text, parts))
    if not lines:
        raise error_at(source, None, "the template has no rules; add one, such as U0:%x[0,0]")
    return tuple(rules["U"]), tuple(rules["B"])


def _own_rule(line: str) -> tuple[str, _Parts]:
    line = line.strip(_BLANKS)
    if line[0] not in "UB":
        raise CrfoptError(
            f"the line starts with {line[0]!r}; start it with U (a feature of the label), "
            "B (of the label pair) or # (a comment)"
        )
    examples = '%x[-1,0], %suffix[0,0,3] or %test[0,0,"regex"]'
    pieces = _split(line, _MACRO, examples)
    parts = tuple(each if isinstance(each, str) else _cell(each) for each in pieces)
    if _has_number(parts) and (line[0] != "U" or len(parts) != 2):
        raise CrfoptError("%number must stand alone in a U rule, as in Uheight:%number[0,2]")
    return line, parts


def _has_number(parts: _Parts) -> bool:
    return any(isinstance(part, Cell) and part.view.macro == NUMBER for part in parts)


def _wapiti_rule(line: str, overruns: bool) -> tuple[str, _Parts]:
    line = line.lstrip(_BLANKS).partition("#")[0].rstrip(" \t\v\f")
    if line[:1] not in tuple("uUbB*"):
        raise CrfoptError(f"the line starts with {line[:1]!r}; start it with u, b, * or #")
    (line,) = wapiti.MACROS["x"].apply([line[0].lower() + line[1:]], None)
    pieces = _split(line, _WAPITI_MACRO, '%x[-1,0], %X[@1,0], %t[0,0,"regex"] or %m[0,0,"regex"]')
    parts = tuple(
        each if isinstance(each, str) else _wapiti_cell(each, overruns) for each in pieces
    )
    return line, parts


def _split(line: str, macro: re.Pattern[str], examples: str) -> Iterator[str | re.Match[str]]:
    at = 0
    while (sign := line.find("%", at)) >= 0:
        if sign > at:
            yield line[at:sign]
        if not (match := macro.match(line, sign)):
            found = line[sign : sign + 30]
            raise CrfoptError(f"cannot read the macro {found!r}; write it like {examples}")
        yield match
        at = match.end()
    if at < len(line):
        yield line[at:]


def _row(match: re.Match[str]) -> int:
    if abs(row := int(match["row"])) > MAX_REACH:
        raise CrfoptError(f"row {row} is too far away; stay within {MAX_REACH} tokens")
    return row


def _wapiti_cell(match: re.Match[str], overruns: bool) -> Cell:
    name, row, pattern = match["name"], _row(match), match["pattern"]
    if (expected := wapiti.MACROS[name].argument) != (None if pattern is None else re.Pattern):
        raise CrfoptError(f"{match[0]} has the wrong arguments; write %{name}{_USAGE[expected]}")
    regex = wapiti.compile_regex(pattern) if expected else None
    regex = regex._replace(may_overrun=False) if regex and not overruns else regex
    view = View(int(match["column"]), name, regex)
    if not match["absolute"]:
        return Cell(row, view)
    return Cell(row, view, END) if row < 0 else Cell(row - 1, view, START)


def _cell(match: re.Match[str]) -> Cell:
    name, row = match["name"], _row(match)
    if name not in (names := [*MACROS, *_LOOKUPS, NUMBER]):
        raise CrfoptError(f"there is no macro %{name}; use one of %{', %'.join(names)}")
    argument: int | re.Pattern[str] | None = None
    if match["length"] is not None:
        argument = int(match["length"])
    elif match["pattern"] is not None:
        argument = _compile(match["pattern"])
    if name == NUMBER:
        if argument not in (None, *range(1, MAX_PIECES + 1)):
            usage = f"%number[row,col], or %number[row,col,pieces] with up to {MAX_PIECES} pieces"
            raise CrfoptError(f"{match[0]} has the wrong arguments; write {usage}")
        return Cell(row, View(int(match["column"]), name, argument))
    if name in _LOOKUPS and not (isinstance(argument, int) and argument):
        raise CrfoptError(f"{match[0]} has the wrong arguments; write %{name}[row,col,n], n from 1")
    expected = int if name in _LOOKUPS else MACROS[name].argument
    if not isinstance(argument, expected or type(None)):
        raise CrfoptError(f"{match[0]} has the wrong arguments; write %{name}{_USAGE[expected]}")
    if argument == 0:
        raise CrfoptError(f"{match[0]} is always empty; give a length of 1 or more")
    return Cell(row, View(int(match["column"]), name, argument))


def _compile(pattern: str) -> re.Pattern[str]:
    try:
        with warnings.catch_warnings(action="error"):  # [[:upper:]] does not mean what it seems to
            return re.compile(pattern)
    except (re.error, OverflowError, RecursionError, ValueError, Warning) as error:
        message = f"the regular expression {pattern!r} is wrong ({error}); use Python's syntax"
        raise CrfoptError(message) from None
