"""The multi-agent example on half of its budget, and the ways round other libraries' habits."""

import re
import subprocess
import sys
from pathlib import Path

import gymnasium
import minari
import pytest
from pettingzoo.utils import BaseParallelWrapper
from torchrl.envs import PettingZooWrapper
from torchrl.envs.utils import check_env_specs

import coop_gym


def test_independent_ppo_beats_tuned_myopic_users():
    command = [sys.executable, Path(__file__).with_name("with_torchrl_ppo.py"), "--slots", "614400"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    least_lead = re.search(r"myopic-tuned .*\] .* \[(\S+),", done.stdout)[1]
    assert float(least_lead) > 0


class MaskOnce(BaseParallelWrapper):
    """The manual's way round: TorchRL takes a mask in the observation or in `info`, but not in both."""

    def reset(self, seed=None, options=None):
        return without_mask(*self.env.reset(seed, options))

    def step(self, actions):
        return without_mask(*self.env.step(actions))


def without_mask(*results):
    for info in results[-1].values():
        del info["action_mask"]
    return results


@pytest.mark.parametrize("masked", [False, True])
def test_torchrl_gets_the_masks_of_a_cell(masked):
    cell = coop_gym.cell_v1.parallel_env(masked=masked)
    env = PettingZooWrapper(MaskOnce(cell) if masked else cell, categorical_actions=True, seed=0)
    check_env_specs(env)
    slots = env.rollout(30)
    assert not slots["user", "action_mask"].all()
    assert slots["user", "action_mask"].gather(-1, slots["user", "action"][..., None]).all()
    assert not slots["next", "user", "info", "repaired"].any()


def test_minari_recovers_the_price_that_was_set(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    env = gymnasium.make("CoopGym/VideoUserPriority-v1", max_episode_steps=3)
    env.unwrapped.price = 5
    recorder = minari.DataCollector(env)
    recorder.reset(seed=0)
    for _ in range(3):
        recorder.step(1)
    recorder.create_dataset("priced-v0")
    assert minari.load_dataset("priced-v0").recover_environment().unwrapped.price == 5
