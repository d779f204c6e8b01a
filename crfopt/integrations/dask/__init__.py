"""Training and tagging on a Dask cluster; docs/guide/scale.md describes both."""

from crfopt.integrations.dask.commands import tag, train

__all__ = ["tag", "train"]
