"""RLlib: its checks, and episodes from its environment runners, in one process with no Ray cluster."""

import gymnasium
from ray.rllib.algorithms.ppo import PPOConfig
from ray.rllib.env.multi_agent_env_runner import MultiAgentEnvRunner
from ray.rllib.env.single_agent_env_runner import SingleAgentEnvRunner
from ray.rllib.env.wrappers.pettingzoo_env import ParallelPettingZooEnv
from ray.rllib.utils.pre_checks.env import check_multiagent_environments
from ray.tune.registry import register_env

import coop_gym

register_env("user", lambda settings: gymnasium.make("CoopGym/VideoUserPriority-v1", **settings))
config = PPOConfig().environment("user", env_config={"user": "any"}).training(gamma=0.95)
episodes = SingleAgentEnvRunner(config=config).sample(num_episodes=2)
print(f"one user: {sum(map(len, episodes))} slots, return {episodes[0].get_return():.1f}")


def make_cell(settings: dict) -> ParallelPettingZooEnv:
    return ParallelPettingZooEnv(coop_gym.cell_v1.parallel_env("heterogeneous-2", **settings))


check_multiagent_environments(make_cell({}))
register_env("cell", make_cell)
config = (
    PPOConfig()
    .environment("cell")
    .multi_agent(policies={"shared"}, policy_mapping_fn=lambda *_, **__: "shared")
)
episodes = MultiAgentEnvRunner(config=config).sample(num_episodes=2)
decisions = sum(episode.agent_steps() for episode in episodes)
print(f"a cell: {decisions} decisions, return {episodes[0].get_return():.1f}")
