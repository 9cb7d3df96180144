"""Users' own classes, named as `module:Class` in a flag or a stored file."""

import os
import sys
from pkgutil import resolve_name
from typing import Any

from .errors import InputError


def load_class(name: str, base: type, what: str) -> Any:
    """The class `module:Class`, from the Python path or the working directory. `what` names it in messages.

    Files travel, so whatever the name leads to is checked to be a subclass of `base`, and is never called.
    """
    module, _, attribute = name.partition(":")
    if not (module and attribute):
        raise InputError(f"the {what} {name!r} must be written as module:Class")
    if module.endswith(".__main__"):  # Importing a package's program would run it.
        raise InputError(f"cannot load the {what} {name}: {module} is a program")
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    try:
        found = resolve_name(name)
    except (ImportError, AttributeError, SyntaxError, ValueError) as error:
        raise InputError(f"cannot load the {what} {name}: {error}") from error
    return check_class(found, base, f"{what} {name}")


def check_class(found: Any, base: type, what: str) -> Any:
    """`found`, if it is a subclass of `base` that defines every abstract method."""
    if not (isinstance(found, type) and issubclass(found, base)):
        raise InputError(f"the {what} must be a subclass of coop_gym.{base.__name__}")
    if missing := getattr(found, "__abstractmethods__", ()):
        raise InputError(f"the {what} must define {', '.join(sorted(missing))}")
    return found


def class_name(kind: type) -> str:
    """The `module:Class` by which `load_class` finds a class, unless a function defines it."""
    return f"{kind.__module__}:{kind.__qualname__}"
