"""The options of a training run, declared once. `crfopt train` and `crfopt.CRF` have them all."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, Self

from crfopt.errors import CrfoptError

if TYPE_CHECKING:
    from crfopt.features.templates.template import Template
    from crfopt.model.model import Model
    from crfopt.train.seen_pairs import SeenPairs


class _Options:
    @classmethod
    def among(cls, values: Mapping[str, Any]) -> Self:
        """From a mapping that may hold other things too."""
        return cls(**{name: values[name] for name in cls.names() if name in values})

    @classmethod
    def exactly(cls, values: Mapping[str, Any]) -> Self:
        """From a user's keywords."""
        if unknown := sorted(values.keys() - set(cls.names())):
            raise CrfoptError(
                f"there is no option {unknown[0]!r}; see the parameters of crfopt.CRF"
            )
        return cls(**values)

    @classmethod
    def names(cls) -> list[str]:
        return [field.name for field in fields(cls)]  # type: ignore[arg-type]


@dataclass(frozen=True)
class Shaping(_Options):
    """What makes a problem of some sentences. None is as in `init`, or else the default."""

    template: str | os.PathLike[str] | Template | None = None
    min_count: int | None = None
    hash_bits: int | None = None
    c1: float | None = None
    c2: float | None = None
    iobes: bool | None = None  # recode span labels; by default that is up to the template
    seen_pairs: bool | SeenPairs | None = None
    unknown_label: str | None = None
    sample_weight: Iterable[float] | None = None
    init: Model | str | os.PathLike[str] | None = None
    anchor: bool | None = None  # centre the penalty on `init`; by default if the data is new to it
    dtype: str | None = None
    threads: int | None = None
    vectors: Any = None  # a path; or `Vectors`, once that is read
    lexicon: Any = None  # a path or several; or `Lexicon`s, likewise

    @property
    def files(self) -> list[Any]:
        """What a command's options name, and its outputs must not replace."""
        return [self.template, self.vectors, *(self.lexicon or ())]


@dataclass(frozen=True)
class Solving(_Options):
    """How the problem is solved, as for `minimize`."""

    optimizer: str = "auto"
    settings: Mapping[str, Any] | None = None
    passes: int | None = None
    tol: float | None = None
    seed: int = 0
