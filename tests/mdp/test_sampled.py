"""The bounds on streams too large to solve, checked on small ones."""

from functools import cache
from itertools import product
from math import comb, prod

import numpy as np
import pytest
from oracles.naive_traffic import NaiveStream, finite_horizon_value
from support import REFERENCE, UNIT_PHY, random_scenario

from coop_gym.errors import InputError, TooLargeError
from coop_gym.mdp.exact.model import UserModel, user_models
from coop_gym.mdp.exact.solve import solve_user
from coop_gym.mdp.network.dual import minimise_dual
from coop_gym.mdp.sampled.bracket import bracket_beside, bracket_optimum, replay_optimum
from coop_gym.mdp.sampled.known_sizes import known_gain
from coop_gym.mdp.sampled.model import StreamModel
from coop_gym.mdp.sampled.paired import PairedEpisodes
from coop_gym.mdp.sampled.planner import PlanningPolicy
from coop_gym.mdp.sampled.pooled import pooled_values
from coop_gym.mdp.sampled.price import sampled_price
from coop_gym.mdp.sampled.rows import slide
from coop_gym.scenario import Scenario, load_scenario, override
from coop_gym.traffic.params import user_layout, user_params


def varied_scenario(seed, **settings):
    """With or without packet errors, by the packet or the frame, and a third of them with memory."""
    scenario = random_scenario(seed, **settings)
    transition = np.random.default_rng(seed).dirichlet([0.7] * 3, 3).tolist()
    return override(scenario, {"users.0.rates.transition": transition}) if seed % 3 == 0 else scenario


def naive_known_gain(scenario, sizes, slots):
    """By expectimax over every schedule, where `sizes` gives each (name, GOP) its packets."""
    user, error, price = scenario.users[0], scenario.phy.packet_error_rate, scenario.price
    naive, rates = NaiveStream(user.stream), user.rates.bits_per_symbol
    laws = user.rates.transition or [user.rates.probability] * len(rates)

    def worth(slot, buffer, schedule, missed, law):
        total = 0.0
        for counts in product(*(range(n + 1) if error else [n] for n in schedule.values())):
            pairs = zip(schedule.values(), counts, strict=True)
            chance = prod(comb(n, k) * (1 - error) ** k * error ** (n - k) for n, k in pairs)
            delivered = dict(zip(schedule, counts, strict=True))
            carried, lost = naive.after(slot, buffer, delivered, missed)
            later = values(slot + 1, frozenset(carried.items()), lost)
            total += chance * (naive.utility(buffer, delivered) + scenario.discount * np.dot(law, later))
        return total

    @cache
    def values(slot, carried, missed):
        if slot == slots:
            return [0.0] * len(rates)
        buffer = {f: 0 if naive.is_lost(f, missed) else sizes[f] for f in naive.window(slot)} | dict(carried)
        return [
            max(
                worth(slot, buffer, y, missed, law) - price * sum(y.values()) / max(rate, 1e-9)
                for y in naive.schedules(buffer, rate)
            )
            for rate, law in zip(rates, laws, strict=True)
        ]

    return np.dot(user.rates.probability, values(0, frozenset(), frozenset()))


@pytest.mark.parametrize("width", [1, 2, 5, 30])
def test_the_sliding_maximum(width):
    row, out = np.random.default_rng(width).normal(size=12), np.empty(20)
    slide(row, width, 0.3, out)
    direct = [[0.3 * n + row[i - n] for n in range(width) if 0 <= i - n < 12] for i in range(20)]
    assert out == pytest.approx([max(own, default=-np.inf) for own in direct])


def test_known_sizes_give_what_brute_force_gives():
    for seed in range(30):
        scenario = varied_scenario(seed, most_packets=2)
        model = StreamModel(scenario, 0)
        sizes, positions = model.draw_sizes(np.random.default_rng(seed), 1, 4), model.positions(4)
        names = [model.frames[position % len(model.frames)].name for position in positions]
        by_frame = dict(
            zip(zip(names, model.gops(positions).tolist(), strict=True), sizes[0].tolist(), strict=True)
        )
        found = known_gain(model, scenario.price, model.paths(sizes), 0, 4)
        assert found == pytest.approx(naive_known_gain(scenario, by_frame, 4), abs=1e-9), seed


def test_pooling_never_loses_on_any_path():
    slack = []
    for seed in range(60):
        scenario = override(
            varied_scenario(seed, most_frames=5, most_packets=4), {"phy.packet_error_rate": 0}
        )
        model, rng = StreamModel(scenario, 0), np.random.default_rng(seed)
        paths = model.paths(model.draw_sizes(rng, 2, 12), rng.normal(size=len(model.frames)))
        pooled, _ = pooled_values(model.order, model.terms(scenario.price), paths, 12)
        slack += [pooled[i] - known_gain(model, scenario.price, paths, i, 12) for i in range(2)]
    assert min(slack) > -1e-9 and max(slack) > 0.1 and np.median(slack) < 1e-9


def test_the_interval_covers_the_exact_optimum():
    """At the least effort, which leaves out exact hindsight wherever there are packet errors."""
    covered, widths = [], []
    for seed in range(100):
        scenario = varied_scenario(seed, discount=0.75, most_frames=4)
        optimum = solve_user(UserModel(scenario, 0), scenario.price).value
        found = bracket_optimum(StreamModel(scenario, 0), scenario.price, 0.01, np.random.default_rng(seed))
        low, high = found.interval
        covered.append(low - 1e-7 <= optimum <= high + 1e-7)
        if not scenario.phy.packet_error_rate and optimum > found.idle + 1e-6:
            widths.append((high - low) / (optimum - found.idle))
    assert np.mean(covered) >= 0.95
    assert np.median(widths) < 0.02


