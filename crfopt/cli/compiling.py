"""Compiling a command's largest kernels on other cores, while it compiles its first ones."""

import click

from crfopt.train.config import TrainConfig


def prepare_to_train(config: TrainConfig) -> None:
    from crfopt.precompiling import OBJECTIVE, STEPS

    if config.dtype in (None, "float32"):
        takes_rough_steps = config.optimizer == "auto" and not config.tol
        _until_the_end([STEPS, OBJECTIVE] if takes_rough_steps else [OBJECTIVE], config.threads)


def prepare_to_tag(threads: int | None) -> None:
    from crfopt.precompiling import TAGGING

    _until_the_end([TAGGING], threads)


def _until_the_end(jobs: list[str], threads: int | None) -> None:
    from crfopt.compiler.workers import compiling_ahead

    click.get_current_context().with_resource(compiling_ahead(jobs, threads))
