"""crfopt tag"""

import dataclasses
import functools
import os
import sys
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import click

from crfopt.cli import compiling, options
from crfopt.io.options import ReadOptions

if TYPE_CHECKING:
    from crfopt.cli.tag.extras import Annotator
    from crfopt.io.reader import Block
    from crfopt.model.model import Model


@click.command()
@click.argument("model_path", metavar="MODEL")
@click.argument("files", nargs=-1, metavar="[FILE|-]...")
@click.option("--text", is_flag=True, help="Tag raw text in lines, JSON, CSV or TSV, into JSON.")
@click.option(
    "--columns-from",
    multiple=True,
    metavar="MODEL",
    help="With --text, a model that supplies the next input column, such as POS tags.",
)
@click.option(
    "--tokenizer", metavar="NAME", help="With --text, the tokenizer to use.  [default: the model's]"
)
@click.option(
    "--for",
    "tool",
    type=click.Choice(["doccano", "label-studio"]),
    help="With --text, write what this tool imports.  [default: as Prodigy does]",
)
@click.option("--marginals", is_flag=True, help="Add a column LABEL/PROBABILITY for each label.")
@click.option("--probability", is_flag=True, help="Put its probability above each labelling.")
@click.option(
    "--nbest",
    type=click.IntRange(1, 100_000),
    metavar="N",
    help="Write each sentence with its N best labellings, ranks and probabilities.",
)
@click.option("--spans", is_flag=True, help="List each labelling's spans, with a confidence.")
@click.option(
    "--known",
    is_flag=True,
    help="Hold the input's labels fixed: ? is unknown, and A|B allows either.",
)
@click.option("--unknown-label", metavar="TEXT", help="What --known takes as unknown, if not ?.")
@click.option("--well-formed", is_flag=True, help="Give only labellings that the scheme allows.")
@options.threads_option
@click.option("--scheduler", metavar="ADDRESS", help="Tag on this Dask cluster, a file at a time.")
@options.placement_options
@options.quiet_option
@options.reading_options
def tag(
    model_path: str,
    files: tuple[str, ...],
    text: bool,
    columns_from: tuple[str, ...],
    tokenizer: str | None,
    tool: str | None,
    well_formed: bool,
    threads: int | None,
    scheduler: str | None,
    placement: options.Placement,
    quiet: bool,
    reading: ReadOptions,
    **extras: Any,
) -> None:
    """Write the input's columns, then the predicted label; or with --text, spans in JSON.

    The input, standard input unless files are given, may have its gold column or not.
    """
    if extras["unknown_label"] is not None and not extras["known"]:
        raise click.UsageError("--unknown-label needs --known")
    if scheduler is not None and threads:
        raise click.UsageError("with --scheduler, the workers' own threads count; drop --threads")
    if text:
        _refuse_with_text({*extras, "label_column", "comments", "scheduler"})
        if reading.format not in (None, "csv", "tsv"):
            raise click.UsageError("with --text, --format is csv or tsv; JSON shows itself")
        if len(reading.inputs) > 1:
            raise click.UsageError("--text tags one column; give --input-columns just that")
    elif columns_from or tool or tokenizer:
        option = "--for" if tool else "--tokenizer" if tokenizer else "--columns-from"
        raise click.UsageError(f"{option} needs --text")
    compiling.prepare_to_tag(threads)

    from crfopt.memory import keep_freed_memory

    keep_freed_memory()
    model, sources = _loaded(model_path), files or ("-",)

    from crfopt.compiler.threads import as_they_come, available_cores, in_order
    from crfopt.io.decoding import is_live
    from crfopt.model.model import engine_of, load, placed

    model = placed(model, placement.encoder, placement.device, threads)
    mapper = as_they_come if any(map(is_live, sources)) else in_order
    blocks_at_once = 1 if engine_of(model).parts.encoder else threads  # torch has its own threads
    each = functools.partial(mapper, threads=blocks_at_once or available_cores())
    if text:
        from crfopt.cli.tag.text import tagged
        from crfopt.model.text_tagger import TextTagger

        suppliers = [engine_of(placed(load(path), None, None, threads)) for path in columns_from]
        raw = TextTagger(engine_of(model), suppliers, well_formed, tokenizer)
        _write(tagged(raw, sources, reading, tool, each))
        return

    engine_of(model).grammar(well_formed)  # refuse it before any input is read
    annotator = None
    if any(extras.values()):
        from crfopt.cli.tag.extras import Annotator

        annotator = Annotator(model, well_formed, **extras)
    tagger = _Tagger(model, dataclasses.replace(reading, tagging=True), well_formed, annotator)
    if scheduler is None:
        _write(each(tagger.render, tagger.blocks(sources)))
        return

    from crfopt.integrations.dask.cluster import Cluster, connected
    from crfopt.integrations.dask.shards import Files

    paths = Files.of(files, reading).paths
    with connected(scheduler) as client:
        _write(Cluster(client).in_order(tagger.render_file, paths))


def _loaded(path: str) -> "Model":
    """Another core reads the file during the imports, and then indexes its attributes."""
    from crfopt.compiler.threads import started
    from crfopt.storage import MODEL_FORMAT

    contents = started(MODEL_FORMAT.read, path) if os.path.isfile(path) else None

    from crfopt.model.file import parts_from
    from crfopt.model.model import Model, load_parts

    if contents and not contents.exception():
        parts = parts_from(*contents.result(), path)
    else:  # it is a pipe, or CRFsuite's, or an error is to be reported
        parts = load_parts(path)
    started(lambda states: states.table, parts.extractor.states)
    return Model(parts)


def _refuse_with_text(names: set[str]) -> None:
    context = click.get_current_context()
    for option in context.command.params:
        source = context.get_parameter_source(option.name or "")
        if option.name in names and source is click.core.ParameterSource.COMMANDLINE:
            raise click.UsageError(f"{option.opts[0]} does not apply to --text; leave it out")


@dataclass(frozen=True)
class _Tagger:
    model: "Model"
    reading: ReadOptions
    well_formed: bool
    annotator: "Annotator | None"

    def blocks(self, paths: Iterable[str]) -> Iterator[tuple["Block", str, int]]:
        """Each with its file, and the number of its first sentence there."""
        from crfopt.io.opening import grouped
        from crfopt.model.model import engine_of
        from crfopt.model.reading import blocks_for

        for path in grouped(paths, self.reading):
            first = 0
            for block in blocks_for(engine_of(self.model).parts, path, self.reading):
                yield block, os.fspath(path), first
                first += block.table.sentences

    def render(self, placed: tuple["Block", str, int]) -> bytes:
        if self.annotator:
            return self.annotator.render(*placed)
        from crfopt.model.model import engine_of

        block = placed[0]
        return block.render([engine_of(self.model).tag(block.table, 1, self.well_formed)])

    def render_file(self, path: str) -> bytes:
        return b"".join(map(self.render, self.blocks([path])))


def _write(texts: Iterable[bytes]) -> None:
    for text in texts:
        sys.stdout.buffer.write(text)
        sys.stdout.buffer.flush()
