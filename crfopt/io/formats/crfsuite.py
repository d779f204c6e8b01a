r"""The data format of CRFsuite's command: a token a line, with its label and then its attributes.

    B-PER<tab>w=Ann<tab>title<tab>length:0.3<tab>time=12\:30

A number after a colon is the attribute's value, and \: and \\ stand for a colon and a backslash.
"""

import re
from collections import Counter
from collections.abc import Iterable, Iterator

from crfopt.compiler.arrays import starts_of
from crfopt.errors import error_at, warn
from crfopt.io.decoding import BLANKS, numbered_lines
from crfopt.io.file import DataFile, InputFile
from crfopt.io.formats import token_lines
from crfopt.io.options import ReadOptions
from crfopt.io.raw_table import RawTable
from crfopt.labels.schemes import are_spans
from crfopt.tables.table import Column

MAX_SENTENCE_CHARACTERS = 1 << 28

_NUMBER = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_ESCAPE = re.compile(r"\\([\\:])")
_VALUED = re.compile(rf"((?:\\.|[^\\])*?):({_NUMBER})? *", re.DOTALL)
_UNUSUAL_COLON = re.compile(r":(?!-?[0-9]{0,30}(?:\.[0-9]+)?(?:(?<=[0-9])e-[0-9]+)?(?<!-)(?:\t|$))")
_LIKE_AN_ATTRIBUTE = re.compile(rf".=|[^\W\d_]\\:|\D:{_NUMBER}$|^__[BE]OS__$")
_WORD = re.compile(r"(?:^|\t)(?:w|w\[0\]|word|token|word\.lower(?:\(\))?)(?:=|\\?:)([^\t]+)")
_SENTENCE_WEIGHT = re.compile(rf"@weight:({_NUMBER})")
_LARGEST = 3e38
_MOST = 0.9  # of the rows


def recognises(infile: InputFile) -> bool:
    """Labels first, and then attributes: unequally many, or else plainly no columns."""
    rows = _sample(infile)
    fields = [field for row in rows for field in row[1:]]
    if not fields or len(fields) < 1.5 * len(rows):
        return False
    labels = {row[0] for row in rows}
    are_span_labels = are_spans(labels)
    if any("=" in label for label in labels) or not (
        are_span_labels or 4 * len(labels) <= len(rows)
    ):
        return False
    if 2 * _count_attributes(fields) < len(fields):
        return are_span_labels and _is_ragged(rows)
    lasts = [row[-1] for row in rows]
    if _is_ragged(rows):
        return are_span_labels or not are_spans(set(lasts))
    return _count_attributes(lasts) >= _MOST * len(rows)


def open_file(infile: InputFile, options: ReadOptions) -> DataFile:
    rows = _sample(infile)
    of_columns = options.inputs or options.header or options.comments
    of_columns = of_columns or options.label_column not in (None, 0)
    wants_columns = options.label_column == 0 or options.label_is_remembered or options.columns_read
    if options.format is None and (of_columns or (wants_columns and not _is_ragged(rows))):
        return token_lines.open_file(infile, options)
    if of_columns:
        unfit = (
            "the options for columns, headers and comments do not apply to CRFsuite's attributes"
        )
        raise error_at(infile.source, None, f"{unfit}; leave them out")
    firsts = [row[0] for row in rows]
    if 2 * sum(len(first) > 2 and first[0] == first[-1] == '"' for first in firsts) > len(firsts):
        found = "the fields are in quotes, which CRFsuite's format does not have"
        raise error_at(infile.source, None, f"{found}; save the file without them")
    has_field = 2 * sum("=" in first for first in firsts) <= len(firsts)  # for the label
    label = 1 if has_field and any(firsts) else None
    reader = _Reader(infile.source, has_field, label is not None, options.tagging)
    return DataFile(infile.source, reader.tables(infile.chunks), 1 + bool(label), (), (0,), label)


def parse_attribute(field: str) -> tuple[str, float]:
    """Its name and its value. A colon that no number follows is part of the name."""
    if ":" in field and (valued := _VALUED.fullmatch(field)):
        return _unescaped(valued[1]), float(valued[2] or 1)
    return _unescaped(field), 1.0


