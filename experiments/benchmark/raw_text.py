"""`tag --text` beside `tag` on columns: the same model, and the same sentences."""

from collections.abc import Iterator

from crfopt.tables.table import Table
from experiments.benchmark.bench import Bench, Row, write_table


def raw_text(bench: Bench) -> Iterator[Row]:
    """Chunks are the hard case, with a span to weigh and write for every other token."""
    words, starts = bench.train.columns[0], bench.train.starts
    labelled = write_table(Table((words,), starts, bench.train.labels), bench.folder / "words")
    bench.once("train", labelled, "-o", bench.model)
    sentences, copies = words.by_sentence(starts), 2 if bench.quick else 10

    def written(name: str, between: str, after: str, times: int) -> str:
        text = "".join(between.join(sentence) + after for sentence in sentences)
        (bench.folder / name).write_text(text * times, encoding="utf-8")
        return str(bench.folder / name)

    columns = bench.process("tag", bench.model, written("columns", "\n", "\n\n", copies))
    text = bench.process("tag", bench.model, "--text", written("text", " ", "\n", copies))
    longer = bench.once("tag", bench.model, "--text", written("longer", " ", "\n", 2 * copies))
    tokens = copies * bench.train.tokens
    note = (
        f"{tokens / text.seconds:,.0f} tokens a second, {columns.seconds / text.seconds:.2f} of "
        f"the {tokens / columns.seconds:,.0f} on columns; peak memory "
        f"{text.peak_bytes / 1e6:.0f} MB, and {longer.peak_bytes / 1e6:.0f} MB on twice as many"
    )
    yield Row(f"`tag --text` on {tokens:,} tokens, whole process", text.seconds, note=note)
