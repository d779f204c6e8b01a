"""What vectors and lexicons cost in time. Run it with nothing else running.

    python -m experiments.benchmark.accuracy.costs [--repeats N]

Commands are timed as whole processes, on CoNLL-2000 and unlabelled news.
"""

import argparse
import gzip
import random
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

from crfopt.features.gazetteers.lexicon_file import read_lexicon
from experiments import common
from experiments.benchmark.accuracy.suite import NEWS, data_path
from experiments.benchmark.bench import Bench, seconds


def _rows(bench: Bench) -> Iterator[tuple[str, float]]:
    text, vectors, names = (bench.folder / name for name in ("text", "vectors", "names"))
    news = b"a b c d\n" * 8 if bench.quick else gzip.decompress(data_path(NEWS).read_bytes())
    yield "python-crfsuite, 20 passes of l2sgd", bench.peer_sgd.seconds
    for lines in (news.splitlines()[::2], news.splitlines()):
        text.write_bytes(content := b"\n".join(lines))
        took = bench.median(lambda: bench.once("vectors", text, "-o", vectors).seconds)
        yield f"`vectors`, {len(content.split()):,} words", took

    train = ["train", bench.train_file, "-o", bench.model]
    yield "`train`", bench.process(*train).seconds
    yield "`train --vectors`", bench.process(*train, "--vectors", vectors).seconds

    words, count = bench.train.columns[0].values, 1000 if bench.quick else 1_000_000
    choices = random.Random(0).choices
    entries = (f"{' '.join(choices(words, k=2 + n % 2))}\tT{n % 5}\n" for n in range(count))
    names.write_text("".join(entries), "utf-8")
    yield f"reading {count:,} names", bench.median(lambda: seconds(lambda: read_lexicon(names)))


def _measure(arguments: argparse.Namespace) -> None:
    with tempfile.TemporaryDirectory() as folder:
        rows = list(_rows(Bench(Path(folder), arguments.repeats, arguments.quick)))
    common.report(arguments.out / "costs.md", common.markdown_table(["", "Seconds"], rows))


def main(argv: Sequence[str] | None = None) -> None:
    parser = common.new_parser(__doc__)
    parser.add_argument("--repeats", type=int, default=3, metavar="N")
    common.run(parser, _measure, argv)


if __name__ == "__main__":
    main()
