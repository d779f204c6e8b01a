"""What long sequences mean for stochastic steps: windows to step on, and runs of one label."""

import numpy as np

from crfopt.compiler.arrays import Array, starts_of

_LONGEST_WHOLE, _WINDOW = 96, 48  # tokens
_TOKENS_TO_SURVEY, _PAIRS_TO_SURVEY = 500_000, 50_000
_LONG_RUN, _LAGS = 10, range(1, 6)  # tokens
_LEAST_AGREEMENT = 0.08  # as Cohen's kappa; entities that merely cluster have less


def windows(starts: Array) -> tuple[Array, Array]:
    """The windows' starts among the tokens, and the sentence that each comes from."""
    lengths = np.diff(starts)
    counts = np.where(lengths > _LONGEST_WHOLE, -(-lengths // _WINDOW), 1)
    origins = np.repeat(np.arange(len(lengths)), counts)
    places = np.arange(len(origins)) - starts_of(counts)[origins]
    firsts = starts[origins] + lengths[origins] * places // counts[origins]
    return np.append(firsts, starts[-1]), origins


def usual_run(labels: Array, starts: Array) -> float:
    """The length of the run of equal labels that a token is in, on average; at most a window's.

    Unknown labels do not count, nor does the commonest, whose runs are seldom wrong as a whole.
    """
    labels = labels[:_TOKENS_TO_SURVEY]
    begins = np.diff(labels, prepend=-1) != 0
    begins[starts[starts < len(labels)]] = True
    firsts = np.flatnonzero(begins)
    lengths, kinds = np.diff(firsts, append=len(labels)), labels[firsts]
    commonest = np.bincount(labels[labels >= 0], minlength=1).argmax()
    lengths = lengths[(kinds >= 0) & (kinds != commonest)]
    return float(np.average(np.minimum(lengths, _WINDOW), weights=lengths)) if len(lengths) else 1.0


def has_long_runs(labels: Array, starts: Array) -> bool:
    """Whether labels last for ten tokens or more, even if noise breaks their runs up.

    Noise lowers the agreement of two tokens by the same factor however far apart they are. The
    commonest label does not count.
    """
    stride, counts = 1 + len(labels) // _PAIRS_TO_SURVEY, np.bincount(labels, minlength=1)
    tokens = np.arange(0, len(labels), stride)
    tokens = tokens[tokens + _LAGS[-1] < starts[np.searchsorted(starts, tokens, side="right")]]
    if not len(tokens := tokens[labels[tokens] != counts.argmax()]):
        return False
    chance = counts[labels[tokens]].mean() / len(labels)
    agreement = [np.mean(labels[tokens + lag] == labels[tokens]) - chance for lag in _LAGS]
    lasting = agreement[-1] > agreement[0] * (1 - 1 / _LONG_RUN) ** (_LAGS[-1] - _LAGS[0])
    return bool(lasting and min(agreement) > _LEAST_AGREEMENT * (1 - chance))
