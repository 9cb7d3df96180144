"""A saved learner on a scenario whose buffers it never met."""

import json

import pytest
from support import REFERENCE


@pytest.mark.usefixtures("few_episodes")
@pytest.mark.parametrize(("agent", "steps"), [("qlearning", 20_000), ("pds", 50)])
def test_it_sends_what_pays_at_once_and_says_so(cli, tmp_path, agent, steps):
    flags = "--scenario", REFERENCE / "two-users-markov.toml", "--steps", steps, "--price", 1
    assert cli("train", "--agent", agent, *flags, "--out", tmp_path).code == 0
    larger, same = (
        json.loads(cli("evaluate", tmp_path, "--json", *change).out)
        for change in (["--scenario", REFERENCE / "larger-frames.toml"], ["--set", "discount=0.8"])
    )
    assert all(user["score"] > 0.8 for user in larger["users"])
    assert [note[:6] for note in larger["warnings"] if "never met" in note] == ["user 0", "user 1"]
    assert not any("at this price" in note for note in larger["warnings"])
    assert not any("never met" in note for note in same["warnings"])
