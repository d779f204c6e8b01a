"""One sentence's best path and its spans' probabilities.

`own` (T, N) scores each node at each token, and `transitions` (T - 1, N, N) each step between
tokens. What is forbidden scores minus infinity.
"""

import numpy as np

from crfopt.compiler.arrays import Array

_FLOOR = -1e300  # stands in for the largest of scores that are all minus infinity


def best_path(own: Array, transitions: Array) -> list[int]:
    """Viterbi's algorithm; a tie goes to the lower node."""
    best = own.copy()
    for t in range(1, len(own)):
        best[t] += (best[t - 1, :, None] + transitions[t - 1]).max(axis=0)
    path = [int(best[-1].argmax())]
    for t in range(len(own) - 2, -1, -1):
        path.append(int((best[t] + transitions[t, :, path[-1]]).argmax()))
    return path[::-1]


class Posterior:
    """Forward-backward on logarithms. Both tables include the token's own score."""

    def __init__(self, own: Array, transitions: Array, continues: Array) -> None:
        self._own, self._transitions, self._continues = own, transitions, continues
        self._alpha, self._beta = own.copy(), own.copy()
        for t in range(1, len(own)):
            self._alpha[t] += _step(self._alpha[t - 1], transitions[t - 1])
            self._beta[-1 - t] += _step(self._beta[-t], transitions[-t].T)
        self._log_z = _log_sum(self._alpha[-1])

    def span_probability(self, start: int, stop: int, nodes: Array) -> float:
        """That a span of `nodes` (a mask) opens at `start`, goes on, and closes before `stop`."""
        scores = np.where(nodes, self._own[start], -np.inf)
        if start:
            scores += _step(self._alpha[start - 1], self._parting(start - 1))
        for t in range(start + 1, stop):
            going_on = np.where(self._continues, self._transitions[t - 1], -np.inf)
            scores = _step(scores, going_on) + self._own[t]
        if stop < len(self._own):
            scores = _step(scores, self._parting(stop - 1)) + self._beta[stop]
        return min(1.0, float(np.exp(_log_sum(scores) - self._log_z)))

    def _parting(self, t: int) -> Array:
        return np.where(self._continues, -np.inf, self._transitions[t])


def _step(scores: Array, transitions: Array) -> Array:
    return _log_sum(scores[:, None] + transitions)


def _log_sum(scores: Array) -> Array:
    """Over the first axis."""
    peak = scores.max(axis=0, initial=_FLOOR)
    with np.errstate(divide="ignore"):
        return peak + np.log(np.exp(scores - peak).sum(axis=0))
