"""What a pretrained encoder gains and costs, and how much of the gain a student keeps.

    python -m experiments.benchmark.accuracy.encoders PART [--only TASK ...] [--test]

gain      F with and without the encoder, on 500 sentences and on the whole corpus
students  of the teacher of 500 sentences, on the other training sentences' words; and with
          --words N, also on so many words of unlabelled text from elsewhere
choice    several encoders on 500 sentences, each scored on 1,000, with their speeds
speed     encoding beside a plain transformers loop, and training beside encoding

It scores dev data unless it is given --test. Dutch gets FacebookAI/xlm-roberta-base and the other
tasks FacebookAI/roberta-base, unless --encoder names others.
"""

import argparse
import gzip
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

import crfopt
from crfopt.features.encoders.source import Encoder, plain
from crfopt.io.options import ReadOptions
from crfopt.model.engine import Engine
from crfopt.tables.chunks import selected
from crfopt.tables.table import Table
from crfopt.train.config import TrainConfig
from crfopt.train.dense import with_encoder, with_vectors
from crfopt.train.distillation.student import Distillation
from crfopt.train.distillation.unlabelled import tables_of
from crfopt.train.fitting import fit
from experiments import common
from experiments.benchmark.accuracy.suite import TASKS, data_path

_FEW, _SCORED, _BATCH = 500, 1000, 32  # sentences
_CHOICES = {
    "FacebookAI/roberta-base": (
        "google-bert/bert-base-cased",
        "distilbert/distilbert-base-uncased",
        "sentence-transformers/all-MiniLM-L6-v2",
    ),
    "FacebookAI/xlm-roberta-base": ("google-bert/bert-base-multilingual-cased",),
}

Rows = Iterator[dict[str, object]]


class Trial:
    """One task's data, and the options with and without an encoder."""

    def __init__(self, name: str, arguments: argparse.Namespace) -> None:
        self.name, self.corpus, self.words = name, TASKS[name](), arguments.words
        self.train, self.scored = self.corpus.split(arguments.test)
        self.few = _spread(self.train, _FEW if name != "sample" else 40)
        self.plain = TrainConfig(threads=arguments.threads)
        usual = f"FacebookAI/{'xlm-' * name.startswith('dutch')}roberta-base"
        self.encoders = arguments.encoder or [usual, *_CHOICES[usual]]

    def config(self, encoder: str | None = None) -> TrainConfig:
        return with_encoder(replace(self.plain, encoder=encoder or self.encoders[0]))


