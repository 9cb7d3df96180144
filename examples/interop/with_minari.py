"""Minari: record optimal episodes for offline RL, and rebuild their environment from the dataset.

The dataset goes to the folder in MINARI_DATASETS_PATH, or else to Minari's own.
"""

import gymnasium
import minari
import numpy as np

import coop_gym

NAME = "coop-gym/optimal-v0"

# A changed scenario is passed as a plain dict, so that it fits into the dataset's JSON.
scenario = coop_gym.override(coop_gym.load_scenario("homogeneous"), {"phy.snr_db": 12}).to_dict()
env = gymnasium.make("CoopGym/VideoUserPriority-v1", scenario=scenario, user="any")
expert, recorder = coop_gym.optimal_policy(env), minari.DataCollector(env, record_infos=True)
for seed in range(6):
    observation, truncated = recorder.reset(seed=seed)[0], False
    while not truncated:
        observation, _, _, truncated, _ = recorder.step(expert(observation))
recorder.create_dataset(
    NAME, algorithm_name=expert.name, description="Optimal packet scheduling under a price"
)

dataset = minari.load_dataset(NAME)
first, again = dataset[0], dataset.recover_environment()
assert np.array_equal(again.reset(seed=0)[0], first.observations[0])
print(f"{dataset.total_steps} slots; the first episode's mean airtime is {first.infos['cost'].mean():.3f}")
print(f"score of the recorded policy {coop_gym.score(expert, again, user=0, batched=True).score:.3f}")
