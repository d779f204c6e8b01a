"""Data files and named corpora, read into tables. A file format is a module of `formats`."""

# Here, away from NumPy and Numba, so that `--help` can list them at no cost.
CORPORA = ("sample", "conll2000", "conll2000-np", "jnlpba")
