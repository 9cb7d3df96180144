"""sb3-contrib's MaskablePPO on the native vector environment."""

from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from functools import partial
from typing import Any, cast

import numpy as np

from coop_gym.coordinator.price import DemandMeter
from coop_gym.errors import require_extra
from coop_gym.policies.base import Policy, Situations
from coop_gym.policies.function import FunctionPolicy
from coop_gym.traffic.airtime import packet_airtime
from coop_gym.traffic.batch import whole_slot_limits
from coop_gym.training.agent import Agent, Arrays, Task

require_extra("ppo", "sb3_contrib", "stable_baselines3", "torch")

import torch  # noqa: E402
from sb3_contrib import MaskablePPO  # noqa: E402
from stable_baselines3.common.logger import Logger  # noqa: E402

from coop_gym.envs.sb3 import SB3VecEnv  # noqa: E402

from .experience import Experience  # noqa: E402
from .networks import Actor  # noqa: E402
from .policy import PacketPolicy  # noqa: E402

COPIES = 256
ROLLOUT_STEPS = 8
MINIBATCH = 1024
EPOCHS = 2
GAE_LAMBDA = 0.7
LEARNING_RATE = 5e-3
ENTROPY = 0.05
HALF_AT = 100_000  # slots: the learning rate and the entropy bonus fall as 1 / (1 + slots / HALF_AT)
AVERAGING = 8  # the scored actor is a mean over about the last 1 / AVERAGING of the rollouts
_CHUNK_LOGITS = 2**16  # bounds the memory of a batch of decisions


class PPO(Agent):
    default_steps = 600_000

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self._experience = Experience(task, self.user_spaces, COPIES)
        self._envs = SB3VecEnv(self._experience)
        with _own_generators(task.derived_seed(2)), _one_thread():
            self._model = MaskablePPO(
                PacketPolicy,
                self._envs,
                learning_rate=lambda _: LEARNING_RATE * self._decay,
                n_steps=ROLLOUT_STEPS,
                batch_size=MINIBATCH,
                n_epochs=EPOCHS,
                gamma=task.scenario.discount,
                gae_lambda=GAE_LAMBDA,
                policy_kwargs={"user_spaces": self.user_spaces},
                device="cpu",
            )
        self._model.set_logger(Logger(None, []))  # the default makes a temporary folder on each call
        self._network = cast(PacketPolicy, self._model.policy)

    def learn(self, slots: int, meter: DemandMeter) -> None:
        """Play whole rollouts. The slots left over wait for the next call."""
        model, rollout, end = self._model, COPIES * ROLLOUT_STEPS, self.slots + slots
        self._envs.set_attr("price", self.price)
        while (played := self.slots // rollout * rollout) + rollout <= end:
            self.slots = played + rollout
            model.ent_coef = ENTROPY * self._decay
            self._priced(self._network.actor)
            with _own_generators(self.task.derived_seed(3, played)), _one_thread():
                model.learn(rollout, reset_num_timesteps=False)
                self._network.update_average(AVERAGING / (AVERAGING + played / rollout))
        self.slots = end
        self._experience.report(meter)

    def act(self, observation: np.ndarray, mask: np.ndarray) -> Any:
        actor = self._priced(self._network.average)
        return _best_actions(actor, self.user_spaces.priority, observation[None], mask[None])[0]

    def policy(self) -> Policy:
        actor = deepcopy(self._priced(self._network.average))
        return _WholeSlotPolicy(
            self.user_spaces, partial(_best_actions, actor, self.user_spaces.priority), batched=True
        )

    def save(self) -> Arrays:
        network = self._network
        tensors = {f"weights.{name}": tensor for name, tensor in network.state_dict().items()}
        for number, state in network.optimizer.state_dict()["state"].items():
            tensors |= {f"adam.{number}.{name}": tensor for name, tensor in state.items()}
        return {name: tensor.numpy().copy() for name, tensor in tensors.items()} | self._experience.save()

    def load(self, arrays: Arrays) -> None:
        network = self._network
        network.load_state_dict(
            {name: torch.tensor(arrays[f"weights.{name}"]) for name in network.state_dict()}
        )
        adam: dict[str, Any] = network.optimizer.state_dict() | {"state": {}}
        for key in arrays:
            if key.startswith("adam."):
                _, number, name = key.split(".")
                adam["state"].setdefault(int(number), {})[name] = torch.tensor(arrays[key])
        network.optimizer.load_state_dict(adam)
        self._experience.load(arrays)
        self._model.set_env(self._envs, force_reset=True)

    @property
    def _decay(self) -> float:
        return 1 / (1 + self.slots / HALF_AT)

    def _priced(self, actor: Actor) -> Actor:
        """Until a packet has earned something there is no unit for the cost, and it explores for free."""
        unit = self._experience.packet_utility
        actor.unit_cost = self.price * packet_airtime(self.user_spaces.params, 1.0) / unit if unit else 0.0
        return actor


class SchedulePPO(PPO):
    """Chooses each frame's packets, independently given the state."""

    actions = "schedule"


class _WholeSlotPolicy(FunctionPolicy):
    """Under a short grant it keeps its request, which the caller cuts from the end, as in training.

    Choosing again would often send nothing of a frame that no longer fits whole, and waste the grant.
    """

    def schedules(self, now: Situations) -> np.ndarray:
        # The limits are the larger where it is evaluated on a faster channel than it learned on.
        limits = np.maximum(now.limits, whole_slot_limits(self._user_spaces.params, now.rates))
        return super().schedules(now._replace(limits=limits))


def _best_actions(actor: Actor, priority: bool, observations: np.ndarray, masks: np.ndarray) -> np.ndarray:
    rows = max(_CHUNK_LOGITS // masks.shape[1], 1)
    with _one_thread(), torch.inference_mode():
        chunks = zip(
            torch.tensor(observations).float().split(rows), torch.tensor(masks).split(rows), strict=True
        )
        counts = np.concatenate([actor(*chunk).numpy().argmax(axis=2) for chunk in chunks])
    return counts[:, 0] if priority else counts


@contextmanager
def _own_generators(seed: int) -> Iterator[None]:
    """Stable-Baselines3 draws from the global generators, which all users and the caller share."""
    numpy_state, torch_state = np.random.get_state(), torch.get_rng_state()
    np.random.seed(seed % 2**32)
    torch.default_generator.manual_seed(seed)
    try:
        yield
    finally:
        np.random.set_state(numpy_state)
        torch.set_rng_state(torch_state)


@contextmanager
def _one_thread() -> Iterator[None]:
    """More gain nothing on networks this small, and would make the rounding depend on the core count."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
