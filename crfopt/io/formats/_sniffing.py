"""The dialect of a file of one token a line, judged from its first lines."""

import itertools
import re
import statistics
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from crfopt.columns import names
from crfopt.errors import error_at
from crfopt.io.decoding import BLANKS
from crfopt.io.formats._dialect import MARKERS, METADATA, Dialect, excerpt, with_whole_label
from crfopt.io.options import ReadOptions
from crfopt.labels.schemes import are_spans
from crfopt.tables.table import MAX_COLUMNS

_DELIMITERS = ",;|"
_FEW_ROWS = 4  # in fewer, a space in every token could be chance
_CONLLU_ID = re.compile(r"\d+([-.]\d+)?")
_QUOTED = re.compile(r'".+"')
_WORD = re.compile("[^ ]+")
_FULL_STOP = re.compile(r"""[.!?…]["'”\u2019)]*\s*$""")
_UNSPACED_SENTENCE = re.compile(r"\w{2}[\u3001\u3002\uff01\uff0c\uff1f]")  # Chinese and Japanese
_NUMBER = re.compile(r"[-+\u2212]?[.,]?\d[\d.,]*(?:[eE][-+]?\d+)?%?")
_NO_NUMBER = re.compile(r"(?i)\W*|_|#?n/?a|nan|null|none")
_OTHER_COMMA = re.compile(r"(?<!\d),|,(?!\d)")  # than a decimal one
_SOUND = 0.9  # of a column of numbers; a few cells may be slips
_NUMBERING_COLUMNS = 3  # the row, the document and the sentence


def find_dialect(lines: Sequence[str], source: str, suffix: str, options: ReadOptions) -> Dialect:
    """`lines` are the first lines of a file, and `suffix` is its extension."""
    hint = re.fullmatch("sep=(.)", lines[0]) if lines else None  # as Excel writes it
    numbered = [
        (number, line)
        for number, line in list(enumerate(lines, 1))[bool(hint) :]
        if line.strip(BLANKS) and not line.lstrip(BLANKS + '"').startswith(MARKERS)
    ]
    # Lines that might be comments have no say, unless there are no others.
    numbered = [pair for pair in numbered if not pair[1].lstrip(BLANKS).startswith("#")] or [
        pair for pair in numbered if not METADATA.match(pair[1])
    ]
    if not numbered:
        return Dialect(source, "\t", comments=options.comments)
    sample = [line for _, line in numbered]
    plain_text = options.format is None and suffix != ".csv"
    if plain_text and _is_running_text(sample):
        message = "this looks like running text, not a token a line; tag such text with --text"
        raise error_at(source, numbered[0][0], f"{message}, and to train, label each token")
    unfilled = None if options.format in ("conll", "conllu") else _unfilled_sheet(sample, source)
    if unfilled:
        dialect = unfilled
    elif hint and hint[1] in _DELIMITERS + "\t":
        dialect = Dialect(source, hint[1], sheet=True)
    else:
        dialect = _find_delimiter(sample, source, numbered[0][0], suffix, options.format)
    rows = [(number, cells) for number, line in numbered if (cells := dialect.split(line))]
    if not rows:
        return dialect
    width, votes = _commonest_width([cells for _, cells in rows])
    if unfilled:
        width = len(rows[0][1])
        rows = [(number, [*cells, "_"][: max(width, len(cells))]) for number, cells in rows]
    elif dialect.delimiter == " " and votes < len(rows):
        whole_width, whole_votes = _commonest_width([with_whole_label(row) for _, row in rows])
        width = whole_width if whole_votes > votes else width
    if width > MAX_COLUMNS:
        message = f"found {width:,} columns, over the limit of {MAX_COLUMNS:,}"
        raise error_at(source, rows[0][0], f"{message}; a data file has one token a line")
    full = [cells for _, cells in rows if len(cells) == width]
    full = full or [cells for _, row in rows if len(cells := with_whole_label(row)) == width]
    dialect = replace(
        dialect,
        width=width,
        comments=options.comments,
        indented=2 * sum(line.startswith(" ") for line in sample) > len(sample),
        wordy=plain_text and not dialect.sheet and _is_wordy(sample),
        columns_read=None if options.inputs or options.label_column == 0 else options.columns_read,
        tagging=options.tagging,
    )
    if options.format == "conllu" or (options.format is None and _is_conllu(full, suffix)):
        if width < len(names.CONLLU):
            raise error_at(source, rows[0][0], f"CoNLL-U has 10 columns, but found {width}")
        if options.header or options.comments is False:
            raise error_at(source, None, "--header and --no-comments do not apply to CoNLL-U")
        return replace(dialect, conllu=True, delimiter="\t" if "\t" in sample[0] else " ")
    if width == 1 and options.format is None and not dialect.sheet:
        dialect = replace(dialect, delimiter="\t")  # nothing to part, so a token may hold a space
    number, first = rows[0]
    dialect = replace(dialect, measured=_number_columns(full))
    if len(first) == width and (unfilled or _is_header(full, dialect, options, number)):
        dialect, full = replace(dialect, header=tuple(first)), full[1:]
    breaks = sum(not dialect.split(line) for line in lines[number - 1 : rows[-1][0]])
    numbering, counter = _numbering(full, breaks)
    last_cells = frozenset(cells[-1] for cells in full)
    first_cells = {cells[0] for cells in full}
    label_first = options.label_column == 0 or are_spans(first_cells - {""})
    dialect = replace(dialect, last_cells=last_cells, label_first=label_first)
    return replace(dialect, numbering=numbering, counter=counter)


