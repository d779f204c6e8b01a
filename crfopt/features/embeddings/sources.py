"""The sentences that vectors are learnt from: those of plain text, or of any data file."""

import logging
from collections.abc import Iterator

from crfopt.columns.profile import TableProfile
from crfopt.io.decoding import Source, name_of
from crfopt.io.options import ReadOptions
from crfopt.io.reader import read_blocks
from crfopt.io.running_text import running_text
from crfopt.tokenize.tokenizer import DEFAULT, Tokenizer

logger = logging.getLogger("crfopt.features")


def sentences_in(path: Source, encoding: str | None) -> Iterator[list[list[str]]]:
    """A block at a time."""
    if (texts := running_text(path, encoding)) is None:
        return _words_of_data(path, encoding)
    return (Tokenizer(DEFAULT)(text).sentences() for text in texts)


def _words_of_data(path: Source, encoding: str | None) -> Iterator[list[list[str]]]:
    logger.info("%s holds labelled data; taking its words", name_of(path))
    column = None
    for block in read_blocks(path, ReadOptions(encoding=encoding)):
        if column is None:
            column = TableProfile(block.table).informative[0]
        yield block.table.columns[column].by_sentence(block.table.starts)
