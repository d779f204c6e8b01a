"""Compiled arithmetic on plain arrays. Nothing here knows of strings, files or optimizers."""
