"""Scorers for scikit-learn's searches and cross-validation."""

from sklearn.metrics import make_scorer

from crfopt.estimator import entity_f1
from crfopt.integrations.sklearn_crfsuite import metrics

__all__ = ["entity_f1", "flat_accuracy", "sequence_accuracy"]

flat_accuracy = make_scorer(metrics.flat_accuracy_score)
"""The share of the tokens whose label is right."""

sequence_accuracy = make_scorer(metrics.sequence_accuracy_score)
"""The share of the sentences in which every label is right."""