def _unfilled_sheet(sample: list[str], source: str) -> Dialect | None:
    """A sheet with a header, whose last column is still empty in most rows."""
    for delimiter in "\t" + _DELIMITERS:
        sheet = Dialect(source, delimiter, sheet=True)
        header = sheet.split(sample[0])
        known = names.KNOWN.intersection(map(names.plain, header))
        if len(header) < 2 or not known:
            continue
        rows = [(line, len(cells)) for line in sample[1:] if (cells := sheet.split(line))]
        short = [line for line, count in rows if count == len(header) - 1]
        open_ended = [line for line in short if line.rstrip(' "').endswith(delimiter)]
        is_label = names.plain(header[-1]) in names.LABEL and len(known) > 1
        if 2 * len(short if is_label else open_ended) > len(rows):
            return sheet
    return None


def _find_delimiter(
    sample: list[str], source: str, first_number: int, suffix: str, format: str | None
) -> Dialect:
    tabs, blanks = Dialect(source, "\t"), Dialect(source, " ")
    if format == "conll":
        return blanks
    if format in ("tsv", "conllu"):
        return tabs
    by_blanks = list(map(blanks.split, sample))
    blank_width, blank_votes = _commonest_width(by_blanks)

    # "a,b,c" and "a, b, c" are sheets; "a b,c" is not, since features may hold commas.
    told = format == "csv" or suffix == ".csv"
    has_decimal_commas = not any(map(_OTHER_COMMA.search, sample[1:] or sample))
    for delimiter in "\t" * told + (_DELIMITERS[::-1] if has_decimal_commas else _DELIMITERS):
        if 2 * sum(delimiter in line for line in sample) <= len(sample):
            continue
        sheet = Dialect(source, delimiter, sheet=True)
        rows = [cells for cells in map(sheet.split, sample) if cells]
        gaps = sum(f"{delimiter} " in line and "\t" not in line for line in sample)
        spaced = gaps > 0.9 * len(sample)
        wanted = told or (len(rows) > 1 and (blank_width == 1 or spaced))
        open_ended = len(rows) >= _FEW_ROWS and all(line.endswith(delimiter) for line in sample)
        if wanted and rows and (_commonest_width(rows)[0] > 1 or open_ended):
            return sheet
    if format == "csv" or (told and blank_width == 1):
        return Dialect(source, ",", sheet=True)

    by_tabs = list(map(tabs.split, sample))
    tab_width, tab_votes = _commonest_width(by_tabs)
    cells = {cell for row in by_tabs for cell in row}
    all_quoted = all(_QUOTED.fullmatch(row[-1]) for row in by_blanks)
    if tab_width == 1:
        return replace(blanks, sheet=all_quoted and blank_width > 1)
    some_quoted = '"' not in cells and not cells.isdisjoint(('""""', '","', '";"'))
    numbered = any(names.plain(cell) in names.SENTENCE for cell in by_tabs[0])
    if _lacks_numbers([line.split("\t") for line in sample]):
        return replace(tabs, sheet=True)
    if all_quoted or some_quoted or (numbered and names.plain(by_tabs[0][-1]) in names.KNOWN):
        return replace(tabs, sheet=True)
    if tab_width != blank_width:  # in "word POS<tab>label" throughout, the spaces count too
        if tab_votes == blank_votes < _FEW_ROWS:
            message = f"cannot tell if the spaces in {excerpt(sample[0])} part columns"
            remedy = "give --format conll if they do, or --format tsv if only tabs do"
            raise error_at(source, first_number, f"{message}; {remedy}")
        return tabs if tab_votes > blank_votes else blanks
    # A few rows typed with spaces are fine, but not "New York" with a cell missing.
    labels = {row[-1] for row in by_tabs if len(row) == tab_width}
    strays = {row[-1] for row, cut in zip(by_blanks, by_tabs, strict=True) if len(cut) == 1}
    typed = blank_votes > tab_votes and (strays <= labels or are_spans(strays))
    typed &= not any(1 < len(row) < tab_width for row in by_tabs)
    return blanks if typed else tabs


