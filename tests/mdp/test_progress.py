"""A long solve says how far it has come, and a short one says nothing."""

from coop_gym import progress
from coop_gym.mdp.exact.model import user_models
from coop_gym.mdp.network.dual import dual_at
from coop_gym.scenario import load_scenario


def test_a_solve_reports_only_once_it_is_slow(monkeypatch, capsys):
    scenario = load_scenario("homogeneous")
    quiet = dual_at(user_models(scenario), 50.0)
    assert " of 3" not in capsys.readouterr().err
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0.0)
    assert dual_at(user_models(scenario), 50.0).airtimes == quiet.airtimes
    said = capsys.readouterr()
    assert "link table and model: 2 of 3" in said.err
    assert "solving users at the price 50: 2 of 3, about" in said.err
    assert not said.out
