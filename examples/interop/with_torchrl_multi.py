"""TorchRL: the users of a cell learn one shared Q-network from random requests."""

import torch
from tensordict.nn import TensorDictModule, TensorDictSequential
from torchrl.envs import PettingZooWrapper
from torchrl.envs.utils import check_env_specs
from torchrl.modules import MLP, QValueModule
from torchrl.objectives import DQNLoss, SoftUpdate

import coop_gym

torch.manual_seed(0)
cell = coop_gym.cell_v1.parallel_env("heterogeneous-2")
env = PettingZooWrapper(cell, return_state=True, categorical_actions=True, seed=0)  # one group, "user"
check_env_specs(env)

keys = {name: ("user", name) for name in ("action", "action_value", "reward", "done", "terminated")}
values = MLP(
    cell.observation_space("user_0").shape[0], int(cell.action_space("user_0").n), num_cells=[64, 64]
)
actor = TensorDictSequential(
    TensorDictModule(values, [("user", "observation")], [keys["action_value"]]),
    QValueModule(
        "categorical",
        keys["action_value"],
        out_keys=[keys["action"], keys["action_value"], ("user", "value")],
    ),
)
loss = DQNLoss(actor, action_space="categorical")
loss.set_keys(**keys, value=("user", "value"))
loss.make_value_estimator(gamma=0.95)
target, optimiser = SoftUpdate(loss, tau=0.05), torch.optim.Adam(loss.parameters(), 2e-3)

slots = env.rollout(1000, break_when_any_done=False).exclude(("user", "info"), ("next", "user", "info"))
for _ in range(400):
    optimiser.zero_grad()
    loss(slots[torch.randint(len(slots), (128,))])["loss"].backward()
    optimiser.step()
    target.step()
with torch.no_grad():
    learned = env.rollout(400, actor, break_when_any_done=False)
before, after = (played["next", "user", "reward"].mean() for played in (slots, learned))
print(f"before {before:.3f}, after {after:.3f}")
