from crfopt.io.corpora import load_corpus
from crfopt.train.config import TrainConfig
from crfopt.train.preparation import prepare
from experiments.benchmark.__main__ import main
from experiments.benchmark.peer import basic_attributes, rows_of


def test_the_peer_gets_the_same_attributes():
    train, _ = load_corpus("sample")
    names = {name for rows in rows_of(train) for token in basic_attributes(rows) for name in token}
    assert len(names) == len(prepare(train, TrainConfig("basic")).extractor.states)


def test_the_quick_benchmark_runs(tmp_path):
    main(["--quick", "--out", str(tmp_path)])
    table = (tmp_path / "benchmark.md").read_text("utf-8")
    assert all(
        word in table
        for word in ("--help", "L-BFGS", "two threads", "`tag`", "--tol", "folds", "same weights")
    )
