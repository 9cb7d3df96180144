"""Writes the pages that list every scenario field and every flag: `python docs/generate.py`.

The pages are committed, so that a reader of the repository has them. A test keeps them up to date.
"""

import ast
import inspect
import json
import re
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import typer
from pydantic import BaseModel
from pydantic.fields import FieldInfo

from coop_gym.cli.main import build_app
from coop_gym.scenario import Scenario

DOCS = Path(__file__).parent
NOTICE = "<!-- `python docs/generate.py` writes this page from the code. Do not edit it. -->"
BOUNDS = {"ge": "at least", "gt": "above", "le": "at most", "lt": "below"}


def fields_page() -> str:
    tables = settings_tables()
    lines = [
        NOTICE,
        "\n# Every field of a scenario\n",
        "[Describe your own network](../scenarios.md) shows how to write these in a file or in Python.",
        "It also explains a file's `base` and `format`.",
        "In a path such as `users.N`, N is a place in a list, from 0.\n",
        "Our copy of the paper lacks its table of parameters.",
        "So a default is our assumption, unless its entry says that it is the paper's or fitted.",
    ]
    for kind, paths in tables.items():
        lines += [f"\n## {_title(kind, paths)}\n", _place(kind, paths)]
        lines += ["\n| Field | Meaning | Values | Default |", "|---|---|---|---|"]
        texts = descriptions(kind)
        for name, field in kind.model_fields.items():
            inner = [_title(own, tables[own]) for own in dict.fromkeys(_settings_in(field.annotation))]
            values = [f"[its fields](#{title.lower().replace(' ', '-')})" for title in inner] or _values(
                field
            )
            lines.append(_row(f"`{name}`", _linked(texts.get(name, "")), ", ".join(values), _default(field)))
    return "\n".join(lines) + "\n"


def settings_tables() -> dict[type[BaseModel], list[str]]:
    """Each class of settings that a scenario can hold, with the paths at which it stands."""
    tables: dict[type[BaseModel], list[str]] = {Scenario: []}

    def visit(kind: type[BaseModel], prefix: str) -> None:
        for name, field in kind.model_fields.items():
            path = prefix + name + (".N" if get_origin(field.annotation) is tuple else "")
            for inner in dict.fromkeys(_settings_in(field.annotation)):
                tables.setdefault(inner, []).append(path)
                visit(inner, f"{path}.")

    visit(Scenario, "")
    return tables


def descriptions(kind: type[BaseModel]) -> dict[str, str]:
    """The docstring under each field. Pydantic could read them too, but at a cost to every import."""
    texts = {name: field.description for name, field in kind.model_fields.items() if field.description}
    for owner in kind.__mro__[: kind.__mro__.index(BaseModel)]:
        for field, below in pairwise(ast.parse(inspect.getsource(owner)).body[0].body):
            if isinstance(field, ast.AnnAssign) and isinstance(below, ast.Expr):
                texts.setdefault(field.target.id, " ".join(below.value.value.split()))
    return texts


def _settings_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if get_origin(annotation) is None and inspect.isclass(annotation) and issubclass(annotation, BaseModel):
        yield annotation
    for inner in get_args(annotation):
        yield from _settings_in(inner)


def _title(kind: type[BaseModel], paths: list[str]) -> str:
    return paths[-1].removesuffix(".N").rpartition(".")[2] if paths else "Top level"


def _place(kind: type[BaseModel], paths: list[str]) -> str:
    summary = " ".join(inspect.getdoc(kind).partition("\n\n")[0].split())
    where = " and ".join(f"`{path}`" for path in paths)
    return (
        f"{summary}\nThese fields stand under {where}." if paths else "These fields stand before any table."
    )


def _values(field: FieldInfo) -> list[str]:
    for annotation in (field.annotation, *get_args(field.annotation)):
        inner = get_args(annotation)[0] if hasattr(annotation, "__metadata__") else annotation
        if get_origin(inner) is Literal:
            return [f"`{json.dumps(choice)}`" for choice in get_args(inner)]
    limits = {key: getattr(own, key) for own in field.metadata for key in BOUNDS if hasattr(own, key)}
    if set(limits) == {"ge", "le"}:
        return [f"{_number(limits['ge'])} to {_number(limits['le'])}"]
    return [f"{BOUNDS[key]} {_number(limit)}" for key, limit in limits.items()]


def _default(field: FieldInfo) -> str:
    default = field.default
    if field.is_required():
        return "required"
    if isinstance(default, bool | str):
        return f"`{json.dumps(default)}`"
    if isinstance(default, int | float):
        return _number(default)
    if isinstance(default, tuple) and default:
        return "`{ " + ", ".join(f"{key} = {value:g}" for key, value in default) + " }`"
    return ""


def _number(value: float) -> str:
    if 1 <= abs(value) < 1e9 and value == int(value):
        return f"{int(value):,}"
    return re.sub(r"e\+?(-?)0*", r"e\1", f"{value:g}")


def commands_page() -> str:
    lines = [
        NOTICE,
        "\n# Every command and flag\n",
        "`coop-gym COMMAND --help` prints the same text, and `coop-gym --version` prints the version.",
        "`python train.py` is the same as `coop-gym train`.",
    ]
    for name, command in commands().items():
        lines += [f"\n## coop-gym {name}\n", _plain(command.help)]
        lines += ["\n| Flag or argument | Meaning | Default |", "|---|---|---|"]
        lines += [_row(_usage(own), _plain(own.help or ""), _shown_default(own)) for own in command.params]
    return "\n".join(lines) + "\n"


def commands() -> dict[str, Any]:
    return typer.main.get_command(build_app()).commands


def _usage(parameter: Any) -> str:
    if not parameter.opts[0].startswith("-"):
        return f"`{parameter.name.upper()}`"
    flags = " / ".join([*parameter.opts, *parameter.secondary_opts])
    return f"`{flags} {parameter.metavar}`" if parameter.metavar else f"`{flags}`"


def _shown_default(parameter: Any) -> str:
    if parameter.required:
        return "required"
    if isinstance(parameter.show_default, str):
        return _plain(parameter.show_default)
    return "" if parameter.default is None or parameter.default is False else str(parameter.default)


def _plain(text: str) -> str:
    """Help is written for a terminal, so Markdown must not read its stars and brackets."""
    return _linked(re.sub(r"([*<\[])", r"\\\1", " ".join(text.split())))


def _linked(text: str) -> str:
    return re.sub(r"docs/([\w-]+\.md)", r"[\1](../\1)", text)


def _row(*cells: str) -> str:
    return "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |"


PAGES = {DOCS / "generated/fields.md": fields_page, DOCS / "generated/commands.md": commands_page}

if __name__ == "__main__":
    for path, page in PAGES.items():
        path.write_text(page(), encoding="utf-8")
