import re
import shlex

import matplotlib
import pytest
from support import ROOT
from video_support import write_clip


@pytest.mark.usefixtures("few_episodes")
@pytest.mark.slow
def test_the_tutorial_runs_from_top_to_bottom(cli, tmp_path, monkeypatch):
    """All but the lengths of training are as printed."""
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    write_clip(tmp_path / "clip.mp4", size=(176, 144))
    names, printed = {}, ""
    for language, block in re.findall(
        r"```(\w+)\n(.*?)```", (ROOT / "docs" / "tutorial.md").read_text(), re.DOTALL
    ):
        if language == "python":
            exec(block.replace("300_000", "1"), names)
        elif language == "text":
            (tmp_path / "link.csv").write_text(block)
        for line in block.splitlines() if language == "sh" else []:
            result = cli(*shlex.split(line.replace(" train ", " train --steps 200 "))[1:])
            assert result.code == 0, result.err
            printed += result.out
    assert (names["everything"].score, names["everything"].myopic_score) == pytest.approx(
        (0.45, 0.78), abs=0.005
    )
    assert names["result"].score < 1
    assert re.search(r"user 2 alone.*pds.*Ranked", printed, re.DOTALL) and "only if they were" not in printed
    assert all((tmp_path / name).exists() for name in ("ppo.png", "link.png", "runs/mine/summary.json"))
