"""Dense features: where a token's numbers come from, and how they are standardised.

Each component is centred and divided by its standard deviation over the training tokens, so a model
is the same whatever their units. A source of many numbers is then scaled down as a whole, which
sets both its step size and its penalty beside those of the attributes.
"""

import dataclasses
import functools
import importlib
import math
import zlib
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self, TypeVar

import numpy as np

from crfopt.compiler.arrays import Array
from crfopt.errors import CrfoptError
from crfopt.features.dicts.table import DictTable
from crfopt.kernels.layout import DenseFeatures
from crfopt.tables.dense import ARRAYS, Dense
from crfopt.tables.table import Table

AnyTable = TypeVar("AnyTable", bound=Table | DictTable)

# Each kind's class, which is imported only if a model has such a source.
SOURCES = {
    ARRAYS: "crfopt.features.dense:GivenArrays",
    "encoder": "crfopt.features.encoders.source:Encoder",
    "numbers": "crfopt.features.numbers:TemplateNumbers",
}

# These were chosen on the dev data of experiments.benchmark.accuracy.encoders.
_LONGEST = 12.0  # of a source's standardised vector, on average
_MOST_DEVIATIONS = 10.0  # from the mean; a component that is seldom non-zero would have many more
_DROPOUT, _WIDTH_FOR_DROPOUT = 0.1, 100


class DenseSource(ABC):
    """What gives each token `width` numbers."""

    kind: ClassVar[str]  # its key in SOURCES and in `Table.dense`
    described: ClassVar[str] = "dense features"  # these two: in the refusal to export a model
    without: ClassVar[str] = "tag with crfopt itself, or train a model without them"
    width: int

    @abstractmethod
    def read(self, table: Any) -> Dense:
        """The numbers of a Table's or a DictTable's tokens, which it does not carry yet."""

    @abstractmethod
    def record(self) -> dict[str, Any]:
        """What a model file holds of it, as plain JSON values."""

    @classmethod
    @abstractmethod
    def from_record(cls, record: Mapping[str, Any]) -> Self:
        """The reverse. A ValueError, KeyError or TypeError marks the file as damaged."""

    def checksum(self, rows: Dense) -> int:
        """By which a checkpoint knows the numbers."""
        return rows.checksum

    def emphasis(self) -> Array:
        """Each component's deviation after scaling, beside the others': at most 1."""
        return np.ones(self.width)

    def name_of(self, component: int) -> str:
        """As `inspect` shows it."""
        return f"{self.kind}[{component}]"


@dataclass(frozen=True)
class GivenArrays(DenseSource):
    """The arrays that the user passes with the sentences."""

    kind, described = ARRAYS, "weights for arrays of numbers"
    width: int
    has_tokens: bool  # beside them

    @classmethod
    def of(cls, table: Table | DictTable) -> Self | None:
        has_tokens = isinstance(table, Table) or table.has_tokens
        return cls(table.dense[ARRAYS].width, has_tokens) if ARRAYS in table.dense else None

    def read(self, table: Any) -> Dense:
        raise self.refusal()

    def refusal(self) -> CrfoptError:
        """For sentences of another form."""
        form = "the pair (tokens, array)" if self.has_tokens else "an array alone"
        return CrfoptError(
            f"the model reads an array of {self.width} numbers a token; use it from Python, and "
            f"give each sentence as in training: {form}"
        )

    def record(self) -> dict[str, Any]:
        return dataclasses.asdict(self)

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> Self:
        return cls(record["width"], bool(record["has_tokens"]))


def source_from(kind: str, record: Mapping[str, Any]) -> DenseSource:
    module, _, name = SOURCES[kind].partition(":")
    return getattr(importlib.import_module(module), name).from_record(record)


def check_arrays(dense: "DenseExtractor | None", table: Table | DictTable) -> None:
    """Refuse sentences unless they have arrays, and tokens beside those, just as in training."""
    given, wanted = GivenArrays.of(table), dense and dense.arrays
    if table.tokens and given and not wanted:
        raise CrfoptError("the model was trained without arrays of numbers; give the tokens alone")
    if table.tokens and wanted and not (given and given.has_tokens == wanted.has_tokens):
        raise wanted.refusal()


