"""What labels mean: the schemes in which they mark spans, and labels that are only partly known."""
