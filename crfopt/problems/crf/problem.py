"""The linear-chain CRF as a problem: one example a sentence."""

import functools
import math
import zlib
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from crfopt.compiler.arrays import Array, frozen, whole_vectors, zeros
from crfopt.kernels.chain import Room, new_scratch, room_for
from crfopt.kernels.counting import count_ids
from crfopt.kernels.layout import Encoded, Layout
from crfopt.kernels.tangent import new_tangent
from crfopt.kernels.terms import Terms, new_terms
from crfopt.problems import bound_routines
from crfopt.problems.base import Problem, Routine, stiffness_of
from crfopt.problems.crf import routines as chain_routines
from crfopt.problems.crf.mistakes import ChainMistake, mistake
from crfopt.problems.crf.narrowing import narrow
from crfopt.problems.crf.numbers import Numbers, standardise
from crfopt.problems.crf.rough import is_rough, new_rough_chain, rough_gradient
from crfopt.problems.crf.routines import Chain, ChainHessian, Gold
from crfopt.problems.crf.windows import has_long_runs, usual_run, windows
from crfopt.problems.dual_routines import ChainDual, chain_dual
from crfopt.problems.held_out import Fold, Tally, tally_each
from crfopt.problems.oracle import Operation, Oracle
from crfopt.problems.standardisation import Standardisation

_ORDINARY_RUN = 3  # tokens with one label; chunks and entities have shorter runs
_NUMBERS_AN_ENTRY = 8  # so many dense numbers take as long as an attribute
_WIDE, _TOKENS_TO_SEE = 100, 300_000  # with so many dense numbers, the passes show so many tokens
_CURVATURE = 0.1  # of a token's loss in one of its scores, on average


