"""sb3-contrib's MaskablePPO on the native vector environment."""

from copy import deepcopy
from typing import Any, cast

import numpy as np

from coop_gym.coordinator.price import DemandMeter
from coop_gym.errors import require_extra
from coop_gym.policies.base import Policy, Situations
from coop_gym.scenario.costs import COSTS
from coop_gym.scenario.support import MOVEMENT, SENDING, extensions
from coop_gym.simulation.reward import airtime_cost
from coop_gym.training.agent import Agent, Arrays, Task, check_option
from coop_gym.training.together import NetworkLearner, Pace, Turn

require_extra("ppo", "sb3_contrib", "stable_baselines3", "torch")

import torch  # noqa: E402
from sb3_contrib import MaskablePPO  # noqa: E402
from stable_baselines3.common.logger import Logger  # noqa: E402

from coop_gym.envs.sb3 import SB3VecEnv  # noqa: E402

from .experience import Experience  # noqa: E402
from .isolation import isolated  # noqa: E402
from .networks import Actor  # noqa: E402
from .policy import PacketPolicy  # noqa: E402
from .scored import ActorPolicy, best_actions  # noqa: E402


class PPO(Agent, NetworkLearner):
    """The learning rate and the entropy bonus fall as `1 / (1 + slots / half_at)`.

    The scored actor is a mean over about the last `1 / averaging` of the rollouts.
    """

    default_steps = 400_000
    _supports: tuple[str, ...] = (*SENDING, MOVEMENT)
    released_options = {"barrier": 0.0, "calibration": 0.0}  # noqa: RUF012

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
        barrier: float = 0.1,
        calibration: float = 30.0,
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
        with isolated(task.derived_seed(2)):
            self._model = MaskablePPO(
                PacketPolicy,
                self._envs,
                learning_rate=lambda _: learning_rate * self._decay,
                n_steps=rollout_steps,
                batch_size=check_option("minibatch", minibatch, 2, whole=True),
                n_epochs=check_option("epochs", epochs, 1, whole=True),
                gamma=task.scenario.discount,
                gae_lambda=check_option("gae_lambda", gae_lambda, 0, 1),
                policy_kwargs={
                    "user_spaces": self.user_spaces,
                    "sees_rate": task.real_grants
                    or task.channel_has_memory
                    or bool(extensions(task.scenario, task.user)),
                    "barrier": check_option("barrier", barrier, 0, 100),
                    "calibration": check_option("calibration", calibration, 0, 1e4),
                },
                device="cpu",
            )
        self._model.set_logger(Logger(None, []))  # the default makes a temporary folder on each call
        self._network = cast(PacketPolicy, self._model.policy)
        self.pace = Pace(copies, self._experience.length, block=rollout_steps)
        self._episode_starts = np.zeros(copies, bool)

    def learn(self, slots: int, meter: DemandMeter) -> None:
        """Play whole rollouts. The slots left over wait for the next call."""
        model, rollout, end = self._model, self._rollout, self.slots + slots
        self._envs.set_attr("price", self.price)
        while (played := self.slots // rollout * rollout) + rollout <= end:
            self.slots = played + rollout
            self._set_losses()
            self._priced(self._network.actor)
            with isolated(self.task.derived_seed(3, played)):
                model.learn(rollout, reset_num_timesteps=False)
                self._update_average()
        self.slots = end
        self._experience.report(meter)

    def request(self, now: Situations) -> np.ndarray:
        observations, masks = self.user_spaces.observations(now), self.user_spaces.masks(now)
        self._priced(self._network.actor)
        with isolated(self.task.derived_seed(3, self.slots)), torch.no_grad():
            actions, values, log_probs = self._network(torch.from_numpy(observations), action_masks=masks)
        rows = actions.numpy().reshape(len(masks), -1)
        self._asked = observations, rows, values, log_probs, masks
        return self.user_spaces.decoded(rows)

    def learn_from(self, turn: Turn) -> None:
        """What `MaskablePPO.learn` does with a step, which here all users must take at once."""
        observations, actions, values, log_probs, masks = self._asked
        buffer: Any = self._model.rollout_buffer
        if buffer.full:
            buffer.reset()
        utility = turn.facts["utility"]
        rewards = self._experience.scaled(turn.rewards, utility, turn.facts["sent"])
        complete = buffer.pos + 1 == buffer.buffer_size
        if turn.last or complete:
            with isolated(), torch.no_grad():
                ahead = self._network.critic(torch.from_numpy(self.user_spaces.observations(turn.after)))
        if turn.last:  # An episode is only cut short, so the future still counts.
            rewards += self._model.gamma * ahead.numpy()[:, 0]
        buffer.add(
            observations, actions, rewards, self._episode_starts, values, log_probs, action_masks=masks
        )
        self._episode_starts[:] = turn.last
        if complete:
            buffer.compute_returns_and_advantage(ahead, self._episode_starts)
            self._set_losses()
            with isolated(self.task.derived_seed(6, self.slots)):
                self._model.train()
                self._update_average()

    def act(self, observation: np.ndarray, mask: np.ndarray) -> Any:
        actor = self._priced(self._network.average)
        return best_actions(actor, self.user_spaces.priority, observation[None], mask[None])[0]

    def policy(self) -> Policy:
        actor = deepcopy(self._priced(self._network.average))
        return ActorPolicy(self.user_spaces, actor, self._experience.packet_utility)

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

    def _set_losses(self) -> None:
        self._model.ent_coef = self._entropy * self._decay
        self._network.packet_reward = self._experience.packet_utility / self._experience.reward_unit

    def _update_average(self) -> None:
        earlier = self.slots / self._rollout - 1  # rollouts
        self._network.update_average(self._averaging / (self._averaging + earlier))

    def _priced(self, actor: Actor) -> Actor:
        """Until a packet has earned something there is no unit for the cost, and it explores for free."""
        unit = self._experience.packet_utility
        actor.unit_cost = airtime_cost(self.user_spaces.params, 1.0, self.price) / unit if unit else 0.0
        return actor


class SchedulePPO(PPO):
    """Chooses each frame's packets, independently given the state."""

    actions = "schedule"
    _supports = (*COSTS, "battery")
