"""Batch L-BFGS (Liu and Nocedal 1989), which becomes OWL-QN (Andrew and Gao 2007) under L1.

The two-loop recursion runs on the pairs' dot products, not on the vectors, so an iteration reads
its history twice, on all threads. A pass is one evaluation of J: it either accepts the trial
point (Armijo's test) or shortens the step. A gain too small to show above J's rounding error is
taken from the slopes at the step's two ends instead (Hager and Zhang 2005).

There are two departures from OWL-QN. Weights pinned at zero are left out of y, so that the pairs
describe the curvature of those that are free. And its rule that no weight may move against its own
gradient, which helps while signs still change but then slows the end, holds only while J falls
quickly.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from crfopt.compiler.arrays import Array, zeros
from crfopt.compiler.threads import in_parallel, slices
from crfopt.optimizers.base import MOST_PASSES, Optimizer
from crfopt.optimizers.quasi_newton._lbfgs_sweeps import (
    BLOCK,
    Vectors,
    curvature,
    form_direction,
    keep_downhill,
    record_pair,
    take_step,
)
from crfopt.optimizers.quasi_newton._preconditioner import Offsets, preconditioner
from crfopt.optimizers.settings import setting

_ARMIJO = 1e-4
_NOISE = 200  # a bound on J's rounding error, in units of its last place
_CROSSING = 0.02  # the share of J that `period` iterations gain; see `_may_cross`
_NOW, _HELD, _ITERATIONS, _BACKTRACKS, _FINISHED = range(5)  # in `counters`
_OBJECTIVE, _LOWER_BOUND, _LENGTH, _GAMMA, _GAINED = range(5)  # in `scalars`


class LbfgsState(NamedTuple):
    vectors: Vectors
    slots: Array  # (memory,) rows of `steps` and `changes`: those held, oldest first, then the free
    step_change: Array  # (memory, memory) s_i.y_j by slot, for i no newer than j
    change_change: Array  # (memory, memory) y_i.D y_j by slot
    recent: Array  # (period,) the total gain up to each of the latest iterations, as a ring
    counters: Array
    scalars: Array


class Lbfgs(Optimizer["Lbfgs.Settings"]):
    """Batch quasi-Newton: the exact optimum, and exact zeros under an L1 penalty."""

    @dataclass(frozen=True)
    class Settings:
        memory: int = setting(
            6, "pairs kept; 0 keeps them all, which is BFGS", least=0, most=10_000
        )
        delta: float | None = setting(
            None,
            "stop when `period` iterations lower J by less than this share (auto: 1e-5, or 0 "
            "when a tolerance is given)",
            least=0,
        )
        period: int = setting(10, "see `delta`", least=1, most=10_000)
        epsilon: float = setting(0.0, "stop when |gradient| <= epsilon max(1, |w|)", least=0)
        backtracks: int = setting(20, "most times that one step is shortened", least=1)
        settled: float = setting(
            0.02,
            "under L1, let weights move against their gradients once `period` iterations lower J "
            "by less than this share; 0 never does, as published",
            least=0,
        )
        precondition: bool = setting(
            True, "make up for the units and offsets of a CRF's large features", formerly=False
        )

    default_passes = MOST_PASSES
    patience = 10
    supports_l1 = True
    divergence_remedy = "check the size of the feature values"
    memory_remedy = "keep fewer pairs with --set memory=N, or use --optimizer auto"
    offsets = Offsets()

    def refusal(self) -> str | None:
        return None if self.problem.smooth else "its line search needs a smooth loss; use sgd"

    def memory(self) -> int:
        return self.vector_bytes(6 + 2 * self._capacity() + self.problem.summing_vectors())

    def _capacity(self) -> int:
        return self.settings.memory or self.budget or MOST_PASSES

    def start(self, weights: Array, scaling: Array | None = None) -> None:
        """`scaling` is a diagonal guess at the inverse Hessian, right up to a factor.

        It is for standardised features, if there is a preconditioner.
        """
        size, dtype, capacity = self.problem.size, self.problem.dtype, self._capacity()
        shapes = [(2, size), (2, size), (size,), (capacity, size), (capacity, size)]
        diagonal = zeros(0, dtype) if scaling is None else scaling
        if self.settings.precondition and (found := preconditioner(self.problem)):
            by_rows, self.offsets = found
            diagonal = by_rows.repeat(self.problem.width) * (1 if scaling is None else scaling)
        self.state = LbfgsState(
            Vectors._make([*(zeros(shape, dtype) for shape in shapes), diagonal]),
            slots=np.arange(capacity),
            step_change=np.zeros((capacity, capacity)),
            change_change=np.zeros((capacity, capacity)),
            recent=np.full(self.settings.period, -np.inf),
            counters=np.zeros(5, np.int64),
            scalars=np.array([np.inf, -np.inf, 0.0, 0.0, 0.0]),
        )
        self.state.vectors.points[0] = weights

    def run_pass(self) -> None:
        vectors, counters, scalars = self.state.vectors, self.state.counters, self.state.scalars
        problem, now, length = self.problem, int(counters[_NOW]), float(scalars[_LENGTH])
        slope, absolute, squared = self._sweep(
            lambda span: take_step(vectors, now, problem.c1, span, length)
        )
        if problem.c1 > 0 and self._may_cross():
            slope, absolute, squared = np.add((slope, absolute, squared), self._cross(length))
        loss = problem.loss_and_gradient(vectors.points[1 - now], vectors.gradients[1 - now])
        objective = loss + problem.c1 * absolute + problem.c2 * squared
        gain, precision = scalars[_OBJECTIVE] - objective, float(np.finfo(problem.dtype).eps)
        if max(abs(gain), abs(slope)) < _NOISE * precision * abs(objective):
            gain = -slope - self._sweep(lambda span: curvature(vectors, span)) / 2
        if counters[_ITERATIONS] == 0 or (slope < 0 and gain >= -_ARMIJO * slope):
            scalars[_GAINED] += gain if counters[_ITERATIONS] else 0.0
            self._accept(objective, math.sqrt(squared))
            return
        # The minimum of the parabola through what is known, kept within sensible bounds.
        share = 0.5 * slope / (gain + slope) if gain + slope < 0 else 0.1
        scalars[_LENGTH] *= min(max(share, 0.1), 0.5)
        counters[_BACKTRACKS] += 1
        lost_in_rounding = abs(slope) <= precision**1.5 * abs(objective)
        counters[_FINISHED] = lost_in_rounding or counters[_BACKTRACKS] > self.settings.backtracks

    def _may_cross(self) -> bool:
        """Whether the offsets' weights may pass through zero, as they may while J falls quickly.

        A move along an offset is long, and goes steeply uphill if one of its weights stops.
        """
        scalars, recent = self.state.scalars, self.state.recent
        is_quick = not scalars[_GAINED] - recent.min() < _CROSSING * abs(scalars[_OBJECTIVE])
        return is_quick and len(self.offsets.places) > 0

    def _cross(self, length: float) -> tuple[float, float, float]:
        """Let them do so in the trial point. Returns what that adds to `take_step`'s sums."""
        vectors, places = self.state.vectors, self.offsets.all_places()
        trial = vectors.points[1 - self.state.counters[_NOW]]
        old = trial[places].astype(float)
        trial[places] = self.weights()[places] + length * vectors.direction[places]
        new = trial[places].astype(float)
        return self._steepest(places) @ (new - old), sum(abs(new) - abs(old)), sum(new**2 - old**2)

    def _steepest(self, places: Array) -> Array:
        """The subgradient of least size."""
        c1, weights = self.problem.c1, self.weights()[places]
        gradient = self.state.vectors.gradients[self.state.counters[_NOW], places].astype(float)
        return gradient + np.where(weights != 0, c1 * np.sign(weights), -gradient.clip(-c1, c1))

    def _accept(self, objective: float, norm: float) -> None:
        state, problem = self.state, self.problem
        counters, scalars = state.counters, state.scalars
        counters[_NOW] = 1 - counters[_NOW]
        scalars[_OBJECTIVE] = objective
        slots, products, squared, scaled_squared = self._record_pair()
        if problem.convex and problem.c2 > 0:  # strong convexity: J - J* <= |v|^2 / (4 c2)
            scalars[_LOWER_BOUND] = objective - squared / (4 * problem.c2)

        oldest = counters[_ITERATIONS] % len(state.recent)
        progress = scalars[_GAINED] - state.recent[oldest]
        stalled = progress < self._delta() * abs(objective)
        flat = not math.sqrt(squared) > self.settings.epsilon * max(1.0, norm)
        state.recent[oldest] = scalars[_GAINED]
        counters[_ITERATIONS] += 1
        counters[_BACKTRACKS], counters[_FINISHED] = 0, stalled or flat
        if not flat:
            unsettled = problem.c1 > 0 and progress > self.settings.settled * abs(objective)
            self._find_direction(slots, products, scaled_squared, unsettled)
            scalars[_LENGTH] = 1.0

    def _find_direction(self, slots: Array, products: Array, v_v: float, downhill: bool) -> None:
        """The sweeps know only the diagonal of H; the offsets' part is added here."""
        state, c1, now = self.state, self.problem.c1, int(self.state.counters[_NOW])
        vectors, offsets, weights = state.vectors, self.offsets, self.weights()
        if c1 > 0 and not self._may_cross():
            offsets = offsets.unpinned(weights)
        gains = vectors.scaling[offsets.places] * offsets.ratios
        a_y = offsets.along(vectors.changes)[slots]
        v_here, v_there = (self._steepest(at) for at in (offsets.places, offsets.references))
        a_v = v_here - offsets.shifts * v_there
        s_y = state.step_change[np.ix_(slots, slots)]
        y_y = state.change_change[np.ix_(slots, slots)] + (gains * a_y) @ a_y.T

        if len(slots) == 0:
            state.scalars[_GAMMA] = 1 / math.sqrt(v_v + gains @ a_v**2)
        elif len(slots) == 1 or self.settings.memory:  # BFGS keeps its first scale for good
            state.scalars[_GAMMA] = s_y[-1, -1] / y_y[-1, -1]
        gamma, y_v = float(state.scalars[_GAMMA]), products[:, 1] + a_y @ (gains * a_v)
        factors = _two_loops(s_y, y_y, products[:, 0], y_v, gamma).astype(self.problem.dtype)
        self._sweep(lambda span: form_direction(vectors, now, slots, c1, span, gamma, factors))
        offsets.add(-gamma * gains * (a_v - factors[0] @ a_y), vectors.direction)
        if downhill:  # but a move along an offset needs both its weights
            places = offsets.all_places()
            kept = vectors.direction[places]
            self._sweep(lambda span: keep_downhill(vectors, now, c1, span))
            vectors.direction[places] = kept

    def _record_pair(self) -> tuple[Array, Array, float, float]:
        """Returns the slots held, their products with the subgradient v, v.v and v.Dv."""
        state, counters = self.state, self.state.counters
        if counters[_HELD] == len(state.slots):
            state.slots[:] = np.roll(state.slots, -1)
            counters[_HELD] -= 1
        slots = state.slots[: counters[_HELD] + 1 if counters[_ITERATIONS] else 0]

        def record(span: tuple[int, int]) -> Array:
            work, products = zeros((3, BLOCK), self.problem.dtype), np.zeros((len(slots) + 1, 4))
            now, c1 = int(counters[_NOW]), self.problem.c1
            products[-1, :2] = record_pair(state.vectors, now, slots, c1, span, work, products)
            return products

        sums = self._sweep(record)
        products, (squared, scaled_squared, _, _) = sums[:-1], sums[-1]
        if len(slots) and products[-1, 2] > 0 and products[-1, 3] > 0:  # else it is dropped
            counters[_HELD] += 1
            state.step_change[slots, slots[-1]] = products[:, 2]
            state.change_change[slots, slots[-1]] = products[:, 3]
            state.change_change[slots[-1], slots] = products[:, 3]
        held = counters[_HELD]
        return slots[:held], products[:held], squared, scaled_squared

    def _sweep(self, work: Callable[[tuple[int, int]], Any]) -> Any:
        """Run `work` on each thread's range of coordinates, and add up the results."""
        spans = [
            (part.start, part.stop) for part in slices(self.problem.size, self.problem.threads)
        ]
        outcomes = in_parallel(work, spans)
        return None if outcomes[0] is None else np.sum(outcomes, axis=0)

    def _delta(self) -> float:
        if self.settings.delta is not None:
            return self.settings.delta
        return 1e-5 if self.tolerance is None else float(np.finfo(self.problem.dtype).eps) ** 1.5

    def weights(self) -> Array:
        return self.state.vectors.points[self.state.counters[_NOW]]

    def objective(self) -> float | None:
        return float(self.state.scalars[_OBJECTIVE]) if self.state.counters[_ITERATIONS] else None

    def lower_bound(self) -> float | None:
        bound = float(self.state.scalars[_LOWER_BOUND])
        return bound if bound > -math.inf else None

    def finished(self) -> bool:
        return bool(self.state.counters[_FINISHED])


def _two_loops(s_y: Array, y_y: Array, s_v: Array, y_v: Array, gamma: float) -> Array:
    """The recursion's alpha and alpha - beta for each pair, given s.y, y.Hy, s.v and y.Hv."""
    alpha, along_s = factors = np.zeros((2, len(s_v)))
    for i in reversed(range(len(s_v))):
        alpha[i] = (s_v[i] - s_y[i, i + 1 :] @ alpha[i + 1 :]) / s_y[i, i]
    y_r = gamma * (y_v - y_y @ alpha)
    for i in range(len(s_v)):
        along_s[i] = alpha[i] - (y_r[i] + s_y[:i, i] @ along_s[:i]) / s_y[i, i]
    return factors
