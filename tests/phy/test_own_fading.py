"""A user's `Fading`: its links, its episodes, and the chain that is fitted to it."""

import copy
import itertools
import json
import pickle
import sys
from dataclasses import dataclass

import gymnasium
import numpy as np
import pytest
from scipy import stats
from support import ROOT

from coop_gym import InputError, TooLargeError, load_scenario, override
from coop_gym.phy import Channel
from coop_gym.phy.channels.chain import fitted_transition
from coop_gym.scenario import Fading, differences, save_scenario

sys.path.append(str(ROOT))
from examples.own_fading import Blockage, Rician

MARGIN = 1.5 / abs(np.log(1e-3 / 4))  # Gamma over the SNR, at the default BEP
OWN_RATES = {"rates": {"bits_per_symbol": [1], "probability": [1]}}


def cell(fading, *users, relays=((30, 5), (40, -5)), **phy):
    users = [{"video": "foreman"} | user for user in users or [{"distance": 70}]]
    phy = {"fading": fading, "table_slots": 2500} | phy
    return load_scenario({"cell": {"relays": relays}, "phy": phy, "users": users})


def seeded():
    return np.random.default_rng(5)


def live(scenario, slots, copies=1):
    return Channel(scenario, live=True).process(copies).draw(seeded(), slots)


@dataclass
class Only(Fading):
    """The links with these ends are perfect, and all others are dead."""

    ends: list

    def step(self):
        chosen = [list(pair) in self.ends for pair in self.links.ends]
        return np.tile(1e9 * np.array(chosen), (self.copies, 1))


class Staircase(Fading):
    """At 100 m the direct rate goes 1, 2, 3, 1, ..., which does not look the same backwards."""

    def reset(self, rng, copies, links):
        super().reset(rng, copies, links)
        self.level = rng.integers(3, size=(copies, 1))

    def step(self):
        self.level = self.level % 3 + 1
        return np.tile((2**self.level - 0.5) / (10 * MARGIN), len(self.links))


@pytest.mark.parametrize("direction", ["uplink", "downlink"])
def test_links_are_named_by_their_ends(direction):
    users = {"distance": 20}, OWN_RATES, {"distance": 70}

    def played(*ends):
        scenario = cell(Only(list(ends)), *users, direction=direction)
        outcomes, active = Channel(scenario, live=True).process().draw_with_relays(seeded(), 1)
        return outcomes.direct_rate.ravel().tolist(), np.argwhere(active[0, 0]).tolist()

    assert played(["user 0", "AP"]) == ([10, 1, 0], [])
    assert played(["user 2", "AP"]) == ([0, 1, 10], [])
    assert played(["relay 1", "user 2"], ["relay 1", "AP"]) == ([0, 1, 0], [[2, 1]])
    assert played(["user 0", "user 2"], ["user 0", "AP"]) == ([10, 1, 0], [[2, 2]])


def test_links_have_their_lengths_and_each_user_a_column():
    scenario = cell(Rician, {"distance": 20, "angle": 90}, OWN_RATES, {"distance": 70})
    links = Channel(scenario).table.protocol.source.named
    at = {"relay 0": 30 + 5j, "relay 1": 40 - 5j, "user 0": 20j, "user 1": np.nan, "user 2": 70, "AP": 0}
    assert links.ends[links.direct].tolist() == [[f"user {user}", "AP"] for user in range(3)]
    assert links.metres == pytest.approx([abs(at[a] - at[b]) for a, b in links.ends], nan_ok=True)
    assert len(links) == len({*map(frozenset, links.ends)}) == 10


def test_rician_rates_follow_the_noncentral_chi_square_law():
    scenario = cell(Rician(k=3), cooperation=False, table_slots=20_000)
    needed = (2.0 ** np.arange(1, 11) - 1) / (10 * 0.7**-3 * MARGIN)
    expected = stats.ncx2.sf(2 * 4 * needed, 2, 2 * 3).sum()
    assert live(scenario, 100, 200).rate.mean() == pytest.approx(expected, abs=0.025)
    chain = Channel(scenario).rate_chain(0)
    assert chain.start @ chain.states == pytest.approx(expected, abs=0.025)
    assert abs(chain.correlation()[0]) < 0.03


