"""Benchmarks, and the experiments of the papers: python -m experiments.NAME."""
