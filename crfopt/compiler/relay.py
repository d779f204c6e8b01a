"""Phases of short tasks, shared among threads without a return to Python in between.

Tasks are numbered through, as many to a phase as there are threads, and a phase begins once the one
before has ended. Any thread takes any task. So, unlike at a barrier, nobody waits for an idle
thread that lacks a core, and one thread alone can finish the job.

    while True:
        task = take(relay)
        if task < 0:
            return task
        ...
        finish(relay)
"""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from crfopt.compiler.arrays import CACHE_LINE, Array, zeros
from crfopt.compiler.deferred import types
from crfopt.compiler.jit import inlined, intrinsic
from crfopt.compiler.threads import in_parallel

_ALL_TAKEN, _TIRED = -1, -2
_POLLS = 200_000  # about 0.1 ms; a longer wait means that a thread has lost its core
_SHORTEST_REST, _LONGEST_REST = 5e-5, 2e-3  # seconds


class Relay(NamedTuple):
    tasks: int
    width: int  # tasks in a phase
    taken: Array  # the first number counts; each has a cache line of its own
    finished: Array


def run_phases(work: Callable[[Relay, int], int], phases: int, threads: int) -> None:
    """Call work(relay, thread), a compiled loop like the one above, until no task is left."""
    relay = Relay(phases * threads, threads, *zeros((2, CACHE_LINE // 4), np.int64))

    def run(thread: int) -> None:
        try:
            while work(relay, thread) == _TIRED:
                rest = _SHORTEST_REST
                while _is_blocked(relay):
                    time.sleep(rest)  # polling on would keep a core from the thread that needs it
                    rest = min(2 * rest, _LONGEST_REST)
        except BaseException:
            relay.taken[0] = relay.tasks  # its task will never end, so nobody may wait for it
            raise

    in_parallel(run, range(threads))


def _is_blocked(relay: Relay) -> bool:
    task = relay.taken[0]
    return task < relay.tasks and relay.finished[0] < task - task % relay.width


@inlined
def take(relay: Relay) -> int:
    """The next task, as soon as its phase has begun; or a negative number, to be returned."""
    for _ in range(_POLLS):
        task = _read(relay.taken)
        if task >= relay.tasks:
            return _ALL_TAKEN
        if _read(relay.finished) >= task - task % relay.width and _advance(relay.taken, task):
            return task
    return _TIRED


@inlined
def finish(relay: Relay) -> None:
    """End a task. All that it wrote is visible to the tasks of later phases."""
    _increment(relay.finished)


def _first(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return context.make_array(signature.args[0])(context, builder, args[0]).data


@intrinsic
def _read(typing: Any, counter: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load_atomic(_first(context, builder, signature, args), "acquire", 8)

    return types.int64(counter), emit


@intrinsic
def _increment(typing: Any, counter: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        one = context.get_constant(types.int64, 1)
        builder.atomic_rmw("add", _first(context, builder, signature, args), one, "acq_rel")

    return types.void(counter), emit


@intrinsic
def _advance(typing: Any, counter: Any, value: Any) -> Any:
    """Add 1 to the counter if it still holds `value`; says whether it did."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _first(context, builder, signature, args)
        after = builder.add(args[1], context.get_constant(types.int64, 1))
        return builder.extract_value(builder.cmpxchg(address, args[1], after, "monotonic"), 1)

    return types.boolean(counter, types.int64), emit
