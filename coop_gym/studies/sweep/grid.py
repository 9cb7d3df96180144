"""What a sweep varies, read from flags and from a TOML file."""

import copy
import json
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from ...coordinator.allocation import check_allocation
from ...errors import InputError
from ...files.toml import read_toml, take_format
from ...scenario import DEFAULT_PRESET, Scenario, parse_setting, preset_names
from ...scenario.messages import suggestion
from ...scenario.network import check_price
from ...scenario.paths import anchor, is_bare, locate
from ...training.options import split_option
from ...training.registry import AGENTS
from ...training.trainer import LEARN_UNDER

SWEEP_FORMAT = 1
MAX_CELLS = 10_000
MAX_STEPS = 10**15


class Choice(NamedTuple):
    """A value as the user wrote it, and with its paths made independent of the working directory."""

    written: Any
    resolved: Any

    def __str__(self) -> str:
        return self.written if isinstance(self.written, str) else json.dumps(self.written, default=str)


@dataclass(frozen=True)
class Grid:
    """A cell is one value from each of these, and from each of `fields` and of its agent's `options`."""

    agents: Sequence[str] = ("qlearning",)
    scenarios: Sequence[Choice] = (Choice(DEFAULT_PRESET, DEFAULT_PRESET),)
    seeds: Sequence[int] = (0,)
    steps: Sequence[int | None] = (None,)  # None is the agent's default
    prices: Sequence[float | None] = (None,)  # None lets the AP find it
    allocations: Sequence[str] = ("proportional",)
    learn_under: Sequence[str] = ("price",)  # for the agents that learn
    optional_agents: Sequence[str] = ()  # those that only `all` named, which may refuse a scenario
    fields: Mapping[str, Sequence[Choice]] = field(default_factory=dict)
    options: Mapping[str, Sequence[Any]] = field(default_factory=dict)


def read_grid(path: Path) -> Grid:
    content = read_toml(path, ["format", "set", "options", "option", *_KEYS])
    try:
        take_format(content, SWEEP_FORMAT)
        table = content.pop("set", {})
        if not isinstance(table, dict):
            raise InputError("set: must be a table; write [set], and below it lines such as phy.xi = [0.3]")
        fields: dict[str, list[Choice]] = {}
        for name, values in _flattened(table):
            _add_field(fields, name, [None if _is(value, "none") else value for value in values], path.parent)
        options = _options(content.pop("options" if "options" in content else "option", {}))
        return Grid(**_axes(content, path.parent, ""), fields=fields, options=options)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def with_flags(
    grid: Grid,
    flags: Mapping[str, Sequence[str] | None],
    settings: Iterable[str],
    options: Iterable[str] = (),
) -> Grid:
    """Each flag holds values separated by commas, and replaces what `grid` has for it."""
    content: dict[str, Any] = {}
    for key, texts in flags.items():
        if texts:
            values = [value for text in texts for value in _split(text, f"--{key.replace('_', '-')}")]
            content[key] = values[0] if len(values) == 1 else values
    fields: dict[str, list[Choice]] = {}
    for setting in settings:
        name, equals, text = setting.partition("=")
        if not (name.strip() and equals):
            raise InputError(f"--set {setting}: write field=values, such as phy.xi=0.2,0.3")
        parsed = [parse_setting(f"{name}={value}")[1] for value in _split(text, f"--set {name}")]
        _add_field(fields, name, parsed, Path())
    given: dict[str, list[Any]] = {}
    for name, text in map(split_option, options):
        parsed = [parse_setting(f"{name}={value}")[1] for value in _split(text, f"--option {name}")]
        given[name] = given.get(name, []) + parsed
    axes = _axes(content, Path(), "--")
    return replace(grid, **axes, fields={**grid.fields, **fields}, options={**grid.options, **given})


def _options(table: Any) -> dict[str, list[Any]]:
    if not isinstance(table, dict):
        raise InputError(
            "options: must be a table; write [options], and below it lines such as epsilon = 0.3"
        )
    if empty := [name for name, values in table.items() if values == []]:
        raise InputError(f"options: {empty[0]}: needs at least one value")
    return {
        name.replace("-", "_"): [None if _is(value, "none") else value for value in _listed(values)]
        for name, values in table.items()
    }


