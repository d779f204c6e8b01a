"""From labelled sentences to a problem for the optimizers, and from weights to a model."""
