import tomllib

from support import ROOT


def test_the_version_is_the_projects(cli):
    result, project = cli("--version"), tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert (result.code, result.out) == (0, f"coop-gym {project['version']}\n")
