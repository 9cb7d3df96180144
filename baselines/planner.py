"""The exact optimum as an agent."""

from coop_gym.experiments.agent import PolicyAgent, Task
from coop_gym.mdp.model import UserModel
from coop_gym.mdp.solve import solve_user
from coop_gym.traffic.policy import Policy


class ValueIteration(PolicyAgent):
    """Solves its user's true model at the AP's price."""

    actions = "schedule"
    learns = False

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self._model = UserModel(task.scenario, task.user)
        self._solved: dict[float, Policy] = {}

    def policy(self) -> Policy:
        if self.price not in self._solved:
            self._solved = {self.price: solve_user(self._model, self.price).policy()}
        return self._solved[self.price]
