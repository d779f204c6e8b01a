"""A chain CRF whose penalty is centred on an earlier model's weights, the anchor.

    J(d) = sum of the losses at anchor + slack d  +  c1 |d|_1 + c2 |d|^2

The unknown is d, so optimizers see an ordinary problem, and a row that no example reads keeps the
anchor's weights. `slack` has a factor for each row: the smaller, the more a change there costs.
"""

import functools
import zlib
from typing import Any, NamedTuple

import numpy as np

from crfopt.compiler.arrays import LANES, Array
from crfopt.compiler.jit import inlined, inner, variable
from crfopt.compiler.vector import load_part, maximum, store_part, total
from crfopt.kernels.chain import list_rows
from crfopt.kernels.layout import Encoded, Layout
from crfopt.kernels.terms import Terms, new_terms
from crfopt.problems.base import Routine
from crfopt.problems.crf.problem import ChainProblem, Standardised
from crfopt.problems.oracle import Operation, Oracle, ask_along, unpack

_CARRIED_OVER = {Operation.LOSS, Operation.GRADIENT, Operation.MISTAKE}


class _Shift(NamedTuple):
    plain: Oracle  # the same operation, without an anchor
    layout: Layout
    encoded: Encoded
    rows: Terms
    dense_start: int  # every sentence reads the weights from here on
    anchor: Array
    slack: Array
    point: Array  # anchor + slack d, in the rows of the sentence at hand


class AnchoredProblem(ChainProblem):
    def __init__(self, plain: ChainProblem, anchor: Array, slack: Array) -> None:
        super().__init__(plain.layout, plain.encoded, plain.gold, **plain.options)
        self.plain, self.anchor, self.slack = plain, anchor, slack.astype(self.dtype)
        self.description += " that is anchored to a model"
        self.operations = self.operations & _CARRIED_OVER
        self.can_tally = False  # a scale on d is none on the model's scores

    def routine(self, operation: Operation) -> Routine:
        oracle = self._inner_oracle(self.plain.routine(operation))
        rows = new_terms(1, self.room.groups, self.room.entries, self.dtype)
        vectors = self.anchor, self.slack, self._shared_point
        shift = _Shift(oracle, self.layout, self.encoded.sparse, rows, self.dense_start, *vectors)
        return Routine(_shifted, shift, oracle.terms)

    def objective_at_zero(self) -> float:
        return self.plain.loss(self.anchor)

    def _new_rough(self) -> "AnchoredProblem":
        return AnchoredProblem(self.plain.rough(), self.anchor, self.slack)

    def _new_standardised(self, for_objective: bool) -> Standardised | None:
        if not (found := self.plain.standardised(for_objective=for_objective)):
            return None
        (plain, change), slack = found, self.slack
        shifts = change.shifts * slack[change.centred] / slack[change.references]
        problem = AnchoredProblem(plain, change.standard(self.anchor), slack)
        return problem, change._replace(shifts=shifts)

    def indicators_per_score(self) -> float | None:
        return self.plain.indicators_per_score()

    @functools.cached_property
    def _shared_point(self) -> Array:
        """Threads at work together are at one d, so what they write here is the same."""
        return self.new_vector()

    def point(self, change: Array) -> Array:
        """anchor + slack d."""
        weights = self.new_vector()
        rows = weights.reshape(self.rows, self.width)
        np.multiply(change.reshape(rows.shape), self.slack[:, None], out=rows)
        weights += self.anchor
        return weights

    @functools.cached_property
    def fingerprint(self) -> int:
        return zlib.crc32(self.anchor.data, self.plain.fingerprint)


@inlined
def _fill_weights(shift: _Shift, start: int, stop: int, change: Any, scale: float) -> None:
    for at in range(start, stop):
        value = shift.point.dtype.type(shift.anchor[at] + scale * shift.slack[at] * change[at])
        if shift.point[at] != value:
            shift.point[at] = value


@inlined
def _fill_row(shift: _Shift, row: int, change: Any, scale: float) -> None:
    width, factor = shift.layout.width, shift.point.dtype.type(scale * shift.slack[row])
    for k in range(0, width, LANES):
        at, left = row * width + k, width - k
        values = load_part(shift.anchor, at, left) + factor * load_part(change, at, left)
        apart = values - load_part(shift.point, at, left)
        if total(maximum(apart, 0.0 - apart)) != 0:
            store_part(shift.point, at, left, values)


@inner
def _fill_point(shift: _Shift, sentence: int, change: Any, scale: float) -> None:
    """It writes only what differs, so that threads do not fight over the rows that all read."""
    layout, terms = shift.layout, shift.rows
    list_rows(layout, shift.encoded, sentence, terms)
    for row in terms.rows[: terms.starts[terms.groups[0]]]:
        if len(layout.pair_starts):
            _fill_weights(
                shift, layout.pair_starts[row], layout.pair_starts[row + 1], change, scale
            )
        else:
            _fill_row(shift, variable(row), change, scale)
    if len(layout.pair_starts):
        _fill_weights(shift, shift.dense_start, len(shift.point), change, scale)
    else:
        for row in range(layout.rows, len(shift.slack)):
            _fill_row(shift, row, change, scale)


def _shifted(workspace: Any, sentence: int, change: Any, scale: float, direction: Any) -> float:
    shift = unpack(workspace)
    _fill_point(shift, sentence, change, scale)
    value, terms = ask_along(shift.plain, sentence, shift.point, 1.0, direction), shift.plain.terms
    for e in range(terms.starts[terms.groups[0]]):  # the chain rule
        terms.values[e] *= shift.slack[terms.rows[e]]
    return value
