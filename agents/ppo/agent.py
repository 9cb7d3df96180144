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
from coop_gym.training.agent import Agent, Arrays, Task, check_option

require_extra("ppo", "sb3_contrib", "stable_baselines3", "torch")

import torch  # noqa: E402
from sb3_contrib import MaskablePPO  # noqa: E402
from stable_baselines3.common.logger import Logger  # noqa: E402

from coop_gym.envs.sb3 import SB3VecEnv  # noqa: E402

from .experience import Experience  # noqa: E402
from .networks import Actor  # noqa: E402
from .policy import PacketPolicy  # noqa: E402

_CHUNK_LOGITS = 2**16  # bounds the memory of a batch of decisions


class PPO(Agent):
    """The learning rate and the entropy bonus fall as `1 / (1 + slots / half_at)`.

    The scored actor is a mean over about the last `1 / averaging` of the rollouts.
    """

    default_steps = 600_000

    def __init__(
        self,
        task: Task,
        copies: int = 256,
        rollout_steps: int = 8,
        minibatch: int = 1024,
        epochs: int = 2,
        gae_lambda: float = 0.7,
        learning_rate: float = 5e-3,
        entropy: float = 0.05,
        half_at: float = 100_000.0,
        averaging: float = 8.0,
    ) -> None:
        super().__init__(task)
        copies = check_option("copies", copies, 2, 4096, whole=True)
        self._rollout = copies * check_option("rollout_steps", rollout_steps, 1, 256, whole=True)
        self._entropy = check_option("entropy", entropy, 0, 100)
        self._half_at = check_option("half_at", half_at, 1)
        self._averaging = check_option("averaging", averaging, 1)
        check_option("learning_rate", learning_rate, 0, 1)
        self._experience = Experience(task, self.user_spaces, copies)
        self._envs = SB3VecEnv(self._experience)
        with _own_generators(task.derived_seed(2)), _one_thread():
            self._model = MaskablePPO(
                PacketPolicy,
                self._envs,
                learning_rate=lambda _: learning_rate * self._decay,
                n_steps=rollout_steps,
                batch_size=check_option("minibatch", minibatch, 2, whole=True),
                n_epochs=check_option("epochs", epochs, 1, whole=True),
                gamma=task.scenario.discount,
                gae_lambda=check_option("gae_lambda", gae_lambda, 0, 1),
                policy_kwargs={"user_spaces": self.user_spaces},
                device="cpu",
            )
        self._model.set_logger(Logger(None, []))  # the default makes a temporary folder on each call
        self._network = cast(PacketPolicy, self._model.policy)

    def learn(self, slots: int, meter: DemandMeter) -> None:
        """Play whole rollouts. The slots left over wait for the next call."""
        model, rollout, end = self._model, self._rollout, self.slots + slots
        self._envs.set_attr("price", self.price)
        while (played := self.slots // rollout * rollout) + rollout <= end:
            self.slots = played + rollout
            model.ent_coef = self._entropy * self._decay
            self._priced(self._network.actor)
            with _own_generators(self.task.derived_seed(3, played)), _one_thread():
                model.learn(rollout, reset_num_timesteps=False)
                self._network.update_average(self._averaging / (self._averaging + played / rollout))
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
        return 1 / (1 + self.slots / self._half_at)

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
