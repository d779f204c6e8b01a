"""Lists of spans in JSON, spelt by compiled code: making dicts to encode takes longer than tagging.

A span's text is copied from its document's, which is escaped already.
"""

from collections.abc import Iterable, Mapping, Sequence
from json.encoder import encode_basestring as quoted
from typing import NamedTuple

import numpy as np

from crfopt.compiler.arrays import Array, starts_of
from crfopt.compiler.jit import compiled, inlined, inner, variable
from crfopt.compiler.objects import address, copy_bytes
from crfopt.features.strings import Strings
from crfopt.model.text_records import DECIMALS
from crfopt.model.text_tagger import Found
from crfopt.tables.table import Column

_ZERO, _POINT, _BRACE, _BACKSLASH, _U, _NEWLINE, _SPACE = b"0.}\\u\n "
_OPENING, _CLOSING, _FIRST, _NEXT, _END, _CONFIDENCE, _LABELS = range(7)  # places among the pieces


class _Spans(NamedTuple):
    counts: Array  # for each text
    numbers: Array  # (spans, 4): start, end, the label's piece, the confidence's digits
    texts: Array  # the escaped bytes of all texts
    bounds: Array  # (spans, 2) in those


def in_lines(records: Iterable[str]) -> bytes:
    text = "\n".join([*records, ""])
    for line_break in "\x85\u2028\u2029":  # JSON allows these, but many readers would split there
        text = text.replace(line_break, f"\\u{ord(line_break):04x}")
    return text.encode(errors="backslashreplace")  # half of a surrogate pair, as JSON spells it


def with_lists(
    openings: Iterable[str] | None, texts: Sequence[str], found: Mapping[str, Found]
) -> memoryview:
    """A line for each text: its opening, then each key with its list, and a closing brace.

    Without `openings`, each has the text alone.
    """
    spelt = _quoted_lines(texts)
    escaped = np.frombuffer(spelt, np.uint8)
    firsts = starts_of(np.fromiter(map(len, texts), np.int64, len(texts)) + len('""\n')) + 1
    places = np.empty(firsts[-1], np.int64)
    _find_characters(escaped, places)
    if openings is None:
        lines = _lines_of((b"\n" + spelt).replace(b"\n", b', \n{"text": ')[3:])
    else:
        lines = _lines_of(in_lines(openings))
    for number, (key, each) in enumerate(found.items(), 1):
        own = np.repeat(firsts[:-1], each.counts)
        bounds = np.column_stack([places[own + each.starts], places[own + each.ends]])
        digits = np.rint(each.confidences * 10**DECIMALS).astype(np.int64)
        numbers = np.column_stack([each.starts, each.ends, _LABELS + each.labels.codes, digits])
        closing = "]}" if number == len(found) else "], "
        pieces = [f'"{key}": [', closing, '{"start": ', ', {"start": ', ', "end": ']
        pieces += ['", "confidence": ']
        pieces += [f', "label": {quoted(label)}, "text": "' for label in each.labels.values]
        spans = _Spans(each.counts, numbers, escaped, bounds)
        lines = _extended(lines, _lines_of(in_lines(pieces)), spans)
    return lines.text.data[: lines.starts[-1]]


def compile_kernels() -> None:
    """Compile them, or load them from the cache."""
    none = np.zeros(0, np.int64)
    with_lists(None, [""], {"spans": Found(np.zeros(1, np.int64), none, none, Column.of(()), none)})


def _quoted_lines(texts: Sequence[str]) -> bytes:
    """Each as a string of JSON. Few characters need escapes, and `replace` leaps between them."""
    joined = "\n".join(texts)
    data = np.frombuffer(joined.encode(errors="surrogatepass"), np.uint8)
    controls = data[data < _SPACE].tobytes().decode()
    if controls.count("\n") >= len(texts):
        return in_lines(map(quoted, texts))
    for sign in ("\\", '"', *set(controls) - {"\n"}):
        joined = joined.replace(sign, quoted(sign)[1:-1])
    return in_lines(['"' + joined.replace("\n", '"\n"') + '"'])


def _lines_of(text: bytes) -> Strings:
    """Each with its line feed."""
    array = np.frombuffer(text, np.uint8)
    return Strings(array, np.concatenate([[0], np.flatnonzero(array == _NEWLINE) + 1]))


def _extended(lines: Strings, pieces: Strings, spans: _Spans) -> Strings:
    lengths, digits = np.diff(pieces.starts), 2 * len(str(len(spans.texts))) + DECIMALS + 2
    a_span = lengths[_NEXT:_LABELS].sum() + lengths[_LABELS:].max(initial=0) + digits
    size = lines.starts[-1] + lengths[:_FIRST].sum() * lines.size + a_span * len(spans.bounds)
    size += spans.bounds[:, 1].sum() - spans.bounds[:, 0].sum()
    out = Strings(np.empty(size, np.uint8), np.zeros_like(lines.starts))
    _extend(lines, pieces, spans, out)
    return out


@compiled
def _find_characters(escaped: Array, places: Array) -> None:
    """Where each character begins, be it UTF-8 or an escape."""
    at = 0
    for character in range(len(places) - 1):
        places[character], byte = at, escaped[np.uintp(at)]
        if byte == _BACKSLASH:
            at += 6 if escaped[at + 1] == _U else 2
        elif byte < 0x80:
            at += 1
        else:
            at += 2 + (byte >= 0xE0) + (byte >= 0xF0)


@inlined
def _put(out: Array, at: int, source: Array, start: int, stop: int) -> int:
    copy_bytes(address(out, at), address(source, start), stop - start)
    return at + stop - start


@inner
def _put_line(out: Array, at: int, lines: Strings, index: int) -> int:
    return _put(out, at, lines.text, lines.starts[index], lines.starts[index + 1] - 1)


@inner
def _put_number(out: Array, at: int, number: int, digits: int) -> int:
    """With zeros in front, if it has fewer `digits`."""
    count, power = 1, 10
    while power <= number or count < digits:
        count, power = count + 1, power * 10
    rest, ten = np.uint64(number), np.uint64(10)
    for place in range(at + count - 1, at - 1, -1):
        out[np.uintp(place)], rest = np.uint64(_ZERO) + rest % ten, rest // ten
    return at + count


@compiled
def _extend(lines: Strings, pieces: Strings, spans: _Spans, result: Strings) -> None:
    out, at, first, one = result.text, variable(0), 0, variable(1)
    for line in range(len(spans.counts)):
        at = _put_line(out, at, lines, line)
        at = _put_line(out, at, pieces, variable(_OPENING))
        for span in range(first, first + spans.counts[line]):
            numbers, bounds = spans.numbers[span], spans.bounds[span]
            at = _put_line(out, at, pieces, _FIRST if span == first else _NEXT)
            at = _put_number(out, at, numbers[0], one)
            at = _put_line(out, at, pieces, variable(_END))
            at = _put_number(out, at, numbers[1], one)
            at = _put_line(out, at, pieces, numbers[2])
            at = _put(out, at, spans.texts, bounds[0], bounds[1])
            at = _put_line(out, at, pieces, variable(_CONFIDENCE))
            point = at + 1  # all the digits go one place on, and the first moves back
            at = _put_number(out, point, numbers[3], variable(DECIMALS + 1))
            out[point - 1], out[point], out[at] = out[point], _POINT, _BRACE
            at += 1
        first += spans.counts[line]
        at = _put_line(out, at, pieces, variable(_CLOSING))
        out[at], at = _NEWLINE, at + 1
        result.starts[line + 1] = at
