"""Changing single fields of a scenario, from Python or a command line."""

import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from pydantic import BaseModel

from ..errors import InputError
from ..files.toml import parse_toml
from .ignored import changing
from .messages import suggestion
from .network import Scenario


def override(scenario: Scenario, changes: Mapping[str, Any]) -> Scenario:
    """A validated copy with dotted fields changed: {"phy.xi": 0.3, "users.*.window": 2}.

    Changes apply in order and are validated together. Files are found from the working directory.
    An index into `users` is that of an entry as it was written, which may have a `count`.

    >>> import coop_gym
    >>> changed = coop_gym.override(coop_gym.load_scenario(), {"users.*.window": 2})
    >>> [user.window for user in changed.users]
    [2, 2, 2]
    """
    content: Any = dict(scenario) | {"users": scenario.entries}
    for path, value in changes.items():
        keys = re.sub(r"\[(\d+|\*)\]", r".\1", path.strip().lower()).split(".")
        try:
            content = _changed(content, keys, value, "the scenario")
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
    with changing(scenario):
        return Scenario(**content)


def _changed(node: Any, keys: list[str], value: Any, name: str) -> Any:
    """A copy of `node` with `value` at `keys`. Parts off that path are shared, not validated again."""
    if not keys:
        return value
    key, rest = keys[0], keys[1:]
    if name in ("packets", "harvest"):
        raise InputError(f"set {name} as a whole, such as {{ 4 = 0.5, 5 = 0.5 }}")
    if isinstance(node, BaseModel | Mapping):
        table = dict(node)
        if key not in table:
            raise InputError(f"unknown key {key!r}; {suggestion(key, table)}")
        return table | {key: _changed(table[key], rest, value, key)}
    if isinstance(node, list | tuple):
        if key != "*" and not (key.isdecimal() and int(key) < len(node)):
            raise InputError(f"{name} has {len(node)} items; give an index from 0, or * for all, not {key!r}")
        return [
            _changed(item, rest, value, f"{name}[{i}]") if key == "*" or i == int(key) else item
            for i, item in enumerate(node)
        ]
    raise InputError(f"{name} is not set; give it as a whole" if node is None else f"{name} has no parts")


def parse_setting(setting: str) -> tuple[str, Any]:
    """Split "phy.xi=0.3". The value is TOML, `none` to unset a field, or else plain text.

    >>> parse_setting("phy.xi=0.3")
    ('phy.xi', 0.3)
    """
    path, equals, text = (part.strip() for part in setting.partition("="))
    if not (path and equals and text) or "\n" in text:
        raise InputError(f"{setting!r} is not a setting; write field=value, such as phy.xi=0.3")
    if text.lower() == "none":
        return path, None
    # On a command line, 1,2 is as likely a list as a decimal.
    if re.fullmatch(r"[\d\s.+-]*,[\d\s.,+-]*", text):
        raise InputError(f"{setting}: write a decimal with a point, or a list in [brackets]")
    if text[0] in "[{\"'":
        try:
            return path, parse_toml(f"value = {text}")["value"]
        except InputError as error:
            raise InputError(f"{setting}: {str(error).removeprefix('line 1: ')}") from None
    for number in (int, float):
        with suppress(ValueError):
            return path, number(text)
    return path, {"true": True, "false": False}.get(text.lower(), text)
