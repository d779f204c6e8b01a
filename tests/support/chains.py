"""Tiny random chain CRFs, and their quantities by enumerating every labelling."""

import itertools

import numpy as np
from scipy.special import logsumexp

from crfopt.compiler.arrays import starts_of
from crfopt.kernels.layout import Attributes, DenseFeatures, Encoded, Layout
from crfopt.problems.crf.problem import ChainProblem
from crfopt.problems.crf.routines import Gold
from crfopt.tables.dense import Dense


def random_chain(
    seed=0,
    *,
    labels=3,
    lengths=(1, 2, 3, 4),
    states=6,
    shared=True,
    real_values=False,
    pairs=False,
    weighted=False,
    partial=False,
    dense=(),
    **options,
):
    """A ChainProblem with 3 state attributes a token; float64 unless told.

    `dense` has the (width, dtype) of each source of dense features.
    """
    rng = np.random.default_rng(seed)
    starts = starts_of(list(lengths))
    tokens, transitions = starts[-1], 1 if shared else 3
    state_ids = rng.integers(states, size=3 * tokens).astype(np.int32)
    values = rng.normal(size=3 * tokens if real_values else 0).astype(np.float32)
    per_move = np.full(tokens, 1 if shared else 2)
    per_move[starts[:-1][np.diff(starts) > 0]] = 0
    move_ids = rng.integers(transitions, size=per_move.sum()).astype(np.int32)
    encoded = Encoded(
        starts,
        Attributes(starts_of([3] * tokens), state_ids, values),
        Attributes(starts_of(per_move), move_ids),
    )
    layout = Layout.dense(labels, states, transitions, shared)
    if pairs:
        layout = layout.keeping(np.flatnonzero(rng.random(layout.rows * labels) < 0.6))
    gold = Gold(rng.integers(labels, size=tokens).astype(np.int32))
    if weighted:
        gold = gold._replace(importance=rng.uniform(0.2, 3, len(lengths)))
    if partial:
        hidden = np.where(rng.random(tokens) < 0.5, rng.integers(-2, 0, tokens), gold.labels)
        choices = np.array([np.ones(labels, bool), np.arange(labels) != 0])
        gold = gold._replace(labels=hidden.astype(np.int32), choices=choices)
    if dense:
        encoded = encoded._replace(dense=random_dense(rng, starts, dense))
    return ChainProblem(layout, encoded, gold, **{"dtype": np.float64, **options})


def random_dense(rng, starts, sources):
    """Numbers with offsets and spreads of their own, in an array for each sentence."""
    rows, means, scales = [], [], []
    for width, dtype in sources:
        mean, spread = rng.integers(-20, 20, width), rng.uniform(0.5, 4, width)
        arrays = [rng.normal(mean, spread, (length, width)) for length in np.diff(starts)]
        rows.append(Dense.of([array.astype(dtype) for array in arrays]))
        means.append(mean)
        scales.append(1 / spread / np.sqrt(width))
    mean, scale = (np.concatenate(each, dtype=float) for each in (means, scales))
    return DenseFeatures(tuple(rows), mean, scale, (0.0,) * len(rows), 1 + len(rows))


def random_weights(problem, seed=1, scale=1.0):
    """Normal weights, with the padding left zero."""
    weights = problem.new_vector()
    free = weights.reshape(problem.rows, problem.width)[:, : problem.columns]
    free[...] = scale * np.random.default_rng(seed).normal(size=free.shape)
    return weights


def feature_vector(problem, sentence, path):
    """f(x, y), laid out like the weights."""
    layout, (starts, states, transitions, dense, _) = problem.layout, problem.encoded
    table = np.zeros((layout.rows, layout.labels))
    for t, label in enumerate(path):
        token = starts[sentence] + t
        for e in range(states.starts[token], states.starts[token + 1]):
            table[states.ids[e], label] += states.values[e] if len(states.values) else 1
        for move in transitions.ids[transitions.starts[token] : transitions.starts[token + 1]]:
            table[layout.state_rows + move * layout.labels + path[t - 1], label] += 1
    features = layout.pad(table[layout.cells(np.arange(layout.parameters))])
    if dense is None:
        return features
    tokens = slice(starts[sentence], starts[sentence + 1])
    numbers = np.hstack([rows.take(tokens).to_array() for rows in dense.rows], dtype=float)
    standard = np.c_[(numbers - dense.mean) * dense.scale, np.ones(len(path))]
    return np.append(features, standard.T @ np.eye(layout.width)[list(path)])


def enumerate_sentence(problem, sentence):
    """Every labelling, its feature vector, and whether it agrees with the gold labels."""
    starts, gold = problem.encoded.starts, problem.gold
    known = gold.labels[starts[sentence] : starts[sentence + 1]]
    paths = list(itertools.product(range(problem.layout.labels), repeat=len(known)))
    features = np.array([feature_vector(problem, sentence, path) for path in paths])
    agrees = [
        all(k == g if g >= 0 else gold.choices[-1 - g, k] for k, g in zip(path, known, strict=True))
        for path in paths
    ]
    return paths, features, np.array(agrees)


def exact_derivatives(problem, weights):
    """The summed loss, its gradient and its Hessian, without the penalty."""
    loss, gradient, hessian = 0.0, np.zeros(problem.size), np.zeros((problem.size,) * 2)
    importance = problem.gold.importance
    for sentence in range(problem.examples):
        _, features, agrees = enumerate_sentence(problem, sentence)
        weight = importance[sentence] if len(importance) else 1.0
        for sign, rows in ((weight, features), (-weight, features[agrees])):
            scores = rows @ weights.astype(float)
            p = np.exp(scores - logsumexp(scores))
            centred = rows - p @ rows
            loss += sign * logsumexp(scores)
            gradient += sign * p @ rows
            hessian += sign * (centred.T * p) @ centred
    return loss, gradient, hessian
