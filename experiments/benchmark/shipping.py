"""Small models and exports: what they weigh, what they lose, and whether other runtimes agree.

Needs the corpora, python-crfsuite and libwapiti. The Dutch data of CoNLL-2002 is read from
conll2002-dutch/train.txt and test.txt under CRFOPT_DATA.
"""

import argparse
import functools
import importlib.util
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import crfopt
from crfopt.io.corpora import load_corpus
from crfopt.io.reader import read_table
from experiments import common
from experiments.benchmark import peer
from experiments.benchmark.bench import percent_f, seconds

PATTERNS = r"""*
u:w0=%X[0,0]
u:w-1=%X[-1,0]
u:w+1=%X[1,0]
u:suffix=%M[0,0,".?.?.?$"]
u:capital=%t[-1,0,"^\u"]/%t[0,0,"^\u"]
u:ends=%x[@1,1]/%x[@-1,1]
*:tags=%x[0,1]
"""


class Corpus:
    def __init__(self, name: str) -> None:
        if name == "conll2002-dutch":
            folder = Path(os.environ.get("CRFOPT_DATA", ".")) / name
            train, self.test = (read_table([folder / f"{part}.txt"]) for part in ("train", "test"))
        else:
            train, self.test = load_corpus(name)
        assert train.labels is not None and self.test is not None
        self.name, self.X_test = name, peer.rows_of(self.test)
        self.X, self.y = peer.rows_of(train), train.labels.by_sentence(train.starts)

    def fit(self, **options: Any) -> crfopt.Model:
        return crfopt.CRF(**options).fit(self.X, self.y).model_

    def f_score(self, model: crfopt.Model) -> float:
        return percent_f(self.test, model.predict(self.X_test))


def sizes(corpora: list[Corpus], folder: Path) -> Iterator[list[str]]:
    def saved(model: crfopt.Model) -> tuple[crfopt.Model, int]:
        model.save(folder / "model")
        return crfopt.load(folder / "model"), (folder / "model").stat().st_size

    for corpus in corpora:
        model = corpus.fit()
        (model, before), (small, after) = saved(model), saved(model.shrink())
        scores = f"F {corpus.f_score(model):.2f} to {corpus.f_score(small):.2f}"
        yield [f"{corpus.name}, shrunk", f"{before / 1e6:.1f} to {after / 1e6:.2f} MB; {scores}"]
    model, size = saved(corpora[0].fit(template="basic", c1=1.0, c2=0.0))
    count = model.inspect(0)["nonzero"]
    cost = f"{size / 1e3:.0f} kB for {count:,} weights, {size / count:.1f} bytes each"
    yield [f"{corpora[0].name}, `basic` with c1 = 1", cost]


def runtimes(corpora: list[Corpus], folder: Path) -> Iterator[list[str]]:
    import wapiti

    corpus, X = corpora[0], corpora[0].X_test

    def row(what: str, model: crfopt.Model, found: list[list[str]]) -> list[str]:
        pairs = zip(model.predict(X), found, strict=True)
        wrong = sum(a != b for pair in pairs for a, b in zip(*pair, strict=True))
        return [what, f"{wrong} of {corpus.test.tokens:,} labels differ"]

    def by_wapiti() -> list[list[str]]:
        tag = wapiti.Model(model=str(folder / "wapiti")).label_sequence
        return [tag("\n".join(map(" ".join, rows))).decode().split() for rows in X]

    default = corpus.fit().shrink()
    package = _exported(default, folder)
    yield row("the default model, shrunk, in Python", default, package.predict(X))
    default.export(folder / "crfsuite", "crfsuite")
    found = list(map(peer.open_tagger(folder / "crfsuite").tag, package.attributes(X)))
    yield row("the same in python-crfsuite", default, found)
    (basic := corpus.fit(template="basic").shrink()).export(folder / "wapiti", "wapiti")
    yield row("`basic`, shrunk, in Wapiti", basic, by_wapiti())
    theirs = wapiti.Model(PATTERNS, maxiter=20, nthread=1)
    for rows, labels in zip(corpus.X[:1000], corpus.y, strict=False):
        lines = (" ".join([*token, label]) for token, label in zip(rows, labels, strict=True))
        theirs.add_training_sequence("\n".join(lines))
    theirs.train()
    theirs.save(str(folder / "wapiti"))
    yield row("a model of Wapiti's, converted", crfopt.convert(folder / "wapiti"), by_wapiti())


def times(corpora: list[Corpus], folder: Path) -> Iterator[list[str]]:
    corpus, X = corpora[0], corpora[0].X_test

    def best(*works: Callable[[], object], repeats: int = 7) -> list[float]:
        rounds = [[seconds(work) for work in works] for _ in range(repeats)]
        return [1000 * min(each) for each in zip(*rounds, strict=True)]

    def run(program: str) -> Callable[[], object]:
        return functools.partial(
            subprocess.run, [sys.executable, "-c", program], cwd=folder, check=True
        )

    model = corpus.fit()
    small = model.shrink()
    whole, shrunk = best(*(functools.partial(m.predict, X, threads=1) for m in (model, small)))
    yield ["`predict` on the test set", f"{whole:.0f} ms, and {shrunk:.0f} ms when shrunk"]
    for name, each in [("whole", model), ("shrunk", small)]:
        package = _exported(each, folder)
        numpy, first = best(run("import numpy"), run(f"import tagger; tagger.predict({X[:1]})"))
        ratio = f"{first:.0f} ms, {first / numpy:.2f} times the {numpy:.0f} ms of `import numpy`"
        yield [f"a new process's first answer from the Python export, {name}", ratio]
    (spent,) = best(lambda: package.predict(X), repeats=2)
    yield ["that export's tokens a second", f"{1000 * corpus.test.tokens / spent:,.0f}"]


def _exported(model: crfopt.Model, folder: Path) -> Any:
    model.export(folder / "tagger", "python")
    spec = importlib.util.spec_from_file_location("tagger", folder / "tagger" / "__init__.py")
    assert spec and spec.loader
    sys.modules["tagger"] = package = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(package)
    return package


PARTS = {part.__name__: part for part in (sizes, runtimes, times)}


def experiment(arguments: argparse.Namespace) -> None:
    names = ["conll2000", *["jnlpba", "conll2002-dutch"] * ("sizes" in arguments.only)]
    corpora = list(map(Corpus, ["sample"] if arguments.quick else names))
    with tempfile.TemporaryDirectory() as folder:
        rows = [row for name in arguments.only for row in PARTS[name](corpora, Path(folder))]
    common.report(arguments.out / "shipping.md", common.markdown_table(["", ""], rows))


def main(argv: Sequence[str] | None = None) -> None:
    parser = common.new_parser(__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    common.run(parser, experiment, argv)


if __name__ == "__main__":
    main()