def _number_columns(rows: Sequence[list[str]]) -> frozenset[int]:
    """Those, but for the last, that hold measurements wherever they hold anything."""
    found = set()
    for index, cells in enumerate(list(zip(*rows, strict=False))[:-1]):
        below = cells[not _NUMBER.fullmatch(cells[0]) :]  # any header
        given = [cell for cell in below if not _NO_NUMBER.fullmatch(cell)]
        numbers = (
            list(filter(_NUMBER.fullmatch, given)) if any(map(_NUMBER.fullmatch, given[:9])) else []
        )
        are_many = len(numbers) >= max(_FEW_ROWS, _SOUND * len(given)) and len(set(numbers)) > 2
        if are_many or (numbers == given != [] and not any(map(str.isdecimal, numbers))):
            found.add(index)
    return frozenset(found)


def _lacks_numbers(rows: list[list[str]]) -> bool:
    """Whether rows of one width have empty cells, and only in columns of numbers."""
    empty = {index for row in rows for index, cell in enumerate(row) if not cell}
    return bool(empty) and len(set(map(len, rows))) == 1 and empty <= _number_columns(rows)


def _commonest_width(rows: list[list[str]]) -> tuple[int, int]:
    return Counter(map(len, rows)).most_common(1)[0]


def _is_conllu(rows: list[list[str]], suffix: str) -> bool:
    """Ten columns with numbers for ID and HEAD; an eleventh is what tagging added."""
    if suffix == ".conllu":
        return len(rows[0]) >= 10
    return len(rows[0]) in (10, 11) and all(
        _CONLLU_ID.fullmatch(cells[0]) and (cells[6] == "_" or cells[6].isdecimal())
        for cells in rows
    )