def _split(text: str, flag: str) -> list[str]:
    """At the commas that are outside brackets and quotes."""
    values, depth = [""], 0
    for token in re.findall(r"\"[^\"]*\"|'[^']*'|.", text, re.S):
        depth += (token in ("[", "{")) - (token in ("]", "}"))
        if token == "," and depth == 0:
            values.append("")
        else:
            values[-1] += token
    values = [value.strip() for value in values]
    if not all(values):
        raise InputError(f"{flag}: {text!r} has an empty value")
    if any(re.fullmatch(r"0\d+", value) for value in values[1:]):
        raise InputError(f"{flag}: commas separate values, so write the numbers in {text} without them")
    return values


def _axes(content: Mapping[str, Any], folder: Path, prefix: str) -> dict[str, list[Any]]:
    axes: dict[str, list[Any]] = {}
    for key, given in content.items():
        try:
            if key not in _KEYS:
                advice = "it belongs under [set]" if key in Scenario.model_fields else None
                raise InputError(f"unknown key; {advice or suggestion(key, [*_KEYS, 'set', 'options'])}")
            axis, read = _KEYS[key]
            if axis in axes:
                raise InputError(f"give either {prefix}{axis.removesuffix('s')} or {prefix}{axis}")
            if key == "seeds" and isinstance(_number(given), int | float):
                given = f"0-{_whole(given, 1, MAX_CELLS) - 1}"  # a count
            axes[axis] = _distinct([value for item in _listed(given) for value in read(item, folder)])
        except InputError as error:
            raise InputError(f"{prefix}{key.replace('_', '-') if prefix else key}: {error}") from None
        if axis == "agents":
            named = [_text(item).lower() for item in _listed(given)]
            axes["optional_agents"] = [name for name in axes[axis] if name in AGENTS and name not in named]
    return axes


def _listed(given: Any) -> list[Any]:
    return given if isinstance(given, list) else [given]


def _distinct(values: list[Any]) -> list[Any]:
    if not values:
        raise InputError("needs at least one value")
    return list({repr(value): value for value in values}.values())


def _is(value: Any, word: str) -> bool:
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
    return list(AGENTS) if _is(name, "all") else [name if ":" in name else name.lower()]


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
    return [None if _is(value, "default") else _whole(value, 1, MAX_STEPS)]


def _prices(value: Any, folder: Path) -> list[float | None]:
    if _is(value, "adaptive"):
        return [None]
    if type(_number(value)) not in (int, float):
        raise InputError(f'must be a number or "adaptive", not {value!r}')
    return [abs(check_price(_number(value)))]  # -0.0 would name a cell of its own


def _allocations(value: Any, folder: Path) -> list[str]:
    check_allocation(name := _text(value).lower())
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
    "prices": _prices,
    "allocations": _allocations,
    "learn_under": _learn_under,
}
_KEYS = {key: (axis, read) for axis, read in _READERS.items() for key in (axis, axis.removesuffix("s"))}


def _flattened(table: Mapping[str, Any], prefix: str = "") -> Iterable[tuple[str, list[Any]]]:
    for key, given in table.items():
        if isinstance(given, dict) and given:
            yield from _flattened(given, f"{prefix}{key}.")
        else:
            yield prefix + key, _listed(given)


def _add_field(fields: dict[str, list[Choice]], name: str, values: list[Any], folder: Path) -> None:
    name = re.sub(r"\[(\d+|\*)\]", r".\1", name.strip().lower())
    if name in _KEYS:
        # A scenario's own price is only its environments' default: sweeping it would change no run.
        raise InputError(f"{name} is not set as a scenario's field; use --{name}, or put it above [set]")
    try:
        choices = [Choice(value, _anchored(name.split("."), value, folder)) for value in values]
        fields[name] = _distinct([*fields.get(name, []), *choices])
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _anchored(keys: list[str], value: Any, folder: Path) -> Any:
    """`value` with its paths taken from `folder`, as they would be in a scenario file there."""
    steps = [0 if key == "*" or key.isdecimal() else key for key in keys]
    content = copy.deepcopy(value)
    for step in reversed(steps):
        content = [content] if step == 0 else {step: content}
    if isinstance(content, dict):
        anchor(content, folder)
    for step in steps:
        content = content[step]
    return content
