"""The options of a training run, declared once.

The commands, `CRF`, `cross_validate`, the NLTK wrapper and the cluster all take theirs from here,
so a new option is one field. `crfopt --help` imports this file, which must not import NumPy.
"""
# ruff: noqa: RUF009 (`option` makes a field)

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field, fields
from typing import Any, NamedTuple, Self

from crfopt.errors import CrfoptError
from crfopt.optimizers import REGISTRY
from crfopt.train.arguments import check_flag, check_kind, check_real, check_whole

SOLVER = ("optimizer", "settings", "passes", "tol", "seed")  # the rest define the problem


class Option(NamedTuple):
    """How an option is described, spelt and checked."""

    help: str
    metavar: str | None = None
    kind: Any = None  # int, float, bool, str, or a tuple of choices; None is checked where read
    usual: str = ""  # the default, in words
    flag: str = ""  # on the command line, if it is not the field's name
    least: int = 1  # these two: of an int
    most: int | None = None
    multiple: bool = False  # whether the flag may be repeated

    @property
    def described(self) -> str:
        return f"{self.help}  [default: {self.usual}]" if self.usual else self.help

    def check(self, name: str, value: Any) -> None:
        if self.kind is int:
            check_whole(name, value, self.least, self.most)
        elif self.kind is float:
            check_real(name, value)
        elif self.kind is bool:
            check_flag(name, value)
        elif self.kind is str:
            check_kind(name, value, str, "a string")
        elif self.kind and value not in (None, *self.kind):
            raise CrfoptError(f"{name} is {value!r}; choose from {', '.join(self.kind)}")


def option(*details: Any, default: Any = None, **more: Any) -> Any:
    """A field. The arguments are those of `Option`."""
    return field(default=default, metadata={"option": Option(*details, **more)})


@dataclass(eq=False, repr=False)
class Parameters:
    """The options that `CRF` holds. scikit-learn wants them stored as given, and unchecked."""

    template: Any = option(
        "Features: a template file, or basic, words, words-pos, characters or numbers.",
        "FILE|NAME",
        usual="chosen by the data's columns",
    )
    _: KW_ONLY
    encoder: Any = option(
        "A pretrained encoder from Hugging Face, such as FacebookAI/roberta-base. It is far more "
        "accurate on little data, and far slower.",
        "NAME|FOLDER",
    )
    encoder_layer: int | None = option(
        "The encoder's layer to read, counted from 1.", "N", int, usual="two thirds of the way up"
    )
    device: str | None = option("Where torch runs the encoder.", "cpu|cuda|mps", str, usual="cpu")
    vectors: Any = option(
        "Word vectors, from `crfopt vectors`, GloVe, word2vec or fastText.", "FILE"
    )
    lexicon: Any = option(
        "A file with a name a line, and perhaps a tab and its type. There may be several.",
        "FILE",
        multiple=True,
    )
    tokenizer: str | None = option(
        "How annotated and raw texts are cut: words, pieces, treebank, compounds, spaces, "
        "characters, codepoints or vocabulary. Add +whole to keep a text as one sequence.",
        "NAME",
        str,
        usual="chosen by the data's spans or tokens",
    )
    min_count: int | None = option(
        "Drop attributes seen fewer times than this.",
        "N",
        int,
        usual="2 from 50,000 tokens on, with the built-in templates but basic; else 1",
    )
    hash_bits: int | None = option(
        "Keep at most 2^N attributes: those with equal hashes share weights.", "N", int, most=30
    )
    seen_pairs: Any = option(
        "Weights only for the attribute-label pairs in the data, which suits hundreds of labels.",
        usual="all pairs",
        flag="--seen-pairs/--all-pairs",
    )
    scheme: Any = option(
        "What the labels mean: spans in a scheme such as IOB2, runs (a run of one label is a span) "
        "or classes (there are no spans).",
        "auto|runs|classes|NAME",
        usual="auto, by the labels",
    )
    outside: str | None = option(
        "The label of the tokens in no span.", "LABEL", str, usual="O, or 0 or - if there is no O"
    )
    unknown_label: str | None = option(
        "Train on partial labels: this stands for any label, and A|B for either of two.",
        "MARK",
        str,
    )
    c1: float | None = option("The L1 penalty, c1 |w|_1.", "X", float, usual="0")
    c2: float | None = option("The L2 penalty, c2 |w|^2.", "X", float, usual="0.5")
    iobes: bool | None = option(
        "Recode span labels to IOBES inside the model.",
        kind=bool,
        usual="with the built-in templates but basic",
    )
    dtype: Any = option("The precision of the weights.", "float32|float64", usual="float32")
    threads: int | None = option("The most threads to use.", "N", int, usual="all cores")
    init: Any = option("Continue from this model, with its options.", "MODEL")
    anchor: bool | None = option(
        "Centre the penalty on the weights of the model to continue from, so that it keeps what "
        "it knew.",
        kind=bool,
        usual="unless it was trained on this very data",
    )
    optimizer: str = option(f"{', '.join(REGISTRY)}.", "NAME", str, usual="auto", default="auto")
    settings: Mapping[str, Any] | None = option(
        "The optimizer's own settings; `crfopt optimizers NAME` lists them.",
        "KEY=VALUE",
        flag="--set",
        multiple=True,
    )
    passes: int | None = option("The most passes to make.", "N", int)
    tol: float | None = option("Stop this near the optimal objective, relative.", "X", float)
    seed: int = option("The seed that shuffles the sentences.", "N", int, least=0, default=0)


@dataclass
class TrainConfig(Parameters):
    """Checked options. None is left to crfopt: as in the model `init`, or chosen by the data.

    `sources.with_files_read` replaces each path by what the file holds.
    """

    _: KW_ONLY
    sample_weight: Any = option(
        "A line for each sentence: the factor on its loss.", "FILE", flag="--sentence-weights"
    )
    resumed_template: Any = None  # no option: a built-in template as a checkpoint holds it
    reads_numbers: bool = True  # nor this: a run that began in format 2 read decimals as words
    resumes_former_scheme: bool = False  # nor this: until format 3, only B-PER and O marked spans

    def __post_init__(self) -> None:
        for name, declared in OPTIONS.items():
            declared.check(name, getattr(self, name))
        check_kind("settings", self.settings, Mapping, "a dict, such as {'eta0': 0.1}")
        for key in self.settings or ():
            check_kind("a key of settings", key, str, "a setting's name")
        if self.seed is None:
            raise CrfoptError("seed is None; give a whole number, 0 or more")

    @classmethod
    def of(cls, keywords: Mapping[str, Any], but: Iterable[str] = ()) -> Self:
        """From a user's keywords, of which those in `but` do not apply."""
        if unknown := sorted(keywords.keys() - (OPTIONS.keys() - set(but))):
            raise CrfoptError(f"there is no option {unknown[0]!r}; see crfopt.CRF's parameters")
        return cls(**keywords)

    @property
    def given(self) -> list[str]:
        """The options of the problem that the user chose. A model records them."""
        chosen = {name for name in OPTIONS if getattr(self, name) is not None}
        return sorted(chosen - {*SOLVER, "init", "anchor", "threads", "device", "sample_weight"})

    @property
    def files(self) -> list[Any]:
        """What a command's outputs must not replace. A model may replace `init`."""
        named = [self.template, self.vectors, *(self.lexicon or ()), self.sample_weight]
        return [path for path in named if isinstance(path, str | os.PathLike)]


OPTIONS: dict[str, Option] = {
    f.name: f.metadata["option"] for f in fields(TrainConfig) if f.metadata
}
