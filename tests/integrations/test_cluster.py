"""Training and tagging on a real scheduler and two worker processes, all on loopback."""

import contextlib
import dataclasses
import json
import os
import socket
from pathlib import Path

import numpy as np
import psutil
import pytest

import crfopt
from crfopt.integrations import dask as on_dask
from crfopt.integrations.dask import cluster, shards
from crfopt.integrations.dask.cluster import Cluster
from crfopt.integrations.dask.task import prepare_on
from crfopt.io import reader
from crfopt.io.options import ReadOptions
from crfopt.train.config import TrainConfig
from crfopt.train.preparation import prepare
from experiments.benchmark import scale_cluster
from tests.support import layouts
from tests.support.arrays import marginals, sentences
from tests.support.commands import SAMPLE, assert_refused
from tests.support.tasks import TEMPLATE, row_table, toy_rows

TRAIN, TEST = SAMPLE / "train.txt", SAMPLE / "test.txt"
PLAIN = ReadOptions()


@pytest.fixture(scope="module")
def client():
    with scale_cluster.local_cluster() as started:
        yield started


@pytest.fixture
def nowhere():
    """The address of a port that is ours, and that nothing listens on."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"tcp://127.0.0.1:{held.getsockname()[1]}"


def described(cli, model):
    return json.loads(cli("inspect", model, "--json").out)


@pytest.mark.parametrize("options", ["", "--min-count 3 --seen-pairs", "--hash-bits 9 --c1 0.1"])
def test_lbfgs_reaches_the_objective_of_one_process(cli, client, options):
    command = [
        "train",
        TRAIN,
        TEST,
        "--optimizer",
        "lbfgs",
        "--tol",
        1e-5,
        "--c2",
        20,
        *options.split(),
    ]
    assert cli(*command, "-o", "here.crf").status == 0
    outcome = cli(*command, "-o", "there.crf", "--scheduler", client.scheduler.address)
    assert outcome.status == 0 and "on 2 workers" in outcome.err
    here, there = described(cli, "here.crf"), described(cli, "there.crf")
    assert there["objective"] == pytest.approx(here["objective"], rel=1e-4)
    assert (there["weights"], there["states"]) == (here["weights"], here["states"])
    tagged = (cli("tag", name, TEST).out.splitlines() for name in ("here.crf", "there.crf"))
    assert sum(one != other for one, other in zip(*tagged, strict=True)) <= 2  # near ties


def test_auto_learns_as_in_one_process_and_can_finish_exactly(client):
    X, y = crfopt.read_conll(TRAIN)
    for options, nearness in (({"passes": 10}, 0.25), ({"tol": 1e-5, "c2": 20}, 1e-4)):
        here = crfopt.CRF(**options).fit(X, y)
        there = crfopt.CRF(**options).fit(X, y, client=client)
        assert there.objective_ == pytest.approx(here.objective_, rel=nearness)


def test_arrays_beside_the_words_are_standardised_and_learnt_as_in_one_process(client):
    X, y = sentences("words", count=200)
    options = {"optimizer": "lbfgs", "tol": 1e-6, "dtype": "float64"}
    here, there = (crfopt.CRF(**options).fit(X, y, client=each) for each in (None, client))
    assert there.objective_ == pytest.approx(here.objective_, rel=1e-5)
    np.testing.assert_allclose(marginals(there, X), marginals(here, X), atol=2e-3)
    assert crfopt.CRF().fit(X, y, client=client).score(*sentences("words", seed=1)) > 0.97


@pytest.mark.parametrize(("sequences", "count"), [(2, 2), (None, 5)])
def test_auto_nears_the_optimum_on_long_sequences_and_on_many_shards(client, sequences, count):
    table = row_table(*toy_rows(1500, noise=0.3))
    if sequences:
        cuts = np.linspace(0, table.sentences, sequences + 1).astype(int)
        table = dataclasses.replace(table, starts=table.starts[cuts])
    config = TrainConfig(TEMPLATE)
    here = prepare(table, config)
    there = prepare_on(scale_cluster.with_shards(client, count), table, config)
    assert len(there.problem.parts) == count
    least = here.train("lbfgs")[1].objective
    plain = {"margin": False}  # a margin aims beside J's optimum
    assert there.train("auto", plain, passes=10)[1].objective < 1.1 * least


@pytest.mark.parametrize("optimizer", ["lbfgs", "auto"])
def test_killing_a_worker_changes_no_bit(client, optimizer):
    client.wait_for_workers(2)
    task = prepare_on(Cluster(client), shards.Files.of(TRAIN, PLAIN))
    _, undisturbed = task.train(optimizer, passes=5)
    home = Cluster(client).homes_of(task.problem.parts)[optimizer == "auto"]
    victim = psutil.Process(client.run(os.getpid, workers=[home])[home])
    assert victim in psutil.Process().children(recursive=True)

    def kill(record, weights):
        if record.passes == 2:
            victim.kill()

    _, disturbed = task.train(optimizer, passes=5, callback=kill)
    assert home not in client.nthreads()
    assert np.array_equal(disturbed.weights, undisturbed.weights)
    assert disturbed.objective == undisturbed.objective
    client.wait_for_workers(2)  # its nanny starts another


def test_columns_are_judged_as_in_one_process(cli, client):
    command = ["train", "data", "-o", "m.crf", "--scheduler", client.scheduler.address]
    layouts.write("data", "{n} {word} {label} {inner}")
    said = cli(*command).err
    assert "column 0 numbers the tokens" in said and "--input-columns 1 " in said
    assert cli("tag", "m.crf", layouts.write("narrow", "{word} {label}")).status == 0
    assert "warning" not in cli(*command, "--input-columns", 1, "--label-column", 2).err
    assert list(on_dask.tag(client, crfopt.load("m.crf"), "data")) == [layouts.Y]
    layouts.write("data", "{word} {start}")
    assert_refused(cli(*command), "probably not the label")


def test_a_checkpoint_resumes_on_the_cluster(cli, client):
    command = ["train", "--corpus", "sample", "--scheduler", client.scheduler.address]
    cli(*command, "-o", "whole.crf", "--passes", 3)
    cli(*command, "-o", "part.crf", "--passes", 1, "--checkpoint", "state")
    cli(*command, "-o", "part.crf", "--passes", 3, "--checkpoint", "state", "--resume")
    assert Path("part.crf").read_bytes() == Path("whole.crf").read_bytes()


def test_tagging_keeps_the_order_of_the_files(cli, client):
    model = on_dask.train(client, TRAIN, passes=2, min_count=2, dev=TEST)
    model.save("m.crf")
    files = [TRAIN, TEST, TEST] * 2
    for options in ([], ["--nbest", 2]):
        there = cli("tag", "m.crf", *files, *options, "--scheduler", client.scheduler.address)
        assert (there.status, there.out) == (0, cli("tag", "m.crf", *files, *options).out)
    expected = [model.predict(crfopt.read_conll(path)[0]) for path in files]
    assert list(on_dask.tag(client, model, files)) == expected


def test_fewer_sentences_than_workers(client):
    X, y = [["a", "b"]], [["A", "B"]]
    assert crfopt.CRF(passes=3).fit(X, y, client=client).predict(X) == y


@pytest.mark.parametrize("workers", [1, 3, 7])
def test_every_sentence_is_in_one_shard(workers, monkeypatch):
    monkeypatch.setattr(reader, "TABLE_BLOCK_BYTES", 2000)
    paths = list(map(str, [TRAIN, *[TEST] * 30]))
    plans = shards.plan(paths, list(map(os.path.getsize, paths)), workers)
    tables = [shards._read(shares, PLAIN) for shares in plans]
    dealt = [words for table in tables for words in table.columns[0].by_sentence(table.starts)]
    whole = reader.read_table(paths, PLAIN)
    assert sorted(dealt) == sorted(whole.columns[0].by_sentence(whole.starts))
    assert max(table.tokens for table in tables) < 1.25 * whole.tokens / workers


def test_bad_data_is_reported_from_the_workers(cli, client):
    Path("ragged.txt").write_text(TRAIN.read_text() * 4 + "\nlone\n")
    Path("two.txt").write_text("a O\nb B-NP\n")
    command = ["train", "-o", "m.crf", "--scheduler", client.scheduler.address]
    line = len(Path("ragged.txt").read_text().splitlines())
    assert_refused(cli(*command, "ragged.txt"), f"ragged.txt:{line}:")
    assert_refused(cli(*command, "absent.txt"), "absent.txt", "a worker cannot read it")
    assert_refused(cli(*command, TRAIN, "two.txt"), "two.txt", "the same columns")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("a.txt --optimizer sgd", "sgd cannot run on a cluster"),
        ("a.txt --init old.crf", "continuing from a model"),
        ("a.txt --unknown-label ?", "partial labels"),
        ("a.txt --sentence-weights w.txt", "weighting sentences"),
        ("-", "standard input"),
    ],
)
def test_what_cannot_work_is_refused_before_connecting(cli, nowhere, options, words):
    assert_refused(cli("train", "-o", "m.crf", "--scheduler", nowhere, *options.split()), words)


def test_an_unreachable_scheduler(cli, nowhere, monkeypatch):
    monkeypatch.setattr(cluster, "SECONDS_TO_CONNECT", 0.5)
    outcome = cli("train", TRAIN, "-o", "m.crf", "--scheduler", nowhere)
    assert_refused(outcome, nowhere, "cannot reach", "dask scheduler")
    assert_refused(cli("train", TRAIN, "-o", "m.crf", "--scheduler", ""), "no port")


def test_a_port_that_never_answers(cli, monkeypatch):
    monkeypatch.setattr(cluster, "SECONDS_TO_CONNECT", 0.2)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        address = f"127.0.0.1:{silent.getsockname()[1]}"
        assert_refused(cli("train", TRAIN, "-o", "m.crf", "--scheduler", address), "not answer")


def test_a_cluster_without_workers_and_then_without_a_scheduler(monkeypatch):
    monkeypatch.setattr(cluster, "SECONDS_WITHOUT_WORKERS", 0.1)
    with scale_cluster.local_cluster(0) as idle, pytest.raises(crfopt.CrfoptError, match="no work"):
        on_dask.train(idle, TRAIN)
    with pytest.raises(crfopt.CrfoptError, match="scheduler is lost"):
        on_dask.train(idle, TRAIN)


def test_the_benchmark_runs(client, monkeypatch, tmp_path):
    monkeypatch.setattr(scale_cluster, "local_cluster", lambda: contextlib.nullcontext(client))
    scale_cluster.main(["--quick", "--out", str(tmp_path)])
    rows = [line.split("|") for line in (tmp_path / "scale_cluster.md").read_text().splitlines()]
    alone, shared = (float(row[4]) for row in rows[4:6])
    assert shared == pytest.approx(alone, rel=1e-3)


def test_auto_scores_as_in_one_process_on_conll2000(client, corpora):
    files = shards.Files.of(corpora / "conll2000" / "train.txt", PLAIN)
    test = reader.read_table([corpora / "conll2000" / "test.txt"], PLAIN)
    tasks = prepare(reader.read_table(files.paths, PLAIN)), prepare_on(Cluster(client), files)
    here, there = (task.scorer(test)(task.train()[1].weights) for task in tasks)
    assert there > here - 0.0015


def test_vectors_and_a_lexicon_reach_the_workers(client, tmp_path):
    X, y = crfopt.read_conll(TRAIN)
    crfopt.learn_vectors(TRAIN, tmp_path / "vectors")
    (tmp_path / "names").write_text(f"{X[0][0][0]} {X[0][1][0]}\n", "utf-8")
    template = "U0:%vector[0,0,2]\nU1:%lexicon[0,0,1]\nB"
    crf = crfopt.CRF(template, vectors=tmp_path / "vectors", lexicon=tmp_path / "names")
    crf.set_params(optimizer="lbfgs", tol=1e-6)
    assert crf.fit(X, y, client=client).objective_ == pytest.approx(crf.fit(X, y).objective_, 1e-4)
