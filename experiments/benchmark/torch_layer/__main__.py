"""The PyTorch layer beside pytorch-crf, and beside pyt-crf if that is installed, on one thread.

    python -m experiments.benchmark.torch_layer

A batch has 32 sentences whose lengths are drawn to resemble those of news, about 24 tokens.
"Forbidden" gives -10000 to the transitions that IOB2 rules out. The layers take turns.
"""

import argparse
import functools
import importlib
import importlib.util
import statistics
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import torch

from crfopt.integrations.torchcrf import CRF
from crfopt.labels.schemes import LabelScheme
from experiments import common

PEERS = {"pytorch-crf": "torchcrf", "pyt-crf": "pyt_crf"}
SENTENCES = 32
SECONDS_A_TURN = 0.02


def new_layer(count: int, forbid: bool) -> CRF:
    layer = CRF(count, batch_first=True)
    if forbid:
        labels = ["O", *(f"{prefix}-{kind}" for kind in range(count // 2) for prefix in "BI")]
        start, transitions, _ = LabelScheme("IOB2").allowed_transitions(labels)
        layer.start_transitions.data[~torch.tensor(start)] = -10000
        layer.transitions.data[~torch.tensor(transitions)] = -10000
    return layer


def new_batch(layer: CRF) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
    """Emissions, tags that the layer allows, and a mask."""
    lengths = torch.tensor(np.random.default_rng(0).gamma(4.5, 5.3, SENTENCES).round().clip(1))
    mask = torch.arange(lengths.max()) < lengths[:, None]
    emissions, other = 3 * torch.randn(2, *mask.shape, layer.num_tags)
    return emissions.requires_grad_(), torch.tensor(layer.decode(other)), mask


def loss_with_gradient(layer: Any, emissions: Any, tags: Any, mask: Any) -> Any:
    loss = layer(emissions, tags, mask, reduction="sum").abs()  # pyt-crf's has the other sign
    return torch.autograd.grad(loss, [emissions, layer.transitions])


def decoding(layer: Any, emissions: Any, tags: Any, mask: Any) -> Any:
    with torch.no_grad():
        return layer.decode(emissions, mask)


def milliseconds(call: Callable[[], object]) -> float:
    """The mean of the calls that fill a turn."""
    began, calls = time.perf_counter(), 0
    while (seconds := time.perf_counter() - began) < SECONDS_A_TURN:
        call()
        calls += 1
    return 1000 * seconds / calls


def rows(peers: Sequence[Any], count: int, forbid: bool, turns: int) -> Iterator[list[object]]:
    ours = new_layer(count, forbid)
    batch, layers = new_batch(ours), [ours, *(kind(count, batch_first=True) for kind in peers)]
    for layer in layers[1:]:
        layer.load_state_dict(ours.state_dict())
    for name, task in (("loss and gradient", loss_with_gradient), ("decoding", decoding)):
        calls = [functools.partial(task, layer, *batch) for layer in layers]
        for call in calls[1:]:
            torch.testing.assert_close(call(), calls[0](), rtol=1e-3, atol=1e-3)
        times = [list(map(milliseconds, calls)) for _ in range(turns)]
        own, *others = map(statistics.median, zip(*times, strict=True))
        cells = (cell for other in others for cell in (other, other / own))
        yield [name, count, "yes" if forbid else "no", own, *cells]


def experiment(arguments: argparse.Namespace) -> None:
    names = [name for name, module in PEERS.items() if importlib.util.find_spec(module)]
    peers = [importlib.import_module(PEERS[name]).CRF for name in names]
    counts, turns = ([9], 1) if arguments.quick else ([9, 23, 45], 15)
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    torch.manual_seed(0)
    try:
        cases = [(count, forbid) for count in counts for forbid in (False, True)]
        table = [row for case in cases for row in rows(peers, *case, turns)]
    finally:
        torch.set_num_threads(threads)
    header = ["task", "labels", "forbidden", "crfopt (ms)"]
    header += [cell for name in names for cell in (f"{name} (ms)", "ratio")]
    tokens = int(new_batch(new_layer(9, False))[2].sum())
    title = f"{SENTENCES} sentences of {tokens} tokens in all, in float32; median of {turns} turns:"
    table.sort(key=lambda row: row[0] == "decoding")
    common.report(arguments.out / "torch_layer.md", title, common.markdown_table(header, table))


def main(argv: Sequence[str] | None = None) -> None:
    common.run(common.new_parser(__doc__), experiment, argv)


if __name__ == "__main__":
    main()
