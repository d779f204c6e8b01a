"""From labelled sentences to a problem for the optimizers, and from weights to a model."""

from crfopt.task.preparation import DEFAULT_C2, prepare
from crfopt.task.task import Task

__all__ = ["DEFAULT_C2", "Task", "prepare"]
