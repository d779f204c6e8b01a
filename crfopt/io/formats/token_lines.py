"""A token a line: CoNLL, CoNLL-U, TSV and CSV."""

from crfopt.columns import names
from crfopt.io.file import DataFile, InputFile
from crfopt.io.formats import sentence_rows
from crfopt.io.formats._columns import read_columns
from crfopt.io.formats._sheets import columns_named, read_sheet
from crfopt.io.formats._sniffing import find_dialect
from crfopt.io.options import ReadOptions


def recognises(infile: InputFile) -> bool:
    """Whatever is in no other format."""
    return True


def open_file(infile: InputFile, options: ReadOptions) -> DataFile:
    if options.format == "csv" and sentence_rows.recognises(infile):
        return sentence_rows.open_file(infile, options)
    source, suffix, lines, chunks, _ = infile
    dialect = find_dialect(lines, source, suffix, options)
    numbered = dialect.numbering or dialect.counter is not None
    slow = dialect.sheet or numbered or columns_named(dialect, names.SENTENCE)
    raw_tables = read_sheet(chunks, dialect) if slow else read_columns(chunks, dialect)
    if dialect.conllu:  # every other column is annotation, and would give the answer away
        form, upos = names.CONLLU.index("FORM"), names.CONLLU.index("UPOS")
        return DataFile(source, raw_tables, dialect.width, names.CONLLU, (form,), upos, conllu=True)
    plain = list(map(names.plain, dialect.header)) or ["?"] * dialect.width
    inputs = tuple(i for i, name in enumerate(plain) if name not in names.SENTENCE + names.COUNTER)
    label: int | None = inputs[-1] if inputs else None
    if label is not None:  # a header may show that the label is not last, as in "word tag remarks"
        elsewhere = plain[label] not in names.KNOWN and not set(plain).isdisjoint(names.LABEL)
        label = None if elsewhere or plain[label] in names.TOKEN else label
    return DataFile(
        source,
        raw_tables,
        dialect.width,
        dialect.header,
        inputs,
        label,
        numbering=dialect.numbering,
        wordy=dialect.wordy,
    )