def with_dense(table: AnyTable, sources: Sequence[DenseSource]) -> AnyTable:
    """The table with the numbers of each source. Only those that it lacks are read."""
    dense = dict(table.dense)
    for source in sources:
        if not table.tokens:
            dense[source.kind] = Dense.of([np.zeros((0, source.width), np.float32)])
        elif source.kind not in dense:
            dense[source.kind] = source.read(table)
        if (rows := dense[source.kind]).width != source.width:
            raise CrfoptError(
                f"the arrays have {rows.width} numbers a token, but the model reads "
                f"{source.width}; give the same columns as in training"
            )
        assert len(rows) == table.tokens, "the kernels check no bounds"
    return dataclasses.replace(table, dense=dense)


class Moments(NamedTuple):
    """Of each component, over some tokens."""

    tokens: int
    mean: Array
    squares: Array  # the sum of the squared deviations
    least: Array
    greatest: Array

    @classmethod
    def of(cls, table: Table | DictTable, sources: Sequence[DenseSource]) -> "Moments":
        """The table has tokens, and the sources' numbers."""
        from crfopt.kernels.dense import new_block, survey  # other runs start without it

        rows = tuple(table.dense[source.kind] for source in sources)
        first = np.concatenate([each.take(slice(1)).to_array()[0] for each in rows], dtype=float)
        shifted = DenseFeatures(rows, first, np.ones_like(first), (0.0,) * len(rows), 0.0)
        total, squares, least, greatest = sums = np.zeros((4, len(first)))
        survey(new_block(shifted, np.float64), sums)
        if not np.isfinite(squares).all():
            raise CrfoptError("the numbers are too large to be squared; scale them down")
        mean = total / table.tokens
        squares = np.maximum(squares - total * mean, 0.0)
        return cls(table.tokens, first + mean, squares, first + least, first + greatest)

    def merged(self, other: "Moments") -> "Moments":
        """Over the tokens of both."""
        tokens, apart = self.tokens + other.tokens, other.mean - self.mean
        return Moments(
            tokens,
            self.mean + apart * other.tokens / tokens,
            self.squares + other.squares + apart**2 * self.tokens * other.tokens / tokens,
            np.minimum(self.least, other.least),
            np.maximum(self.greatest, other.greatest),
        )


@dataclass(frozen=True, eq=False)
class DenseExtractor:
    sources: tuple[DenseSource, ...]
    mean: Array  # (D,) float64, for the sources' components end to end
    scale: Array  # likewise: the factor on a number less its mean

    @classmethod
    def fitted(cls, sources: Sequence[DenseSource], moments: Moments) -> "DenseExtractor":
        tokens, mean, squares, least, greatest = moments
        farthest = np.maximum(greatest - mean, mean - least)
        spread = np.maximum(np.sqrt(squares / tokens), farthest / _MOST_DEVIATIONS)
        spread = np.where(spread > 0, spread, np.maximum(np.abs(mean), 1.0))  # a constant
        gains = np.concatenate(list(map(_gains, sources)))
        return cls(tuple(sources), mean, gains / spread)

    @property
    def arrays(self) -> GivenArrays | None:
        return next((each for each in self.sources if isinstance(each, GivenArrays)), None)

    def features(self, table: Table | DictTable, *, to_train: bool = False) -> DenseFeatures:
        sources, dense = self.sources, with_dense(table, self.sources).dense
        rows = tuple(dense[source.kind] for source in sources)
        checksums = [each.checksum(dense[each.kind]) for each in sources if to_train]
        return DenseFeatures(
            rows,
            self.mean,
            self.scale,
            tuple(_DROPOUT * (_breadth(source) >= _WIDTH_FOR_DROPOUT) for source in sources),
            1 + sum(float(np.square(_gains(source)).sum()) for source in sources),
            zlib.crc32(repr(checksums).encode()),
        )

    @functools.cached_property
    def names(self) -> list[str]:
        """Of its weight rows, as `inspect` shows them."""
        return [each.name_of(j) for each in self.sources for j in range(each.width)] + ["bias"]


def _breadth(source: DenseSource) -> float:
    """Its width, where a component of less emphasis counts for less."""
    return float(np.square(source.emphasis()).sum())


def _gains(source: DenseSource) -> Array:
    return source.emphasis() * min(1.0, _LONGEST / math.sqrt(_breadth(source)))
