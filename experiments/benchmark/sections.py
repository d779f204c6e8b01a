"""What the benchmark measures. Each function yields rows of the results."""

import functools
import itertools
import json
import statistics
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np

import crfopt
from crfopt.io.corpora import load_corpus
from crfopt.train.config import TrainConfig
from crfopt.train.loop import minimize
from crfopt.train.preparation import prepare
from experiments.benchmark import peer
from experiments.benchmark.bench import Bench, Row, percent_f, seconds, write_table
from experiments.benchmark.passes import kernel, l1, release, threads
from experiments.benchmark.raw_text import raw_text


def start_up(bench: Bench) -> Iterator[Row]:
    yield Row("`crfopt --help`", bench.process("--help").seconds)
    if not bench.quick:
        folders = (bench.folder / f"cache{n}" for n in itertools.count())

        def with_an_empty_cache(*commands: list[object]) -> float:
            empty = dict.fromkeys(("NUMBA_CACHE_DIR", "XDG_CACHE_HOME"), str(next(folders)))
            return sum(bench.once(*each, environment=empty).seconds for each in commands)

        train: list[object] = ["train", bench.train_file, "-o", bench.model]
        tag: list[object] = ["tag", bench.model, write_table(bench.test, bench.folder / "test")]
        for what, commands in {
            "`train` with no options, then `tag`": [train, tag],
            "`tag` on the test set": [tag],
            "`crfopt compile`": [["compile"]],
        }.items():
            cold = bench.median(functools.partial(with_an_empty_cache, *commands))
            warm = sum(bench.process(*each).seconds for each in commands)
            yield Row(f"{what}, with an empty cache", cold, note=f"{warm:.2f} s with a full one")


def training(bench: Bench) -> Iterator[Row]:
    run, theirs, path = bench.peer_sgd
    tagger = peer.open_tagger(path)
    their_labels = [tagger.tag(peer.basic_attributes(rows)) for rows in peer.rows_of(bench.test)]
    bench.once(*bench.train_basic)
    scores = f"F {bench.f_score(bench.test):.2f} against {percent_f(bench.test, their_labels):.2f}"
    note = f"{scores}; peak memory {run.peak_bytes / 1e6:.0f} MB"
    yield Row("`train --template basic`, whole process", run.seconds, theirs, note)


def accuracy(bench: Bench) -> Iterator[Row]:
    for corpus in ["sample"] if bench.quick else ["conll2000", "conll2000-np", "jnlpba"]:
        command = ["train", "--corpus", corpus, "-o", bench.model]
        test, times, scores = load_corpus(corpus)[1], [], []
        if not bench.quick:
            bench.once(*command)
        for seed in range(bench.repeats):
            times.append(bench.once(*command, "--seed", seed).seconds)
            scores.append(bench.f_score(test))
        note = f"F {statistics.mean(scores):.2f} ({', '.join(f'{f:.2f}' for f in scores)})"
        what = f"`train --corpus {corpus}`, whole process"
        yield Row(what, statistics.median(times), bench.peer_sgd.seconds, note)


def folds(bench: Bench) -> Iterator[Row]:
    one = bench.process("train", bench.train_file, "-o", bench.model).seconds
    five = bench.median(lambda: bench.once("cross-validate", bench.train_file).seconds)
    note = f"{five / one:.1f} times one `train`, which takes {one:.2f} s"
    yield Row("`cross-validate`, five folds, whole process", five, note=note)


def optimum(bench: Bench) -> Iterator[Row]:
    problem = prepare(bench.train, TrainConfig("basic")).problem
    trace = minimize(problem, "lbfgs").trace
    target = round(1.001 * trace[-1].objective, 1)
    iteration = float(np.median(np.diff([record.seconds for record in trace])))
    del problem

    trainer, their_runs = peer.lbfgs(bench.train, target), []

    def to_target() -> float:
        trainer.timed_train(bench.folder / "unused.crfsuite")
        their_runs.append(np.array(trainer.iterations)[:, 0])
        return their_runs[-1][-1]

    log = bench.folder / "log.jsonl"
    run, theirs = bench.in_turns(to_target, *bench.train_basic, "--tol", "1e-3", "--log", log)
    their_iteration = float(np.median(np.diff(their_runs)))
    note = f"converges to {trace[-1].objective:.2f} in {len(trace)} passes"
    yield Row("One L-BFGS iteration", iteration, their_iteration, note)

    last = json.loads(log.read_text().splitlines()[-1])
    note = (
        f"ends at {last['objective']:.1f} after {last['passes']} passes, peak memory "
        f"{run.peak_bytes / 1e6:.0f} MB; theirs takes {len(their_runs[0])} iterations to {target}"
    )
    yield Row("`train --template basic --tol 1e-3`, whole process", run.seconds, theirs, note)


def tagging(bench: Bench) -> Iterator[Row]:
    bench.once(*bench.train_basic)
    tagger, sentences = peer.open_tagger(bench.peer_sgd.model), peer.rows_of(bench.test)
    ready = [peer.basic_attributes(rows) for rows in sentences]
    copies = 2 if bench.quick else -(-2_000_000 // bench.test.tokens)
    tokens = copies * bench.test.tokens
    long = write_table(bench.test, bench.folder / "long", copies)
    ours, theirs = bench.in_turns(
        lambda: seconds(lambda: list(map(tagger.tag, ready * copies))), "tag", bench.model, long
    )
    note = (
        f"{tokens / ours.seconds:,.0f} tokens a second against {tokens / theirs:,.0f}; "
        f"peak memory {ours.peak_bytes / 1e6:.0f} MB"
    )
    yield Row(f"`tag` on {tokens:,} tokens, whole process", ours.seconds, theirs, note)

    length = 5 if bench.quick else 25
    short = [rows[:length] for rows in sentences if len(rows) >= length]
    ready = [peer.basic_attributes(rows) for rows in short]
    models = {"basic": crfopt.load(bench.model)}
    bench.once("train", bench.train_file, "-o", bench.model)
    models["the default template"] = crfopt.load(bench.model)
    for name, model in models.items():
        model.predict(short)
        rounds = [
            (_one_at_a_time(model, short), seconds(lambda: list(map(tagger.tag, ready))))
            for _ in range(3 * bench.repeats)
        ]
        ours_each, theirs_each = np.median(rounds, axis=0) / len(short)
        what = f"`predict` on one sentence of {length} tokens, {name}"
        yield Row(what, ours_each, theirs_each, "theirs is on the attributes of basic")


def _one_at_a_time(model: crfopt.Model, sentences: list[list[tuple[str, ...]]]) -> float:
    """On a new thread, which has not met the words before."""
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(seconds, lambda: [model.predict([rows]) for rows in sentences]).result()


SECTIONS = {
    section.__name__.replace("_", "-"): section
    for section in (
        start_up,
        training,
        release,
        l1,
        accuracy,
        folds,
        kernel,
        threads,
        tagging,
        raw_text,
        optimum,
    )
}
