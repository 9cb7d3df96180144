"""Fading of your own: the class to extend, and the forms that `phy.fading` takes."""

import hashlib
import inspect
import pickle
import re
import sys
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable
from copy import deepcopy
from functools import reduce
from typing import Any

import numpy as np

from ..errors import InputError
from ..plugins import check_class, class_name, load_class

# (generator, shape) -> independent power gains |h|^2 of that shape, before path loss
FadingFunction = Callable[[np.random.Generator, tuple[int, ...]], np.ndarray]


class Fading(ABC):
    """A fading process, which gives each link's power gain slot after slot and may keep any state.

    Each episode plays a new instance, or a deep copy of the one that you gave. See docs/own.md.

    >>> import coop_gym, gymnasium
    >>> class Walled(coop_gym.Fading):
    ...     def step(self):
    ...         gains = self.rng.exponential(size=(self.copies, len(self.links)))
    ...         gains[:, self.links.direct[0]] = 0
    ...         return gains
    >>> scenario = {"base": "single-source", "phy": {"fading": Walled, "cooperation": False}}
    >>> env = gymnasium.make("CoopGym/VideoUserPriority-v1", scenario=scenario, channel="live")
    >>> float(env.unwrapped.decode(env.reset(seed=0)[0]).rate)
    0.0
    """

    def reset(self, rng: np.random.Generator, copies: int, links: Any) -> None:
        """Begin `copies` independent episodes, which draw from `rng` alone. This version keeps all three.

        `links` has a length, and these attributes:
        - `ends`, (links, 2): each link's two nodes, such as `["relay 7", "user 0"]` or `["user 0", "AP"]`;
        - `metres`, (links,): each link's length, in a cell where no node moves;
        - `direct`, (users,): the column of each user's link to the AP;
        - `slot_seconds`: the time from one `step` to the next.
        """
        self.rng, self.copies, self.links = rng, copies, links

    @abstractmethod
    def step(self) -> np.ndarray:
        """The next slot's power gains |h|^2 before path loss, shaped (copies, links)."""


class _Instance:
    """A `Fading` as it was when it was given. Settings must be hashable, and must not change."""

    def __init__(self, fading: Fading) -> None:
        self.fading = deepcopy(fading)
        try:
            self._digest = hashlib.sha256(pickle.dumps(vars(fading))).hexdigest()
        except (pickle.PicklingError, AttributeError, TypeError):  # It holds a lambda, say.
            self._digest = uuid.uuid4().hex

    def __eq__(self, other: object) -> bool:
        same = isinstance(other, _Instance) and type(self.fading) is type(other.fading)
        return same and hash(self) == hash(other)

    def __hash__(self) -> int:
        return int(self._digest[:15], 16)

    def __repr__(self) -> str:
        return f"an instance of {type(self.fading).__name__}"


def checked_fading(fading: Any) -> Any:
    """A value of `phy.fading`. A name is loaded only when it is played, so reading a file runs no code."""
    if isinstance(fading, Fading):
        return _Instance(fading)
    if isinstance(fading, type):
        return check_class(fading, Fading, f"class {fading.__name__}")
    if isinstance(fading, str) and re.fullmatch(r"[\w.]+:[\w.]+", fading.strip()):
        return fading.strip()
    if fading is None or callable(fading) or isinstance(fading, _Instance):
        return fading
    raise ValueError(f'must be "module:Class", a coop_gym.Fading or a Python function, not {fading!r:.60}')


def is_process(fading: Any) -> bool:
    """Whether this value of `phy.fading` stands for a `Fading`, and not for a function or for Rayleigh."""
    return isinstance(fading, str | type | _Instance)


def fading_class(fading: Any) -> type[Fading]:
    """The class behind a value of `phy.fading` that `is_process`."""
    if isinstance(fading, str):
        return load_class(fading, Fading, "fading")
    return type(fading.fading) if isinstance(fading, _Instance) else fading


def new_fading(fading: Any) -> Fading:
    """A process that shares no state with any other, from a value of `phy.fading` that `is_process`."""
    if isinstance(fading, _Instance):
        return deepcopy(fading.fading)
    kind = fading_class(fading)
    try:
        return kind()
    except TypeError:
        if not inspect.signature(kind).parameters:
            raise
        raise InputError(
            f"phy.fading: {kind.__name__} cannot be made with no arguments; give them defaults, "
            "or pass an instance"
        ) from None


def stored_fading(fading: Any) -> Any:
    """The name of a class that can be found again by it. Any other value stays as it is."""
    if not isinstance(fading, type):
        return fading
    module, parts = sys.modules.get(fading.__module__), fading.__qualname__.split(".")
    found: Any = reduce(lambda owner, part: getattr(owner, part, None), parts, module)
    return class_name(fading) if found is fading else fading
