import io
import tomllib

import pytest
import typer
from support import ROOT, TWO_USERS

from coop_gym.cli.common import print_table
from coop_gym.cli.main import build_app


def test_the_version_is_the_projects(cli):
    result, project = cli("--version"), tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert (result.code, result.out) == (0, f"coop-gym {project['version']}\n")


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_output_fits_a_narrow_encoding(cli, few_episodes, monkeypatch, tmp_path, encoding):
    run = tmp_path / "ξ無"
    stream = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
    monkeypatch.setattr("sys.stdout", stream)
    train = ["train", "--agent", "edf", "--scenario", TWO_USERS, "--out", run]
    helps = [[name, "--help"] for name in typer.main.get_command(build_app()).commands]
    for command in (train, ["compare", run], ["compare", run, "--markdown"], *helps):
        assert cli(*command).code == 0
    assert b"xi\\u7121" in stream.buffer.getvalue() and stream.errors == "strict"
    print_table(["ξ", "paper"], [["peak at ξ = 0.2", "1 ± 2"]])
    *_, heading, _, row = stream.buffer.getvalue().decode(encoding).splitlines()
    assert "peak at xi = 0.2" in row and len(heading) == len(row)
