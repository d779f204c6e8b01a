import pytest


def test_the_quick_benchmark_of_the_pytorch_layer_runs(tmp_path):
    pytest.importorskip("torchcrf")
    from experiments.benchmark.torch_layer.__main__ import main

    main(["--quick", "--out", str(tmp_path)])
    table = (tmp_path / "torch_layer.md").read_text("utf-8")
    assert "pytorch-crf (ms)" in table and "| decoding | 9 | yes |" in table
