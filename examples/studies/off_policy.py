"""How good are off-policy estimators? Importance sampling and fitted Q-evaluation."""

import gymnasium
import numpy as np
from common import ENV_ID, SCENARIO, draw_band, in_words, interval, read_flags
from matplotlib.figure import Figure
from network import Network
from scipy import special, stats

import coop_gym

EPISODE, ROLL_OUTS = 125, 100
TEMPERATURES, LOGGED = [0.01, 0.03, 0.045, 0.06, 0.08, 0.1], 0.06
ROUNDS, BATCH, LEARNING_RATE = 150, 256, 3e-3  # of fitted Q-evaluation

env = gymnasium.make(ENV_ID, scenario=SCENARIO, max_episode_steps=EPISODE)
oracle, discount = coop_gym.Oracle(env), SCENARIO.discount
discounts = discount ** np.arange(EPISODE)


def softened(temperature: float):
    """A rung of the ladder: the hotter it is, the worse it plays. No estimator sees the Q* inside."""

    def policy(observations: np.ndarray, masks: np.ndarray) -> np.ndarray:
        worth = np.where(masks, oracle.optimal.q(observations), -np.inf)
        return special.softmax(worth / temperature, axis=1)

    policy.masks = policy.batched = policy.stochastic = True
    return policy


def importance_sampling(data: dict, odds: np.ndarray) -> dict[str, np.ndarray]:
    """`odds` holds each policy's probabilities at the logged observations, as (steps, policies, actions)."""
    ratios = odds[np.arange(len(odds)), :, data["actions"]].T / data["action_probabilities"]
    weights = ratios.reshape(len(ratios), -1, EPISODE).cumprod(axis=2)  # (policies, episodes, slots)
    rewards = data["rewards"].reshape(-1, EPISODE) * discounts
    shares = weights / weights.sum(axis=1, keepdims=True).clip(1e-300)
    return {
        "whole-episode IS": (weights[:, :, -1] * rewards.sum(axis=1)).mean(axis=1),
        "per-decision IS": (weights * rewards).sum(axis=2).mean(axis=1),
        "weighted per-decision IS": (shares * rewards).sum(axis=(1, 2)),
    }


def fitted_q_evaluation(data: dict, odds: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One network has a head for each policy. Each round fits it to targets from the round before."""
    seen, net = data["observations"], Network(data["observations"].shape[1], odds[0].size, rng)
    usable = np.flatnonzero(~data["timeouts"])  # Each of these rows leads to the next row.

    def q(rows: np.ndarray) -> np.ndarray:
        return net(seen[rows]).reshape(len(rows), *odds.shape[1:])

    def v(rows: np.ndarray) -> np.ndarray:
        return (q(rows) * odds[rows]).sum(axis=2)

    for learning_rate in np.linspace(LEARNING_RATE, 0, ROUNDS, endpoint=False).tolist():
        batches = rng.choice(usable, (max(len(usable) // BATCH // 5, 1), BATCH))
        goals = [data["rewards"][rows, None] + discount * v(rows + 1) for rows in batches]
        for rows, goal in zip(batches, goals, strict=True):
            taken = np.eye(odds.shape[2])[data["actions"][rows], None]
            net.descend((taken * (q(rows) - goal[:, :, None])).reshape(BATCH, -1), learning_rate)
    return v(np.arange(0, len(seen), EPISODE)).mean(axis=0)


def rolled_out(policy, seed: int) -> float:
    """What a study without an oracle takes for the truth."""
    rewards = coop_gym.collect(policy, env, ROLL_OUTS * EPISODE, seed)["rewards"]
    return (rewards.reshape(-1, EPISODE) @ discounts).mean()


def estimate(ladder: list, steps: int, seed: int) -> dict[str, np.ndarray]:
    data = coop_gym.collect(softened(LOGGED), env, steps // EPISODE * EPISODE, seed)
    odds = np.stack([policy(data["observations"], data["action_masks"]) for policy in ladder], axis=1)
    rng = np.random.default_rng([seed, 1])
    return importance_sampling(data, odds) | {
        "fitted Q-evaluation": fitted_q_evaluation(data, odds, rng),
        f"{ROLL_OUTS} roll-outs": np.array([rolled_out(policy, rng.integers(2**31)) for policy in ladder]),
    }


flags = read_flags(__doc__, seeds=12, steps=25_000, picture="off-policy.png")
ladder = list(map(softened, TEMPERATURES))
truth = np.array([oracle.evaluate(policy).value for policy in ladder]) / oracle.optimal.value
print("True values, as shares of the optimum:", truth.round(3))
results = [estimate(ladder, flags.steps, seed) for seed in flags.seeds]
figure = Figure(figsize=(11, 3.6), layout="constrained")
left, right = figure.subplots(1, 2)
for name, colour in zip(results[0], ["#CC79A7", "#E69F00", "#009E73", "#0072B2", "#999999"], strict=True):
    runs = np.array([result[name] for result in results]) / oracle.optimal.value
    errors, ranks = abs(runs - truth), np.array([stats.spearmanr(run, truth).statistic for run in runs])
    print(f"{name:>24}: error {in_words(errors.mean(axis=1))}, rank correlation {in_words(ranks)}")
    draw_band(left, truth, errors, color=colour, marker="o", markersize=4)
    right.barh(name, interval(ranks)[0], xerr=interval(ranks)[1], color=colour)
left.axvline(truth[TEMPERATURES.index(LOGGED)], color="black", linestyle=":", label="the logged policy")
left.set(title="Mean absolute error", xlabel="a policy's true value / optimum", ylabel="error / optimum")
left.set(yscale="log", ylim=(0.01, 3))
left.legend(loc="upper left")
right.set(title="Rank correlation with the truth", xlabel="Spearman's coefficient")
figure.savefig(flags.picture, dpi=110)
