"""Tianshou: DQN that never picks a masked action, recorded for `tensorboard --logdir runs`."""

import gymnasium
import numpy as np
import torch
from tianshou.algorithm import DQN
from tianshou.algorithm.modelfree.dqn import DiscreteQLearningPolicy
from tianshou.algorithm.optim import AdamOptimizerFactory
from tianshou.data import Batch, Collector, VectorReplayBuffer
from tianshou.env import DummyVectorEnv
from tianshou.trainer import OffPolicyTrainerParams
from tianshou.utils.net.common import Net

import coop_gym


def make() -> gymnasium.Env:
    """Tianshou wants the two parts named `obs` and `mask`."""
    env = gymnasium.make("CoopGym/VideoUserPriority-v1", user=2, masked=True)

    def renamed(parts: dict) -> dict:
        return {"obs": parts["observation"], "mask": parts["action_mask"]}

    return gymnasium.wrappers.TransformObservation(
        env, renamed, gymnasium.spaces.Dict(renamed(env.observation_space))
    )


np.random.seed(0)
torch.manual_seed(0)
env = coop_gym.Record(make(), "runs/tianshou-seed0")
envs = DummyVectorEnv([lambda: env])  # A run has one folder, and so one Record.
envs.seed(0)
values = Net(
    state_shape=env.observation_space["obs"].shape, action_shape=env.action_space.n, hidden_sizes=[64, 64]
)
policy = DiscreteQLearningPolicy(model=values, action_space=env.action_space, eps_training=0.3)
dqn = DQN(policy=policy, optim=AdamOptimizerFactory(lr=2e-3), gamma=0.95, target_update_freq=20)


@torch.no_grad()
def score() -> float:
    return env.evaluate(lambda seen: policy(Batch(obs=seen, info={})).act, batched=True).score


before = score()
dqn.run_training(
    OffPolicyTrainerParams(
        training_collector=Collector(dqn, envs, VectorReplayBuffer(10_000, 1), exploration_noise=True),
        max_epochs=1,
        epoch_num_steps=6000,
        collection_step_num_env_steps=80,
        update_step_num_gradient_steps_per_sample=0.1,
        batch_size=128,
        show_progress=False,
        verbose=False,
    )
)
print(f"before {before:.3f}, after {score():.3f}")
env.close()
