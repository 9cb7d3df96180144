"""Writes a page for each environment, and the reference of public names, from their Markdown docstrings.

One more page shows the CSV files of results.
"""

import csv
import inspect
import re
import shutil
from collections.abc import Iterator, Sequence
from importlib import import_module
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import gymnasium

import coop_gym  # noqa: F401  It registers the ids.

CELLS = {
    "cell_v1": "coop_gym.cell_v1:parallel_env",
    "cell_v1-vector": "coop_gym.cell_v1:vector_env",
    "parallel_env": "coop_gym:parallel_env",
}
# Beside each module's `__all__`.
PUBLIC = {
    "coop_gym": ["SB3VecEnv"],
    "coop_gym.benchmark": [],
    "coop_gym.cell_v1": [],
    "coop_gym.scenario": [],
    "coop_gym.video": [],
    "coop_gym.video.traces": ["read_trace"],
    "coop_gym.mdp.tight": ["tight_bound"],
    "coop_gym.mdp.hindsight": ["hindsight_bound"],
    "coop_gym.coordinator.knapsack": ["solve_knapsack"],
}
# The classes whose documented methods are public too, and the public properties.
WITH_MEMBERS = {
    "Agent",
    "Allocation",
    "EpisodeLog",
    "Fading",
    "Oracle",
    "Record",
    "Scenario",
    "Task",
    "Values",
}
PROPERTIES = {"Oracle.optimal", "Scenario.entries"}
RESULTS = [
    "coop_gym.scoring.exact:Score",
    "coop_gym.scoring.network:NetworkReturn",
    "coop_gym.scoring.network:NetworkScore",
    "coop_gym.scoring.network:Baseline",
    "coop_gym.scoring.experts:ExportedMDP",
    "coop_gym.envs.observations.base:State",
]


def write_pages(folder: Path) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    ids = _ids()
    for name, path in (ids | CELLS).items():
        kind = resolve_name(path)
        call, first = (
            ("gymnasium.make", [f'"CoopGym/{name}"']) if name in ids else (path.replace(":", "."), [])
        )
        (folder / f"env-{name}.md").write_text(f"# {name}\n\n{_call(call, kind, first)}\n\n{_text(kind)}\n")
    (folder / "names.md").write_text("\n\n".join(_names()) + "\n")
    (folder / "tables.md").write_text("\n".join(_tables()) + "\n", encoding="utf-8")


def listed() -> dict[str, Any]:
    """Every value that the reference shows, by a path to it."""
    paths = [*_ids().values(), *CELLS.values(), *RESULTS]
    paths += [f"{module}:{name}" for module in PUBLIC for name in _exported(module)]
    return {path: resolve_name(path) for path in paths}


def _ids() -> dict[str, str]:
    return {
        spec.id.removeprefix("CoopGym/"): str(spec.entry_point)
        for spec in gymnasium.registry.values()
        if spec.namespace == "CoopGym"
    }


def _exported(module: str) -> list[str]:
    return sorted({*getattr(import_module(module), "__all__", []), *PUBLIC[module]}, key=str.lower)


def _tables() -> Iterator[str]:
    yield "# Tables of results\n\nThe page that links to a file gives its method."
    for path in sorted(Path(__file__).with_name("results").glob("*.csv")):
        header, *rows = csv.reader(path.read_text("utf-8-sig").splitlines())
        yield f"\n## {path.name}\n"
        yield from ("| " + " | ".join(row) + " |" for row in (header, ["---"] * len(header), *rows))


def _names() -> Iterator[str]:
    yield "# Public names"
    pages = {resolve_name(path): name for name, path in CELLS.items()}
    shown: dict[Any, str] = {}
    for path in PUBLIC:
        yield f"## {path}"
        for name in _exported(path):
            value = resolve_name(f"{path}:{name}")
            if isinstance(value, type) and value in pages:
                yield f"### {name}\n\nSee [its page](env-{pages[value]}.md)."
            elif callable(value) and shown.setdefault(value, path) != path:
                yield f"### {name}\n\nThis is `{shown[value]}.{name}`, above."
            else:
                yield from _entry(name, value)
    yield "## Results"
    for path in RESULTS:
        yield from _entry(path.partition(":")[2], resolve_name(path))


def _entry(name: str, value: Any, level: str = "###") -> Iterator[str]:
    yield f"{level} {name}"
    if inspect.ismodule(value):
        yield inspect.getdoc(value) or ""
    elif not inspect.isclass(value) and not inspect.isfunction(value):
        yield f"```text\n{value!r:.600}\n```"
    else:
        yield _call(name, value)
        yield _text(value)
        for member, own in vars(value).items() if name in WITH_MEMBERS else ():
            if member.startswith(("_", "model_")) or not own.__doc__:
                continue
            if inspect.isfunction(own):
                yield from _entry(f"{name}.{member}", own, "####")
            elif f"{name}.{member}" in PROPERTIES:
                yield f"#### {name}.{member}\n\n{_text(own)}"


def _text(value: Any) -> str:
    """Its own docstring. Unfenced, Markdown would read an example as a quotation."""
    text = inspect.cleandoc(value.__doc__ or "")
    return re.sub(r"^>>> .*(\n.+)*", r"```pycon\n\g<0>\n```", text, flags=re.MULTILINE)


def _call(name: str, function: Any, first: Sequence[str] = ()) -> str:
    """Its arguments and their defaults."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # an exception
        return ""
    shown = [str(own.replace(annotation=own.empty)) for own in parameters if own.name != "self"]
    shown = [*first, *(re.sub(r"=(\w+)\(.*\)$", r"=\1(...)", text) for text in shown)]
    arguments = (
        ", ".join(shown) if len("".join(shown)) < 60 else "".join(f"\n    {text}," for text in shown) + "\n"
    )
    return f"```text\n{name}({arguments})\n```"
