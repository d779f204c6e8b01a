"""The errors that crfopt raises on purpose. A message gives the place, the cause and a remedy."""


class CrfoptError(ValueError):
    """Bad input or settings. The command line prints the message and exits with status 2."""


class DivergenceError(CrfoptError):
    """The optimizer's weights or objective ran away."""


def error_at(source: object, line: int | None, message: str) -> CrfoptError:
    """An error that starts with `file:line:`, or with `file:` when no one line is at fault."""
    place = f"{source}" if line is None else f"{source}:{line}"
    return CrfoptError(f"{place}: {message}")
