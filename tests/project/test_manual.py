"""The examples and the manual's snippets run, its links lead somewhere, and each page stays short."""

import json
import re
import runpy
import sys

import pytest
from support import ROOT, TWO_USERS

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
RUNNABLE_PAGES = [
    ROOT / "README.md",
    *(ROOT / f"docs/{name}.md" for name in ("cell", "regret")),
    *(ROOT / "docs").glob("environments*.md"),
]
AGENTS = {"own_agent", "own_bidder"}  # which `train` runs
SCRIPTS = sorted(path for path in (ROOT / "examples").glob("*.py") if path.stem not in AGENTS)


@pytest.mark.parametrize("path", SCRIPTS, ids=lambda path: path.name)
@pytest.mark.slow
def test_an_example_prints_its_result(path, capsys):
    runpy.run_path(str(path))
    assert re.search(r"\d\.\d", capsys.readouterr().out)


@pytest.mark.slow
def test_the_example_agent_learns_and_is_evaluated(cli, tmp_path, monkeypatch, few_episodes):
    monkeypatch.chdir(ROOT)
    monkeypatch.setattr(sys, "path", list(sys.path))
    flags = ["--scenario", TWO_USERS, "--steps", 8000, "--price", 2, "--out", tmp_path / "run", "--json"]
    trained = json.loads(cli("train", "--agent", "examples.own_agent:Sarsa", *flags).out)
    assert all(user["score"] > 0.5 for user in trained["users"])
    assert json.loads(cli("evaluate", tmp_path / "run", "--json").out)["users"] == trained["users"]


@pytest.mark.parametrize("page", RUNNABLE_PAGES, ids=lambda path: path.name)
@pytest.mark.slow
def test_a_pages_python_snippets_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    snippets = re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL)
    assert snippets
    (tmp_path / "page.py").write_text("\n".join(snippets))
    runpy.run_path(str(tmp_path / "page.py"))


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_each_page_stays_short():
    """Words as `wc -w` counts them. The generated reference is not among these pages."""
    words = {path.name: len(path.read_bytes().split()) for path in (ROOT / "docs").glob("*.md")}
    assert {name: count for name, count in words.items() if count > 2000} == {}
