"""A moving user's score, from the gaps of its steps. Each gap is exact, and the episodes are sampled."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..coordinator.price import horizon
from ..errors import InputError
from ..mdp.exact.route_policy import RouteOptimum, route_optimum
from ..phy import Channel
from ..phy.channels.moving import MovingProcess
from ..policies.base import Policy
from ..simulation.moving import network_for
from .exact import Interval, Score, has_score, myopic_policy
from .gaps import played_slots

TAIL = 1e-4  # of the discounted weight falls after a scored episode


class Episodes:
    """Each one's discounted sums. `starts` are in seconds."""

    def __init__(self, optimum: RouteOptimum, starts: np.ndarray) -> None:
        self.optimum, self.starts = optimum, starts
        self.regrets, self.airtimes = np.zeros((2, len(starts)))
        self.slots = horizon(optimum.model.standing.discount, TAIL)
        # All at once, so that the route is solved in one pass from its end.
        ahead = np.linspace(0, self.slots, 20).round() * optimum.model.timeline.slot_seconds
        self.gains = optimum.gains(np.add.outer(ahead, starts).ravel())[: len(starts)]


def play(optimum: RouteOptimum, policy: Policy, starts: np.ndarray, seed: int) -> Episodes:
    """One seed gives every policy the same frames and rates."""
    model, played = optimum.model, Episodes(optimum, starts)
    process = MovingProcess(Channel(model.scenario), len(starts), [model.user])
    network = network_for([model.standing.params], len(starts), process)
    traffic_rng, channel_rng, policy_rng = np.random.default_rng([seed, model.user]).spawn(3)
    network.seed(traffic_rng)
    network.restart()
    process.restart(channel_rng, starts)
    for slot in range(played.slots):
        network.meet(lambda: process.draw(channel_rng, 1).at(0))
        now, weight = network.situations(0), model.standing.discount**slot
        network.ask(0, policy.sample(now, policy_rng))
        played.airtimes += weight * network.step(None)["airtime"][:, 0]
        played.regrets += weight * optimum.gaps(now, network.state.schedules[:, 0])
    return played


def play_env(act: Callable, reset: Callable | None, env: Any, episodes: int) -> Episodes:
    """Through an environment, wrappers and all. It chooses the starts."""
    base, slots = env.unwrapped, list[list[tuple[Any, np.ndarray, float]]]()
    own, price = base.episode, base.price
    if own.channel.replay:
        raise InputError("a score on the move is for sampled frames; leave out replay=True")
    optimum, discount = route_optimum(own.channel.scenario, own.user, price), own.spaces.discount
    length = horizon(discount, TAIL)
    for _ in range(episodes):
        met = played_slots(act, reset, env, price, length, lambda episode: episode.situation())
        slots.append([(now, base.episode.sender.schedule.copy(), base.episode.facts.airtime) for now in met])
    played = Episodes(optimum, np.array([each[0][0].seconds[0] for each in slots]))
    for i, each in enumerate(slots):
        nows, schedules, airtimes = zip(*each, strict=True)
        gaps = optimum.gaps(nows[0]._make(map(np.concatenate, zip(*nows, strict=True))), np.array(schedules))
        weights = discount ** np.arange(length)
        played.regrets[i], played.airtimes[i] = gaps @ weights, airtimes @ weights
    return played


def route_score(played: Episodes, seed: int) -> Score:
    """Beside the myopic policy, from the same starts."""
    optimum, model, gains = played.optimum, played.optimum.model, played.gains
    myopic = play(optimum, myopic_policy(model.scenario, model.user, optimum.price), played.starts, seed)
    idle = model.standing.idle_value(optimum.price)
    scored, best = has_score(gains.mean(), idle), float(gains.mean()) + idle
    (score, interval), (other, its) = (
        share_kept(own.regrets, gains) if scored else (None, None) for own in (played, myopic)
    )
    regret, airtime = float(played.regrets.mean()), float(played.airtimes.mean())
    figures = score, regret, other, float(myopic.regrets.mean()), best - regret, best, airtime
    return Score(*figures, interval, its, exact=False)


def share_kept(regrets: np.ndarray, gains: np.ndarray) -> tuple[float, Interval]:
    """1 - mean regret / mean gain, with the delta method's 95% interval."""
    from scipy.stats import t

    lost = float(regrets.mean() / gains.mean())
    error = (regrets - lost * gains).std(ddof=1) / np.sqrt(len(gains)) / gains.mean()
    margin = float(t.ppf(0.975, len(gains) - 1) * error)
    return 1 - lost, (1 - lost - margin, min(1 - lost + margin, 1.0))
