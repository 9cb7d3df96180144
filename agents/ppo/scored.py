"""A trained actor as the policy that is scored, and that bids."""

from functools import partial

import numpy as np
import torch

from coop_gym.envs.spaces import UserSpaces
from coop_gym.policies.base import BiddingPolicy, Situations
from coop_gym.policies.function import FunctionPolicy
from coop_gym.simulation.network import CUT
from coop_gym.traffic.batch import buffered_packets, priority_schedules

from .isolation import isolated
from .networks import Actor

_CHUNK_LOGITS = 2**16  # bounds the memory of a batch of decisions


class ActorPolicy(FunctionPolicy, BiddingPolicy):
    """It requests the actor's likeliest action, and bids the worths behind its logits."""

    short_grant = CUT  # as in training

    def __init__(self, user_spaces: UserSpaces, actor: Actor, packet_utility: float) -> None:
        super().__init__(user_spaces, partial(best_actions, actor, user_spaces.priority), batched=True)
        self.weighs_bids = user_spaces.priority  # Its likeliest count is the best bid less the cost.
        self.params, self._actor, self._packet_utility = user_spaces.params, actor, packet_utility

    def bids(self, now: Situations) -> np.ndarray:
        most = np.minimum(now.limits, buffered_packets(self.params, now.states))
        top = int(most.max(initial=0))
        chunks = torch.from_numpy(self._user_spaces.observations(now)).split(_rows(top + 1))
        with isolated(), torch.inference_mode():
            worths = np.concatenate([self._actor.worths(chunk, top).numpy() for chunk in chunks], dtype=float)
        return np.where(np.arange(top + 1) <= most[:, None], self._packet_utility * worths, -np.inf)

    def schedules_for(self, now: Situations, counts: np.ndarray) -> np.ndarray:
        return priority_schedules(self.params, now.states, counts)


def best_actions(actor: Actor, priority: bool, observations: np.ndarray, masks: np.ndarray) -> np.ndarray:
    rows = _rows(masks.shape[1])
    with isolated(), torch.inference_mode():
        chunks = zip(
            torch.tensor(observations).float().split(rows), torch.tensor(masks).split(rows), strict=True
        )
        counts = np.concatenate([actor(*chunk).numpy().argmax(axis=2) for chunk in chunks])
    return counts[:, 0] if priority else counts


def _rows(logits: int) -> int:
    return max(_CHUNK_LOGITS // logits, 1)
