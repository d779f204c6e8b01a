"""Options that several commands share."""

import dataclasses
import functools
import logging
import os
import re
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import click

from crfopt.cli.console import logger
from crfopt.errors import CrfoptError, error_at
from crfopt.io import CORPORA
from crfopt.io.formats import FORMATS
from crfopt.io.options import ReadOptions
from crfopt.train.config import OPTIONS, TrainConfig

if TYPE_CHECKING:
    from crfopt.model.model import Model
    from crfopt.tables.table import Table

Command = Callable[..., Any]

_START_BYTES = 4096


def bundle(name: str, build: Callable[..., Any], *options: click.Option) -> Command:
    """A decorator that adds `options`, and hands the command `name=build(**their values)`."""

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def bundled(**values: Any) -> Any:
            own = {option.name: values.pop(str(option.name)) for option in options}
            return command(**values, **{name: build(**own)})

        earlier = getattr(command, "__click_params__", [])
        bundled.__click_params__ = [*earlier, *reversed(options)]  # type: ignore[attr-defined]
        return bundled

    return decorate


def _option(*names: str, **details: Any) -> click.Option:
    return click.Option(names, default=None, **details)


# reading: ReadOptions
reading_options = bundle(
    "reading",
    ReadOptions,
    _option("--encoding", metavar="NAME", help="The data's encoding, if not UTF-8 or UTF-16."),
    _option(
        "--label-column",
        metavar="NAME|N",
        help="The label's column, counted from 0.  [default: the last]",
    ),
    _option(
        "--input-columns",
        metavar="A,B",
        help="The columns to read, by name or number, or as 2-5.  [default: all but the label]",
    ),
    _option(
        "--format", type=click.Choice(list(FORMATS)), help="The format, if it is not recognised."
    ),
    _option("--header/--no-header", help="Whether the first row names the columns."),
    _option("--comments/--no-comments", help="Whether a line that starts with # is a comment."),
)


def training_options(but: Collection[str] = ()) -> Command:
    """A decorator that adds the fields of `TrainConfig`, and hands the command `config=`."""

    def build(settings: Iterable[str] = (), **values: Any) -> TrainConfig:
        given = {name: value for name, value in values.items() if value not in (None, ())}
        return TrainConfig(settings=parse_assignments(settings), **given)

    return bundle("config", build, *(_training_option(n) for n in OPTIONS if n not in but))


def _training_option(name: str) -> click.Option:
    option, word = OPTIONS[name], name.replace("_", "-")
    flag = option.flag or (f"--{word}/--no-{word}" if option.kind is bool else f"--{word}")
    ranges = {int: click.IntRange(option.least, option.most), float: click.FloatRange(min=0)}
    kind = click.Choice(option.kind) if isinstance(option.kind, tuple) else ranges.get(option.kind)
    details = {"metavar": option.metavar, "multiple": option.multiple, "help": option.described}
    return _option(flag, name, type=kind, **details)


class Placement(NamedTuple):
    """Where a trained model's encoder is, and where it runs."""

    encoder: str | None
    device: str | None

    def load(self, path: str, threads: int | None = None) -> "Model":
        from crfopt.model.model import load, placed

        return placed(load(path), self.encoder, self.device, threads)


# placement: Placement
placement_options = bundle(
    "placement",
    Placement,
    _option(
        "--encoder",
        metavar="NAME|FOLDER",
        help="The model's encoder, if it has moved since training.",
    ),
    _training_option("device"),
)


def _silence(context: click.Context, option: click.Parameter, quiet: bool) -> bool:
    if quiet:
        logger.setLevel(logging.WARNING)
    return quiet


quiet_option = click.option(
    "--quiet", is_flag=True, callback=_silence, help="Show no progress, only results and errors."
)
threads_option = click.option(
    "--threads",
    type=click.IntRange(min=1),
    metavar="N",
    help="The most threads to use.  [default: all cores]",
)
corpus_option = click.option(
    "--corpus", type=click.Choice(CORPORA), help="A named corpus, in place of files."
)


