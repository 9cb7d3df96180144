"""`ppo-tuned`: PPO with action masks, on native copies. It knows nothing of what an observation means.

It is the algorithm of sb3-contrib's MaskablePPO, without the work that the library does for each copy.
"""

from collections.abc import Iterator
from typing import Any

import gymnasium
import numpy as np

from ..ppo.isolation import isolated
from .experience import EPISODE, Batched, Step, is_graded, play, tuned
from .networks import Scaler, barred, network, nn, torch

CORE = {"copies": 32, "batch": 256, "epochs": 10, "learning_rate": 0.003, "value_weight": 1, "entropy": 0.15}
VIDEO = {
    "copies": 128,
    "batch": 1024,
    "epochs": 3,
    "learning_rate": 0.003,
    "value_weight": 1,
    "entropy": 0.05,
}
ROLLOUT = EPISODE // 4  # slots, so that none spans two episodes
CLIP, MOST_GRADIENT = 0.2, 0.5
GAE_LAMBDA = 0.5  # Low, since later rewards are mostly the luck of the channel.


class ActorCritic(nn.Module):
    """One network gives the state's value first, and then the policy.

    The policy is a masked categorical for each part of a Discrete or MultiDiscrete action, or a Gaussian.
    """

    def __init__(self, inputs: int, space: Any) -> None:
        super().__init__()
        self._shape, self._box = space.shape, isinstance(space, gymnasium.spaces.Box)
        self._parts = int(np.prod(space.shape))
        self.outputs = network(inputs, 1 + gymnasium.spaces.flatdim(space), 0.01)
        self.log_spread = nn.Parameter(torch.full((self._parts,), -0.5))  # of a Gaussian

    @torch.no_grad()
    def act(self, inputs: torch.Tensor, masks: np.ndarray, explore: bool) -> np.ndarray:
        outputs = self.outputs(inputs)[:, 1:]
        if self._box:
            return (
                outputs + self.log_spread.exp() * torch.randn_like(outputs) if explore else outputs
            ).numpy()
        logits = (outputs + barred(masks)).view(len(inputs), self._parts, -1)
        if explore:  # by the Gumbel trick
            logits -= torch.rand_like(logits).clamp_(min=1e-20).log_().neg_().log_()
        return logits.numpy().argmax(axis=2).reshape(-1, *self._shape)

    def judge(
        self, inputs: torch.Tensor, bars: torch.Tensor, actions: torch.Tensor
    ) -> tuple[torch.Tensor, ...]:
        """The values, the actions' log probabilities, and the mean entropy. A Gaussian's lack a constant."""
        values, outputs = (both := self.outputs(inputs)).split([1, both.shape[1] - 1], dim=1)
        if self._box:
            errors = (actions - outputs) / self.log_spread.exp()
            return values[:, 0], -(errors.square() / 2 + self.log_spread).sum(dim=1), self.log_spread.sum()
        logits = (outputs + bars).view(len(inputs), self._parts, -1)
        logs = logits.log_softmax(dim=2)
        chosen = logs.gather(2, actions.view(-1, self._parts, 1)).sum(dim=(1, 2))
        return values[:, 0], chosen, -(logits.softmax(dim=2) * logs).sum() / len(logs)


def learn(env: Any, steps: int, seed: int) -> Iterator[Batched]:
    return train(env, steps, seed, **tuned(steps, CORE, VIDEO))


def train(
    env: Any,
    steps: int,
    seed: int,
    copies: int,
    batch: int,
    epochs: int,
    learning_rate: float,
    value_weight: float,
    entropy: float,
) -> Iterator[Batched]:
    """The learning rate and the bonus for entropy both fall linearly to 0."""
    discount, inputs = env.unwrapped.scenario.discount, env.observation_space.shape[0]
    rounds, scaler = steps // (copies * ROLLOUT), Scaler(np.array([[-1], [1]], np.float32))
    drawn: list[np.ndarray] = []  # The environment gets a Box's draws clipped.

    def act(observations: np.ndarray, masks: np.ndarray, explore: bool = False) -> np.ndarray:
        actions = model.act(scaler(observations), masks, explore)
        drawn.extend([actions] * explore)
        return actions.clip(-1, 1) if actions.dtype.kind == "f" else actions

    with isolated(seed):
        model = ActorCritic(inputs, env.action_space)
        parameters = list(model.parameters())
        optimiser = torch.optim.Adam(parameters, eps=1e-5, fused=True)
        playing = play(env, copies, seed, lambda observations, masks: act(observations, masks, True))
        if not rounds:
            yield Batched(act)
        for done in range(rounds):
            drawn.clear()
            played = Step(*map(np.concatenate, zip(*(next(playing) for _ in range(ROLLOUT)), strict=True)))
            scaler = scaler if done else Scaler(played.observations)
            seen, bars = scaler(played.observations), barred(played.masks)
            actions, left = torch.from_numpy(np.concatenate(drawn)), 1 - done / rounds
            with torch.no_grad():
                values, before, _ = model.judge(seen, bars, actions)
                values = torch.cat([values, model.outputs(scaler(played.next_observations[-copies:]))[:, 0]])
            advantages = _advantages(played.rewards, values.numpy(), copies, discount)
            targets = values[:-copies] + advantages
            advantages = (advantages - advantages.mean()) / (advantages.std() + 1e-8)
            optimiser.param_groups[0]["lr"] = learning_rate * left
            for rows in [own for _ in range(epochs) for own in torch.randperm(len(seen)).split(batch)]:
                own, advantage = seen.index_select(0, rows), advantages[rows]
                values, logs, spread = model.judge(own, bars.index_select(0, rows), actions[rows])
                ratio = (logs - before[rows]).exp()
                gain = torch.minimum(ratio * advantage, ratio.clamp(1 - CLIP, 1 + CLIP) * advantage).mean()
                loss = value_weight * nn.functional.mse_loss(values, targets[rows])
                optimiser.zero_grad()
                (loss - gain - entropy * left * spread).backward()
                nn.utils.clip_grad_norm_(parameters, MOST_GRADIENT, foreach=True)
                optimiser.step()
            if is_graded(done + 1, rounds):
                yield Batched(act)


def _advantages(rewards: np.ndarray, values: np.ndarray, copies: int, discount: float) -> torch.Tensor:
    """Generalised advantage estimates. `values` has one more slot than `rewards`."""
    surprises = (rewards + discount * values[copies:] - values[:-copies]).reshape(-1, copies)
    for slot in reversed(range(len(surprises) - 1)):
        surprises[slot] += discount * GAE_LAMBDA * surprises[slot + 1]
    return torch.from_numpy(surprises.ravel().astype(np.float32))
