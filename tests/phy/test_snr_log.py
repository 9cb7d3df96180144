"""A direct link that follows a log of its SNR."""

import os

import gymnasium
import numpy as np
import pytest

from coop_gym import InputError, load_scenario
from coop_gym.phy import Channel
from coop_gym.scenario import Fading, differences, save_scenario

MARGIN = 1.5 / abs(np.log(1e-3 / 4))  # Gamma over the SNR, at the default BEP
REAL_LOG = os.environ.get("COOP_GYM_SNR_LOG")  # B_2020.01.16_12.10.03.csv, from uccmisl/5Gdataset
STEPS, RATES = [20, 0, 30, 10], [4, 0, 7, 1]  # dB, and the bits per symbol that they carry


def closed_form(db):
    return np.minimum(np.floor(np.log2(1 + MARGIN * 10 ** (np.array(db) / 10))), 10)


@pytest.fixture
def log(tmp_path):
    def write(db, **keys):
        path = tmp_path / "snr.csv"
        path.write_text("time (s),SNR\n" + "".join(f"{second},{each}\n" for second, each in enumerate(db)))
        return {"trace": str(path), "column": "SNR", **keys}

    return write


def cell(snr, *others, place=None, **phy):
    users = [{"video": "foreman"} | user for user in [(place or {"distance": 80}) | {"snr": snr}, *others]]
    phy = {"slot_seconds": 0.5, "table_slots": 2500} | phy
    return load_scenario({"cell": {"relays": [[40, 5], [50, -5], [60, 0]]}, "phy": phy, "users": users})


def draw(scenario, slots, copies=1, time=None, **kind):
    process = Channel(scenario, **kind).process(copies)
    process.restart(time=time)
    return process.draw(np.random.default_rng(2), slots)


@pytest.mark.parametrize("db", [0, 8, 20, 60])
@pytest.mark.parametrize("phy", [{}, {"direction": "downlink", "shadowing_db": 8, "fading_correlation": 0.9}])
def test_a_constant_log_gives_the_closed_form_on_every_channel(log, db, phy):
    scenario = cell(log([db] * 3), cooperation=False, **phy)
    assert Channel(scenario).rate_chain(0).states.tolist() == [closed_form(db)]
    for kind in ({}, {"live": True}, {"replay": True}):
        assert (draw(scenario, 10, 3, **kind).rate == closed_form(db)).all()


def test_an_snr_on_a_threshold_meets_it(log):
    mcs = {"snr_db": list(range(1, 20)), "bits_per_symbol": list(range(1, 20))}
    scenario = cell(log(range(1, 20)), place={"distance": 73}, mcs=mcs, slot_seconds=1)
    assert draw(scenario, 19, replay=True).direct_rate.ravel().tolist() == list(range(1, 20))


class Flat(Fading):
    def step(self):
        return np.ones((self.copies, len(self.links)))


@pytest.mark.parametrize("phy", [{}, {"fading_correlation": 0.5}, {"fading": Flat}])
def test_a_replay_holds_each_row_and_loops_from_its_offset_and_time(log, phy):
    scenario, held = cell(log(STEPS, offset=1), {"distance": 30}, **phy), np.repeat(RATES, 2)
    played = draw(scenario, 20, 2, time=np.array([0, 1.5]), replay=True).direct_rate[:, :, 0]
    assert (played == held[(np.arange(20)[:, None] + [2, 5]) % 8]).all()


@pytest.mark.parametrize("place", [{"distance": 80}, {"route": [[0, 80, 0], [9, 20, 0]]}])
def test_an_environment_replays_it_past_the_slots_drawn_ahead(log, place):
    scenario = cell(log([*STEPS, 20]), place=place, cooperation=False, slot_seconds=1)
    env = gymnasium.make("CoopGym/VideoUserPriority-v1", scenario=scenario, replay=True).unwrapped
    env.reset(seed=0, options={"time": 1})
    assert [env.decode(env.step(0)[0]).rate for _ in range(300)] == [7, 1, 4, 4, 0] * 60


