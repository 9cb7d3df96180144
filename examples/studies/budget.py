"""How near does a Lagrangian learner come to the optimum under an airtime budget?"""

import gymnasium
import numpy as np
from common import ENV_ID, SCENARIO, draw_band, in_words, read_flags
from matplotlib.figure import Figure
from network import Network
from scipy import special

import coop_gym

BUDGET, COPIES, EPISODE, POINTS = 0.3, 32, 80, 15
LEARNING_RATE, MULTIPLIER_RATE, CLIP, ENTROPY, SMOOTHING = 3e-3, 0.3, 0.2, 0.003, 0.7

# At a price of 0 the reward is utility alone, and the multiplier takes the price's place.
envs = gymnasium.make_vec(ENV_ID, COPIES, max_episode_steps=EPISODE, scenario=SCENARIO, price=0.0)
discount = SCENARIO.discount


def train(oracle: coop_gym.Oracle, steps: int, seed: int) -> list:
    """PPO on utility less `multiplier` times airtime. The multiplier rises while the budget is passed."""
    rng, rounds = np.random.default_rng(seed), steps // (COPIES * EPISODE)
    size, actions = envs.single_observation_space.shape[0], envs.single_action_space.n
    actor, critic = Network(size, actions, rng), Network(size, 1, rng)

    def policy(observations: np.ndarray, masks: np.ndarray) -> np.ndarray:
        return special.softmax(np.where(masks, actor(observations), -np.inf), axis=1)

    policy.masks = policy.batched = policy.stochastic = True
    multiplier, curve = 0.0, []
    for done in range(1, rounds + 1):
        data = coop_gym.collect(policy, envs, COPIES * EPISODE, int(rng.integers(2**31)))
        advantages, returns = estimate_advantages(critic, data, data["rewards"] - multiplier * data["costs"])
        learning_rate = LEARNING_RATE * (1 - (done - 1) / rounds)
        for rows in np.concatenate([rng.permutation(len(returns)).reshape(4, -1) for _ in range(2)]):
            seen, taken = data["observations"][rows], np.eye(actions)[data["actions"][rows]]
            odds = policy(seen, data["action_masks"][rows])
            ratios = (odds * taken).sum(axis=1) / data["action_probabilities"][rows]
            unclipped = np.where(advantages[rows] > 0, ratios < 1 + CLIP, ratios > 1 - CLIP)
            # The gradients, by the logits, of PPO's clipped objective and of the entropy.
            gain = (unclipped * ratios * advantages[rows])[:, None] * (taken - odds)
            entropy = special.entr(odds) - odds * special.entr(odds).sum(axis=1, keepdims=True)
            actor.descend(-gain - ENTROPY * entropy, learning_rate)
            critic.descend(critic(seen) - returns[rows, None], learning_rate)
        # The budget is for discounted visits, so early slots count for more.
        airtime = np.average(
            data["costs"].reshape(COPIES, -1).mean(axis=0), weights=discount ** np.arange(EPISODE)
        )
        multiplier = max(multiplier + MULTIPLIER_RATE * (airtime - BUDGET), 0.0)
        if done % max(rounds // POINTS, 1) == 0:
            values = oracle.evaluate(policy)
            curve.append([done * COPIES * EPISODE, values.utility, values.airtime, multiplier])
    return curve


def estimate_advantages(critic: Network, data: dict, rewards: np.ndarray) -> tuple:
    """Generalised advantage estimation. An episode is only ever truncated, so every step bootstraps."""
    now, later = (critic(data[key])[:, 0] for key in ("observations", "next_observations"))
    advantages = (rewards + discount * later - now).reshape(COPIES, EPISODE)
    for slot in reversed(range(EPISODE - 1)):
        advantages[:, slot] += discount * SMOOTHING * advantages[:, slot + 1]
    return advantages.ravel(), advantages.ravel() + now


flags = read_flags(__doc__, seeds=6, steps=384_000, picture="budget.png")
oracle = coop_gym.Oracle(envs)
best = oracle.constrained(airtime=BUDGET)
exact = {"utility": best.utility, "airtime": best.airtime, "multiplier": best.multipliers["airtime"]}
steps, *measures = np.moveaxis([train(oracle, flags.steps, seed) for seed in flags.seeds], 2, 0)
figure = Figure(figsize=(11, 3.3), layout="constrained")
for axes, (name, truth), runs in zip(figure.subplots(1, 3), exact.items(), measures, strict=True):
    print(f"{name:>10}: the learner ends at {in_words(runs[:, -1])}, and the optimum has {truth:.3f}")
    draw_band(axes, steps[0] / 1000, runs, label="Lagrangian PPO", color="#0072B2")
    axes.axhline(truth, color="black", linestyle="--", linewidth=1, label="optimum within the budget")
    axes.set(title=name.capitalize(), xlabel="thousand steps")
axes.legend()
figure.savefig(flags.picture, dpi=110)

# A learner that passes its budget can beat the optimum, so compare it at the airtime that it used.
utilities, airtimes = measures[0][:, -1], measures[1][:, -1]
frontier = np.array([oracle.constrained(airtime=airtime).utility for airtime in airtimes])
print(f"At its own airtime it reaches {in_words(utilities / frontier)} of the best utility.")
print(f"{(airtimes > BUDGET).sum()} of {len(airtimes)} seeds end above the budget.")
