"""TorchRL: DQN on one user, recorded, with the airtime and the regret of each slot read from `info`."""

import gymnasium
import torch
from torchrl.data import LazyTensorStorage, ReplayBuffer
from torchrl.envs import GymWrapper
from torchrl.envs.utils import check_env_specs
from torchrl.modules import MLP, QValueActor
from torchrl.objectives import DQNLoss, SoftUpdate

import coop_gym

torch.manual_seed(0)
record = coop_gym.Record(gymnasium.make("CoopGym/VideoUserPriority-v1", user=2), "runs/torchrl-seed0")
env = GymWrapper(record, categorical_action_encoding=True).auto_register_info_dict()
check_env_specs(env)
env.set_seed(0)

values = MLP(record.observation_space.shape[0], int(record.action_space.n), num_cells=[64, 64])
loss = DQNLoss(QValueActor(values, spec=env.action_spec), action_space="categorical")
loss.make_value_estimator(gamma=0.95)
target, optimiser = SoftUpdate(loss, tau=0.05), torch.optim.Adam(loss.parameters(), 2e-3)


@torch.no_grad()
def score() -> float:
    return record.evaluate(lambda seen: values(torch.tensor(seen)).argmax(-1).numpy(), batched=True).score


before = score()
slots = env.rollout(3000, break_when_any_done=False)  # random actions
buffer = ReplayBuffer(storage=LazyTensorStorage(3000), batch_size=256)
buffer.extend(
    slots.select(
        "observation", "action", *[("next", key) for key in ("observation", "reward", "done", "terminated")]
    )
)
for _ in range(600):
    optimiser.zero_grad()
    loss(buffer.sample())["loss"].backward()
    optimiser.step()
    target.step()
airtime, regret = (slots["next", key].mean() for key in ("cost", "regret"))
print(f"a slot of exploring: airtime {airtime:.3f}, regret {regret:.3f}")
print(f"before {before:.3f}, after {score():.3f}")
record.close()