def test_live_episodes_start_anywhere_and_the_chain_has_the_logs_steps(log):
    scenario = cell(log(STEPS), cooperation=False, table_slots=6400)
    played = draw(scenario, 8, 100, live=True).rate[:, :, 0].T
    assert {*map(tuple, played)} == {tuple(np.roll(np.repeat(RATES, 2), shift)) for shift in range(8)}
    chain, order = Channel(scenario).rate_chain(0), np.argsort(RATES)
    expected = (np.eye(4) + np.roll(np.eye(4), 1, axis=1)) / 2
    assert chain.start == pytest.approx(0.25)
    assert chain.transition == pytest.approx(expected[np.ix_(order, order)], abs=0.015)


def test_relays_help_as_they_do_when_the_direct_link_is_faded_to_that_snr(log):
    def faded(rng, shape):
        gains = rng.exponential(size=shape)
        gains[:, -1] = 1 / (10 * 0.8**-3)  # 0 dB
        return gains

    logged = draw(cell(log([0, 0])), 100, 200, live=True)
    plain = draw(cell(None, fading=faded), 100, 200, live=True)
    assert not logged.direct_rate.any() and logged.cooperated.mean() > 0.3
    assert logged.rate.mean() == pytest.approx(plain.rate.mean(), rel=0.03)


@pytest.mark.parametrize("replay", [False, True])
def test_other_users_keep_their_table_and_their_relays(log, replay):
    channel = Channel(cell(log(STEPS), {"distance": 90}), replay=replay)
    assert channel.remembers(0) and channel.rate_chain(1).transition is None
    outcomes, active = channel.process(5).draw_with_relays(np.random.default_rng(0), 100)
    assert outcomes.cooperated.any(axis=(0, 1)).all()
    assert (active.sum(axis=3) == outcomes.relays * outcomes.cooperated).all()


def test_a_stored_scenario_holds_its_log_and_an_edited_log_is_read_again(log, tmp_path):
    scenario = cell(log([20, 20]), cooperation=False)
    stored = load_scenario(save_scenario(scenario, tmp_path / "run"))
    assert not differences(stored, scenario) and Channel(scenario).rate_chain(0).states.tolist() == [4]
    log([30, 30, 30])
    assert [Channel(each).rate_chain(0).states.tolist() for each in (stored, scenario)] == [[4], [7]]


def test_a_power_in_dbm_and_a_user_with_no_position_are_refused(log):
    with pytest.raises(InputError, match="noise power"):
        draw(cell(log([-80, -90])), 1)
    with pytest.raises(InputError, match=r"snr\.unit: must be dB"):
        cell(log(STEPS, unit="dBm"))
    with pytest.raises(InputError, match="snr: goes with a position"):
        cell(log(STEPS), place={"rates": {"bits_per_symbol": [1], "probability": [1]}})


@pytest.mark.skipif(not REAL_LOG, reason="needs a measured log")
def test_a_real_log_plays_each_of_its_rows():
    db = np.genfromtxt(REAL_LOG, delimiter=",", skip_header=1, usecols=9)
    scenario = cell({"trace": REAL_LOG, "column": "SNR"}, slot_seconds=1 / 15, cooperation=False)
    channel = Channel(scenario)
    played = draw(scenario, round(15 * channel.recorded_seconds(0)), replay=True).rate.ravel()

    def changes(rates):
        return rates[np.r_[True, np.diff(rates) != 0]].tolist()

    assert len(db) == 384 and changes(played) == changes(closed_form(db))
    assert np.dot(*channel.rate_chain(0)[:2]) == pytest.approx(played.mean(), rel=0.1)


def test_a_user_with_a_stream_replays_its_log(log):
    stream = {"period": 1, "frames": [{"name": "I", "deadline": 0, "value": 1, "packets": {1: 1}}]}
    scenario = cell(log(STEPS), place={"distance": 80, "video": None, "stream": stream}, cooperation=False)
    env = gymnasium.make("CoopGym/VideoUserPriority-v1", scenario=scenario, replay=True).unwrapped
    assert env.decode(env.reset(seed=0, options={"time": 2})[0]).rate == RATES[2]
