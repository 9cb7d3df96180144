"""The name and the digest under which a run stores its allocation rule."""

import hashlib
import inspect
import sys
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from ..plugins import class_name
from .allocation import Allocation, AllocationRule, own_name, resolve_allocation


class RuleIdentity(NamedTuple):
    name: str
    digest: str | None  # of its code and settings; None for a built-in rule


def identify_allocation(rule: str | AllocationRule) -> RuleIdentity:
    """A class is named `module:Class`, which `resolve_allocation` loads again.

    So is an instance that is like a new one. Any other rule is "own rule NAME", which cannot be loaded.
    """
    found = resolve_allocation(rule)
    if isinstance(found, str):
        return RuleIdentity(found, None)
    if isinstance(found, Allocation) and _is_default(found):
        found = type(found)
    path = class_name(found) if isinstance(found, type) else None
    digest = hashlib.sha256(_described(found).encode()).hexdigest()[:12]
    return RuleIdentity(path or f"own rule {own_name(found)}", digest)


def _is_default(rule: Allocation) -> bool:
    try:
        return _described(rule) == _described(type(rule)())
    except TypeError:  # It needs arguments.
        return False


def _described(thing: Any, depth: int = 3) -> str:
    """Text that differs with a rule's code or settings, and holds no address in memory."""
    inner = partial(_described, depth=depth - 1)
    if isinstance(thing, str | int | float | np.generic | None):
        return repr(thing)
    if isinstance(thing, np.ndarray):
        return repr(thing.tolist())
    if isinstance(thing, type):
        return "".join(_code(base) for base in thing.__mro__ if base not in Allocation.__mro__)
    if depth == 0:
        return ""
    if isinstance(thing, list | tuple | dict):
        return repr([inner(part) for part in (thing.items() if isinstance(thing, dict) else thing)])
    if isinstance(thing, partial):
        return inner(thing.func) + _described(thing.args) + _described(thing.keywords)
    if inspect.ismethod(thing):
        return _described(thing.__self__, depth) + thing.__name__
    if inspect.isfunction(thing):
        closed = inspect.getclosurevars(thing).nonlocals.values()
        return _code(thing) + inner(thing.__defaults__) + "".join(_described(own, 0) for own in closed)
    settings = sorted(getattr(thing, "__dict__", {}).items())
    return inner(type(thing)) + repr([(name, inner(value)) for name, value in settings])


@cache
def _code(definition: Any) -> str:
    """Once for each process, which goes on running the code that it first loaded.

    The whole module counts, since it may hold helpers. A script does not, since it holds the experiment too.
    """
    try:
        text = inspect.getsource(definition)
        module = sys.modules[definition.__module__]
        return text if module.__name__ == "__main__" else text + inspect.getsource(module)
    except (OSError, TypeError, KeyError):  # It was typed at a prompt, or is compiled.
        parts = vars(definition).values() if isinstance(definition, type) else [definition]
        codes = [part.__code__ for part in parts if inspect.isfunction(part)]
        return repr([(code.co_code, code.co_names, _described(code.co_consts)) for code in codes])
