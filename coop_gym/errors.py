"""Errors that the command line shows as one message, with no traceback."""

from importlib.util import find_spec


class InputError(ValueError):
    """A file, flag or argument cannot be used. The message names the cause."""


class TooLargeError(InputError):
    """An exact computation was refused. The message gives its estimated size."""


def require_extra(extra: str, *modules: str) -> None:
    """Say what to install, before an import of an optional module can fail."""
    for module in modules:
        if find_spec(module) is None:
            raise InputError(
                f'{module} is not installed: run `pip install ".[{extra}]"` in the coop-gym checkout'
            )
