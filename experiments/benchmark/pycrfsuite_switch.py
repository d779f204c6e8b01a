"""Nested feature dicts, with python-crfsuite and with crfopt in its place.

    pip install usaddress probablepeople
    python -m experiments.benchmark.pycrfsuite_switch [--part calls|fit]

calls: one call on the features of an address or a name, with those packages' own models.
fit: sklearn-crfsuite's `fit` on CoNLL-2000, with c1 = c2 = 0.1 and 100 iterations.
"""

import argparse
import functools
import importlib
import itertools
import statistics
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import pycrfsuite

import crfopt.integrations.pycrfsuite
from crfopt.io.corpora import load_corpus
from experiments import common
from experiments.benchmark.bench import seconds
from experiments.benchmark.crfsuite_features import nested_dicts, rows_of
from experiments.benchmark.sklearn_switch import LIBRARIES

# A package's model, and the parts that its inputs are put together from.
PARSERS = {
    "usaddress": (
        "usaddr.crfsuite",
        ["12", "4071 N", "PO Box 9,", "350-B"],
        ["Elm St", "Lake Shore Drive", "Route 66", "W 5th Ave."],
        ["", "Apt 4", "Suite 1200,", "# 7"],
        ["", "Springfield", "Chicago, IL 60611", "Salt Lake City Utah 84101-2000"],
    ),
    "probablepeople": (
        "generic_learned_settings.crfsuite",
        ["", "Dr.", "Mrs", "The"],
        ["Ada", "Jean-Luc", "M. K.", "Harbor & Pine"],
        ["", "Okafor", "van der Berg", "O'Neill,"],
        ["", "Jr", "Holdings LLC", "and Sons, Inc."],
    ),
}


def _tag(tagger: Any, features: Any, labels: list[str]) -> Any:
    return tagger.tag(features)


def _confidences(tagger: Any, features: Any, labels: list[str]) -> Any:
    return [tagger.marginal(label, at) for at, label in enumerate(tagger.tag(features))]


def _marginals(tagger: Any, features: Any, labels: list[str]) -> Any:
    tagger.set(features)
    return [tagger.marginal(label, at) for at in range(len(features)) for label in labels]


CALLS: dict[str, Callable[..., Any]] = {
    "tag": _tag,
    "tag and its labels' marginals": _confidences,
    "every marginal": _marginals,
}


def calls(name: str, repeats: int) -> Iterator[list[object]]:
    package, (model, *parts) = importlib.import_module(name), PARSERS[name]
    texts = map(" ".join, itertools.product(*parts))
    inputs = [package.tokens2features(package.tokenize(text)) for text in texts]
    shortest = min(inputs, key=len)
    taggers = pycrfsuite.Tagger(), crfopt.integrations.pycrfsuite.Tagger()
    path = Path(package.__file__ or "").with_name(model)
    for tagger in taggers:
        tagger.open(str(path))
    labels = taggers[0].labels()

    def answers(call: Callable[..., Any], tagger: Any, sequences: list[Any]) -> list[Any]:
        return [call(tagger, features, labels) for features in sequences]

    for (what, call), sequences in itertools.product(CALLS.items(), (inputs, [shortest] * 200)):
        theirs, ours = (itertools.chain(*answers(call, each, sequences)) for each in taggers)
        pairs = zip(theirs, ours, strict=True)
        if call is _tag:
            note = f"{sum(a != b for a, b in pairs)} labels differ"
        else:
            note = f"they differ by {max(abs(a - b) for a, b in pairs):.0e} at most"
        calls = [functools.partial(call, each, labels=labels) for each in taggers]
        yield [*_timed(f"{name}, {what}", calls, sequences, repeats), note]

    own = crfopt.load(path)
    calls = [lambda x: _marginals(taggers[0], x, labels), lambda x: own.predict_marginals([x])]
    for sequences in (inputs, [shortest] * 200):
        what = f"{name}, `Model.predict_marginals`"
        yield [*_timed(what, calls, sequences, repeats), "theirs is every marginal"]


def _timed(what: str, calls: list[Any], sequences: list[Any], repeats: int) -> list[object]:
    """A row for their call and ours, which take turns."""
    rounds = [
        [seconds(lambda call=call: list(map(call, sequences))) for call in calls]
        for _ in range(3 * repeats)
    ]
    slow, fast = (1e6 * statistics.median(t) / len(sequences) for t in zip(*rounds, strict=True))
    length = statistics.mean(map(len, sequences))
    return [f"{what}, {length:.1f} tokens (µs)", slow, fast, slow / fast]


def fit(corpus: str, repeats: int) -> Iterator[list[object]]:
    rows, y = rows_of(load_corpus(corpus)[0])
    X = list(map(nested_dicts, rows))
    theirs, ours = (kind(c1=0.1, c2=0.1, max_iterations=100) for kind in LIBRARIES.values())
    ours.fit(X[:50], y[:50])  # loads the compiled code
    rounds = [
        [seconds(lambda crf=crf: crf.fit(X, y)) for crf in (theirs, ours)] for _ in range(repeats)
    ]
    slow, fast = map(statistics.median, zip(*rounds, strict=True))
    losses = (f"{crf.training_log_.last_iteration['loss']:.1f}" for crf in (theirs, ours))
    yield [f"{corpus}, fit (s)", slow, fast, slow / fast, f"objectives {' and '.join(losses)}"]
    sizes = theirs.size_, ours.size_
    yield [f"{corpus}, file (bytes)", *(f"{size:,}" for size in sizes), sizes[0] / sizes[1], None]


def experiment(arguments: argparse.Namespace) -> None:
    rows: list[list[object]] = []
    if arguments.part != "fit":
        for name in PARSERS:
            rows += calls(name, arguments.repeats)
    if arguments.part != "calls":
        rows += fit("sample" if arguments.quick else "conll2000", arguments.repeats)
    table = common.markdown_table(["", "python-crfsuite", "crfopt", "ratio", ""], rows)
    common.report(arguments.out / "pycrfsuite_switch.md", table)


def main(argv: Sequence[str] | None = None) -> None:
    parser = common.new_parser(__doc__)
    parser.add_argument("--part", choices=["calls", "fit"], help="default: both")
    parser.add_argument(
        "--repeats", type=int, choices=range(1, 100), default=3, metavar="N", help="of each timing"
    )
    common.run(parser, experiment, argv)


if __name__ == "__main__":
    main()
