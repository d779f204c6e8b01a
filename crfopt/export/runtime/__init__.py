"""Tagging with NumPy alone. `export --to python` copies these modules and all that they import."""
