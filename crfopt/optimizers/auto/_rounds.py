"""AdaGrad in rounds, on any number of threads, with one copy of the weights.

A round has two phases. First its examples' gradients are taken, all at the same weights. Then the
rows are dealt into parts, and each part gets its steps in the order of the examples. No two threads
write the same row, and the result does not depend on how many there are.

Steps from stale weights overshoot once there are more than about 1 / eta of them, which grows with
the root of the examples seen. So does a round, as far as the problem's stiffness allows.

The L2 penalty acts on a row all the time, and is made up for at the row's next step, for the share
d of a pass that has gone by since its last:

    G += |g|^2        eta = eta0 / sqrt(G)        w = (w - eta g) / (1 + eta 2 c2 d)
"""

import math
from typing import NamedTuple

import numpy as np

from crfopt.compiler.arrays import LANES, Array, starts_of, zeros
from crfopt.compiler.jit import compiled, inlined, inner
from crfopt.compiler.relay import Relay, finish, run_phases, take
from crfopt.compiler.threads import in_parallel, slices
from crfopt.compiler.vector import load, load_part, prefetch, store, store_part
from crfopt.kernels.rows import dot_row, mix_row, prefetch_row
from crfopt.kernels.terms import Terms
from crfopt.optimizers.first_order.adagrad import SQUARES, Adagrad, AdagradState
from crfopt.problems.oracle import Oracle, ask_along

_GROWTH = 0.3  # a round's examples, over the root of those seen; 2 diverges on some corpora
_MOST_ROUND_BYTES = 128 << 20
_EXAMPLES_A_THREAD = 2  # in a round, at the least
_CLOCK = 1  # the column of `row_state` that holds how far into the pass a row last stepped


class _Plan(NamedTuple):
    examples: Array
    cuts: Array  # (rounds, threads + 1) in `examples`: where each thread's share of a round begins
    whole: int  # the examples of a pass
    decay: float  # 2 c2
    width: int


class _Held(NamedTuple):
    """A round's gradients, an example a row, with its entries sorted by part."""

    cuts: Array  # (examples, parts + 1) where each part's entries begin
    rows: Array  # (examples, entries), as are the next two
    groups: Array
    values: Array
    residuals: Array  # (examples, groups, stride)
    squares: Array  # (examples, groups) each residual's squared length


