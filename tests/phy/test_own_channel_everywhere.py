"""A `Fading` and an SNR log reach every environment, score and command."""

import json
from itertools import pairwise

import gymnasium
import numpy as np
import pytest
from project.test_memory_everywhere import FORMS, PROBE, cell, make, rates

import coop_gym
from coop_gym.scenario import override, save_scenario

LEVELS = [1, 2, 4]
MARGIN = 1.5 / abs(np.log(1e-3 / 4))  # Gamma over the SNR, at the default BEP
SNR = (2.0 ** np.array(LEVELS) - 0.5) / MARGIN
FRAME = {"name": "I", "deadline": 0, "value": 1, "packets": {8: 1}}


class Cycle(coop_gym.Fading):
    """At 100 m, the direct rate goes round `LEVELS`."""

    def reset(self, rng, copies, links):
        super().reset(rng, copies, links)
        self.place = rng.integers(3, size=(copies, 1))

    def step(self):
        self.place = (self.place + 1) % 3
        return np.tile(SNR[self.place] / 10, len(self.links))


@pytest.fixture(params=["fading", "snr"])
def probe(request, tmp_path):
    """One user, whose rate goes round `LEVELS`."""
    user, phy = {"distance": 100, "stream": PROBE}, {"cooperation": False, "table_slots": 900}
    if request.param == "fading":
        return cell(user, fading=Cycle, **phy)
    (log := tmp_path / "snr.csv").write_text("SNR\n" + "".join(f"{db}\n" for db in 10 * np.log10(SNR)))
    return cell(user | {"snr": {"trace": log, "interval": 1}}, **phy)


def goes_round(played):
    return all(LEVELS.index(after) == (LEVELS.index(before) + 1) % 3 for before, after in pairwise(played))


@pytest.mark.parametrize("form", FORMS)
def test_every_form_plays_it_in_order_and_repeats_a_seed(form, probe):
    env, episodes = make(form, probe, channel="live"), []
    for seed in (4, None, 4):
        env.reset(seed=seed)
        episodes.append(rates(env, 7))
    assert all(map(goes_round, episodes)) and episodes[0] == episodes[2]


def test_recruitment_plays_it_in_order(probe):
    env = gymnasium.make("CoopGym/Recruitment-v0", scenario=override(probe, {"phy.cooperation": True}))
    env.reset(seed=0)
    assert goes_round([int(env.step(0)[0]) for _ in range(20)])


@pytest.fixture
def saturated(probe):
    """It can always fill the slot, so its utility is its rate: 7/3 a slot, and 70/3 with the discount."""
    return override(probe, {"users.0.stream": PROBE | {"frames": [FRAME]}})


@pytest.mark.slow
@pytest.mark.parametrize("channel", ["table", "live"])
def test_it_is_scored_and_recorded(saturated, channel, tmp_path):
    env = make("VideoUserPriority-v1", saturated, channel=channel)
    found = coop_gym.score(
        lambda observation: 1, env, **({"sampled": True, "episodes": 60} if channel == "live" else {})
    )
    assert found.exact == (channel == "table") and found.score == pytest.approx(3 / 7, abs=0.02)

    recorded = coop_gym.Record(env, tmp_path / "run")
    recorded.reset(seed=0)
    assert not any(recorded.step(8)[4]["regret"] for _ in range(5))
    recorded.close()
    assert not coop_gym.scenario.differences(
        coop_gym.load_scenario(tmp_path / "run/scenario.toml"), saturated
    )


@pytest.mark.slow
def test_a_cell_is_scored_on_it(saturated):
    network = make("parallel-v1", saturated)
    total = coop_gym.score_network(
        lambda seen: dict.fromkeys(seen, 8), network, episodes=200, baselines=False
    )
    assert total.value == pytest.approx(70 / 3, rel=0.02)


@pytest.mark.slow
def test_it_is_trained_on_and_evaluated(saturated, cli, tmp_path, few_episodes):
    flags = "--scenario", save_scenario(saturated, tmp_path / "cell"), "--out", tmp_path / "run", "--json"
    trained = json.loads(cli("train", "--agent", "pds", "--steps", 500, *flags).out)
    assert trained["bound"] == pytest.approx(70 / 3, rel=0.03) and trained["users"][0]["score"] > 0.99
    assert json.loads(cli("evaluate", tmp_path / "run", "--json").out)["users"] == trained["users"]