def parse_assignments(assignments: Iterable[str]) -> dict[str, str]:
    """The values of --set."""
    settings: dict[str, str] = {}
    for assignment in assignments:
        key, sign, value = (part.strip() for part in assignment.partition("="))
        if not (key and sign):
            raise CrfoptError(f"cannot read --set {assignment}; write it as --set KEY=VALUE")
        if settings.setdefault(key, value) != value:
            raise CrfoptError(f"--set gives {key} two values; keep one")
    return settings


def check_one_source(
    files: Sequence[str], corpus: str | None, held_out: str | None, reading: ReadOptions
) -> None:
    if bool(files) == bool(corpus):
        raise click.UsageError("give data files or --corpus" + (", not both" if files else ""))
    if corpus and not held_out and reading != ReadOptions():
        raise click.UsageError("the options for reading files do not apply to --corpus")


def read_training_data(
    files: Sequence[str], corpus: str | None, config: TrainConfig, reading: ReadOptions
) -> tuple["Table", "Table | None", TrainConfig, ReadOptions]:
    """The sentences, a named corpus's test sentences, and the options with what their files say."""
    from crfopt.io.corpora import load_corpus
    from crfopt.train.inputs import reading_for
    from crfopt.train.sources import read_training, read_weights, with_files_read

    config = with_files_read(config, reading.encoding)
    reading = reading_for(config, reading)
    table, test = (
        load_corpus(corpus) if corpus else (read_training(files, reading, config.init), None)
    )
    if path := config.sample_weight:
        config = dataclasses.replace(config, sample_weight=read_weights(path, table.sentences))
    return table, test, config, reading


class Output(NamedTuple):
    """A kind of file that a command writes."""

    noun: str
    start: bytes  # a pattern that matches the start of any such file
    hint: str = ""  # for whoever names a file of another kind


MODEL = Output("a crfopt model", rb"crfoptMD")
CHECKPOINT = Output("a checkpoint", rb"crfoptCP", " (to continue from a model, use --init)")
LOG = Output("a log of passes", rb'\{"passes": ')
TRACES = Output("the traces of a comparison", rb'\{"format": "crfopt comparison')
PLOT = Output("a plot", rb"\x89PNG|%PDF|<\?xml.*<svg.*Matplotlib")

force_option = click.option(
    "--force", is_flag=True, help="Let an output replace a file of another kind."
)


def check_outputs(
    outputs: Iterable[tuple[str | None, Output]],
    inputs: Iterable[object],
    force: bool,
) -> None:
    """Refuse, before any work, a path that cannot be written or where data would be lost.

    An output may replace an empty file or one of its own kind, and with `force` any but an input.
    """
    from crfopt.storage import check_writable

    taken = [path for path in inputs if isinstance(path, str | os.PathLike)]
    for path, kind in outputs:
        if not path:
            continue
        if any(_same_file(path, other) for other in taken):
            raise error_at(path, None, "this command also reads or writes that file; name another")
        check_writable(path)
        if not (force or _is_replaceable(path, kind)):
            message = f"this file is not {kind.noun}, and would be lost; name another{kind.hint}"
            raise error_at(path, None, f"{message}, or give --force to replace it")
        taken.append(path)


def _same_file(one: str, other: str | os.PathLike[str]) -> bool:
    if os.path.isfile(one) and os.path.isfile(other):
        return os.path.samefile(one, other)
    return os.path.realpath(one) == os.path.realpath(other) != os.devnull


def _is_replaceable(path: str, kind: Output) -> bool:
    if not os.path.isfile(path):  # nothing yet, or a device or a pipe, which is only written to
        return True
    try:
        with open(path, "rb") as file:
            start = file.read(_START_BYTES)
    except OSError:
        return False
    return not start.strip() or re.match(kind.start, start, re.DOTALL) is not None
