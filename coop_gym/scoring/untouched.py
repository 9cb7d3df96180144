"""Playing a user's environment without leaving a trace in it."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from typing import Any

from .wrappers import only_watches


@contextmanager
def untouched(env: Any) -> Iterator[None]:
    """Inside, each layer of `env` works on a copy of its attributes, and loggers are passed by.

    A copy of the whole environment would not do. A policy, or a wrapper's function, may refer to the
    user's own objects, as in `env.unwrapped.action_masks()`, and must find the episode being played there.
    """
    own = [(layer, vars(layer)) for layer in _every_layer(env)]
    copied: dict[int, Any] = {id(layer): layer for layer, _ in own}
    try:
        for layer, attributes in own:
            if only_watches(layer):
                layer.__dict__ = attributes | {name: _passed_on(layer, name) for name in ("reset", "step")}
            elif not hasattr(type(layer), "step_wait"):  # We never step a VecEnv, only what it holds.
                layer.__dict__ = {name: _copy(layer, name, copied) for name in attributes}
        yield
    finally:
        for layer, attributes in own:
            layer.__dict__ = attributes


def _every_layer(env: Any) -> Iterator[Any]:
    yield env
    own = vars(env)
    for inner in own.get("envs") or filter(None, map(own.get, ("env", "venv", "aec_env"))):
        yield from _every_layer(inner)


def _passed_on(wrapper: Any, method: str) -> Any:
    return lambda *arguments, **named: getattr(wrapper.env, method)(*arguments, **named)


def _copy(layer: Any, name: str, copied: dict[int, Any]) -> Any:
    value, before = vars(layer)[name], len(copied)
    try:
        return deepcopy(value, copied)
    except Exception:  # An open file or a lock, say. Each raises in its own way.
        for half_made in list(copied)[before:]:
            if half_made != id(copied):  # which keeps the originals alive
                del copied[half_made]
        warnings.warn(
            f"{type(layer).__name__}.{name} cannot be copied, so the slots played for a score may leave a "
            "trace in it",
            stacklevel=1,
        )
        return value
