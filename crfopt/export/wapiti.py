"""Wapiti's model: a header, then patterns, labels and observations, then the weights but zeros.

A string is written `length:bytes,` and a weight `number=value`. Weights are numbered through the
observations in turn: K for one that starts with u, K * K for b, and K and then K * K for *.
"""

import itertools
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NoReturn

import numpy as np

from crfopt.compiler.arrays import Array, starts_of
from crfopt.errors import error_at, warn
from crfopt.export._plain import plain, refuse
from crfopt.export.crfpp import input_columns
from crfopt.features.dictionary import Dictionary
from crfopt.features.strings import Strings
from crfopt.features.templates.extractor import TemplateExtractor
from crfopt.features.templates.template import BARE_MATCHES, Cell, Rule, Template
from crfopt.features.templates.wapiti import PADDING_REACH, padding
from crfopt.io.decoding import check_encoding
from crfopt.kernels.layout import Layout
from crfopt.memory import require_memory
from crfopt.model.compression.sparse import keeping, nonzero
from crfopt.model.parts import Parts, Pruned, Tagset
from crfopt.storage import FilePath, replacing
from crfopt.tables.chunks import runs
from crfopt.tables.table import MAX_LABELS

NAME = "a Wapiti model"
MAGIC = b"#mdl#"

_MEMM, _CRF = 1, 2  # kind 0, maximum entropy, is decoded as a CRF is
_HEADER = re.compile(
    rb"#mdl#(?:(?P<kind>[012])#)?(?P<weights>\d{1,18})\r?\n"
    rb"#rdr#(?P<patterns>\d{1,9})/\d{1,9}(?:/(?P<bare>[01]))?\r?\n"
)
_COUNT = re.compile(rb"#qrk#(\d{1,18})\r?\n")
_STRING = re.compile(rb"(\d{1,9}):")
_OWN_PADDING = re.compile(rb"(_B[-+][1-9])")
_FAR = PADDING_REACH + 1  # Wapiti pads alike from here on, so a second cell tells how much further
_MOST_REACH = _FAR + PADDING_REACH
_MOST_PADDINGS = 12  # in one attribute, which is written 2^paddings times
_WEIGHTS_AT_A_TIME = 1 << 16


def recognises(head: bytes) -> bool:
    return head.startswith(MAGIC)


class _Scanner:
    def __init__(self, path: FilePath) -> None:
        self.path, self.content, self.at = path, Path(path).read_bytes(), 0

    def fail(self, cause: str, lines_on: int = 0) -> NoReturn:
        line = 1 + self.content.count(b"\n", 0, self.at) + lines_on
        raise error_at(self.path, line, f"the Wapiti model is damaged ({cause}); copy it again")

    def take(self, pattern: re.Pattern[bytes], what: str) -> re.Match[bytes]:
        if not (match := pattern.match(self.content, self.at)):
            self.fail(f"expected {what}")
        self.at = match.end()
        return match

    def strings(self, count: int) -> list[bytes]:
        found = []
        for _ in range(count):
            stop = int(self.take(_STRING, "a string")[1]) + self.at
            if stop == self.at or not self.content.startswith((b",\n", b",\r\n"), stop):
                self.fail("a string has the wrong length")
            found.append(self.content[self.at : stop])
            self.at = self.content.index(b"\n", stop) + 1
        return found

    def distinct_strings(self) -> list[bytes]:
        found = self.strings(int(self.take(_COUNT, "#qrk# and a count")[1]))
        if len(set(found)) < len(found):
            self.fail("a string in the list that ends here comes twice", -1)
        return found

    def weights(self, count: int, size: int) -> tuple[Array, Array]:
        """Their numbers, which are below `size`, and their values."""
        lines = self.content[self.at :].split()
        if len(lines) != count or not self.content.endswith(b"\n"):
            self.fail(f"its header announces {count:,} weights, and they do not all follow")
        numbers, values = np.empty(count, np.int64), np.empty(count)
        for index, line in enumerate(lines):
            try:
                number, text = line.decode().split("=")
                value = float.fromhex(text) if "x" in text else float(text)
                if not (0 <= int(number) < size and math.isfinite(value)):
                    raise ValueError
            except (ValueError, OverflowError):
                self.fail("a weight is not a number, or belongs to no observation", index)
            numbers[index], values[index] = int(number), value
        if len(repeated := np.flatnonzero(np.diff(np.sort(numbers)) == 0)):
            self.fail(f"{len(repeated):,} of the weights come twice")
        return numbers, values