class ChainProblem(Problem):
    memory_remedy = ", or train fewer weights with --min-count, --seen-pairs or --hash-bits"
    _rough: "ChainProblem | None" = None
    _inner_routines: tuple[Routine, ...] = ()  # whose memory the oracles point into

    def __init__(
        self,
        layout: Layout,
        encoded: Encoded,
        gold: Gold,
        *,
        c1: float = 0.0,
        c2: float = 0.5,
        dtype: DTypeLike = np.float32,
        threads: int = 1,
    ) -> None:
        work = encoded.states.starts[encoded.starts] + encoded.starts
        entries, shape = int(work[-1]), layout.shape_with(encoded.dense_rows)
        if encoded.dense is not None:  # to a step's size, they are as good as so many indicators
            entries += int(encoded.dense.squared_length * encoded.starts[-1])
            work += encoded.dense_rows // _NUMBERS_AN_ENTRY * encoded.starts
            if encoded.dense.squared_length > _WIDE:
                self.suitable_passes = math.ceil(_TOKENS_TO_SEE / max(1, encoded.starts[-1]))
        super().__init__(work, shape, c1=c1, c2=c2, dtype=dtype, threads=threads)
        self.entries, self.tokens = entries, int(encoded.starts[-1])
        self.can_tally = not len(gold.choices)
        self.layout, self.encoded, self.gold = layout, encoded, gold
        tokens, groups, reads = room_for(layout, encoded.sparse)
        self.room = Room(tokens, groups + encoded.dense_rows, reads + encoded.dense_rows)
        if len(gold.choices):
            self.convex = False
            self.description = "a CRF with partial labels"
            self.operations = {Operation.LOSS, Operation.GRADIENT}
        else:
            self.description = "a CRF"
            self.operations = set(_ROUTINES) - (set() if len(gold.margins) else {Operation.MARGIN})

    def routine(self, operation: Operation) -> Routine:
        scratch = new_scratch(self.layout, self.room, self.dtype)
        pairs, offsets = self._new_pair_terms(), self._new_offsets()
        chain = Chain(self.layout, self.encoded.sparse, self.gold, scratch, pairs, offsets)
        terms = scratch.terms if self.layout.is_dense else pairs
        plain = Routine(*_ROUTINES[operation](self, chain), terms)
        return self._with_dense(operation, plain, offsets, scratch.terms)

    def _with_dense(
        self,
        operation: Operation,
        plain: Routine,
        offsets: Array,
        tables: Terms,
        drawn: Array | None = None,
    ) -> Routine:
        """`drawn` is that of a rough routine, whose gradients also get dropout."""
        if self.encoded.dense is None:
            return plain
        from crfopt.kernels.dense import new_block  # other runs start without these
        from crfopt.problems.crf.dense import STEPS, DenseChain, with_dense

        steps = STEPS[operation]
        chain = DenseChain(
            self._inner_oracle(plain),
            steps,
            self.layout,
            self.encoded.starts,
            new_block(
                self.encoded.dense, self.dtype, dropout=drawn is not None and steps.residuals
            ),
            self.dense_start,
            offsets,
            tables,
            np.r_[self.room.tokens, : self.room.tokens] if drawn is None else drawn,
            plain_groups=np.zeros(1, np.int64),
        )
        return Routine(with_dense, chain, plain.terms)

    def _inner_oracle(self, routine: Routine) -> Oracle:
        """For another routine to call. The outer oracle counts, and sees to interruptions."""
        self._inner_routines += (routine,)
        never, calls = np.zeros(1, np.bool_), np.zeros(1, np.int64)
        return Oracle(*self._link(routine), routine.terms, never, calls)

    @property
    def dense_start(self) -> int:
        """Where the layout's weights end, and those of any dense features begin."""
        return self.size - self.encoded.dense_rows * self.layout.width

    def rough(self) -> "ChainProblem":
        if self._rough is None:
            self._rough = self._new_rough()
            self._rough.stop = self.stop
        return self._rough

    def evaluations(self) -> int:
        """A window counts as its share of the sentences."""
        rough = self._rough
        more = rough.evaluations() * self.examples // max(1, rough.examples) if rough else 0
        more += sum(found[0].evaluations() for found in self._standardised.values() if found)
        return super().evaluations() + more

    def standardised(self, *, for_objective: bool) -> "Standardised | None":
        if for_objective not in self._standardised:
            if found := self._new_standardised(for_objective):
                found[0].stop = self.stop
            self._standardised[for_objective] = found
        return self._standardised[for_objective]

    @functools.cached_property
    def _standardised(self) -> "dict[bool, Standardised | None]":
        return {}

    def _new_standardised(self, for_objective: bool) -> "Standardised | None":
        states, ridge = self.encoded.states, 2 * self.c2 / _CURVATURE if for_objective else None
        if not (len(states.values) and (numbers := standardise(self.layout, states, ridge))):
            return None
        return StandardisedProblem(self, numbers), numbers.change.extended(self.rows)

    def tally(self, weights: Array, scale: float, sharp: float, fold: Fold) -> Tally:
        rough = self.rough()
        examples = np.flatnonzero(fold.marks(rough.examples))
        oracles = [rough.oracle(Operation.CONFIDENCE, thread) for thread in range(rough.threads)]
        tallies = tally_each(oracles, examples, rough.room.tokens, weights, (sharp, scale))
        if len(importance := rough.gold.importance):
            tallies *= importance[examples, None] / (importance.mean() or 1.0)
        return Tally(*tallies.sum(axis=0))

    def narrowed(self, wanted: Array) -> tuple[Problem, Array]:
        if not self.layout.is_dense or type(self) is not ChainProblem:
            return super().narrowed(wanted)
        layout, encoded, left = narrow(self.layout, self.encoded, wanted)
        problem = ChainProblem(layout, encoded, self.gold, **self.options)
        problem.stop = self.stop
        return problem, left

    def _new_rough(self) -> "ChainProblem":
        starts, origins = windows(self.encoded.starts)
        gold, importance = self.gold, self.gold.importance
        gold = gold._replace(importance=importance[origins]) if len(importance) else gold
        return RoughProblem(self, starts, gold)

    @property
    def options(self) -> dict[str, Any]:
        """The keywords that it was made with."""
        return {name: getattr(self, name) for name in ("c1", "c2", "dtype", "threads")}

    @functools.cached_property
    def fingerprint(self) -> int:
        encoded, gold = self.encoded, self.gold
        arrays = [encoded.starts, *encoded.states, *encoded.transitions]
        arrays += [gold.labels, gold.choices, gold.importance]
        start = encoded.dense.checksum if encoded.dense else 0
        return functools.reduce(lambda so_far, array: zlib.crc32(array.data, so_far), arrays, start)

    def objective_at_zero(self) -> float:
        """Every labelling is then as likely as any other."""
        if len(self.gold.choices):
            return super().objective_at_zero()
        lengths, importance = np.diff(self.encoded.starts), self.gold.importance
        tokens = lengths @ importance if len(importance) else lengths.sum()
        return float(tokens * np.log(self.layout.labels))

    def indicators_per_score(self) -> float | None:
        values = self.encoded.states.values
        if len(values) and not np.array_equal(values, values != 0):
            return None
        return self.entries / max(1, int(self.encoded.starts[-1]))

    def stiffness(self) -> float:
        return self._stiffness

    @functools.cached_property
    def _stiffness(self) -> float:
        """The tokens of a long run of one label go wrong together."""
        run = usual_run(self.gold.labels, self.encoded.starts)
        return max(1.0, run / _ORDINARY_RUN) * stiffness_of(self.encoded.states.values)

    def example_sizes(self) -> Array:
        return np.diff(self.encoded.starts) + 1

    def suits_margin(self) -> bool:
        """A long run adds its tokens' margins up, until they drown the evidence."""
        return not self._has_long_runs

    @functools.cached_property
    def _has_long_runs(self) -> bool:
        return has_long_runs(self.gold.labels, self.encoded.starts)

    def row_counts(self) -> Array:
        counts, layout = self._reads, self.layout
        counts = counts if layout.is_dense else np.repeat(counts, np.diff(layout.pair_starts))
        if more := self.rows - len(counts):  # a sentence reads each dense row once
            return np.append(counts, np.full(more, np.count_nonzero(np.diff(self.encoded.starts))))
        return counts

    @functools.cached_property
    def _reads(self) -> Array:
        """Of each row of the layout. An optimizer asks, and then the model's record does."""
        layout = self.layout
        counts = count_ids(self.encoded.states.ids, layout.rows)
        matrices = (layout.rows - layout.state_rows) // layout.labels
        transitions = count_ids(self.encoded.transitions.ids, matrices)
        if layout.shared:  # a sentence reads its one matrix once, however many transitions it has
            lengths = np.diff(self.encoded.starts)
            transitions = (
                transitions
                * np.count_nonzero(lengths > 1)
                // max(1, (lengths[lengths > 1] - 1).sum())
            )
        counts[layout.state_rows :] = np.repeat(transitions, layout.labels)
        return frozen(counts)

    def table_cells(self) -> Array:
        layout, lengths = self.layout, np.diff(self.encoded.starts)
        matrices = np.clip(lengths - 1, 0, 1 if layout.shared else None)
        return (lengths + matrices * layout.labels) * layout.width

    def _new_pair_terms(self) -> Terms:
        """Width-1 terms whose values are the gradient (group 0) and the product (group 1).

        Dense features add up to two groups.
        """
        most = self.room.entries * self.layout.labels + self.size - self.dense_start
        terms = new_terms(1, 4, 0 if self.layout.is_dense else 2 * most, self.dtype)
        terms.residuals[0, 0] = terms.products[1, 0] = 1.0
        return terms

    def _new_offsets(self) -> Array:
        tokens = 0 if self.encoded.dense is None else self.room.tokens
        return zeros((2, tokens, whole_vectors(self.layout.labels)), self.dtype)


