"""The multi-user environment, in PettingZoo's parallel API."""

from typing import Any

from ...coordinator.allocation import AllocationRule
from ...scenario import DEFAULT_PRESET, ScenarioLike, load_scenario
from ...simulation.links import open_channel
from .. import EPISODE_SLOTS
from ..cell_base import CellEnv
from ..network_episode import NetworkEpisode
from ..observations.raw import UserSpaces
from ..rendering.scene import RENDER_METADATA, check_render_mode
from ..settings import Priced, warn_of_options
from .network import first_slot, next_slot


class MultiUserEnv(CellEnv, Priced):
    """`coop_gym.parallel_env`: one agent per user, named `user_0`, `user_1`, ...

    Each agent has the observation, reward and info of `VideoUserEnv`, and the action of
    `VideoUserPriorityEnv`, or of `VideoUserEnv` with `actions="schedule"`. An action is a request:
    `allocation` divides the slot, and a schedule over its grant is cut from the end of the priority
    order. Agents pay for the airtime that they use. `info` adds `requested_airtime`, and holds the
    `action_mask`.

    ## Arguments
    - `scenario`, `price`, `channel`, `replay`, `render_mode`: as in `VideoUserEnv`. The price stays
      fixed unless `PriceCoordinator` wraps the environment.
    - `actions`, `allocation`: as in `NetworkEnv`. `allocation=None` grants every request, which
      suits training on each user's own priced problem but never a reported network figure.
    - `max_cycles`: slots before truncation.
    """

    metadata = {**RENDER_METADATA, "name": "coop_gym_v0", "is_parallelizable": True}  # noqa: RUF012

    def __init__(
        self,
        scenario: ScenarioLike = DEFAULT_PRESET,
        price: float | None = None,
        actions: str = "priority",
        allocation: str | AllocationRule | None = "proportional",
        channel: str = "table",
        replay: bool = False,
        max_cycles: int = EPISODE_SLOTS,
        render_mode: str | None = None,
    ) -> None:
        self.scenario, self.render_mode = load_scenario(scenario), check_render_mode(render_mode)
        super().__init__(len(self.scenario.users), max_cycles)
        self._start_price(self.scenario, price)
        spaces = [
            UserSpaces(self.scenario, user, actions, replay) for user in range(len(self.scenario.users))
        ]
        self._episode = NetworkEpisode(
            spaces, open_channel(self.scenario, channel, replay), allocation, 1, render_mode
        )
        self.observation_spaces = self._by_agent(own.observation_space for own in spaces)
        self.action_spaces = self._by_agent(own.action_space for own in spaces)

    def render(self) -> Any:
        return self._episode.render(self._price)

    def _restart(self, options: dict | None) -> list[tuple[Any, dict[str, Any]]]:
        warn_of_options(options)
        return first_slot(self._episode, self.np_random, self._price)

    def _play(self, actions: list[Any]) -> list[tuple[Any, float, dict[str, Any]]]:
        return next_slot(self._episode, actions, self._price)