class AdagradInRounds(Adagrad):
    """Its owner keeps `passes` up to date, since the rounds grow from one pass to the next."""

    def new_state(self, weights: Array, eta0: float) -> AdagradState:
        self._row_state[:, _CLOCK] = 0.0
        return super().new_state(weights, eta0)

    def visit(self, examples: Array) -> None:
        problem, state = self.problem, self.state
        terms = problem.oracle(self.operation).terms
        starts = self._round_starts(len(examples), terms)
        largest = int(np.diff(starts).max(initial=1))
        threads = max(1, min(problem.threads, largest // _EXAMPLES_A_THREAD))
        cuts = _even_cuts(starts_of(problem.example_sizes()[examples]), starts, threads)
        plan = _Plan(examples, cuts, problem.examples, 2 * problem.c2, problem.width)
        hints = zeros((threads, LANES), problem.dtype)  # see `Problem.rough`
        oracles = [problem.oracle(self.operation, thread) for thread in range(threads)]
        held = _new_held(terms, largest, threads)
        run_phases(
            lambda relay, thread: _work(relay, oracles[thread], hints[thread], plan, held, state),
            phases=2 * (len(starts) - 1),
            threads=threads,
        )
        in_parallel(
            lambda part: _catch_up(state, plan, part.start // plan.width, part.stop // plan.width),
            slices(problem.size, problem.threads),
        )

    def _round_starts(self, examples: int, terms: Terms) -> Array:
        seen, growth = self.passes * self.problem.examples, _GROWTH / self.problem.stiffness()
        most = _MOST_ROUND_BYTES // max(1, 3 * terms.values.nbytes + terms.residuals.nbytes)
        starts = [0]
        while starts[-1] < examples:
            size = min(int(growth * math.sqrt(seen + starts[-1])), most)
            starts.append(min(starts[-1] + max(size, 1), examples))
        return np.array(starts)


def _even_cuts(work: Array, starts: Array, threads: int) -> Array:
    """Cut each round into shares of about equal work, given the running total of that."""
    marks = np.linspace(work[starts[:-1]], work[starts[1:]], threads + 1, axis=1)
    return np.searchsorted((work[:-1] + work[1:]) / 2, marks)


def _new_held(terms: Terms, examples: int, parts: int) -> _Held:
    entries, dtype = (examples, len(terms.values)), terms.values.dtype
    return _Held(
        cuts=zeros((examples, parts + 1), np.uintp),
        rows=zeros(entries, np.uint32),
        groups=zeros(entries, np.uint32),
        values=zeros(entries, dtype),
        residuals=zeros((examples, *terms.residuals.shape), dtype),
        squares=zeros((examples, len(terms.residuals)), dtype),
    )


@compiled
def _work(
    relay: Relay, oracle: Oracle, hints: Array, plan: _Plan, held: _Held, state: AdagradState
) -> int:
    parts = relay.width
    while True:
        task = take(relay)
        if task < 0:
            return task
        phase, part = task // parts, task % parts
        cuts = plan.cuts[phase // 2]
        start, stop = cuts[0], cuts[parts]
        if phase % 2 == 0:
            for at in range(cuts[part], cuts[part + 1]):
                hints[0], hints[1] = at == cuts[part], plan.examples[(at + 1) % len(plan.examples)]
                ask_along(oracle, plan.examples[at], state.weights, 1.0, hints)
                _hold(oracle.terms, held, at - start)
        else:
            _step(state, plan, held, stop - start, part, stop / plan.whole)
        finish(relay)


@inlined
def _part_of(row: int, parts: int) -> np.uintp:
    """Runs of 16 rows, which share no cache line with other rows, are dealt by a hash."""
    return np.uintp(((row >> 4) * 2654435761 & 0xFFFFFFFF) * parts >> 32)


@inner
def _hold(terms: Terms, held: _Held, slot: int) -> None:
    """A counting sort from the back, in which each part's end becomes its beginning."""
    cuts, rows, groups = held.cuts[slot], held.rows[slot], held.groups[slot]
    values, residuals = held.values[slot], held.residuals[slot]
    parts, stride = len(cuts) - 1, residuals.shape[1]
    cuts[:] = 0
    for row in terms.rows[: terms.starts[terms.groups[0]]]:
        cuts[_part_of(row, parts)] += 1
    for part in range(parts):
        cuts[part + 1] += cuts[part]
    for g in range(terms.groups[0] - 1, -1, -1):
        for k in range(g * stride, (g + 1) * stride, LANES):
            store(residuals, k, load(terms.residuals, k))
        held.squares[slot, g] = dot_row(residuals, g * stride, residuals, g * stride, stride)
        for back in range(terms.starts[g + 1] - 1, terms.starts[g] - 1, -1):
            e = np.uintp(back)
            own = _part_of(terms.rows[e], parts)
            at = cuts[own] = cuts[own] - np.uintp(1)
            rows[at], groups[at], values[at] = terms.rows[e], g, terms.values[e]


@inner
def _step(state: AdagradState, plan: _Plan, held: _Held, count: int, part: int, now: float) -> None:
    weights, row_state, real = state.weights, state.row_state, state.weights.dtype.type
    eta0, rate, now = real(state.eta0[0]), real(state.eta0[0] * plan.decay), real(now)
    width, stride = plan.width, held.residuals.shape[2]
    for slot in range(count):
        rows, groups, values = held.rows[slot], held.groups[slot], held.values[slot]
        residuals, squares = held.residuals[slot], held.squares[slot]
        entries = range(held.cuts[slot, part], held.cuts[slot, part + 1])
        for e in entries:
            prefetch(row_state, 2 * rows[e])
            prefetch_row(weights, rows[e] * width, width)
        for e in entries:
            row, g, value = rows[e], groups[e], values[e]
            row_state[row, SQUARES] += value * value * squares[g]
            root = math.sqrt(row_state[row, SQUARES])
            common = real(1.0) / (root + rate * (now - row_state[row, _CLOCK]))
            row_state[row, _CLOCK] = now
            keep, add = root * common, -eta0 * value * common
            mix_row(weights, row * width, keep, residuals, g * stride, add, width)


@compiled
def _catch_up(state: AdagradState, plan: _Plan, start: int, stop: int) -> None:
    """Apply the rest of the penalty to these rows, and set their clocks back."""
    weights, row_state, real = state.weights, state.row_state, state.weights.dtype.type
    rate, now = real(state.eta0[0] * plan.decay), real(len(plan.examples) / plan.whole)
    for row in range(np.uintp(start), np.uintp(stop)):
        root = math.sqrt(row_state[row, SQUARES])
        keep = root / (root + rate * (now - row_state[row, _CLOCK]))
        row_state[row, _CLOCK] = 0.0
        for k in range(0, plan.width, LANES):
            at, left = np.intp(row) * plan.width + k, plan.width - k
            store_part(weights, at, left, keep * load_part(weights, at, left))
