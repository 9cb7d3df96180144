"""What `Record` costs: beside a bare step, and as a share of stock PPO's training. Times are of the CPU.

python -m benchmarks.record
"""

import statistics
import tempfile
import time
from typing import Any

import gymnasium
import torch
from stable_baselines3 import PPO

import coop_gym
from coop_gym.cli.common import print_table

IDS = ("CoopGym/VideoUserPriority-v1", "CoopGym/VideoUser-v1")
# scenario: steps in each turn. The last has no exact model, so `mpc` plays beside the learner.
STEPS = dict.fromkeys(["homogeneous", "lossy", "slow-fading", "layered-homogeneous"], 10_000) | {
    "long-gop": 600
}
TURNS, PPO_STEPS = 7, 30_000


class Timed(gymnasium.Wrapper):
    seconds = 0.0

    def step(self, action: Any) -> Any:
        started = time.process_time()
        result = self.env.step(action)
        self.seconds += time.process_time() - started
        return result


def seconds_to_play(env: gymnasium.Env, actions: list[Any]) -> float:
    started = time.process_time()
    for action in actions:
        if env.step(action)[3]:
            env.reset()
    return time.process_time() - started


def step_ratio(env_id: str, scenario: str) -> float:
    """With its logging. The median leaves out the first turn's solving."""
    with tempfile.TemporaryDirectory() as folder:
        bare, inner = (gymnasium.make(env_id, scenario=scenario, user=2) for _ in range(2))
        with coop_gym.Record(inner, folder) as recorded:
            bare.action_space.seed(0)
            actions = [bare.action_space.sample() for _ in range(200)] * (STEPS[scenario] // 200)
            for env in (bare, recorded):
                env.reset(seed=0)
            ratios = [
                seconds_to_play(recorded, actions) / seconds_to_play(bare, actions) for _ in range(TURNS)
            ]
    return statistics.median(ratios)


def share_of_ppo() -> float:
    """With its solving and logging."""
    inner = Timed(gymnasium.make(IDS[0], user=2))
    with tempfile.TemporaryDirectory() as folder, Timed(coop_gym.Record(inner, folder)) as outer:
        model, started = PPO("MlpPolicy", outer, gamma=0.95, seed=0), time.process_time()
        model.learn(PPO_STEPS)
        added = outer.seconds - inner.seconds
        return added / (time.process_time() - started - added)


def main() -> None:
    torch.set_num_threads(1)
    rows = [[name, *(f"{step_ratio(env_id, name):.2f}x" for env_id in IDS), "2x"] for name in STEPS]
    print_table(["a recorded step, over a bare one", "priority", "schedule", "target"], rows)
    print(f"Record adds {share_of_ppo():.1%} to {PPO_STEPS:,} steps of stock PPO; the target is under 5%.")


if __name__ == "__main__":
    main()
