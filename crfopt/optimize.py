"""The optimizers on their own: problems to give them, `minimize` for one, `compare` for several."""

from collections.abc import Callable
from typing import Any

from crfopt.compare.run import compare
from crfopt.compare.traces import Comparison
from crfopt.compiler.arrays import Array
from crfopt.errors import CrfoptError
from crfopt.features.dicts.table import DictTable
from crfopt.io.corpora import load_corpus
from crfopt.problems.base import Problem
from crfopt.problems.custom import CustomProblem
from crfopt.problems.linear_models.problem import Logistic, LogLinear, Svm
from crfopt.problems.quadratic import Quadratic
from crfopt.tables.table import Table
from crfopt.train.checkpoint import Checkpoint
from crfopt.train.config import SOLVER, TrainConfig
from crfopt.train.loop import minimize
from crfopt.train.preparation import prepare
from crfopt.train.tables import labelled_table

__all__ = [
    "Checkpoint",
    "Comparison",
    "CustomProblem",
    "LogLinear",
    "Logistic",
    "Quadratic",
    "Svm",
    "chain_problem",
    "compare",
    "minimize",
]


def chain_problem(
    train: str | tuple[Any, Any], test: tuple[Any, Any] | None = None, **options: Any
) -> tuple[Problem, Callable[[Array], float] | None]:
    """Make the problem of training a CRF, for `minimize` or `compare`.

    Args:
        train: A corpus's name, which brings a test set along, or `(X, y)` as for `CRF.fit`.
        test: `(X, y)` to score.
        **options: The parameters of `CRF` that shape the problem, such as `template`,
            `min_count`, `c1`, `c2`, `dtype` and `threads`.

    Returns:
        The problem, and a function from its weights to their F (or accuracy) on the test set, as
        a fraction of 1. With no test set the function is None.

    Raises:
        CrfoptError: The data or an option is bad.
    """
    held_out: Table | DictTable | None
    table, held_out = load_corpus(train) if isinstance(train, str) else (_table(train), None)
    if test is not None:
        held_out = _table(test)
        if (
            isinstance(held_out, Table)
            and isinstance(table, Table)
            and len(held_out.columns) != len(table.columns)
        ):
            raise CrfoptError(
                f"test tokens have {len(held_out.columns)} columns, but training tokens have "
                f"{len(table.columns)}; give the same columns"
            )
    task = prepare(table, TrainConfig.of(options, but=SOLVER))
    return task.problem, None if held_out is None else task.scorer(held_out)


def _table(data: object) -> Table | DictTable:
    if not isinstance(data, tuple) or len(data) != 2 or data[1] is None:
        raise CrfoptError("give labelled sentences as the pair (X, y) that read_conll returns")
    table = labelled_table(data[0], data[1], None)
    if table.tokens == 0:
        raise CrfoptError("X has no tokens; give at least one labelled sentence")
    return table
