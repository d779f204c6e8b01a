"""What became of the gold spans of each type."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from crfopt.evaluation import error_analysis as kinds
from crfopt.evaluation.error_analysis import Mismatch
from crfopt.evaluation.result import Evaluation

_MOST_TYPES = 24
_ANOTHER = "another"  # the column of the types that have none of their own

Place = tuple[int | str, int | str]  # a row and a column: a type's number, or a kind of error


class Confusion(NamedTuple):
    """Each gold span is in one cell. False ones have a row of their own."""

    numbers: dict[str, int]  # of the types that are shown
    hidden: int  # types that are not
    outcomes: list[str]  # the columns after the types'
    counts: Counter[Place]  # of errors

    def places(self, error: Mismatch) -> Iterator[Place]:
        number = self.numbers.get
        if error.kind == kinds.FALSE:
            yield kinds.FALSE, number(error.predicted[0].type, _ANOTHER)
        for span in error.gold:
            if span.type in self.numbers:
                swapped = error.kind in (kinds.WRONG_TYPE, kinds.WRONG_LABEL)
                column = number(error.predicted[0].type, _ANOTHER) if swapped else error.kind
                yield self.numbers[span.type], column


def confusion_of(evaluation: Evaluation) -> Confusion:
    """Of many types, those with the most errors."""
    types = evaluation.scores.types or evaluation.scores.labels
    wrong = {name: own.gold + own.predicted - 2 * own.correct for name, own in types.items()}
    shown = dict(Counter(wrong).most_common(_MOST_TYPES))
    names = sorted(filter(shown.__contains__, types), key=lambda name: -types[name].gold)
    hidden, possible = len(types) - len(names), kinds.kinds_of(evaluation.matching)
    outcomes = [_ANOTHER] * bool(hidden) + [
        kind
        for kind in (kinds.WRONG_BOUNDARY, kinds.MISSED, kinds.INEXPRESSIBLE)
        if kind in possible
    ]
    table = Confusion({name: at for at, name in enumerate(names)}, hidden, outcomes, Counter())
    table.counts.update(place for error in evaluation.mismatches for place in table.places(error))
    return table
