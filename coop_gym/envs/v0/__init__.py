"""The -v0 environments, as adapters over the current engines."""

from collections.abc import Callable
from importlib import import_module
from typing import Any


def stored_entry_points(module: str) -> Callable[[str], Any]:
    """A module's `__getattr__`. Stored specs of -v0, as in a Minari dataset, name its classes there."""
    return lambda name: getattr(import_module(f"{__name__}.{module}") if name.endswith("Env") else None, name)
