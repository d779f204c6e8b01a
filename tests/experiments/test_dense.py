from experiments.benchmark.dense import costs, curvature


def test_the_quick_costs_score_arrays_and_dicts_alike(tmp_path):
    costs.main(["--quick", "--out", str(tmp_path)])
    rows = [line.split("|") for line in (tmp_path / "dense-costs.md").read_text().splitlines()]
    scores = [float(row[-2]) for row in rows if row[1:2] in ([" arrays "], [" dicts "])]
    assert len(scores) == 2 and min(scores) > 85


def test_the_quick_comparison_writes_its_table_and_plot(tmp_path):
    curvature.main(["--quick", "--optimizers", "sgd", "olbfgs", "--out", str(tmp_path)])
    assert (tmp_path / "dense-curvature.txt").read_text().count("out of passes") == 2
    assert (tmp_path / "dense-curvature.png").stat().st_size