Standardised = tuple[ChainProblem, Standardisation]


class StandardisedProblem(ChainProblem):
    def __init__(self, plain: ChainProblem, numbers: Numbers) -> None:
        encoded = plain.encoded._replace(states=numbers.states)
        super().__init__(plain.layout, encoded, plain.gold, **plain.options)
        self._squares = self.entries - len(numbers.states.ids) + numbers.squares
        self.uncentred = numbers.uncentred

    def indicators_per_score(self) -> float:
        return self._squares / self.tokens


class RoughProblem(ChainProblem):
    """The tokens of `whole`, in the windows that begin at `starts`."""

    def __init__(self, whole: ChainProblem, starts: Array, gold: Gold) -> None:
        super().__init__(whole.layout, whole.encoded._replace(starts=starts), gold, **whole.options)
        # Windows read a shared matrix more often, but steps in rounds ask only which rows are read.
        self._reads = whole._reads
        if self.examples == whole.examples:
            self._stiffness = whole._stiffness

    def routine(self, operation: Operation) -> Routine:
        if not is_rough(operation, self.gold):
            return super().routine(operation)
        parts = self.layout, self.encoded.sparse, self.gold, self.room, self._new_pair_terms()
        offsets = self._new_offsets()
        chain = new_rough_chain(*parts, operation, offsets[0])
        plain = Routine(rough_gradient, chain, chain.terms if self.layout.is_dense else chain.pairs)
        return self._with_dense(operation, plain, offsets, chain.terms, chain.drawn)


def _hessian(problem: ChainProblem, chain: Chain) -> tuple[object, object]:
    change = zeros(chain.scratch.scores.shape, problem.dtype)
    tangent = new_tangent(problem.layout.labels, problem.room.tokens, problem.dtype)
    return chain_routines.hessian, ChainHessian(chain, change, tangent)


# Each operation's function and workspace, given a fresh Chain.
_ROUTINES: dict[Operation, Callable[[ChainProblem, Chain], tuple[object, object]]] = {
    Operation.LOSS: lambda problem, chain: (chain_routines.loss, chain),
    Operation.GRADIENT: lambda problem, chain: (chain_routines.gradient, chain),
    Operation.MARGIN: lambda problem, chain: (
        chain_routines.gradient,
        chain._replace(with_margin=True),
    ),
    Operation.HESSIAN: _hessian,
    Operation.BOUND: lambda problem, chain: bound_routines.for_chain(chain, by_terms=False),
    Operation.BOUND_TERM: lambda problem, chain: bound_routines.for_chain(chain, by_terms=True),
    Operation.DUAL_STEP: lambda problem, chain: (chain_dual, ChainDual(chain, step=True)),
    Operation.DUAL_SLOPE: lambda problem, chain: (chain_dual, ChainDual(chain, step=False)),
    Operation.MISTAKE: lambda problem, chain: (
        mistake,
        ChainMistake(chain, np.zeros(problem.room.tokens, np.int32)),
    ),
}