def read(path: FilePath, encoding: str | None, columns: int | None) -> Parts:
    check_encoding(encoding)
    scanner = _Scanner(path)
    header = scanner.take(_HEADER, "#mdl# and #rdr#")
    if int(header["kind"] or _CRF) == _MEMM:
        raise error_at(path, None, "this is a MEMM, not a CRF; train it anew with crfopt")
    if header["bare"] == b"1" or not int(header["patterns"]):
        message = "the model reads ready-made features, not columns by patterns"
        raise error_at(path, None, f"{message}; train it anew with crfopt, on lists of attributes")
    patterns = _decoded(scanner.strings(int(header["patterns"])), path, encoding)
    template = _template(patterns, path, encoding)
    cells = (cell for rule in template.states + template.transitions for cell in rule.cells)
    inputs = input_columns(path, 1 + max((cell.view.column for cell in cells), default=0), columns)
    labels = _decoded(scanner.distinct_strings(), path, encoding)
    if not 0 < len(labels) <= MAX_LABELS:
        scanner.fail(f"it must list 1 to {MAX_LABELS:,} labels", -1)
    names = scanner.distinct_strings()
    if not all(name.startswith((b"u", b"b", b"*")) for name in names):
        scanner.fail("an observation in the list that ends here starts with no u, b or *", -1)
    names = _in_utf8(names, template, path, encoding)

    count, kinds = len(labels), np.array([name[0] for name in names], np.uint8)
    is_state, is_transition = kinds != ord("b"), kinds != ord("u")
    states, transitions = (
        list(itertools.compress(names, each)) for each in (is_state, is_transition)
    )
    layout = Layout.dense(count, len(states), len(transitions), template.shares_transitions)
    require_memory(32 * layout.rows, f"the Wapiti model {path}", "use a machine with more")
    firsts = count * starts_of(is_state + count * is_transition)
    numbers, values = scanner.weights(int(header["weights"]), firsts[-1])
    owners = np.searchsorted(firsts, numbers, side="right") - 1
    within = numbers - firsts[owners] - count * is_state[owners]  # negative for a state's weight
    state_cells = count * np.cumsum(is_state)[owners] + within
    transition_cells = count * (len(states) + count * starts_of(is_transition)[owners]) + within
    places = np.where(within < 0, state_cells, transition_cells)
    order = np.argsort(places)
    layout = layout.keeping(places[order])
    dictionaries = (Dictionary(Strings.of_bytes(each)) for each in (states, transitions))
    extractor = TemplateExtractor(template, inputs, *dictionaries)
    tagset, weights = Tagset(tuple(labels)), layout.pad(values[order])
    pruned = Pruned(was_dense=True, weights=layout.rows * count - len(weights))
    parts = Parts(extractor, tagset, layout, weights, {"trainer": "Wapiti"}, pruned=pruned)
    return keeping(parts, *nonzero(parts))


def _decoded(strings: list[bytes], path: FilePath, encoding: str | None) -> list[str]:
    try:
        return [each.decode(encoding or "utf-8") for each in strings]
    except UnicodeError:
        message = f"its strings are not valid {encoding or 'utf-8'}"
        raise error_at(path, None, f"{message}; name their encoding with --encoding") from None


