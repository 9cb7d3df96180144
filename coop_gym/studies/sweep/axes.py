"""The values of each axis of a sweep, checked."""

import json
import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from ...coordinator.allocation import resolve_allocation
from ...errors import InputError
from ...scenario import Scenario, preset_names
from ...scenario.messages import suggestion
from ...scenario.network import check_price
from ...scenario.paths import is_bare, locate
from ...training.agent_names import AGENTS
from ...training.summary import MOST_EFFORT
from ...training.trainer import LEARN_UNDER

MAX_CELLS = 10_000
MAX_STEPS = 10**15


class Choice(NamedTuple):
    """A value as the user wrote it, and with its paths made independent of the working directory."""

    written: Any
    resolved: Any

    def __str__(self) -> str:
        return self.written if isinstance(self.written, str) else json.dumps(self.written, default=str)


def read_axes(content: Mapping[str, Any], folder: Path, prefix: str) -> dict[str, Any]:
    axes: dict[str, list[Any]] = {}
    for key, given in content.items():
        try:
            if key not in KEYS:
                advice = "it belongs under [set]" if key in Scenario.model_fields else None
                raise InputError(f"unknown key; {advice or suggestion(key, [*KEYS, 'set', 'options'])}")
            axis, read = KEYS[key]
            if axis in axes:
                raise InputError(f"give either {prefix}{axis.removesuffix('s')} or {prefix}{axis}")
            if key == "seeds" and isinstance(_number(given), int | float):
                given = f"0-{_whole(given, 1, MAX_CELLS) - 1}"  # a count
            axes[axis] = distinct([value for item in listed(given) for value in read(item, folder)])
            if axis == "episodes" and len(axes[axis]) > 1:
                raise InputError("takes one value, since it changes only how precise the figures are")
        except InputError as error:
            raise InputError(f"{prefix}{key.replace('_', '-') if prefix else key}: {error}") from None
        if axis == "agents":
            named = [_text(item).lower() for item in listed(given)]
            axes["optional_agents"] = [name for name in axes[axis] if name in AGENTS and name not in named]
    return axes


def listed(given: Any) -> list[Any]:
    return given if isinstance(given, list) else [given]


def distinct(values: list[Any]) -> list[Any]:
    if not values:
        raise InputError("needs at least one value")
    return list({repr(value): value for value in values}.values())


def is_word(value: Any, word: str) -> bool:
    return isinstance(value, str) and value.strip().lower() == word


def _text(value: Any) -> str:
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"must be a name in quotes, not {value!r}")
    return value.strip()


def _number(value: Any) -> Any:
    """Text as the number that it spells. Anything else is left for the caller to refuse."""
    if isinstance(value, str):
        for kind in (int, float):
            with suppress(ValueError):
                return kind(value)
    return value


def _whole(value: Any, lowest: int, highest: int) -> int:
    number = _number(value)
    if type(number) not in (int, float) or not lowest <= number <= highest or number != int(number):
        raise InputError(f"must be a whole number from {lowest} to {highest:,}, not {value!r}")
    return int(number)


def _agents(value: Any, folder: Path) -> list[str]:
    name = _text(value)
    return list(AGENTS) if is_word(name, "all") else [name if ":" in name else name.lower()]


def _scenarios(value: Any, folder: Path) -> list[Choice]:
    name = _text(value)
    if name.lower() in preset_names():
        return [Choice(name.lower(), name.lower())]
    path = locate(name, folder)
    if is_bare(name) and not path.is_file():
        raise InputError(f"{name!r} is neither a preset nor a file; {suggestion(name, preset_names())}")
    return [Choice(name, path)]


def _seeds(value: Any, folder: Path) -> Iterable[int]:
    span = re.fullmatch(r"\s*(\d+)\s*[-\u2013]\s*(\d+)\s*", value) if isinstance(value, str) else None
    first, last = (_whole(end, 0, 2**53) for end in (span.groups() if span else (value, value)))
    if not 0 <= last - first < MAX_CELLS:
        raise InputError(f"{value} must run upward, over at most {MAX_CELLS:,} seeds")
    return range(first, last + 1)


def _steps(value: Any, folder: Path) -> list[int | None]:
    return [None if is_word(value, "default") else _whole(value, 1, MAX_STEPS)]


def _episodes(value: Any, folder: Path) -> list[int | None]:
    return [None if is_word(value, "default") else _whole(value, 2, MOST_EFFORT)]


def _prices(value: Any, folder: Path) -> list[float | None]:
    if is_word(value, "adaptive"):
        return [None]
    if type(_number(value)) not in (int, float):
        raise InputError(f'must be a number or "adaptive", not {value!r}')
    return [abs(check_price(_number(value)))]  # -0.0 would name a cell of its own


def _allocations(value: Any, folder: Path) -> list[str]:
    name = _text(value)
    resolve_allocation(name := name if ":" in name else name.lower())
    return [name]


def _learn_under(value: Any, folder: Path) -> list[str]:
    if (name := _text(value).lower()) not in LEARN_UNDER:
        raise InputError(f"must be {' or '.join(LEARN_UNDER)}, not {value!r}")
    return [name]


_READERS: dict[str, Callable[[Any, Path], Iterable[Any]]] = {
    "agents": _agents,
    "scenarios": _scenarios,
    "seeds": _seeds,
    "steps": _steps,
    "episodes": _episodes,
    "prices": _prices,
    "allocations": _allocations,
    "learn_under": _learn_under,
}
KEYS = {key: (axis, read) for axis, read in _READERS.items() for key in (axis, axis.removesuffix("s"))}