def test_a_blockage_has_its_share_and_length_live_and_in_the_chain():
    scenario = cell(Blockage(1.0, 0.3, loss_db=200), cooperation=False, snr_db=70, table_slots=40_000)
    chain = Channel(scenario).rate_chain(0)
    assert chain.start[0] == pytest.approx(0.3, abs=0.03)
    assert chain.start @ chain.transition == pytest.approx(chain.start, abs=1e-12)
    for channel in (Channel(scenario, live=True), Channel(scenario)):
        blocked = channel.process(200).draw(seeded(), 200).rate == 0
        assert blocked.mean() == pytest.approx(0.3, abs=0.04)
        assert blocked[:-1].sum() / (blocked[:-1] > blocked[1:]).sum() == pytest.approx(15, rel=0.12)


def test_the_chain_keeps_the_direction_of_time():
    chain = Channel(cell(Staircase, {"distance": 100}, cooperation=False, table_slots=90_000)).rate_chain(0)
    assert chain.states.tolist() == [1, 2, 3]
    assert chain.transition == pytest.approx(np.roll(np.eye(3), 1, axis=1), abs=0.005)


def test_frozen_episodes_fit_a_chain_that_never_moves():
    assert (fitted_transition(np.tile([0, 2, 1, 2], 5), 3, episodes=4) == np.eye(3)).all()


@pytest.mark.parametrize("is_live", [False, True])
def test_the_relays_of_a_draw_are_those_that_it_counts(is_live):
    channel = Channel(cell(Blockage, {"distance": 50}, {"distance": 70}), live=is_live)
    outcomes, active = channel.process(4).draw_with_relays(seeded(), 50)
    assert outcomes.cooperated.any()
    assert (active.sum(axis=3) == outcomes.relays * outcomes.cooperated).all()
    assert (channel.process(4).draw(seeded(), 50).rate == outcomes.rate).all()


def test_seeds_repeat_and_copies_go_on_alike():
    given = Blockage(seconds=0.5, share=0.5)
    env = gymnasium.make("CoopGym/VideoUserPriority-v1", scenario=cell(given), channel="live").unwrapped

    def rates(env):  # past the slots that are drawn ahead
        return [env.decode(env.step(0)[0]).rate for _ in range(300)]

    env.reset(seed=3)
    first = rates(env)
    twins = copy.deepcopy(env), pickle.loads(pickle.dumps(env))
    later = rates(env)
    assert later != first and all(rates(twin) == later for twin in twins)
    env.reset(seed=3)
    assert rates(env) == first and not hasattr(given, "blocked")


def test_it_plays_on_where_nodes_move():
    walker = {"route": [[0, 100, 0], [100, 100, 0.001]]}
    scenario = cell(Staircase, walker, cooperation=False)
    env = gymnasium.make("CoopGym/VideoUserPriority-v1", scenario=scenario).unwrapped
    env.reset(seed=0)
    rates = [env.decode(env.step(0)[0]).rate for _ in range(20)]
    assert all(after == before % 3 + 1 for before, after in itertools.pairwise(rates))
    with pytest.raises(InputError, match="metres is for a cell that stands"):
        _ = Channel(scenario).table.protocol.source.named.metres


def test_a_changed_parameter_reaches_new_scenarios_only():
    class Level(Fading):
        gain = 1.0

        def step(self):
            return np.full((self.copies, len(self.links)), self.gain)

    def mean(scenario):
        return np.dot(*Channel(scenario).rate_chain(0)[:2])

    instance = Level()
    instance.gain = 10.0
    before, kept = mean(cell(Level)), cell(instance)
    Level.gain, instance.gain = 10.0, 1.0
    assert before == mean(cell(instance)) < mean(cell(Level)) == mean(kept)
    assert cell(Rician(2)) == cell(Rician(2)) != cell(Rician(3))


