"""What every optimizer offers to the training loop."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Set
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from crfopt.compiler.arrays import Array
from crfopt.problems.base import Problem
from crfopt.problems.oracle import Operation

SettingsT = TypeVar("SettingsT")

MOST_PASSES = 1000  # for a run that is meant to end by converging


class Optimizer(ABC, Generic[SettingsT]):
    """An algorithm: its settings, its state, and one pass over the examples.

    All that changes from pass to pass lives in `state`, a NamedTuple of arrays (or of such
    tuples), so that it can go to compiled code and to a checkpoint as it is. Randomness comes
    from `random()` alone. The first line of a subclass's docstring is its summary in the help.
    """

    Settings: ClassVar[type]  # a frozen dataclass of `setting` fields
    default_passes = 30
    patience = 3  # passes without progress after which to stop
    supports_l1: ClassVar[bool] = False
    minimizes_objective: ClassVar[bool] = True  # False: it ignores J, and so c1 and c2
    divergence_remedy: ClassVar[str] = "lower the step size with --set eta0=X"
    memory_remedy: ClassVar[str] = "use --optimizer auto"

    state: Any

    def __init__(self, problem: Problem, settings: SettingsT, seed: int) -> None:
        self.problem = problem
        self.settings = settings
        self.seed = seed
        self.passes = 0  # finished so far; the loop counts them
        self.tolerance: float | None = None  # these two are what the loop was asked for
        self.budget: int | None = None

    def planned_passes(self) -> int:
        """The most passes to make when no budget is given."""
        return self.default_passes if self.tolerance is None else MOST_PASSES

    def needs(self) -> Set[Operation]:
        """The operations that it asks of the problem, under its settings."""
        return {Operation.GRADIENT}

    def refusal(self) -> str | None:
        """Any other reason why it cannot run on this problem, with a remedy."""
        return None

    @abstractmethod
    def memory(self) -> int:
        """The bytes that `start` and the passes will allocate."""

    @abstractmethod
    def start(self, weights: Array) -> None:
        """Create `state`, calibrating what the settings leave open. It may keep `weights`."""

    @abstractmethod
    def run_pass(self) -> None:
        """Visit about as many examples as the problem has."""

    def weights(self) -> Array:
        """The current answer, which the next pass may overwrite.

        It must be a sound model even after an oracle has raised `Interrupted` in mid-pass.
        """
        return self.state.weights

    def objective(self) -> float | None:
        """J(weights()), if the pass found it along the way."""
        return None

    def lower_bound(self) -> float | None:
        """A number that is certain not to exceed the least J, if the method yields one."""
        return None

    def warming_up(self) -> bool:
        """Whether the weights are only a start, not to be kept as best or judged converged."""
        return False

    def may_diverge(self) -> bool:
        """Whether the objective must be checked after every pass, and not only at the end."""
        return True

    def finished(self) -> bool:
        """Whether further passes would be of no use."""
        return False

    def snapshot(self) -> dict[str, Array]:
        """The arrays of `state`, by name."""
        return dict(named_arrays(self.state))

    def restore(self, snapshot: Mapping[str, Array]) -> None:
        """After `start`: continue from a snapshot, which may lack the arrays that are empty."""
        for name, array in named_arrays(self.state):
            if array.size:
                array[...] = snapshot[name].reshape(array.shape)

    def random(self, purpose: int = 0) -> np.random.Generator:
        """A generator that depends only on the seed, the pass and `purpose`."""
        return np.random.default_rng([self.seed, self.passes, purpose])

    def shuffled(self) -> Array:
        """The examples in this pass's order."""
        return self.random().permutation(self.problem.examples)

    def vector_bytes(self, count: float) -> int:
        """The memory that `count` weight vectors take."""
        return int(count * self.problem.size * self.problem.dtype.itemsize)


def named_arrays(state: Any, prefix: str = "") -> list[tuple[str, Array]]:
    """Every array in a nest of NamedTuples, under a dotted name."""
    found = []
    for name, member in state._asdict().items():
        if isinstance(member, np.ndarray):
            found.append((prefix + name, member))
        elif hasattr(member, "_asdict"):
            found += named_arrays(member, f"{prefix}{name}.")
    return found
