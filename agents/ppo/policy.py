"""The actor and critic as the policy that MaskablePPO trains."""

from copy import deepcopy
from typing import Any

import torch
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor

from coop_gym.envs.spaces import UserSpaces

from .networks import FORBIDDEN, Actor, Critic


class PacketPolicy(MaskableActorCriticPolicy):
    """The three methods that training calls, and `average`, the actor that is scored.

    It works on logits directly: torch's distribution objects cost more than networks this small.
    """

    def __init__(
        self,
        *args: Any,
        user_spaces: UserSpaces,
        sees_rate: bool,
        barrier: float,
        calibration: float,
        **kwargs: Any,
    ) -> None:
        self._user_spaces, self._sees_rate, self._barrier = user_spaces, sees_rate, barrier
        self._calibration = calibration
        self.packet_reward = 0.0  # the mean utility of a packet, on the scale of the critic
        super().__init__(*args, **kwargs)

    def _build(self, lr_schedule: Schedule) -> None:
        self.actor = Actor(self._user_spaces, self._sees_rate)
        self.critic = Critic(self._user_spaces.observation_space)
        self.optimizer = torch.optim.Adam(self.parameters(), lr_schedule(1), eps=1e-5, fused=True)
        self.average = deepcopy(self.actor).requires_grad_(False)

    def forward(
        self, obs: Tensor, deterministic: bool = False, action_masks: Any = None
    ) -> tuple[Tensor, Tensor, Tensor]:
        logits = self.actor(obs, action_masks)
        counts = logits.argmax(dim=2) if deterministic else _sample(logits)
        actions = counts[:, 0] if self._user_spaces.priority else counts
        return actions, self.critic(obs), _log_prob(logits.log_softmax(dim=2), counts)

    def evaluate_actions(
        self, obs: Tensor, actions: Tensor, action_masks: Any = None
    ) -> tuple[Tensor, Tensor, Tensor]:
        logits = self.actor(obs, action_masks)
        log_probs = logits.log_softmax(dim=2)
        entropy = -(logits.softmax(dim=2) * log_probs).sum(dim=(1, 2))
        if self._barrier:
            entropy = entropy + self._barrier * _mean_log_prob(log_probs, logits > FORBIDDEN)
        values = self.critic(obs)
        if self._calibration:
            values = values + self._advantage(logits, actions)
        return values, _log_prob(log_probs, actions), entropy

    def _advantage(self, logits: Tensor, actions: Tensor) -> Tensor:
        """What the worths claim for these actions over the policy's mean, as in a dueling network.

        Added to the critic's value, it has the value loss fit the worths to real returns, as bids need.
        The policy gradient alone stops once the best action leads, by however little.
        """
        surplus = logits / self.actor.logit_scale
        mean = (logits.detach().softmax(dim=2) * surplus).sum(dim=(1, 2))
        claimed = self.packet_reward * (_log_prob(surplus, actions) - mean)[:, None]
        return claimed.detach() + self._calibration * (claimed - claimed.detach())

    def predict_values(self, obs: Any) -> Tensor:
        return self.critic(obs)

    def update_average(self, weight: float) -> None:
        for mean, latest in zip(self.average.parameters(), self.actor.parameters(), strict=True):
            mean.lerp_(latest.detach(), weight)


def _sample(logits: Tensor) -> Tensor:
    """The draw lies in (0, total], so rounding can never pick a count of probability 0."""
    below = logits.softmax(dim=2).cumsum(dim=2)
    return (below < (1 - torch.rand(*below.shape[:2], 1)) * below[:, :, -1:]).sum(dim=2)


def _mean_log_prob(log_probs: Tensor, allowed: Tensor) -> Tensor:
    """A log barrier. Entropy's pull on an action fades with its probability, and this does not.

    Without it, a user that a high price has silenced never tries sending again, at any price.
    """
    return ((log_probs * allowed).sum(dim=2) / allowed.sum(dim=2)).sum(dim=1)


def _log_prob(log_probs: Tensor, actions: Tensor) -> Tensor:
    return log_probs.gather(2, actions.long().view(len(actions), -1, 1)).sum(dim=(1, 2))
