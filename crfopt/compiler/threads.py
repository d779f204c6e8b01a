"""Threads for compiled code.

Plain threads, started for each call, are safe after a fork and under concurrent callers, which
Numba's parallel back ends are not; and an executor refuses work once the main thread has ended.
Work is cut into fixed shares and combined in a fixed order, so a result depends on the number of
threads but never on their timing.
"""

import collections
import concurrent.futures
import itertools
import os
import queue
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future
from typing import TypeVar

import numpy as np

from crfopt.compiler.arrays import LANES, Array
from crfopt.limits import cpu_quota

Share = TypeVar("Share")
Outcome = TypeVar("Outcome")

_NUMBERS_WORTH_A_THREAD = 1 << 18


def available_cores() -> int:
    """The cores that this process may use: by its affinity, its quota and the environment."""
    affinity = getattr(os, "sched_getaffinity", None)
    counts = [len(affinity(0)) if affinity else os.cpu_count(), cpu_quota()]
    for name in ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS"):  # joblib sets both in its workers
        asked = os.environ.get(name, "").partition(",")[0].strip()
        counts.append(int(asked) if asked.isdecimal() else None)
    return min(filter(None, counts), default=1)


def in_parallel(work: Callable[[Share], Outcome], shares: Sequence[Share]) -> list[Outcome]:
    """`[work(share) for share in shares]`, each on a thread of its own."""
    if len(shares) < 2:
        return [work(share) for share in shares]
    others: list[Future[Outcome]] = []
    try:
        others.extend(started(work, share) for share in shares[1:])
        return [work(shares[0])] + [other.result() for other in others]
    finally:
        concurrent.futures.wait(others)


def in_order(
    work: Callable[[Share], Outcome], shares: Iterable[Share], threads: int
) -> Iterator[Outcome]:
    """`map(work, shares)` on several threads, reading only a few shares ahead."""
    if threads == 1:
        yield from map(work, shares)
        return
    pending: collections.deque[Future[Outcome]] = collections.deque()
    try:
        for outcome in _each_started(work, shares, threads):
            pending.append(outcome)
            while pending and (len(pending) > threads or pending[0].done()):
                yield pending.popleft().result()
        yield from (outcome.result() for outcome in pending)
    finally:
        concurrent.futures.wait(pending)


def as_they_come(
    work: Callable[[Share], Outcome], shares: Iterable[Share], threads: int
) -> Iterator[Outcome]:
    """`in_order` for shares from a pipe, where the next may wait for the last one's outcome.

    A thread of its own takes them in, and is left behind if the caller stops early.
    """
    pending: queue.Queue[Future[Outcome] | None] = queue.Queue(threads)

    def take_in() -> None:
        for outcome in _each_started(work, shares, threads):
            pending.put(outcome)
        pending.put(None)

    threading.Thread(target=take_in, daemon=True).start()
    yield from (outcome.result() for outcome in iter(pending.get, None))


def _each_started(
    work: Callable[[Share], Outcome], shares: Iterable[Share], threads: int
) -> Iterator[Future[Outcome]]:
    turns = threading.Semaphore(threads)

    def in_turn(share: Share) -> Outcome:
        with turns:
            return work(share)

    try:
        for share in shares:
            yield started(in_turn, share)
    except Exception as error:  # it waits its turn, so that the outcomes before it are kept
        failed: Future[Outcome] = Future()
        failed.set_exception(error)
        yield failed


def started(work: Callable[[Share], Outcome], share: Share) -> Future[Outcome]:
    """`work(share)`, under way on a thread of its own."""
    outcome: Future[Outcome] = Future()

    def run() -> None:
        try:
            outcome.set_result(work(share))
        except BaseException as error:
            outcome.set_exception(error)

    try:
        threading.Thread(target=run).start()
    except RuntimeError:  # no thread is to be had: at a limit, or as Python 3.12 shuts down
        run()
    return outcome


def slices(size: int, threads: int) -> list[slice]:
    """Cut a vector into a slice for each thread that it can keep busy."""
    count = max(1, min(threads, size // _NUMBERS_WORTH_A_THREAD))
    cuts = [size * share // count // LANES * LANES for share in range(count)] + [size]
    return [slice(start, stop) for start, stop in itertools.pairwise(cuts)]


def balanced_ranges(starts: Array, count: int) -> list[range]:
    """Cut the runs that `starts` delimits into `count` ranges of about equal total length."""
    inner_cuts = np.searchsorted(starts, np.linspace(starts[0], starts[-1], count + 1)[1:-1])
    cuts = [0, *inner_cuts.tolist(), len(starts) - 1]
    return [range(start, stop) for start, stop in itertools.pairwise(cuts)]
