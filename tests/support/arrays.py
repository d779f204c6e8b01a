"""Toy sentences with arrays of numbers."""

import numpy as np

LABELS = np.array(["a", "b", "c"])
FORMS = {
    "alone": lambda words, array: array,
    "words": lambda words, array: (words, array),
    "dicts": lambda words, array: ([{"word": word} for word in words], array),
}


def sentences(form="alone", count=60, seed=0, width=5, labels=LABELS):
    """Number k is large where the label is the k-th. The words say nothing."""
    rng, X, y = np.random.default_rng(seed), [], []
    for length in rng.integers(1, 9, count):
        codes = rng.integers(len(labels), size=length)
        array = rng.normal(size=(length, width)) + 5 * np.eye(width)[codes]
        X.append(FORMS[form](rng.choice(["x", "y"], length).tolist(), array.astype(np.float32)))
        y.append(labels[codes].tolist())
    return X, y


def marginals(model, X):
    return np.array([list(t.values()) for each in model.predict_marginals(X) for t in each])