def _is_header(rows: list[list[str]], dialect: Dialect, options: ReadOptions, number: int) -> bool:
    if options.header is not None:
        return options.header
    first = rows[0]
    known = names.KNOWN.intersection(map(names.plain, first))
    if len(first) == 1:
        return dialect.sheet and bool(known)
    labels = {cells[-1] for cells in rows if cells != first}
    if first[-1] in labels - {"POS"} or are_spans(first[-1:]):  # POS is a name and also a tag
        return False
    told = {name.lower() for name in (options.label_column, *options.inputs) if type(name) is str}
    named = not told.isdisjoint(map(str.lower, first))
    if named or len(known) > 1 or names.PREDICTED in first[1:]:
        return True
    above = [first[index] for index in dialect.measured if not _NO_NUMBER.fullmatch(first[index])]
    if len(above) > (len(rows) <= _FEW_ROWS) and not any(map(_NUMBER.fullmatch, above)):
        return True
    if len(labels) < 2 or not are_spans(labels):
        return False
    if known:
        return True
    found = f"{excerpt(first[-1])} is unlike the labels below it"
    remedy = "give --header if this row names the columns, or --no-header if it is a token"
    raise error_at(dialect.source, number, f"{found}; {remedy}")


def _is_wordy(lines: Sequence[str]) -> bool:
    """Whether the lines hold several words each, where a data file has tags and numbers."""
    rows = list(map(_WORD.findall, lines))
    if any("\t" in line.strip() for line in lines) or statistics.median(map(len, rows)) < 3:
        return False
    cells = [cell for row in rows for cell in row[1:] if any(map(str.isalnum, cell))]
    words = sum(not names.is_tag(cell) and any(map(str.isalpha, cell)) for cell in cells)
    lasts = [row[-1] for row in rows if row]
    labelled = len(lasts) > 2 and 2 * sum(map(names.is_tag, lasts)) > len(lasts)
    return words > 0.7 * len(cells) and not labelled


def _is_running_text(lines: Sequence[str]) -> bool:
    if not _is_wordy(lines):
        marked = (" " not in line and _UNSPACED_SENTENCE.search(line) for line in lines)
        return 2 * sum(map(bool, marked)) > len(lines) and not any("\t" in line for line in lines)
    commonest = max(Counter(len(_WORD.findall(line)) for line in lines).values())
    stops = sum(_FULL_STOP.search(line) is not None for line in lines)
    return commonest < 0.6 * len(lines) or 2 * stops > len(lines)


def _numbering(rows: list[list[str]], breaks: int) -> tuple[tuple[int, ...], int | None]:
    """The first columns that change where a sentence begins, far more often than blank lines do.

    Failing that, a column that numbers the tokens from 0 or 1 in each sentence.
    """
    numbering: list[int] = []
    counter, changes = None, False
    keys: list[tuple[str, ...]] = [()] * len(rows)
    for index in range(min(_NUMBERING_COLUMNS, min(map(len, rows), default=0) - 1)):
        if are_spans({row[index + 1] for row in rows}):  # so this column has the tokens
            break
        # A number may be on its sentence's first row only.
        cells = list(itertools.accumulate((row[index] for row in rows), _filled_down))
        longer = [(*key, cell) for key, cell in zip(keys, cells, strict=True)]
        runs = sum(1 for _ in itertools.groupby(longer))
        if _SOUND * runs <= len(set(longer)) and 2 * runs <= len(rows):
            numbering.append(index)
            keys = longer
            numbered = sum(re.search(r"\d", cell) is not None for cell in cells)
            changes |= numbered >= _SOUND * len(cells) and len(set(cells)) > 1 + 4 * breaks
        elif (restarts := _restarts(cells)) is None:
            break
        elif 8 * breaks < 2 * restarts < len(rows):
            counter = index
    return (tuple(numbering), None) if changes else ((), counter)


def _filled_down(above: str, cell: str) -> str:
    return cell or above


def _restarts(cells: Sequence[str]) -> int | None:
    """How often a counter starts again; None if the cells are no counter."""
    if not all(re.fullmatch("[0-9]{1,18}", cell) for cell in cells):
        return None
    jumps = [b for a, b in itertools.pairwise(map(int, cells)) if b != a + 1]
    return len(jumps) if set(jumps) <= {0} or set(jumps) <= {1} else None
