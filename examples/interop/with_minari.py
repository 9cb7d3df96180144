"""Minari: store a dataset for offline RL with its reference scores, and rebuild its environment.

Minari's scores are undiscounted sums over an episode, from 0 for a random policy to 1 for an expert.
coop-gym's scores are discounted, from 0 for sending nothing. So the two differ for the same policy.

The dataset goes to the folder in MINARI_DATASETS_PATH, or else to Minari's own.
"""

import gymnasium
import minari
import numpy as np
from minari.data_collector import EpisodeBuffer

import coop_gym

NAME, SLOTS, REFERENCE_EPISODES = "coop-gym/noisy-optimal-v0", 200, 500

# A changed scenario is passed as a plain dict, so that it fits into the dataset's JSON.
scenario = coop_gym.override(coop_gym.load_scenario("homogeneous"), {"phy.snr_db": 12}).to_dict()
env = gymnasium.make("CoopGym/VideoUserPriority-v1", scenario=scenario, user=2)
oracle = coop_gym.Oracle(env)


def noisy(noise):
    """The optimal policy, which with this probability takes a random allowed action."""

    def policy(observations, masks):
        best = np.eye(env.action_space.n)[oracle.optimal.policy(observations)]
        return (1 - noise) * best + noise * masks / masks.sum(axis=1, keepdims=True)

    policy.masks = policy.batched = policy.stochastic = True
    return policy


def undiscounted_return(policy):
    rewards = coop_gym.collect(policy, env, REFERENCE_EPISODES * SLOTS, seed=1)["rewards"]
    return float(rewards.sum() / REFERENCE_EPISODES)


def episode(rows):
    """Minari keeps one more observation than actions, and as many infos. The last info is padding."""
    infos = {name: data[name][rows] for name in ("action_masks", "action_probabilities", "costs")}
    return EpisodeBuffer(
        observations=np.vstack([data["observations"][rows], data["next_observations"][rows[-1]]]),
        actions=data["actions"][rows],
        rewards=data["rewards"][rows],
        terminations=np.zeros(len(rows), bool),
        truncations=data["timeouts"][rows],
        infos={name: np.concatenate([own, np.zeros_like(own[:1])]) for name, own in infos.items()},
    )


data = coop_gym.collect(noisy(0.3), env, 50 * SLOTS, seed=0)
minari.create_dataset_from_buffers(
    NAME,
    list(map(episode, np.arange(50 * SLOTS).reshape(-1, SLOTS))),
    env=env,
    eval_env=env,
    algorithm_name="optimal, with 30% random actions",
    description="Packet scheduling under a price. The reference scores are undiscounted sums of 200 slots.",
    ref_min_score=undiscounted_return(noisy(1)),
    ref_max_score=undiscounted_return(noisy(0)),
    num_episodes_average_score=REFERENCE_EPISODES,
)

dataset = minari.load_dataset(NAME)
returns = np.array([own.rewards.sum() for own in dataset])
again = coop_gym.Oracle(dataset.recover_environment())
print(
    f"{dataset.total_steps} slots; the first episode's airtime is {dataset[0].infos['costs'][:-1].mean():.3f}"
)
print(f"Minari's score, undiscounted and sampled: {minari.get_normalized_score(dataset, returns).mean():.3f}")
print(f"coop-gym's score, discounted and exact: {again.evaluate(noisy(0.3)).score:.3f}")