def feature_dict(attributes: str) -> dict[str, float]:
    """Those of one token, with tabs between them. Any that come twice add up."""
    values: dict[str, float] = {}
    for name, value in map(parse_attribute, filter(None, attributes.split("\t"))):
        values[name] = values.get(name, 0.0) + value
    return values


def _unescaped(text: str) -> str:
    return _ESCAPE.sub(r"\1", text) if "\\" in text else text


def _sample(infile: InputFile) -> list[list[str]]:
    lines = (line.rstrip(BLANKS) for line in infile.first_lines if not line.startswith("@weight:"))
    return [line.split("\t") for line in lines if line]


def _count_attributes(fields: list[str]) -> int:
    return sum(_LIKE_AN_ATTRIBUTE.search(field) is not None for field in fields)


def _is_ragged(rows: list[list[str]]) -> bool:
    """More so than slips would make a table. __BOS__ and __EOS__ lengthen two rows a sentence."""
    commonest = max(Counter(map(len, rows)).values(), default=0)
    return commonest < _MOST * len(rows) or any(row[-1] == "__BOS__" for row in rows)


class _Reader:
    def __init__(self, source: str, has_field: bool, is_labelled: bool, tagging: bool) -> None:
        self._source, self._has_field, self._is_labelled = source, has_field, is_labelled
        self._tagging = tagging
        self._warned: set[str] = set()

    def tables(self, chunks: Iterable[bytes]) -> Iterator[RawTable]:
        sentence: list[tuple[str, str, str]] = []
        size = 0
        for lines in numbered_lines(chunks):
            ended = []
            for number, line in lines:
                if not (line := line.rstrip(BLANKS)):
                    ended.append(sentence)
                    sentence, size = [], 0
                elif weight := _SENTENCE_WEIGHT.fullmatch(line):
                    if float(weight[1]) != 1 and not self._tagging:
                        remedy = (
                            "take these lines out, and give the weights with --sentence-weights"
                        )
                        raise error_at(self._source, number, f"@weight is not read; {remedy}")
                elif (size := size + len(line)) > MAX_SENTENCE_CHARACTERS:
                    limit = f"the limit of {MAX_SENTENCE_CHARACTERS >> 20} MiB"
                    message = f"the sentence is longer than {limit}; put a blank line after each"
                    raise error_at(self._source, number, message)
                else:
                    sentence.append(self._row(line, number))
            yield self._table(ended)
        yield self._table([sentence])

    def _row(self, line: str, number: int) -> tuple[str, str, str]:
        """A word to show for the token, its label, and its attributes."""
        label, _, attributes = line.partition("\t") if self._has_field else ("", "", line)
        if self._is_labelled and not (label or self._tagging):
            raise error_at(self._source, number, "the label is empty; put it first on the line")
        if not attributes:
            self._warn_once(
                number, "the line has a label but no attributes, and is read as a token"
            )
        if ":" in attributes and _UNUSUAL_COLON.search(_ESCAPE.sub("_", attributes)):
            self._check_values(attributes, number)
        word = named[1] if (named := _WORD.search(attributes)) else attributes.partition("\t")[0]
        return _unescaped(word), _unescaped(label.strip(" ")) or "_", attributes

    def _check_values(self, attributes: str, number: int) -> None:
        for field in attributes.split("\t"):
            if not abs(parse_attribute(field)[1]) < _LARGEST:
                message = f"the value of {field!r:.60} is too large; give a number below 3e38"
                raise error_at(self._source, number, message)
            if ":" in _ESCAPE.sub("", field) and not _VALUED.fullmatch(field):
                self._warn_once(number, "a colon with no number after it is read as part of a name")

    def _warn_once(self, number: int, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            warn(f"{self._source}:{number}: {message}, and any like it likewise")

    def _table(self, sentences: list[list[tuple[str, str, str]]]) -> RawTable:
        rows = [row for sentence in sentences for row in sentence]
        words, labels, attributes = (Column.of(row[at] for row in rows) for at in range(3))
        starts = starts_of([len(sentence) for sentence in sentences if sentence])
        shown = (words, labels) if self._is_labelled else (words,)
        return RawTable(shown, starts, attributes=attributes)