def test_the_interval_covers_the_naive_oracle():
    covered = []
    for seed in range(100, 120):
        scenario = random_scenario(seed, discount=0.1, most_frames=2, most_packets=2)
        naive = finite_horizon_value(scenario, scenario.price, 7)
        found = bracket_optimum(StreamModel(scenario, 0), scenario.price, 0.2, np.random.default_rng(seed))
        covered.append(found.interval[0] - 1e-4 <= naive <= found.interval[1] + 1e-4)
    assert sum(covered) >= 19


def test_short_episodes_widen_the_interval_and_it_still_covers():
    for seed in range(20):
        scenario = varied_scenario(seed)
        model, rng, price = StreamModel(scenario, 0), np.random.default_rng(seed), scenario.price
        trial = PairedEpisodes(
            model, price, model.draw_sizes(rng, 32, 3, False), model.draw_rates(rng, 32, 3), 16, 0
        )
        low, high = bracket_beside(trial, PlanningPolicy(model, price), [], 0.01)[0].interval
        assert low - 1e-7 <= solve_user(UserModel(scenario, 0), price).value <= high + 1e-7


def test_packet_errors_are_bounded_closely_where_known_sizes_can_be_solved():
    scenario = override(load_scenario(REFERENCE / "ippp-lossy.toml"), {"discount": 0.7})
    optimum, model = solve_user(UserModel(scenario, 0), 3.0).value, StreamModel(scenario, 0)
    found = bracket_optimum(model, 3.0, 1.0, np.random.default_rng(0))
    assert found.interval[0] <= optimum <= found.interval[1] < optimum + 0.1 * (optimum - found.idle)


@pytest.mark.parametrize("error", [0, 0.1])
def test_a_replayed_video_is_worth_what_its_unrolled_stream_is(error):
    """The frames that a discount of 0.5 can see, written out as one long GOP of certain sizes."""
    changes = {"discount": 0.5, "phy.packet_error_rate": error, "phy.packet_bits": 24_000}
    scenario = override(load_scenario("homogeneous"), changes)
    stream, sizes = user_layout(scenario, 1).stream, user_params(scenario, 1, replay=True).sequence.tolist()
    gops = 16

    def named(parent, gop):
        later = gop + parent.endswith("+1")
        return f"{parent.removesuffix('+1')}_{later % gops}" + "+1" * (later == gops)

    frames = [
        {
            "name": f"{frame.name}_{gop}",
            "deadline": frame.deadline + gop * stream.period,
            "value": frame.value,
            "packets": {sizes[gop * len(stream.frames) + j]: 1.0},
            "parents": [named(parent, gop) for parent in frame.parents],
        }
        for gop in range(gops)
        for j, frame in enumerate(stream.frames)
    ]
    user = {"distance": 45, "angle": -30, "stream": {"period": gops * stream.period, "frames": frames}}
    unrolled = override(scenario, {"users.1": user})
    exact = solve_user(UserModel(unrolled, 1), 50.0).value
    assert replay_optimum(scenario, 1, 50.0) == pytest.approx(exact, abs=1e-6)


def test_the_sampled_price_is_near_the_optimal_one():
    scenario = load_scenario("homogeneous")
    exact = user_models(scenario)
    mixed = [exact[0], StreamModel(scenario, 1), StreamModel(scenario, 2)]
    assert sampled_price(mixed) == pytest.approx(minimise_dual(exact).price, rel=0.03)
    assert sampled_price([StreamModel(load_scenario(REFERENCE / "ibpb.toml"), 0)]) == 0


class TestLimits:
    def bracket(self, frames, window, period=1, discount=0.95, rates=(10.0,)):
        own = {"bits_per_symbol": list(rates), "probability": [1 / len(rates)] * len(rates)}
        stream = {"period": period, "window": window, "frames": frames}
        scenario = Scenario(discount=discount, phy=UNIT_PHY, users=[{"rates": own, "stream": stream}])
        return bracket_optimum(StreamModel(scenario, 0), 1.0, 1.0, np.random.default_rng(0))

    def test_tangled_dependencies(self):
        frames = [
            {
                "name": f"F{j}",
                "deadline": j,
                "value": 1,
                "packets": {1: 1},
                "parents": [f"F{j - 10}"] * (j > 9),
            }
            for j in range(20)
        ]
        with pytest.raises(TooLargeError, match="too tangled"):
            self.bracket(frames, window=1, period=20)

    def test_huge_frames_in_a_long_window(self):
        frames = [{"name": "I", "deadline": 0, "value": 1, "packets": {10_000: 1}}]
        with pytest.raises(TooLargeError, match="packet_bits"):
            self.bracket(frames, window=63, discount=0.999, rates=np.linspace(100, 1000, 10))

    def test_a_replay_with_too_many_buffers(self):
        scenario = override(load_scenario("long-gop"), {"phy.packet_bits": 500})
        with pytest.raises(TooLargeError, match="too many buffers"):
            replay_optimum(scenario, 0, 80.0)

    def test_a_stream_has_nothing_to_replay(self):
        with pytest.raises(InputError, match="no frame sequence"):
            replay_optimum(str(REFERENCE / "ibpb.toml"), 0, 1.0)
