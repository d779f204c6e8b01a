"""CRF++'s text model: a header, labels, template, attributes and weights, apart by blank lines.

An attribute's line gives the number of its first weight: K follow for a U attribute, and K * K,
row by previous label, for a B attribute.
"""

import math
import re
from typing import NamedTuple

import numpy as np

from crfopt.compiler.arrays import Array, starts_of
from crfopt.errors import CrfoptError, error_at
from crfopt.features.dictionary import Dictionary
from crfopt.features.strings import Strings
from crfopt.features.templates.extractor import TemplateExtractor
from crfopt.features.templates.template import Template
from crfopt.io.decoding import BLANKS, read_text
from crfopt.kernels.layout import Layout
from crfopt.model.parts import Parts, Tagset
from crfopt.storage import FilePath
from crfopt.tables.chunks import runs
from crfopt.tables.table import MAX_COLUMNS, MAX_LABELS

NAME = "a CRF++ text model"

_HEADER = re.compile(
    r"version: 100\ncost-factor: ([0-9]{1,9}(?:\.[0-9]+)?)\n"
    r"maxid: ([0-9]{1,18})\nxsize: ([0-9]{1,9})"
)
_ATTRIBUTE = re.compile(r"([0-9]{1,18}) ([UB].*)")


class _Section(NamedTuple):
    source: FilePath
    first_line: int
    lines: list[str]

    def fault(self, index: int, cause: str) -> CrfoptError:
        message = f"the CRF++ model is damaged ({cause}); copy it again"
        return error_at(self.source, self.first_line + index, message)


def recognises(head: bytes) -> bool:
    return b"version:" in head


def read(path: FilePath, encoding: str | None, columns: int | None) -> Parts:
    header, labels, rules, attributes, numbers = _sections(path, encoding)
    if not (match := _HEADER.fullmatch("\n".join(header.lines))):
        raise header.fault(0, "it does not begin with version 100, cost-factor, maxid and xsize")
    factor, size, columns_read = float(match[1]), int(match[2]), max(1, int(match[3]))
    count = len(labels.lines)
    if not 0 < len(set(labels.lines)) == count <= MAX_LABELS:
        raise labels.fault(0, f"it must list 1 to {MAX_LABELS:,} distinct labels")
    if columns_read > MAX_COLUMNS:
        raise header.fault(3, f"it reads over {MAX_COLUMNS:,} columns")
    inputs = input_columns(path, columns_read, columns)
    template = _template(rules, inputs)

    states, transitions = _attributes(attributes)
    firsts = np.array([*states.values(), *transitions.values()], np.int64)
    sizes = np.repeat([count, count * count], [len(states), len(transitions)])
    order = np.argsort(firsts)
    if not np.array_equal(starts_of(sizes[order]), [*firsts[order].tolist(), size]):
        raise attributes.fault(0, "its attributes do not share the weights out between them")
    weights = _weights(numbers, size, factor)
    weights = weights[runs(firsts, sizes)]

    names = (Dictionary(Strings.of(list(each))) for each in (states, transitions))
    extractor = TemplateExtractor(template, inputs, *names)
    layout = Layout.dense(count, len(states), len(transitions), template.shares_transitions)
    tagset = Tagset(tuple(labels.lines))
    return Parts(extractor, tagset, layout, layout.pad(weights), {"trainer": "CRF++"})


def input_columns(source: object, read: int, given: int | None) -> int:
    """How many input columns the data has, if the model's template reads `read`."""
    inputs = read if given is None else given
    if type(inputs) is not int or not read <= inputs <= MAX_COLUMNS:
        message = f"the template reads {read} input column(s)"
        raise error_at(source, None, f"{message}; give --columns from that to {MAX_COLUMNS:,}")
    return inputs


def _sections(path: FilePath, encoding: str | None) -> list[_Section]:
    lines = [*read_text(path, encoding).rstrip("\n").split("\n"), ""]
    sections, start = [], 0
    while start < len(lines):
        stop = lines.index("", start)
        sections.append(_Section(path, start + 1, lines[start:stop]))
        start = stop + 1
    if len(sections) != 5:
        raise sections[-1].fault(0, f"it has {len(sections)} sections, not 5")
    return sections


def _template(rules: _Section, inputs: int) -> Template:
    for index, line in enumerate(rules.lines):
        if line.rstrip(BLANKS).endswith("\xa0"):
            message = "the rule ends in a non-breaking space, which crfopt's templates cannot hold"
            raise error_at(rules.source, rules.first_line + index, f"{message}; train it anew")
    text, source = "\n".join([*rules.lines, ""]), str(rules.source)
    # Parsed at its place in the file first, for the line numbers in any message.
    Template.parse("\n" * (rules.first_line - 1) + text, source).check_columns(inputs)
    return Template.parse(text)


def _attributes(section: _Section) -> tuple[dict[str, int], dict[str, int]]:
    """The first weight of each state attribute, and of each transition attribute."""
    firsts: dict[str, dict[str, int]] = {"U": {}, "B": {}}
    for index, line in enumerate(section.lines):
        # CRF++ keeps the spaces that end a rule. We drop them, so its attributes must too.
        if not (match := _ATTRIBUTE.fullmatch(line.rstrip(BLANKS))):
            raise section.fault(index, "expected a number and an attribute")
        name = match[2]
        if name in firsts[name[0]]:
            raise section.fault(index, "the attribute comes twice")
        firsts[name[0]][name] = int(match[1])
    return firsts["U"], firsts["B"]


def _weights(section: _Section, size: int, factor: float) -> Array:
    if len(section.lines) != size:
        raise section.fault(0, f"it has {len(section.lines):,} weights, but maxid is {size:,}")
    weights = np.fromiter((factor * _number(line) for line in section.lines), np.float64, size)
    if not (finite := np.isfinite(weights)).all():
        raise section.fault(int(finite.argmin()), "the weight is not a number")
    return weights


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan
