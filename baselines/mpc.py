"""Model-predictive control: near the optimum on any stream, also one far too large to solve.

In each slot it plans the frames in its window against the random rates of the coming slots, sends the
plan's first slot, and plans again. The plan itself is in `mdp/sampled/`, since scores use it too.
"""

from coop_gym.mdp.exact.route import RouteModel
from coop_gym.mdp.exact.route_policy import Replanner
from coop_gym.mdp.sampled.model import StreamModel
from coop_gym.mdp.sampled.planner import DRAWS, HORIZON, RATE_LEVELS, PlanningPolicy
from coop_gym.policies.base import Policy
from coop_gym.scenario.support import MOVEMENT, refuse_movement
from coop_gym.training.agent import PolicyAgent, Task, check_option


class ModelPredictive(PolicyAgent):
    """Options:

    - `horizon`: the slots that it looks beyond its window, at least.
    - `rate_levels`: how many future rates it tells apart. A decision's time grows in proportion.
    - `draws`: the most GOPs of sampled sizes over which it averages the frames still to come.

    Where nodes move it has no options. Every few slots it solves exactly for the rates of its place, as if
    it were to stay there.
    """

    actions = "schedule"
    _supports = (MOVEMENT,)

    def __init__(
        self, task: Task, horizon: int = HORIZON, rate_levels: int = RATE_LEVELS, draws: int = DRAWS
    ) -> None:
        super().__init__(task)
        self._options = (
            check_option("horizon", horizon, 0, 100_000, whole=True),
            check_option("rate_levels", rate_levels, 2, 1000, whole=True),
            check_option("draws", draws, 1, 10_000, whole=True),
        )
        if self._options != (HORIZON, RATE_LEVELS, DRAWS):
            refuse_movement(task.scenario, "an option of mpc")
        self._model = (RouteModel if task.scenario.movement else StreamModel)(task.scenario, task.user)

    def policy(self) -> Policy:
        if isinstance(self._model, RouteModel):
            return Replanner(self._model, self.price)
        return PlanningPolicy(self._model, self.price, *self._options)
