import pytest

from experiments.benchmark.accuracy.encoders import main
from tests.support.encoders import save_encoder


@pytest.mark.parametrize(
    ("part", "column", "rows"),
    [("gain", "Without", 2), ("students", "Student", 1), ("choice", "F", 2), ("speed", "Words", 1)],
)
def test_the_quick_benchmark_of_encoders(tmp_path, part, column, rows):
    main([part, "--quick", "--encoder", save_encoder(tmp_path / "tiny"), "--out", str(tmp_path)])
    lines = (tmp_path / f"encoders-{part}.md").read_text("utf-8").splitlines()
    header, _, *cells = (line.strip("| ").split(" | ") for line in lines)
    assert [float(row[header.index(column)].replace(",", "")) > 50 for row in cells] == [
        True
    ] * rows
