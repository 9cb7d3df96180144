"""What a function's user sees and spends when it has the slot to itself: PSNR, airtime and energy."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..envs import EPISODE_SLOTS
from ..policies.base import Policy, Situations
from ..scenario import Scenario
from ..simulation.measure import mean_and_error, measure, user_profiles
from ..simulation.network import CUT
from ..simulation.rollout import _due_frames
from ..traffic.params import first_gop, user_params
from ..video import shown_psnr
from .function import function_policy, playable
from .problem import Problem
from .sampled import actor
from .untouched import untouched

FIGURES = ("psnr_db", "psnr_db_se", "airtime", "packets_per_slot", "energy")
_EPISODES, _PLAYED_EPISODES = 256, 16  # in one batch, and one by one
_MOVING_EPISODES = 64  # one by one, from as many start times


def figures_alone(policy: Callable[..., Any], env: Any, problem: Problem, **form: Any) -> dict[str, Any]:
    """Sampled, and as in a run's summary. `form` has all of `score`'s arguments that say how to ask."""
    calling = form["masks"], form["batched"], form["stochastic"]
    with untouched(env):
        if form["sampled"] or problem.scenario.movement:
            single = playable(env, problem)
            act = actor(policy, single.unwrapped, calling, np.random.default_rng([form["seed"], 2]))
            single.reset(seed=int(form["seed"]))
            return _played(act, form["reset"] or getattr(policy, "reset", None), single, problem)
        own = function_policy(policy, env, problem, *calling)
        policies = others_silent(problem.scenario, problem.user, own)
        found = measure(problem.scenario, policies, "proportional", _EPISODES, form["seed"], CUT, False)
        return {name: found["users"][problem.user][name] for name in FIGURES}


def others_silent(scenario: Scenario, user: int, policy: Policy) -> list[Policy]:
    return [policy if each == user else _Silent() for each in range(len(scenario.users))]


class _Silent(Policy):
    def schedules(self, now: Situations) -> np.ndarray:
        return np.zeros((len(now.states), 0), np.int16)


def _played(act: Callable, reset: Callable | None, env: Any, problem: Problem) -> dict[str, Any]:
    """Through the environment itself, since the policy or a wrapper may have a memory."""

    def play(slots: int) -> list[tuple[int, Any, bool]]:
        """Each slot's phase, facts and presence. It goes on past a truncation, unless a wrapper resets."""
        if reset:
            reset()
        observation, episode, played = env.reset()[0], env.unwrapped.episode, []  # type: ignore[var-annotated]
        while len(played) == episode.slot < slots:
            phase, present = int(episode.state[0]), episode.present
            observation = env.step(act(observation))[0]
            played.append((phase, episode.facts, present))
        return played[: None if episode.slot == slots else -1]

    episodes = _MOVING_EPISODES if problem.scenario.movement else _PLAYED_EPISODES
    facts = [own for _ in range(episodes) for _, own, _ in play(EPISODE_SLOTS)]
    airtime, sent, energy = np.mean([(own.airtime, own.sent, own.energy) for own in facts], axis=0).tolist()
    figures = dict(zip(FIGURES, (None, None, airtime, sent, energy / sent if sent else None), strict=True))
    scenario, user = problem.scenario, problem.user
    if not ((profile := user_profiles(scenario)[user]) and profile.measured):
        return figures
    env.unwrapped.episode.spaces.params = params = user_params(scenario, user, replay=True)
    gop, shown = profile.bits.shape[1], []
    slots = -(-(profile.gops + 1) * gop // params.period_frames) * params.period + 1
    for _ in range(max(min(episodes, episodes * 300 // profile.frames), 2)):
        if len(played := play(slots)) < slots:
            return figures
        if not all(present for *_, present in played):  # As in a run's summary, the user must stay.
            continue
        row = np.zeros((profile.gops + 1) * gop, bool)
        for slot, (phase, own, _) in enumerate(played):
            for k, frame in enumerate(_due_frames(params, phase, slot)):
                if 0 <= frame < len(row):
                    row[frame] = own.on_time >> k & 1
        first = (first_gop(scenario, user) + int(env.unwrapped.episode.cursor[2]) // gop) % profile.gops
        shown.append(shown_psnr(profile, row.reshape(1, -1, gop), first).mean())
    if len(shown) > 1 and not np.isnan(shown).any():
        figures["psnr_db"], figures["psnr_db_se"] = mean_and_error(np.array(shown))
    return figures
