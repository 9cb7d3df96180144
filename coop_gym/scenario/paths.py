"""Where the files that a scenario names are."""

import os
import re
from functools import cache
from pathlib import Path
from typing import Any

from ..errors import InputError
from .messages import suggestion

PRESETS = Path(__file__).parent / "presets"
PROFILES = Path(__file__).parents[1] / "video" / "profiles"


@cache
def _stems(folder: Path, pattern: str) -> tuple[str, ...]:
    return tuple(sorted(path.stem for path in folder.glob(pattern)))


def preset_names() -> list[str]:
    """The scenarios that `load_scenario` knows by name.

    >>> "homogeneous" in preset_names()
    True
    """
    return list(_stems(PRESETS, "*.toml"))


def locate(name: str | os.PathLike[str], folder: Path) -> Path:
    """An absolute path. Backslashes separate folders, so that a file written on Windows works anywhere."""
    text = os.path.expanduser(name)
    if not text.isprintable() and not os.path.exists(folder / text):
        raise InputError(f"{text!r} holds an escape; write paths with / or in single quotes")
    if not os.path.exists(folder / text):
        text = text.replace("\\", "/")
    return Path(os.path.realpath(folder / text))


def locate_file(name: str | os.PathLike[str], folder: Path) -> str:
    """The absolute path of a file that exists."""
    path = locate(name, folder)
    if not os.path.isfile(path):
        raise InputError(f"there is no file {path}")
    return str(path)


def locate_video(video: str | os.PathLike[str], folder: Path) -> str:
    """A shipped name, or else the absolute path of a file that exists."""
    shipped = _stems(PROFILES, "[!.]*.npz")
    if isinstance(video, str) and video.strip().lower() in shipped:
        return video.strip().lower()
    if is_bare(video) and not os.path.isfile(locate(video, folder)):
        raise InputError(
            f"{video!r} is neither a shipped video nor a file; {suggestion(str(video), shipped)}"
        )
    return locate_file(video, folder)


def is_bare(name: str | os.PathLike[str]) -> bool:
    """Whether this looks like a name, with no folder or suffix."""
    return isinstance(name, str) and not any(mark in name for mark in "./\\")


def is_standard(mcs: str | os.PathLike[str]) -> bool:
    """Whether this looks like the name of a standard, such as 802.11n, and not like a file."""
    return isinstance(mcs, str) and bool(re.fullmatch(r"802\.\w+", mcs.strip()))


def route_tables(content: dict[str, Any]) -> list[tuple[str, dict[str, Any]]]:
    """The routes in a scenario's tables that are themselves tables, each with its field."""
    cell, users = content.get("cell"), content.get("users")
    routes = cell.get("routes") if isinstance(cell, dict) else None
    found = [("cell.routes", routes)]
    if isinstance(routes, list | tuple):
        found += [(f"cell.routes[{i}]", route) for i, route in enumerate(routes)]
    if isinstance(users, list | tuple):
        found += [(f"users[{i}].route", u.get("route")) for i, u in enumerate(users) if isinstance(u, dict)]
    return [(name, route) for name, route in found if isinstance(route, dict)]


def anchor(content: dict[str, Any], folder: Path) -> None:
    """Make the paths in a scenario's tables absolute, taking them from `folder`."""
    users = content.get("users")
    places: list[tuple[str, Any, str]] = [
        ("cell", content.get("cell"), "relays"),
        *(("phy", content.get("phy"), key) for key in ("recruitment", "mcs", "path_loss")),
    ]
    for i, user in enumerate(users if isinstance(users, list) else []):
        if isinstance(user, dict):
            places.append((f"users[{i}]", user, "video"))
            places += [(f"users[{i}].{log}", user.get(log), "trace") for log in ("rates", "snr")]
    places += [(name, route, "trace") for name, route in route_tables(content)]
    for name, table, key in places:
        value = table.get(key) if isinstance(table, dict) else None
        if not isinstance(value, str | os.PathLike) or (key != "trace" and str(value).strip().isdigit()):
            continue
        if key == "mcs" and is_standard(value):
            continue
        try:
            table[key] = locate_video(value, folder) if key == "video" else locate(value, folder)
        except InputError as error:
            raise InputError(f"{name}.{key}: {error}") from None
