"""The exact optimum as an agent."""

from coop_gym.mdp.model import UserModel
from coop_gym.mdp.solve import solve_user
from coop_gym.policies.base import Policy
from coop_gym.training.agent import PolicyAgent, Task


class ValueIteration(PolicyAgent):
    """Solves its user's true model at the AP's price."""

    actions = "schedule"

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self._model = UserModel(task.scenario, task.user)

    def policy(self) -> Policy:
        return solve_user(self._model, self.price).policy()
