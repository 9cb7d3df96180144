"""An agent's options: the arguments of its constructor after the task.

Runs store them as JSON. Each is checked against its annotation, or else the type of its default.
"""

import inspect
import json
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from functools import cache
from typing import Any, NamedTuple, get_type_hints

from pydantic import PydanticUserError, TypeAdapter, ValidationError

from ..errors import InputError
from ..scenario import parse_setting
from ..scenario.messages import explain
from .registry import agent_class

Options = dict[str, Any]
_UNSET = inspect.Parameter.empty


class _Option(NamedTuple):
    hint: Any
    default: Any  # as JSON data; _UNSET if there is none, or if JSON cannot hold it
    required: bool


def parse_options(flags: Iterable[str]) -> Options:
    options: Options = {}
    for flag in flags:
        name, text = split_option(flag)
        if name in options:
            raise InputError(f"--option {name} is given twice; to try several values, use `coop-gym sweep`")
        options[name] = parse_setting(f"{name}={text}")[1]
        _check_storable(name, options[name])
    return options


def split_option(flag: str) -> tuple[str, str]:
    name, _, text = (part.strip() for part in flag.partition("="))
    if not (name and text):
        raise InputError(f"--option {flag}: write NAME=VALUE, such as epsilon=0.3")
    return name.replace("-", "_"), text


def option_names(agent: str) -> list[str]:
    return list(_options(agent_class(agent)))


def known_options(agent: str) -> str:
    """For the message about an unknown name."""
    return f"{agent} has {', '.join(option_names(agent)) or 'no options'}"


def resolve_options(agent: str, given: Mapping[str, Any] | None) -> Options:
    """Every option, checked, with the defaults. None stands for a run from before options were stored."""
    kind = agent_class(agent)
    known = _options(kind)
    if given is None:
        given = {name: value for name, value in kind.released_options.items() if name in known}
    for name in given:
        if name not in known:
            raise InputError(f"unknown option {name!r}; {known_options(agent)}")
    resolved = {}
    for name, option in known.items():
        if name in given and not _same(given[name], option.default):
            resolved[name] = _checked(name, option.hint, given[name])[0]
        elif option.required:
            raise InputError(f"{agent} needs --option {name}=VALUE")
        elif option.default is not _UNSET:
            resolved[name] = option.default
    return resolved


def constructor_arguments(agent: str, given: Mapping[str, Any] | None) -> Options:
    """The options that differ from the defaults, in the types that the constructor declares."""
    known = _options(agent_class(agent))
    return {
        name: _checked(name, known[name].hint, value)[1]
        for name, value in resolve_options(agent, given).items()
        if not _same(value, known[name].default)
    }


def option_text(value: Any) -> str:
    """As it would be written after `--option NAME=`."""
    return value if isinstance(value, str) else "none" if value is None else json.dumps(value, default=str)


def differing_options(runs: Iterable[tuple[str, Options | None]]) -> list[str]:
    """The names whose values tell apart some runs of one agent. Each run is its agent and options."""
    first: dict[str, Options] = {}
    names: dict[str, None] = {}
    for agent, options in runs:
        if options is not None:
            other = first.setdefault(agent, options)
            names |= {n: None for n in other | options if other.get(n, _UNSET) != options.get(n, _UNSET)}
    return list(names)


@cache
def _options(kind: type) -> dict[str, _Option]:
    """A constructor that takes `**options` also has those of its parent."""
    found: dict[str, _Option] = {}
    for constructor in (vars(base)["__init__"] for base in kind.__mro__[:-1] if "__init__" in vars(base)):
        hints = {}
        with suppress(NameError, TypeError):  # An annotation may name what only a type checker imports.
            hints = get_type_hints(constructor, include_extras=True)
        parameters = list(inspect.signature(constructor).parameters.values())
        for own in parameters[2:]:
            if own.kind in (own.POSITIONAL_OR_KEYWORD, own.KEYWORD_ONLY):
                hint = hints.get(own.name, _hint_from(own.default))
                found.setdefault(own.name, _Option(hint, _as_json(own.default), own.default is _UNSET))
        if parameters[-1].kind != inspect.Parameter.VAR_KEYWORD:
            break
    return found


def _hint_from(default: Any) -> Any:
    if type(default) is int:  # `scale=1` does not say that 0.5 is wrong.
        return int | float
    return type(default) if type(default) in (bool, float, str, list, tuple, dict) else Any


def _as_json(value: Any) -> Any:
    try:
        return json.loads(json.dumps(value, allow_nan=False))
    except (TypeError, ValueError):
        return _UNSET


def _same(value: Any, default: Any) -> bool:
    return value == default and isinstance(value, bool) == isinstance(default, bool)


def _check_storable(name: str, value: Any) -> None:
    if _as_json(value) is _UNSET:
        raise InputError(f"option {name}: must be a finite number, text, a list or a table, not {value}")


def _checked(name: str, hint: Any, value: Any) -> tuple[Any, Any]:
    """The value as JSON data, and as the constructor takes it."""
    _check_storable(name, value)
    failures = []
    try:
        adapter = TypeAdapter(hint)
        for reading in [value] if hint is Any else _readings(value):
            try:
                typed = adapter.validate_json(json.dumps(reading), strict=True)
                return adapter.dump_python(typed, mode="json"), typed
            except ValidationError as failure:
                failures.append(failure)
    except PydanticUserError:
        raise InputError(f"option {name}: its type, {hint}, cannot be given as text") from None
    # A union's failure starts with the name of its first branch, which means nothing to the user.
    cause = str(explain(failures[0], ()))
    raise InputError(f"option {name}: {cause[max(cause.find('must '), 0) :]}")


def _readings(value: Any) -> Iterator[Any]:
    """A command line cannot tell 1e3 from 1000, nor the word `none` from no value."""
    if isinstance(value, float) and value.is_integer():
        yield int(value)
    yield value
    if not isinstance(value, str | list | dict):
        yield option_text(value)