def _template(patterns: list[str], path: FilePath, encoding: str | None) -> Template:
    for line, pattern in enumerate(patterns, 3):
        if not re.fullmatch(r"[ub*](?:[^#\r\n]*[^#\s])?", pattern, re.ASCII):
            message = f"the pattern {pattern!r:.60} could not stand in a file of patterns"
            raise error_at(path, line, f"{message}; train the model anew with crfopt")
    text = "\n".join([*patterns, ""])
    Template.parse("\n\n" + text, str(path))  # at its place in the file, for any message
    template = Template.parse(text)
    rules = template.states + template.transitions
    if check_encoding(encoding) != "utf-8" and any(_macros(rule) - {"x"} for rule in rules):
        message = f"its patterns work on the bytes of {encoding}, and crfopt's on those of UTF-8"
        raise error_at(path, None, f"{message}; train it anew with crfopt, on the same patterns")
    _warn_of_overruns(template)
    return template


def _warn_of_overruns(template: Template) -> None:
    """When %m overruns the token's end, Wapiti copies the NUL there, which ends the observation."""
    if template.text.endswith(BARE_MATCHES):
        warn("Wapiti's %m can give more than this model's does, so a few labels may differ")
    for rule in sorted({*template.states, *template.transitions}, key=lambda rule: rule.line):
        if any(isinstance(part, Cell) and part.view.may_overrun for part in rule.parts[:-1]):
            warn(
                f"on some tokens Wapiti drops what follows %m in {rule.text!r:.80}, and crfopt "
                "keeps it, so their labels may differ; put %m last, or write ..? for .?."
            )


def _macros(rule: Rule) -> set[str]:
    return {cell.view.macro for cell in rule.cells}


def _in_utf8(
    names: list[bytes], template: Template, path: FilePath, encoding: str | None
) -> list[bytes]:
    """Only %m can cut a character, so another rule's faulty bytes mean another encoding."""
    rules = template.states + template.transitions
    cutting = tuple(str(rule.parts[0]).encode() for rule in rules if _macros(rule) & {"m", "M"})
    texts = _decoded([name for name in names if not name.startswith(cutting)], path, encoding)
    return names if cutting else list(map(template.bytes_of, texts))


def write(parts: Parts, path: FilePath) -> None:
    if not isinstance(parts.extractor, TemplateExtractor):
        refuse("Wapiti", "it reads feature dicts, not columns by a template", "export to crfsuite")
    template = parts.extractor.template
    rules = sorted({*template.states, *template.transitions}, key=lambda rule: rule.line)
    left_out = parts.extractor.left_out or ()
    columns = sorted(set(range(parts.extractor.inputs + len(left_out))).difference(left_out))
    patterns = [rule.text if template.is_wapiti else _pattern(rule, columns) for rule in rules]
    parts = plain(parts, "Wapiti")
    labels = parts.tagset.states
    if len(set(labels)) < len(labels):
        refuse("Wapiti", "it runs on IOBES inside", "train it with --no-iobes")
    if wrong := [each for each in labels if not re.fullmatch(r"\S+", each, re.ASCII)]:
        refuse("Wapiti", f"the label {wrong[0]!r} is empty or holds a space", "rename it")
    if any("\0" in pattern for pattern in patterns):
        refuse("Wapiti", "its template holds a NUL", "train it on one without")

    _warn_of_overruns(template)
    observations = _observations(parts, template.is_wapiti)
    numbers, values = _numbered_weights(parts, observations)
    read = (columns[cell.view.column] for rule in rules for cell in rule.cells)
    last_column = max(read, default=0)
    with replacing(path) as file:
        file.write(b"#mdl#%d#%d\n#rdr#%d/%d/0\n" % (_CRF, len(values), len(rules), last_column))
        file.writelines(map(_line, map(template.bytes_of, patterns)))
        for strings in ([label.encode("utf-8", "surrogatepass") for label in labels], observations):
            file.write(b"#qrk#%d\n" % len(strings))
            file.writelines(map(_line, strings))
        for at in range(0, len(values), _WEIGHTS_AT_A_TIME):
            some = (each[at : at + _WEIGHTS_AT_A_TIME].tolist() for each in (numbers, values))
            text = "".join(f"{number}={value.hex()}\n" for number, value in zip(*some, strict=True))
            file.write(text.replace("0000000p", "p").encode())  # the digits that float32 lacks


