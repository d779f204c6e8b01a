"""The five kinds of model on one small task: their F, times and sizes.

    python -m experiments.benchmark.accuracy.kinds

They train on 500 sentences of AnatEM, and tag 1,000 of its test sentences. Times are processor
seconds on one thread, after a trial run that compiles and imports.
"""

import argparse
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import torch
from transformers import AutoModelForTokenClassification, AutoTokenizer

import crfopt
from crfopt.integrations import torchcrf
from crfopt.tables.table import Table
from experiments import common
from experiments.benchmark.accuracy.suite import TASKS, Corpus, data_path

_BASE, _SMALL = "FacebookAI/roberta-base", "sentence-transformers/all-MiniLM-L6-v2"
_FEW, _SCORED, _UNLABELLED = 500, 1000, 4000  # sentences

Sentences = list[list[str]]


class FineTuned:
    """A small encoder and the PyTorch layer, trained together as in the manual's example."""

    def __init__(self, X: Sentences, y: Sentences, epochs: int) -> None:
        torch.manual_seed(0)
        self.labels = sorted({label for each in y for label in each})
        self.tokenizer = AutoTokenizer.from_pretrained(_SMALL)
        count = len(self.labels)
        self.encoder = AutoModelForTokenClassification.from_pretrained(_SMALL, num_labels=count)
        self.crf = torchcrf.CRF(count, batch_first=True, labels=self.labels)
        self.network = torch.nn.ModuleList([self.encoder, self.crf]).train()
        optimizer = torch.optim.AdamW(self.network.parameters(), lr=2e-4)
        for _ in range(epochs):
            for batch in torch.randperm(len(X)).split(8):
                emissions, mask = self._emissions([X[at] for at in batch])
                tags = torch.zeros_like(mask, dtype=torch.long)
                tags[mask] = torch.tensor([self.labels.index(tag) for at in batch for tag in y[at]])
                optimizer.zero_grad()
                (-self.crf(emissions, tags, mask, reduction="mean")).backward()
                optimizer.step()
        self.network.eval()

    def _emissions(self, X: Sentences) -> tuple[torch.Tensor, torch.Tensor]:
        pieces = self.tokenizer(X, is_split_into_words=True, padding=True, return_tensors="pt")
        mask = torch.zeros_like(pieces.input_ids, dtype=torch.bool)
        for row, words in enumerate(X):
            mask[row, [pieces.word_to_tokens(row, at).start for at in range(len(words))]] = True
        return self.encoder(**pieces).logits[:, 1:], mask[:, 1:]

    @torch.no_grad()
    def predict(self, X: Sentences, threads: int) -> Sentences:
        found: Sentences = [[] for _ in X]
        for batch in torch.tensor(list(map(len, X))).argsort().split(16):
            decoded = self.crf.decode(*self._emissions([X[at] for at in batch]))
            for at, tags in zip(batch, decoded, strict=True):
                found[at] = [self.labels[tag] for tag in tags]
        return found

    def save(self, path: Path) -> None:
        torch.save(self.network.state_dict(), path)


def _spread(table: Table, count: int) -> tuple[Sentences, Sentences]:
    step = table.sentences // count or 1
    words, labels = (each.by_sentence(table.starts) for each in (table.columns[0], table.labels))
    return words[::step][:count], labels[::step][:count]


def _timed(work: Callable[[], Any]) -> tuple[Any, float]:
    start = time.process_time()
    return work(), time.process_time() - start


def _rows(corpus: Corpus, folder: Path, quick: bool) -> Iterator[list[object]]:
    X, y = _spread(corpus.train, 30 if quick else _FEW)
    X_test, y_test = _spread(corpus.test, _SCORED)
    everything, _ = _spread(corpus.train, corpus.train.sentences)
    unlabelled = [words for words in everything if words not in X][:_UNLABELLED]
    text, vectors = folder / "text", folder / "vectors"
    text.write_text("\n".join(map(" ".join, everything)), "utf-8")
    models: dict[str, Any] = {}

    def fitted(**options: Any) -> crfopt.Model:
        return crfopt.CRF(threads=1, **options).fit(X, y).model_

    def with_vectors() -> crfopt.Model:
        crfopt.learn_vectors([text] if quick else [text, data_path(corpus.unlabelled)], vectors)
        return fitted(vectors=vectors)

    kinds = {
        "plain": fitted,
        "vectors": with_vectors,
        "encoder": lambda: fitted(encoder=_SMALL if quick else _BASE),
        "distilled": lambda: crfopt.distill(models["encoder"], unlabelled, (X, y), threads=1),
        "PyTorch layer": lambda: FineTuned(X, y, epochs=1 if quick else 8),
    }
    for name, train in kinds.items():
        models[name], training = _timed(train)
        predicted, tagging = _timed(lambda name=name: models[name].predict(X_test, threads=1))
        models[name].save(path := folder / "model")
        f1, speed = crfopt.evaluate(y_test, predicted).f1, sum(map(len, X_test)) / tagging
        yield [name, f"{100 * f1:.1f}", training, f"{speed:,.0f}", path.stat().st_size / 1e6]


def _measure(arguments: argparse.Namespace) -> None:
    torch.set_num_threads(1)
    with tempfile.TemporaryDirectory() as folder:
        rows = list(_rows(TASKS["sample"](), Path(folder), quick=True))
        if not arguments.quick:
            rows = []
            for row in _rows(TASKS["anatem"](), Path(folder), quick=False):
                rows.append(row)
                print(*row, file=sys.stderr, flush=True)
    header = ["Kind", "Test F", "Training, s", "Tokens a second", "File, MB"]
    common.report(arguments.out / "kinds.md", common.markdown_table(header, rows))


def main(argv: Sequence[str] | None = None) -> None:
    common.run(common.new_parser(__doc__), _measure, argv)


if __name__ == "__main__":
    main()