def test_a_class_is_stored_by_name_and_an_instance_is_refused(tmp_path):
    stored = load_scenario(save_scenario(cell(Blockage), tmp_path))
    assert stored.phy.fading == "examples.own_fading:Blockage"
    assert not differences(stored, cell(Blockage))
    assert (live(stored, 50).rate == live(cell(Blockage), 50).rate).all()
    with pytest.raises(InputError, match="an instance or a local class cannot be stored"):
        cell(Blockage(2)).to_dict()


def test_a_name_is_checked_before_it_is_called(tmp_path, monkeypatch):
    (tmp_path / "not_fading.py").write_text("class Trap:\n    def __init__(self):\n        1 / 0\n")
    monkeypatch.syspath_prepend(tmp_path)
    scenario = cell("not_fading:Trap")
    assert "not_fading" not in sys.modules
    with pytest.raises(InputError, match=r"must be a subclass of coop_gym\.Fading"):
        live(scenario, 1)


def returning(gains):
    return type("Mine", (Fading,), {"step": lambda self: gains(self.copies, len(self.links))})


@pytest.mark.parametrize(
    ("fading", "message"),
    [
        (returning(lambda copies, links: np.ones(links)), r"Mine.step must return \(copies, links\)"),
        (returning(lambda *shape: -np.ones(shape)), "Mine.step returned a power gain that is negative"),
        (returning(lambda *shape: np.full(shape, np.nan)), "NaN"),
        (returning(lambda *shape: np.ones(shape, complex)), "real power gains"),
        (returning(lambda *shape: np.random.default_rng().random(shape)), "so that seeds repeat"),
        (Only, "Only cannot be made with no arguments"),
        (Fading, "must define step"),
        (dict, "must be a subclass"),
        ("rician", 'must be "module:Class"'),
        ("nowhere:Rician", "cannot load the fading"),
        ("unittest.__main__:Rician", "is a program"),
    ],
)
def test_mistakes_are_named(fading, message):
    with pytest.raises(InputError, match=message):
        live(cell(fading), 1)


def test_too_many_gains_are_refused():
    with pytest.raises(TooLargeError, match=r"lower phy\.table_slots"):
        Channel(cell(Rician, relays=1000, table_slots=5_000_000)).rate_chain(0)
    with pytest.raises(TooLargeError, match="too many for the live channel"):
        Channel(cell(Rician), live=True).process(10**8)


def test_episodes_that_start_unusually_are_warned_of():
    class Fades(Fading):
        slot = 0

        def step(self):
            self.slot += 1
            return np.full((self.copies, len(self.links)), float(self.slot < 25))

    with pytest.warns(UserWarning, match="in an episode's first 20 slots"):
        Channel(cell(Fades)).rate_chain(0)


@pytest.mark.parametrize("column", [-1, 100])
def test_a_function_with_memory_on_one_link_is_warned_of(column):
    def blocked(rng, shape):
        gains = rng.exponential(size=shape)
        gains[:, column] *= np.where(np.cumsum(rng.random(shape[0]) < 0.02) % 2, 1e-4, 2)
        return gains

    with pytest.warns(UserWarning, match="on 1 of its 206 links, and that memory is not kept"):
        live(override(load_scenario(), {"phy.fading": blocked}), 1)


def test_rates_shows_the_fit(cli, tmp_path):
    path = save_scenario(cell(Blockage, cooperation=False, table_slots=40_000), tmp_path)
    flags = "--slots", 40_000, "--plot", tmp_path / "fit.png", "--json"
    (user,) = json.loads(cli("rates", "--scenario", path, *flags).out)["users"]
    fit = user["memory"]
    assert fit["chain_correlation"] == pytest.approx(fit["observed_correlation"], abs=0.04)
    assert fit["chain_correlation"] > 0.2 and user["rate"] == pytest.approx(fit["chain_rate"], abs=0.08)
    assert (tmp_path / "fit.png").stat().st_size
