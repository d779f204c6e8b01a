"""Templates and feature dicts, turned into integer attributes."""
