"""A run's settings as one flat table, from which a swept field is taken and a line is named."""

import hashlib
import json
import os
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase
from typing import Any

from ...coordinator.allocation import AUCTION, request_allocation
from ...errors import InputError
from ...training.summary import ALONE
from ..sweep.provenance import read_provenance
from .rows import agent_code
from .runs import Finished, allocation_code

Settings = dict[str, Any]  # A scenario's fields have their dotted names.
OPTION = "option "  # starts the name of an agent's option
OF_LINE = ("agent", "allocation", "allocation_code", "rule")  # No flag can take these from a line.
_OF_AGENT = ("steps", "learn_under", "code")  # Like options, these tell apart only the lines of one agent.
_OF_TASK = ("price", "user", "setting")
_MOST_FIELDS, _MOST_LETTERS = 3, 30  # of a scenario in a label, and of each one's value


def run_settings(one: Finished, pool_code: bool) -> Settings:
    run, results = one
    fields = dict(_leaves(run.scenario.model_dump(exclude={"price"})))  # That price changes no result.
    if run.settings.fading_code:
        fields["phy.fading.code"] = "+".join(code[:6] for code in run.settings.fading_code)
    return fields | {
        "agent": results.agent,
        "allocation": results.allocation,
        "allocation_code": allocation_code(run),
        "price": "adaptive" if run.settings.price is None else run.settings.price,
        "steps": results.steps,
        "learn_under": run.settings.learn_under,
        "code": "" if pool_code else agent_code(run),
        **{OPTION + name: _plain(value) for name, value in (results.options or {}).items()},
    }


def _leaves(content: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    if isinstance(content, tuple) and any(isinstance(item, dict) for item in content):
        content = dict(enumerate(content))
    if isinstance(content, dict):
        for key, value in content.items():
            yield from _leaves(value, f"{path}{key}.")
    elif isinstance(content, str) and os.path.isabs(content):  # A run's copy is named after its content.
        yield path[:-1], os.path.basename(content)
    else:
        yield path[:-1], _plain(content)


def _plain(value: Any) -> Any:
    """A number or a text as it is, and anything else as text."""
    return value if type(value) in (int, float, str) else json.dumps(value, default=str)


def dotted(field: str) -> str:
    """As `--set` reads it, so that users[0].count is users.0.count."""
    return re.sub(r"\[(\d+|\*)\]", r".\1", field.strip().lower())


def take(settings: Settings, field: str, one: Finished, flag: str) -> Any:
    """Remove a field or an option from a run's settings, and return its value."""
    names = {name for name in settings if fnmatchcase(name, field) or fnmatchcase(name, f"{field}.*")}
    values = {settings.pop(name) for name in names - set(OF_LINE) or {OPTION + field} & settings.keys()}
    if len(values) == 1:
        return values.pop()
    swept = provenance.changes if (provenance := read_provenance(one.run.folder)) else {}
    if values and field in swept:  # It is a table, which the sweep's own words name.
        return swept[field]
    advice = f"its sweep set {', '.join(swept)}" if swept else "name a field such as phy.xi, price or steps"
    fault = "has several values of it" if values else "has no such field or option"
    raise InputError(f"{flag} {field}: the run {one.run.folder} {fault}; {advice}")


def line_labels(lines: Sequence[Settings], scenarios: Sequence[str]) -> list[str]:
    """Each line's agent and rule, and whatever else tells it from the others."""
    labels, tasks = [], [name for name in _differing(lines) if name in _OF_TASK]
    for line, fields in zip(lines, _scenario_words(lines, scenarios), strict=True):
        twins = _differing([other for other in lines if other["agent"] == line["agent"]])
        names = [*(name for name in twins if name in _OF_AGENT or name.startswith(OPTION)), *tasks]
        own = [f"{name.removeprefix(OPTION)}={line[name]}" for name in names if name in line]
        labels.append(", ".join([line["agent"], _rule_words(line, lines), *own, *fields]))
    return [
        label + f", trained under {line['allocation']}" * (labels.count(label) > 1)
        for label, line in zip(labels, lines, strict=True)
    ]


def _differing(lines: Sequence[Settings]) -> list[str]:
    names = dict.fromkeys(name for line in lines for name in line)
    return [name for name in names if len({line.get(name) for line in lines}) > 1]


def _rule_words(line: Settings, lines: Sequence[Settings]) -> str:
    rule, allocation = line["rule"], line["allocation"]
    codes = {other["allocation_code"] for other in lines if other["allocation"] == allocation}
    words = rule if rule in (AUCTION, ALONE) else f"{request_allocation(allocation)} ({rule})"
    return words + f" (code {line['allocation_code'][:6]})" * (len(codes) > 1)


def _scenario_words(lines: Sequence[Settings], scenarios: Sequence[str]) -> Iterator[list[str]]:
    """The fields that differ. If they would not fit a legend, the scenario's name and their digest."""
    others = (*OF_LINE, *_OF_AGENT, *_OF_TASK)
    fields = [name for name in _differing(lines) if name not in others and not name.startswith(OPTION)]
    values = [[str(line.get(name)) for name in fields] for line in lines]
    fits = len(fields) <= _MOST_FIELDS and all(len(text) <= _MOST_LETTERS for own in values for text in own)
    ends = [name.rpartition(".")[2] for name in fields]
    names = ends if max(Counter(ends).values(), default=1) == 1 else fields
    for own, scenario in zip(values, scenarios, strict=True):
        if fits:
            yield [f"{name}={text}" for name, text in zip(names, own, strict=True)]
        else:
            base = re.sub(r" \S+=.*", "", scenario)  # less what `--set` added to its name
            yield [f"{base} ({hashlib.sha256(repr(own).encode()).hexdigest()[:6]})"]
