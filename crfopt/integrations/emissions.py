"""Inference on emissions that another library's network computed. It imports no such library."""

import itertools
import math
import threading
from collections.abc import Callable

import numpy as np

from crfopt.compiler.arrays import Array, starts_of, whole_vectors, zeros
from crfopt.compiler.threads import balanced_ranges, in_parallel
from crfopt.errors import CrfoptError
from crfopt.kernels.batch import Batch, Gradients, best_paths, log_losses
from crfopt.kernels.lattice import Lattice, new_lattice
from crfopt.model.posterior import TransitionScores, ranked_paths

_PRODUCTS_WORTH_A_THREAD = 1 << 22  # of a token and a transition


class _Scratch(threading.local):
    """A thread keeps its arrays, since making them takes a third as long as decoding a batch."""

    lattice: Lattice | None = None

    def sized(self, labels: int, tokens: int) -> tuple[Lattice, Array]:
        """A lattice and two score tables, with room for so many tokens."""
        if not self.lattice or self.lattice.labels != labels or len(self.lattice.alpha) < tokens:
            tables = zeros((2, tokens + labels, whole_vectors(labels)), np.float64)
            self.lattice, self.tables = new_lattice(labels, tokens, True, np.float64), tables
        return self.lattice, self.tables


_SCRATCH = _Scratch()


def compile_kernels() -> None:
    """Compile, or load from the cache, all that the PyTorch layer needs."""
    batch = Batch(starts_of([1]), np.zeros((1, 1)), np.zeros((3, 1)))
    decode(batch, threads=1)
    decode_nbest(batch, 1, threads=1)


def log_partition(batch: Batch, threads: int) -> tuple[Array, Gradients]:
    """Each sentence's log Z, and its marginals."""
    log_z, marginals = _losses(batch, np.zeros(0, np.int64), threads)
    _require_paths(log_z != -np.inf)
    return log_z, marginals


def negative_log_likelihood(batch: Batch, tags: Array, threads: int) -> tuple[Array, Gradients]:
    """For each sentence, with its gradient. It is inf where the tags are forbidden.

    `tags` is (tokens,) int64 in 0 .. K-1, or (tokens, K) bool: the tags that a token may have.
    """
    if tags.ndim == 1:
        return _losses(batch, tags, threads)
    log_z, marginals = log_partition(batch, threads)
    agreeing = batch._replace(emissions=np.where(tags, batch.emissions, -np.inf))
    log_mass, expected = _losses(agreeing, np.zeros(0, np.int64), threads)
    return log_z - log_mass, Gradients(*map(np.subtract, marginals, expected))


def decode(batch: Batch, threads: int) -> list[list[int]]:
    """Each sentence's best tags."""
    paths = np.empty(len(batch.emissions), np.int64)
    possible = np.empty(len(batch.starts) - 1, np.bool_)
    _run(best_paths, batch, threads, paths, possible)
    _require_paths(possible)
    tags = paths.tolist()
    return [tags[first:stop] for first, stop in itertools.pairwise(batch.starts.tolist())]


def decode_nbest(batch: Batch, n: int, threads: int) -> list[list[tuple[list[int], float]]]:
    """Each sentence's `n` best sequences of tags, with their probabilities."""
    log_z, _ = log_partition(batch, threads)
    if not np.isfinite(log_z).all():
        sentence = np.isfinite(log_z).argmin()
        raise CrfoptError(f"sentence {sentence} has a score that is NaN or +inf, so it has no best")
    transitions, (start, end) = batch.transitions[:-2], batch.transitions[-2:]
    scores, peak = (
        TransitionScores(transitions[None]),
        transitions.max(),
    )  # which `scores` has subtracted

    def of_sentence(first: int, stop: int, log_z: float) -> list[tuple[list[int], float]]:
        states = batch.emissions[first:stop].copy()
        states[0] += start
        states[-1] += end
        states[1:] += peak
        ranked = ranked_paths(states, scores, n)
        return [(path.tolist(), math.exp(min(0.0, score - log_z))) for path, score in ranked]

    return list(map(of_sentence, batch.starts, batch.starts[1:], log_z))


def _losses(batch: Batch, paths: Array, threads: int) -> tuple[Array, Gradients]:
    losses = np.empty(len(batch.starts) - 1)
    shapes = batch.emissions.shape, (len(losses), *batch.transitions.shape)
    gradients = Gradients(*map(np.empty, shapes))
    _run(log_losses, batch, threads, paths, losses, gradients)
    return losses, gradients


def _run(kernel: Callable[..., None], batch: Batch, threads: int, *arguments: object) -> None:
    """Share the sentences among as many of the threads as they can keep busy."""
    tokens, labels = batch.emissions.shape
    longest = int((batch.starts[1:] - batch.starts[:-1]).max(initial=0))

    def work(sentences: range) -> None:
        lattice, tables = _SCRATCH.sized(labels, longest)
        kernel(batch, (sentences.start, sentences.stop), lattice, tables, *arguments)

    count = min(threads, tokens * labels * whole_vectors(labels) // _PRODUCTS_WORTH_A_THREAD)
    everything = range(len(batch.starts) - 1)
    in_parallel(work, balanced_ranges(batch.starts, count) if count > 1 else [everything])


def _require_paths(possible: Array) -> None:
    if not possible.all():
        raise CrfoptError(
            f"sentence {possible.argmin()} has no sequence of tags that its emissions and the "
            "transitions allow; forbid fewer tags or transitions"
        )
