"""How much does DQN overestimate, and does Double DQN cure it?"""

from copy import deepcopy

import gymnasium
import numpy as np
from common import ENV_ID, SCENARIO, draw_band, in_words, read_flags
from matplotlib.figure import Figure
from network import Network

import coop_gym

COPIES, EPISODE, POINTS = 4, 100, 20
BATCH, EXPLORATION, LEARNING_RATE, TARGET_EVERY = 64, 0.1, 1e-3, 50


def train(oracle: coop_gym.Oracle, double: bool, steps: int, seed: int) -> list:
    """The learner sees only its own experience. The Oracle measures it as it goes."""
    envs, rng = gymnasium.make_vec(ENV_ID, COPIES, scenario=SCENARIO), np.random.default_rng(seed)
    discount, updates = SCENARIO.discount, steps // COPIES
    online = Network(envs.single_observation_space.shape[0], envs.single_action_space.n, rng)
    target, batch = deepcopy(online), np.arange(BATCH)
    replay, curve = None, []
    for update in range(updates):
        if update % EPISODE == 0:
            seen, info = envs.reset(seed=int(rng.integers(2**31)))
        exploring = rng.random((COPIES, 1)) < EXPLORATION
        worth = np.where(exploring, rng.random(info["action_mask"].shape), online(seen))
        actions = np.where(info["action_mask"], worth, -np.inf).argmax(axis=1)
        following, rewards, _, _, info = envs.step(actions)
        step = seen, actions, rewards, following, info["action_mask"]
        replay = replay or [np.empty((updates * COPIES, *part.shape[1:]), part.dtype) for part in step]
        for column, part in zip(replay, step, strict=True):
            column[update * COPIES : (update + 1) * COPIES] = part
        seen = following

        rows = rng.integers((update + 1) * COPIES, size=BATCH)
        before, action, reward, after, allowed = (column[rows] for column in replay)
        later = target(after)
        # This line is the whole difference: Double DQN lets the online network choose.
        chosen = np.where(allowed, online(after) if double else later, -np.inf).argmax(axis=1)
        gradient = np.zeros_like(later)  # of the squared error
        gradient[batch, action] = online(before)[batch, action] - reward - discount * later[batch, chosen]
        online.descend(gradient, LEARNING_RATE)
        if (update + 1) % TARGET_EVERY == 0:
            target = deepcopy(online)
        if (update + 1) % (updates // POINTS) == 0:
            errors = oracle.value_error(online)
            curve.append([(update + 1) * COPIES, errors.bias, errors.own_bias, errors.score])
    return curve


flags = read_flags(__doc__, seeds=6, steps=40_000, picture="overestimation.png")
oracle = coop_gym.Oracle(gymnasium.make(ENV_ID, scenario=SCENARIO))
print(f"V* is {oracle.optimal.value:.3f}. Each figure is a mean over the second half of training.")
figure = Figure(figsize=(11, 3.3), layout="constrained")
titles = {"bias": "Estimate less Q*", "own_bias": "Estimate less its own policy's Q", "score": "Exact score"}
panels, late = figure.subplots(1, 3), {}
for name, colour in [("DQN", "#D55E00"), ("Double DQN", "#0072B2")]:
    curves = [train(oracle, name == "Double DQN", flags.steps, seed) for seed in flags.seeds]
    steps, *measures = np.moveaxis(curves, 2, 0)
    for axes, runs in zip(panels, measures, strict=True):
        draw_band(axes, steps[0] / 1000, runs, label=name, color=colour)
    late[name] = np.array(measures)[:, :, POINTS // 2 :].mean(axis=2)
late["difference"] = late["DQN"] - late["Double DQN"]
for name, measures in late.items():
    print(
        f"{name:>10}:",
        ", ".join(f"{key} {in_words(runs)}" for key, runs in zip(titles, measures, strict=True)),
    )
for axes, title, truth in zip(panels, titles.values(), [0, 0, 1], strict=True):
    axes.axhline(truth, color="black", linestyle="--", linewidth=1)
    axes.set(title=title, xlabel="thousand steps")
panels[0].set_ylabel("discounted reward")
panels[0].legend()
figure.savefig(flags.picture, dpi=110)
