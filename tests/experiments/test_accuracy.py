from experiments.benchmark.accuracy import long_sequences
from experiments.benchmark.accuracy.__main__ import main


def test_the_quick_accuracy_benchmark_scores_with_and_without_vectors(tmp_path):
    main(["--quick", "--vectors", "--seeds", "1", "--out", str(tmp_path)])
    name, *scores = (tmp_path / "accuracy.md").read_text("utf-8").splitlines()[2].split("|")[1:-1]
    assert (name.strip(), [50 < float(score) <= 100 for score in scores]) == ("sample", [True] * 4)


def test_the_quick_benchmark_of_long_sequences(tmp_path):
    long_sequences.main(["--quick", "--out", str(tmp_path)])
    _, *scores = (tmp_path / "long_sequences.md").read_text().splitlines()[2].split("|")[1:-1]
    assert [80 < float(score) <= 100 for score in scores] == [True] * 4
