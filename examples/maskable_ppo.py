"""Your own Stable-Baselines3 trainer on the native vector environment, then its exact score."""

import gymnasium
from sb3_contrib import MaskablePPO
from stable_baselines3.common.vec_env import VecNormalize

import coop_gym

envs = VecNormalize(
    coop_gym.SB3VecEnv(gymnasium.make_vec("CoopGym/VideoUserPriority-v1", 64, user=2)), gamma=0.95
)
model = MaskablePPO(
    "MlpPolicy", envs, gamma=0.95, n_steps=32, batch_size=512, n_epochs=4, learning_rate=2e-3, seed=0
)
model.learn(20_000)  # a taste; `--agent ppo` has tuned settings

envs.training = False  # The normalisation must stand still to be scored.
result = coop_gym.score(
    lambda observations, masks: model.predict(observations, action_masks=masks, deterministic=True)[0],
    envs,
    masks=True,
    batched=True,
)
print(f"score {result.score:.3f}; myopic scores {result.myopic_score:.3f}")
