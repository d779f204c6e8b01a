"""One fit, in a process of its own. It uses only what is public, so it runs on any release.

python _fit.py SENTENCES.pickle arrays|dicts
"""

import json
import pickle
import resource
import sys
import time

import psutil

import crfopt


def main(path: str, form: str) -> None:
    with open(path, "rb") as file:
        (X, y), (X_held, y_held) = pickle.load(file)
    if form == "dicts":
        keys = [f"x{j}" for j in range(X[0].shape[1])]
        X, X_held = (
            [[dict(zip(keys, row, strict=True)) for row in array.tolist()] for array in arrays]
            for arrays in (X, X_held)
        )
    crfopt.CRF(passes=2).fit(X[:40], y[:40]).predict(X[:2])  # loads the compiled code
    held, began = psutil.Process().memory_info().rss, time.perf_counter()
    crf = crfopt.CRF().fit(X, y)
    fitted, peak = time.perf_counter(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    score = crf.score(X_held, y_held)
    added = peak * (1 if sys.platform == "darwin" else 1024) - held
    print(json.dumps([fitted - began, added / 1e6, time.perf_counter() - fitted, 100 * score]))


if __name__ == "__main__":
    main(*sys.argv[1:])
