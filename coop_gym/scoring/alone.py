"""What a function's user sees and spends when it has the slot to itself: PSNR, airtime and energy."""

from contextlib import suppress
from typing import Any

import numpy as np

from ..envs import EPISODE_SLOTS
from ..policies.base import Policy, Situations
from ..scenario import Scenario
from ..simulation.frames import watch, watched_slots
from ..simulation.measure import measure, video_passes
from ..simulation.network import CUT
from ..traffic.params import user_params
from ..video import load_profile
from ..video.viewing import VIEWER_FIGURES, viewer_figures
from .adapter import adapt
from .playing import Interrupted, Player, playable, record
from .problem import Problem
from .untouched import untouched

FIGURES = (*VIEWER_FIGURES, "airtime", "packets_per_slot", "energy")
_EPISODES, _PLAYED_EPISODES = 256, 16  # in one batch, and one by one
_MOVING_EPISODES = 64  # one by one, from as many start times


def figures_alone(policy: Any, env: Any, problem: Problem, **form: Any) -> dict[str, Any]:
    """Sampled, and as in a run's summary. `form` has the keywords that `score` was given."""
    adapter = adapt(policy, *map(form.get, ("masks", "batched", "stochastic", "reset")))
    scenario, seed = problem.scenario, int(form.get("seed", 0))
    with untouched(env):
        if form.get("sampled") or adapter.reset or scenario.movement:
            (single := playable(env, problem)).reset(seed=seed)
            return _played(Player(adapter, single, np.random.default_rng([seed, 2])), problem)
        policies = others_silent(scenario, problem.user, adapter.for_user(env, problem))
        found = measure(scenario, policies, "proportional", _EPISODES, seed, CUT, False)
        return {name: found["users"][problem.user][name] for name in FIGURES}


def others_silent(scenario: Scenario, user: int, policy: Policy) -> list[Policy]:
    return [policy if each == user else _Silent() for each in range(len(scenario.users))]


class _Silent(Policy):
    def schedules(self, now: Situations) -> np.ndarray:
        return np.zeros((len(now.states), 0), np.int16)


def _played(player: Player, problem: Problem) -> dict[str, Any]:
    """Through the environment itself, since the policy or a wrapper may have a memory."""
    scenario, user = problem.scenario, problem.user
    episodes = _MOVING_EPISODES if scenario.movement else _PLAYED_EPISODES
    try:
        slots = record(player, episodes, EPISODE_SLOTS, past_the_end=True)
    except Interrupted:  # by a wrapper that resets a short episode
        slots = record(player, episodes, EPISODE_SLOTS)
    facts = np.array([slot.facts for slot in slots])
    airtime, sent, energy = (float(facts[name].mean()) for name in ("airtime", "sent", "energy"))
    viewing = None
    if length := watched_slots(scenario, [user]):
        spaces, profile = player.env.unwrapped.episode.spaces, load_profile(str(scenario.users[user].video))
        spaces.params = user_params(scenario, user, replay=True)
        with suppress(Interrupted):
            slots = record(player, video_passes(scenario, [user], episodes), length, past_the_end=True)
            skipped = spaces.frames_before(getattr(slots[0].now[0], "seconds", None)) // profile.bits.shape[1]
            (viewing,) = watch(scenario, [user], slots, skipped)
    spent = {"airtime": airtime, "packets_per_slot": sent, "energy": energy / sent if sent else None}
    return viewer_figures(viewing) | spent
