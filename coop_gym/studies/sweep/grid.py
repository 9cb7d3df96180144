"""What a sweep varies, read from flags and from a TOML file."""

import copy
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ...errors import InputError
from ...files.toml import read_toml, take_format
from ...scenario import DEFAULT_PRESET, parse_setting
from ...scenario.paths import anchor
from ...training.options import split_option
from .axes import KEYS, Choice, distinct, is_word, listed, read_axes

SWEEP_FORMAT = 1


@dataclass(frozen=True)
class Grid:
    """A cell is one value from each of these, and from each of `fields` and of its agent's `options`."""

    agents: Sequence[str] = ("qlearning",)
    scenarios: Sequence[Choice] = (Choice(DEFAULT_PRESET, DEFAULT_PRESET),)
    seeds: Sequence[int] = (0,)
    steps: Sequence[int | None] = (None,)  # None is the agent's default
    episodes: Sequence[int | None] = (None,)  # one value; None is the default for the scenario
    prices: Sequence[float | None] = (None,)  # None lets the AP find it
    allocations: Sequence[str] = ("proportional",)
    learn_under: Sequence[str] = ("price",)  # for the agents that learn
    baselines: bool = True
    optional_agents: Sequence[str] = ()  # those that only `all` named, which may refuse a scenario
    fields: Mapping[str, Sequence[Choice]] = field(default_factory=dict)
    options: Mapping[str, Sequence[Any]] = field(default_factory=dict)


def read_grid(path: Path) -> Grid:
    content = read_toml(path, ["format", "set", "options", "option", *KEYS])
    try:
        take_format(content, SWEEP_FORMAT)
        table = content.pop("set", {})
        if not isinstance(table, dict):
            raise InputError("set: must be a table; write [set], and below it lines such as phy.xi = [0.3]")
        fields: dict[str, list[Choice]] = {}
        for name, values in _flattened(table):
            _add_field(
                fields, name, [None if is_word(value, "none") else value for value in values], path.parent
            )
        options = _options(content.pop("options" if "options" in content else "option", {}))
        return Grid(**read_axes(content, path.parent, ""), fields=fields, options=options)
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
    axes = read_axes(content, Path(), "--")
    return replace(grid, **axes, fields={**grid.fields, **fields}, options={**grid.options, **given})


def _options(table: Any) -> dict[str, list[Any]]:
    if not isinstance(table, dict):
        raise InputError(
            "options: must be a table; write [options], and below it lines such as epsilon = 0.3"
        )
    if empty := [name for name, values in table.items() if values == []]:
        raise InputError(f"options: {empty[0]}: needs at least one value")
    return {
        name.replace("-", "_"): [None if is_word(value, "none") else value for value in listed(values)]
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


def _flattened(table: Mapping[str, Any], prefix: str = "") -> Iterable[tuple[str, list[Any]]]:
    for key, given in table.items():
        if isinstance(given, dict) and given:
            yield from _flattened(given, f"{prefix}{key}.")
        else:
            yield prefix + key, listed(given)


def _add_field(fields: dict[str, list[Choice]], name: str, values: list[Any], folder: Path) -> None:
    name = re.sub(r"\[(\d+|\*)\]", r".\1", name.strip().lower())
    if name in KEYS:
        # A scenario's own price is only its environments' default: sweeping it would change no run.
        raise InputError(f"{name} is not set as a scenario's field; use --{name}, or put it above [set]")
    try:
        choices = [Choice(value, _anchored(name.split("."), value, folder)) for value in values]
        fields[name] = distinct([*fields.get(name, []), *choices])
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
