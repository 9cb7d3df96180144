"""`coop_gym.log_episodes`: a table of every slot and a table of every frame that a policy plays."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from ..coordinator.allocation import AUCTION, request_allocation
from ..errors import InputError
from ..policies.base import Policy
from ..scenario import Scenario
from ..simulation.frames import user_profile, watched_slots
from ..simulation.measure import held_out_seed, measured_slots
from ..simulation.network import CUT
from ..simulation.runner import play, players
from ..simulation.tables import Columns, tabulate
from ..traffic.params import user_layout
from .adapter import adapt
from .problem import is_network, is_v1, open_env, problem_of, start_time
from .untouched import untouched
from .wrappers import Unfollowable, is_transparent, layers

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_ROWS = 5_000_000  # of both tables together, which then take about 500 MB


@dataclass(frozen=True, eq=False)
class EpisodeLog:
    """What `log_episodes` returns. Each table is a dict of equally long columns, as `pandas.DataFrame` takes.

    >>> import gymnasium, coop_gym
    >>> log = coop_gym.log_episodes(lambda seen: 44, gymnasium.make("CoopGym/VideoUserPriority-v1", user=0))
    >>> log.frames["type"][:4].tolist(), len(log.slots["rate"])
    (['I', 'B', 'P', 'B'], 151)
    """

    slots: Columns = field(repr=False)
    frames: Columns = field(repr=False)
    slot_seconds: float

    def figure(self, episode: int = 0, users: Sequence[int] | None = None) -> "Figure":
        """A Matplotlib figure of one episode. By default it shows the first four users."""
        return side_by_side({"": self}, episode, users)


def side_by_side(
    logs: dict[str, EpisodeLog], episode: int = 0, users: Sequence[int] | None = None
) -> "Figure":
    """The picture of logs of one scenario, each under its title."""
    from .log_picture import episode_figure  # Late, since a log alone does without Matplotlib.

    tables = {title: (log.slots, log.frames) for title, log in logs.items()}
    return episode_figure(tables, next(iter(logs.values())).slot_seconds, episode, users)


def log_episodes(
    policy: Any,
    env: Any,
    episodes: int = 1,
    seed: int = 0,
    *,
    slots: int | None = None,
    masks: bool | None = None,
    batched: bool | None = None,
    stochastic: bool | None = None,
    reset: Callable[[], Any] | None = None,
    user: int | None = None,
    scenario: int | None = None,
) -> EpisodeLog:
    """Play `policy`, and log every slot and every frame. `env` is only read, never played.

    `env` is one user's environment, as for `score`, or a cell, as for `score_network`. The keywords
    that describe the policy, and `user` and `scenario`, are those of `score`.

    Each video plays its real frames from its offset. An episode lasts until the longest video has played
    once, or for `slots` if that is given. Without a video it is as long as those of `score_network`.

    >>> import gymnasium, coop_gym
    >>> log = coop_gym.log_episodes(lambda seen: 44, gymnasium.make("CoopGym/VideoUserPriority-v1", user=0))
    >>> bool(log.frames["psnr_db"].mean() > 35)
    True
    """
    for name, value, least in [("episodes", episodes, 1), ("seed", seed, 0), ("slots", slots, 1)]:
        if not (isinstance(value, Integral) and value >= least) and (name, value) != ("slots", None):
            raise InputError(f"{name} must be a whole number of {least} or more, not {value!r}")
    adapter = adapt(policy, masks, batched, stochastic, reset)
    wrappers, (base, *_) = layers(env) if hasattr(env, "__dict__") else ([], [env])
    with nullcontext() if all(map(is_transparent, wrappers)) else untouched(env):
        if is_network(base):
            if user is not None:
                raise InputError("a cell's log has all its users; leave out user=")
            own: Any = adapter.for_network(env, scenario, seed, "log_episodes")
            played, index, rule = own.scenario, scenario or 0, base.setup.allocation
            policies, allocation = [own] * len(played.users), request_allocation(rule)  # It holds an auction.
            price, channel = np.nan if rule == AUCTION else base.price_of(index), base.shared.channels[index]
        else:
            problem = problem_of(open_env(env, "log_episodes")[1], user, scenario)
            played, user, price, allocation = problem.scenario, problem.user, problem.price, None
            channel = problem.spaces.channel if is_v1(base) else base._spaces.channel
            try:  # With a `reset`, it is asked in every slot and in order, whatever memory or chance it has.
                policies = [adapter._replace(reset=adapter.reset or (lambda: None)).for_user(env, problem)]
            except Unfollowable as error:
                advice = "Pass the environment inside it, and do the wrapper's work in the policy"
                raise InputError(f"log_episodes cannot follow the wrapper {error.cause}. {advice}") from None
        time = start_time(base) if hasattr(base, "pinned") else None
        if time and not played.movement:
            raise InputError("a log plays a replay from its start, so leave out time=")
        playing = {"user": user, "time": time, "live": channel.live, "replay_links": channel.replay}
        return log_policies(
            played, policies, allocation, price, int(episodes), seed, slots, short_grant=CUT, **playing
        )


def log_policies(
    scenario: Scenario,
    policies: Sequence[Policy],
    allocation: Any,
    price: float,
    episodes: int = 1,
    seed: int = 0,
    slots: int | None = None,
    **playing: Any,
) -> EpisodeLog:
    """The episodes are the held-out ones of `seed`. The other arguments are those of `play`."""
    users = players(scenario, playing.get("user"))
    length = slots or watched_slots(scenario, users) or measured_slots(scenario)
    streams = [user_layout(scenario, user).stream for user in users]
    each = round(length * sum(1 + len(stream.frames) / stream.period for stream in streams))
    if episodes * each > MAX_ROWS:
        remedy = f"at most {MAX_ROWS // each:,} episodes" if each <= MAX_ROWS else "fewer slots"
        raise InputError(
            f"this log would have {episodes * each:,} rows, and the limit is {MAX_ROWS:,}; ask for {remedy}"
        )
    real = [user_profile(scenario, user) is not None for user in users]
    played = play(
        scenario, policies, allocation, episodes, length, held_out_seed(seed), replay_videos=real, **playing
    )
    price = np.nan if allocation == AUCTION else price
    tables = tabulate(scenario, users, played, price, allocation in (None, AUCTION), once=slots is None)
    return EpisodeLog(*tables, scenario.phy.slot_seconds)
