"""The Oracle's speed and memory, and the speed of `collect`. Linux only: python -m benchmarks.oracle"""

from collections.abc import Callable, Iterator
from functools import partial

import gymnasium
import numpy as np

import coop_gym
from coop_gym.cli.common import print_table

from .harness import measure

Work = Callable[[], int]
PRIORITY = "CoopGym/VideoUserPriority-v1"
COLUMNS = ["work", "time", "peer", "peer's time", "ratio", "peak MB", "peer's MB", "target", ""]
USERS = {"homogeneous": 2, "lossy": 2, "slow-fading": 2, "battery": 0, "late-rate": 0}
SECONDS = {False: 1, True: 5}  # the targets on the default scenario, by whether the policy is stochastic
COPIES, SLOTS = 512, 1000


def linear_policy(env: gymnasium.Env, stochastic: bool) -> Callable[[np.ndarray], np.ndarray]:
    """A stochastic one gives every action some probability, which is the Oracle's worst case."""
    shape = env.observation_space.shape[0], env.action_space.n
    weights = np.random.default_rng(0).normal(0, 0.25, shape).astype(np.float32)

    def policy(observations: np.ndarray) -> np.ndarray:
        if not stochastic:
            return (observations @ weights).argmax(axis=1)
        odds = np.exp(observations @ weights)
        return odds / odds.sum(axis=1, keepdims=True)

    policy.batched, policy.stochastic = True, stochastic
    return policy


def solving(scenario: str) -> Work:
    from coop_gym.mdp.exact.model import UserModel
    from coop_gym.mdp.exact.solve import solve_user

    own = coop_gym.load_scenario(scenario)

    def work() -> int:
        solve_user(UserModel(own, USERS[scenario]), own.price)
        return 1

    return work


def evaluating(scenario: str, stochastic: bool) -> Work:
    """With a new Oracle, and so with the optimum that a score needs."""
    env = gymnasium.make(PRIORITY, scenario=scenario, user=USERS[scenario])
    policy = linear_policy(env, stochastic)

    def work() -> int:
        values = coop_gym.Oracle(env).evaluate(policy)
        values.q(values.sample(100, seed=0)[0])
        return 1

    return work


def collecting(scenario: str) -> Work:
    env = gymnasium.make(PRIORITY, scenario=scenario, user=USERS[scenario])
    policy = linear_policy(env, False)
    return lambda: len(coop_gym.collect(policy, env, COPIES * SLOTS)["actions"])


def stepping(scenario: str) -> Work:
    """The loop that a user would write on the vector form, which keeps the same arrays in lists."""
    envs = gymnasium.make_vec(PRIORITY, COPIES, scenario=scenario, user=USERS[scenario])
    policy = linear_policy(gymnasium.make(PRIORITY, scenario=scenario), False)

    def work() -> int:
        (seen, info), log = envs.reset(seed=0), []
        for _ in range(SLOTS):
            actions, mask = policy(seen), info["action_mask"]
            following, rewards, _, over, info = envs.step(actions)
            log.append((seen, actions, rewards, following, over, mask, info["cost"]))
            seen = following
        observations, *_ = map(np.concatenate, zip(*log, strict=True))
        return len(observations)

    return work


def oracle_rows(only: str = "", repeats: int = 3) -> Iterator[list[str]]:
    def row(name, peer_name, own, peer, unit, target, met):
        scale = {"s": 1, "ns": 1e9}[unit]
        times = [f"{timing.seconds * scale:.3g} {unit}" for timing in (own, peer)]
        figures = [f"{own.seconds / peer.seconds:.2g}x", f"{own.peak_mb:.0f}", f"{peer.peak_mb:.0f}"]
        return [name, times[0], peer_name, times[1], *figures, target, "met" if met else "MISSED"]

    for scenario in USERS:
        if only in f"evaluate, {scenario}":
            cases = [partial(evaluating, scenario, stochastic) for stochastic in SECONDS]
            peer, *timings = measure([partial(solving, scenario), *cases], repeats)
            for (stochastic, seconds), own in zip(SECONDS.items(), timings, strict=True):
                timed = scenario == "homogeneous"
                met = own.peak_mb <= 2 * peer.peak_mb and (own.seconds < seconds or not timed)
                name = f"evaluate, {scenario}, {'stochastic' if stochastic else 'deterministic'}"
                yield row(name, "solving", own, peer, "s", f"{seconds} s; " * timed + "2x memory", met)
    for scenario in ("homogeneous", "battery"):
        if only in (name := f"collect, {scenario}"):
            own, peer = measure([partial(collecting, scenario), partial(stepping, scenario)], repeats)
            yield row(name, "a vector loop", own, peer, "ns", "1.5x time", own.seconds <= 1.5 * peer.seconds)


if __name__ == "__main__":
    print_table(COLUMNS, oracle_rows())
