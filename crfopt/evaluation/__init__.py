"""How good a model is and where it errs: cross-validation, errors and the report."""