def _spread(table: Table, count: int) -> np.ndarray:
    return np.arange(0, table.sentences, table.sentences // count or 1)[:count]


def _trained(table: Table, config: TrainConfig) -> Engine:
    return Engine(fit(table, config)[0])


def _score(engine: Engine, table: Table) -> float:
    assert table.labels is not None
    predicted = engine.tag(table, None).by_sentence(table.starts)
    return 100 * (crfopt.evaluate(table.labels.by_sentence(table.starts), predicted).f1 or 0)


def _gain(trial: Trial) -> Rows:
    config = trial.config()
    train, scored = with_vectors(trial.train, config), with_vectors(trial.scored, config)
    for table in (selected(train, trial.few), train):
        without, with_it = (_score(_trained(table, each), scored) for each in (trial.plain, config))
        scores = {"Without": without, "With the encoder": with_it, "Gain": with_it - without}
        yield {"Sentences": f"{table.sentences:,}", **{k: f"{v:.2f}" for k, v in scores.items()}}


def _students(trial: Trial) -> Rows:
    config = trial.config()
    train, scored = with_vectors(trial.train, config), with_vectors(trial.scored, config)
    few = selected(train, trial.few)
    teacher = _trained(few, config)
    low, high = _score(_trained(few, trial.plain), scored), _score(teacher, scored)
    rest = selected(train, np.setdiff1d(np.arange(train.sentences), trial.few))
    texts = {"training": [Table(rest.columns[:1], rest.starts, dense=rest.dense)]}
    if trial.words and trial.corpus.unlabelled:
        lines = _lines(trial.corpus.unlabelled, trial.words)
        other = [with_vectors(each, config) for each in tables_of(lines, teacher, ReadOptions())]
        texts |= {"other": other, "both": texts["training"] + other}
    job = Distillation(teacher, teacher.parts.extractor.checked(few), None, [], trial.plain)
    for name, tables in texts.items():
        score = _score(Engine(job.student(tables)), scored)
        yield {
            "Text": name,
            "Words": f"{sum(table.tokens for table in tables):,}",
            **{k: f"{v:.2f}" for k, v in [("Without", low), ("Teacher", high), ("Student", score)]},
            "Gain kept": f"{(score - low) / (high - low or np.nan):.0%}",
        }


def _lines(name: str, words: int) -> list[str]:
    """From all over the file, with about so many words."""
    lines = gzip.decompress(data_path(name).read_bytes()).decode().splitlines()
    return lines[:: sum(len(line.split()) for line in lines) // words or 1]


def _choice(trial: Trial) -> Rows:
    few = selected(trial.train, trial.few)
    scored = selected(trial.scored, _spread(trial.scored, _SCORED))
    for name in [None, *trial.encoders]:
        config = trial.config(name) if name else trial.plain
        began = time.process_time()
        encoded = with_vectors(scored, config)
        speed = scored.tokens / (time.process_time() - began) if name else None
        score = _score(_trained(few, config), encoded)
        yield {"Encoder": name, "F": f"{score:.2f}", "Words a processor second": speed}


def _speed(trial: Trial) -> Rows:
    config, table = trial.config(), selected(trial.train, trial.few)
    if trial.words:
        table = selected(trial.train, range(int(trial.train.starts[:-1].searchsorted(trial.words))))
    _trained(selected(table, range(20)), config)  # loads the compiled code
    encoded = with_vectors(table, config)
    jobs = {
        "Plain loop, s": _plain_loop(config.encoder, table),
        "Encoding, s": lambda: config.encoder.read(table),
        "The rest of training, s": lambda: _trained(encoded, config),
    }
    rounds = [list(map(_seconds, jobs.values())) for _ in range(2)]
    loop, encoding, rest = best = np.min(rounds, axis=0).tolist()
    ratios = {"Encoding / loop": encoding / loop, "Training / encoding": 1 + rest / encoding}
    yield {"Words": f"{table.tokens:,}", **dict(zip(jobs, best, strict=True)), **ratios}


def _plain_loop(encoder: Encoder, table: Table) -> Callable[[], None]:
    """With the same layers, precision and threads. It leaves the pieces' states as they are."""
    import torch
    import transformers

    from crfopt.features.encoders.hub import folder_of
    from crfopt.features.encoders.network import has_bfloat16

    folder, dtype = folder_of(encoder.name), torch.bfloat16 if has_bfloat16() else torch.float32
    tokenizer = transformers.AutoTokenizer.from_pretrained(folder, add_prefix_space=True)
    model = transformers.AutoModel.from_pretrained(
        folder, num_hidden_layers=encoder.layer, dtype=dtype
    )
    torch.set_num_threads(encoder.threads or torch.get_num_threads())
    sentences = table.columns[0].map(plain).by_sentence(table.starts)
    options = {
        "is_split_into_words": True,
        "truncation": True,
        "max_length": encoder.network.window,
    }

    def loop() -> None:
        pieces = sorted(tokenizer(sentences, **options).input_ids, key=len)
        with torch.inference_mode():
            for at in range(0, len(pieces), _BATCH):
                model(**tokenizer.pad({"input_ids": pieces[at : at + _BATCH]}, return_tensors="pt"))

    return loop


def _seconds(job: Callable[[], object]) -> float:
    began = time.perf_counter()
    job()
    return time.perf_counter() - began


_PARTS = {"gain": _gain, "students": _students, "choice": _choice, "speed": _speed}


def _measure(arguments: argparse.Namespace) -> None:
    rows = []
    for name in ["sample"] if arguments.quick else arguments.only:
        for row in _PARTS[arguments.part](Trial(name, arguments)):
            rows.append({"Test" if arguments.test else "Dev": name, **row})
            print(*rows[-1].values(), file=sys.stderr, flush=True)
    table = common.markdown_table(list(rows[0]), (list(row.values()) for row in rows))
    common.report(arguments.out / f"encoders-{arguments.part}.md", table)


def main(argv: Sequence[str] | None = None) -> None:
    parser = common.new_parser(__doc__)
    parser.add_argument("part", choices=_PARTS)
    usual = ["conll2000", "jnlpba", "anatem", "dutch"]
    parser.add_argument("--only", nargs="+", choices=TASKS, default=usual, metavar="TASK")
    parser.add_argument("--encoder", nargs="+", metavar="NAME|FOLDER")
    parser.add_argument("--words", type=int, metavar="N", help="of other text, or to be timed")
    parser.add_argument("--threads", type=int, metavar="N")
    parser.add_argument("--test", action="store_true")
    common.run(parser, _measure, argv)


if __name__ == "__main__":
    main()
