"""What a user can say about a file that does not speak for itself."""

import re
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass, fields
from numbers import Integral
from typing import TYPE_CHECKING

from crfopt.errors import CrfoptError
from crfopt.io.formats import FORMATS

if TYPE_CHECKING:
    from crfopt.tokenize.tokenizer import Tokenizer


@dataclass(frozen=True)
class ReadOptions:
    """The command-line options of the same names. None leaves it to the file."""

    encoding: str | None = None  # of a file with no byte-order mark; UTF-8 unless told
    label_column: int | str | None = None  # a name, or a number from 0 (negative: from the end)
    format: str | None = None  # one of FORMATS
    header: bool | None = None  # whether the first row names the columns
    comments: bool | None = None  # whether a line that starts with a lone # is a comment
    input_columns: int | str | Iterable[int | str] | None = None  # a string may be "word,2,4-7"

    # No options, but what the reader needs to know of the job:
    _: KW_ONLY
    columns_read: int | None = None  # how many of the first inputs a template reads, if it is known
    word_first: bool = False  # the column that is named as the word is to be the first input
    tagging: bool = False  # labels may be empty, and a pipe's sentences are wanted as they come
    tokenizer: "Tokenizer | None" = None  # for annotated texts; by default, one that suits them
    layer: str | None = None  # for annotated texts: the one that training read
    label_is_remembered: bool = False  # `label_column` is a model's, and not the user's

    def __post_init__(self) -> None:
        if self.format is not None and self.format not in FORMATS:
            raise CrfoptError(f"unknown format {self.format!r}; choose from {', '.join(FORMATS)}")
        if self.label_column is not None:
            object.__setattr__(self, "label_column", _column(self.label_column, "the label column"))
        if (given := self.input_columns) is not None:
            if isinstance(given, str):
                given = [each for part in given.split(",") for each in _expanded(part.strip())]
            listed = given if isinstance(given, Iterable) else [given]
            if not (inputs := tuple(_column(each, "an input column") for each in listed)):
                raise CrfoptError("--input-columns is empty; give names or numbers, as in word,pos")
            object.__setattr__(self, "input_columns", inputs)

    @classmethod
    def names(cls) -> list[str]:
        """Those that a user may give."""
        return [field.name for field in fields(cls) if not field.kw_only]

    @property
    def inputs(self) -> tuple[int | str, ...]:
        """`input_columns`, one by one."""
        return self.input_columns if isinstance(self.input_columns, tuple) else ()


def _expanded(part: str) -> Iterable[int | str]:
    if ends := re.fullmatch(r"(\d{1,4})-(\d{1,4})", part):
        return range(int(ends[1]), int(ends[2]) + 1) or [part]
    return [part] if part else []


def _column(given: object, what: str) -> int | str:
    if isinstance(given, str):
        return int(given) if re.fullmatch(r"-?\d{1,18}", given) else given
    if isinstance(given, bool) or not isinstance(given, Integral):
        raise CrfoptError(f"{what} must be a name or a number, not {given!r}")
    return int(given)
