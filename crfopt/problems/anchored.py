"""A chain CRF whose penalty is centred on an earlier model's weights, the anchor.

    J(d) = sum of the losses at anchor + d  +  c1 |d|_1 + c2 |d|^2

The unknown is the change d, so optimizers see an ordinary problem, and a row that no example
reads keeps the anchor's weights. This is the prior that Chelba and Acero (2004) adapt models with.
"""

import functools
import zlib
from typing import Any, NamedTuple

import numpy as np

from crfopt.kernels.arrays import Array
from crfopt.kernels.chain import list_rows
from crfopt.kernels.jit import inner
from crfopt.kernels.layout import Encoded, Layout
from crfopt.kernels.terms import Terms, new_terms
from crfopt.problems.base import Routine
from crfopt.problems.chain import ChainProblem
from crfopt.problems.oracle import Operation, Oracle, ask_along, unpack

_CARRIED_OVER = {Operation.LOSS, Operation.GRADIENT, Operation.HESSIAN, Operation.MISTAKE}


class _Shift(NamedTuple):
    plain: Oracle  # the same operation, without an anchor
    layout: Layout
    encoded: Encoded
    rows: Terms
    anchor: Array
    point: Array  # anchor + d, in the rows of the sentence at hand


class AnchoredProblem(ChainProblem):
    def __init__(self, plain: ChainProblem, anchor: Array) -> None:
        options = {name: getattr(plain, name) for name in ("c1", "c2", "dtype", "threads")}
        super().__init__(plain.layout, plain.encoded, plain.gold, **options)
        self.plain, self.anchor = plain, anchor
        self.description += " that is anchored to a model"
        self.operations = self.operations & _CARRIED_OVER
        self._plain_routines: list[Routine] = []  # whose memory the oracles point into

    def routine(self, operation: Operation) -> Routine:
        plain = self.plain.routine(operation)
        self._plain_routines.append(plain)
        never = np.zeros(1, np.bool_)  # the outer oracle sees to interruptions
        oracle = Oracle(*self._link(plain), plain.terms, never, np.zeros(1, np.int64))
        rows = new_terms(1, self.room.groups, self.room.entries, self.dtype)
        shift = _Shift(oracle, self.layout, self.encoded, rows, self.anchor, self.new_vector())
        return Routine(_shifted, shift, plain.terms)

    @functools.cached_property
    def fingerprint(self) -> int:
        return zlib.crc32(self.anchor.data, self.plain.fingerprint)


@inner
def _fill_point(shift: _Shift, sentence: int, change: Any, scale: float) -> None:
    layout, terms = shift.layout, shift.rows
    list_rows(layout, shift.encoded, sentence, terms)
    for row in terms.rows[: terms.starts[terms.groups[0]]]:
        start, stop = row * layout.width, (row + 1) * layout.width
        if len(layout.pair_starts):
            start, stop = layout.pair_starts[row], layout.pair_starts[row + 1]
        for at in range(np.uintp(start), np.uintp(stop)):
            shift.point[at] = shift.anchor[at] + scale * change[at]


def _shifted(workspace: Any, sentence: int, change: Any, scale: float, direction: Any) -> float:
    shift = unpack(workspace)
    _fill_point(shift, sentence, change, scale)
    return ask_along(shift.plain, sentence, shift.point, 1.0, direction)
