"""Running a compiled optimizer beside a naive one, example for example."""

import numpy as np

from crfopt.train.loop import choose_optimizer
from tests.support.chains import enumerate_sentence, random_chain

LAYOUTS = [
    {},
    {"pairs": True, "real_values": True, "weighted": True},
    {"shared": False, "real_values": True, "weighted": True, "lengths": (2, 0, 1, 3, 4, 2, 3)},
    {"labels": 18, "states": 4, "lengths": (1, 2, 1, 2, 1)},
]


class NaiveChain:
    """A tiny chain whose every quantity is a sum over all labellings."""

    def __init__(self, **options):
        self.problem = random_chain(**{"lengths": (1, 2, 3, 4, 3, 2, 4), "states": 12, **options})
        self.n, self.c2 = self.problem.examples, self.problem.c2
        self.sentences = [enumerate_sentence(self.problem, i) for i in range(self.n)]
        given = self.problem.gold.importance
        self.importance = given if len(given) else np.ones(self.n)

    def _centred(self, i, w):
        features = self.sentences[i][1]
        p = np.exp(features @ w - (features @ w).max())
        return p / p.sum(), features - p @ features / p.sum()

    def loss(self, batch, w):
        gold = (self._centred(i, w)[0][self.sentences[i][2]][0] for i in batch)
        return -self.importance[batch] @ np.log(list(gold))

    def gradient(self, batch, w):
        gold = (self._centred(i, w)[1][self.sentences[i][2]][0] for i in batch)
        return -self.importance[batch] @ np.array(list(gold))

    def hessian_times(self, batch, w, v):
        pairs = (self._centred(i, w) for i in batch)
        return self.importance[batch] @ np.array([(p * (f @ v)) @ f for p, f in pairs])

    def reads(self, batch):
        """How often these sentences read each weight's row."""
        layout, (starts, states, moves, *_) = self.problem.layout, self.problem.encoded
        counts = np.zeros(layout.rows)
        for i in batch:
            first, stop = starts[i], starts[i + 1]
            np.add.at(counts, states.ids[states.starts[first] : states.starts[stop]], 1)
            listed = moves.ids[moves.starts[first] : moves.starts[stop]]
            for move in set(listed) if layout.shared else listed:
                counts[layout.state_rows + move * layout.labels :][: layout.labels] += 1
        return np.repeat(counts, layout.width if layout.is_dense else np.diff(layout.pair_starts))


def run(problem, name, settings, passes=3, start=None):
    """The optimizer after so many passes, and the batches that it saw."""
    method = choose_optimizer(problem, name, settings, seed=0)
    weights = problem.new_vector()
    if start is not None:
        weights[:] = start
    method.start(weights)
    size, batches = settings.get("batch", 1), []
    for _ in range(passes):
        batches += np.split(method.shuffled(), range(size, problem.examples, size))
        method.run_pass()
        method.passes += 1
    return method, batches


def assert_same(found, expected):
    assert np.abs(expected).max() > 0.01
    np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-10)
