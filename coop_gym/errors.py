"""Errors that the command line shows as one message, with no traceback."""

from importlib.util import find_spec


class InputError(ValueError):
    """A file, flag or argument cannot be used. The message names the cause.

    >>> import coop_gym
    >>> try:
    ...     coop_gym.load_scenario({"base": "homogeneous", "discount": 2})
    ... except coop_gym.InputError as error:
    ...     print("discount" in str(error))
    True
    """


class TooLargeError(InputError):
    """An exact computation was refused. The message gives its estimated size.

    >>> import coop_gym
    >>> from coop_gym.mdp.tight import tight_bound
    >>> try:
    ...     tight_bound(coop_gym.load_scenario("single-source"), max_work=1)
    ... except coop_gym.TooLargeError:
    ...     print("refused")
    refused
    """


def require_extra(extra: str, *modules: str) -> None:
    """Say what to install, before an import of an optional module can fail."""
    for module in modules:
        if find_spec(module) is None:
            raise InputError(
                f'{module} is not installed: run `pip install ".[{extra}]"` in the coop-gym checkout'
            )
