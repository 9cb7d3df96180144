"""The examples and the manual's snippets run, its links lead somewhere, and each page stays short."""

import json
import re
import runpy
import sys
import tomllib

import pytest
from support import ROOT, TWO_USERS

DOCS = ROOT / "docs"
GENERATOR = runpy.run_path(str(DOCS / "generate.py"))
MANUAL = [*sorted(DOCS.glob("*.md")), *GENERATOR["PAGES"]]
PAGES = [ROOT / "README.md", *MANUAL]
RUNNABLE = "allocation cell energy environments generalisation large-streams logs moving own regret scenarios"
RUNNABLE_PAGES = [ROOT / "README.md", *(DOCS / f"{name}.md" for name in RUNNABLE.split())]
AGENTS = {"own_agent", "own_bidder"}  # which `train` runs
SCRIPTS = sorted(path for path in (ROOT / "examples").glob("*.py") if path.stem not in AGENTS)


@pytest.mark.parametrize("path", SCRIPTS, ids=lambda path: path.name)
@pytest.mark.slow
def test_an_example_prints_its_result(path, capsys):
    runpy.run_path(str(path), run_name="__main__")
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


def anchors(page):
    """As GitHub and the site both make them from headings."""
    prose = re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.DOTALL)
    headings = re.findall(r"^#+ (.*)", prose, re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(page):
    def is_broken(link):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        return not target.exists() or (anchor and anchor not in anchors(target))

    links = re.findall(r"\]\((?!http)([^)\s]+)\)", page.read_text("utf-8"))
    assert list(filter(is_broken, links)) == []


def test_the_index_lists_each_page_once():
    listed = re.findall(r"^- \[.*?\]\((.*?)\)", (DOCS / "index.md").read_text("utf-8"), re.MULTILINE)
    assert sorted(DOCS / name for name in [*listed, "index.md"]) == sorted(MANUAL)


@pytest.mark.parametrize("page", GENERATOR["PAGES"], ids=lambda path: path.name)
def test_a_generated_page_is_up_to_date(page):
    assert page.read_text("utf-8") == GENERATOR["PAGES"][page](), "run `python docs/generate.py`"


def test_every_field_and_flag_is_described():
    bare = [
        f"{kind.__name__}.{name}"
        for kind in GENERATOR["settings_tables"]()
        for name in kind.model_fields.keys() - GENERATOR["descriptions"](kind).keys()
    ]
    for name, command in GENERATOR["commands"]().items():
        bare += [f"{name} {own.opts[0]}" for own in command.params if not own.help]
    assert bare == []


def test_the_citation_is_of_this_version():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["version"]
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


def test_each_page_stays_short():
    """Words as `wc -w` counts them. The generated reference is not among these pages."""
    words = {path.name: len(path.read_bytes().split()) for path in DOCS.glob("*.md")}
    assert {name: count for name, count in words.items() if count > 2000} == {}