def _line(string: bytes) -> bytes:
    return b"%d:%s,\n" % (len(string), string)


def _pattern(rule: Rule, columns: list[int]) -> str:
    """A rule of our own language in Wapiti's. Our column c is `columns[c]` of the user's data."""
    remedy = "train it with --template basic or a file of Wapiti's patterns"
    if others := sorted(_macros(rule) - {"x"}):
        refuse("Wapiti", f"it has no macro that means %{others[0]}", remedy)
    if any(abs(cell.row) > _MOST_REACH for cell in rule.cells):
        refuse("Wapiti", f"it cannot tell apart the padding over {_MOST_REACH} tokens away", remedy)
    text = "".join(
        _macro(part.row, columns[part.view.column]) if isinstance(part, Cell) else part
        for part in rule.parts
    )
    return text[0].lower() + text[1:]


def _macro(row: int, column: int) -> str:
    """It gives a token as it is, and padding as `_their_padding` spells it."""
    nearer = _beyond_far(row)
    return f"%x[{row},{column}]" + (rf'%m[{nearer},{column},"^_x\p\d$"]' if nearer else "")


def _their_padding(distance: int) -> bytes:
    further = _beyond_far(distance)
    return (padding(distance) + (padding(further) if further else "")).encode()


def _beyond_far(distance: int) -> int:
    return distance - max(-_FAR, min(distance, _FAR))


def _observations(parts: Parts, is_wapiti: bool) -> dict[bytes, list[int]]:
    """For each, the number of its state attribute and of its transition attribute, or -1."""
    observations: dict[bytes, list[int]] = {}
    for kind, attributes in enumerate((parts.extractor.states, parts.extractor.transitions)):
        text, starts = attributes.names.text.tobytes(), attributes.names.starts.tolist()
        for number, (start, stop) in enumerate(itertools.pairwise(starts)):
            for name in [text[start:stop]] if is_wapiti else _spellings(text[start:stop]):
                if not name.startswith((b"b" if kind else b"u", b"*")):
                    refuse("Wapiti", "an attribute belongs to no rule", "copy the model again")
                owners = observations.setdefault(name, [-1, -1])
                if owners[kind] >= 0:
                    _refuse_padding(name)
                owners[kind] = number
    return observations


def _spellings(name: bytes) -> Iterator[bytes]:
    """Each _B-1 in it may have been padding, which Wapiti spells _x-1, or part of a token."""
    pieces = _OWN_PADDING.split(name[:1].lower() + name[1:])
    if len(pieces) // 2 > _MOST_PADDINGS:
        _refuse_padding(name)
    choices = (
        [each, _their_padding(int(each[2:]))] if at % 2 else [each]
        for at, each in enumerate(pieces)
    )
    return map(b"".join, itertools.product(*choices))


def _refuse_padding(name: bytes) -> NoReturn:
    cause = f"its padding cannot be told from tokens in {name.decode(errors='replace')!r:.60}"
    refuse("Wapiti", cause, "train it on a file of Wapiti's patterns")


def _numbered_weights(parts: Parts, observations: dict[bytes, list[int]]) -> tuple[Array, Array]:
    layout, count = parts.layout, parts.layout.labels
    kinds = np.array([name[0] for name in observations], np.uint8)
    owners = np.array(list(observations.values()), np.int64).reshape(-1, 2)
    # Two runs of our rows for each observation: its state's row, and its transition's K rows.
    heights = np.column_stack([kinds != ord("b"), count * (kinds != ord("u"))])
    tops = np.where(owners < 0, 0, owners * [1, count] + [0, layout.state_rows]).ravel()
    starts = layout.pair_starts[tops]
    sizes = layout.pair_starts[tops + (heights * (owners >= 0)).ravel()] - starts
    pairs = runs(starts, sizes)
    rows, labels = layout.cells(pairs)
    rows += np.repeat(starts_of(heights.ravel())[:-1] - tops, sizes)
    return rows * count + labels, parts.weights[pairs]
