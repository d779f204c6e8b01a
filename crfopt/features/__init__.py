"""Templates and feature dicts, turned into integer attributes."""

# Here, away from NumPy, so that `--help` can list them at no cost.
BUILT_IN = ("basic", "words", "words-pos", "characters", "numbers")
