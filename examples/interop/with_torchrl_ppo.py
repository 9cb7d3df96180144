"""TorchRL: independent PPO on a many-copy cell, with TorchRL's own trainer, scored against the baselines.

python with_torchrl_ppo.py
python with_torchrl_ppo.py --rewards own request team --seeds 1 2 3
python with_torchrl_ppo.py --central    # one controller, on Network-v1
"""

import argparse
import time

import gymnasium
import torch
from tensordict import TensorDict
from tensordict.nn import TensorDictModule
from torchrl.data import Categorical, Composite, Unbounded
from torchrl.envs import EnvBase
from torchrl.modules import MLP, MaskedCategorical, ProbabilisticActor
from torchrl.trainers.algorithms import PPOTrainer

import coop_gym

COPIES, SEEN = 256, [("agents", "observation")]


class Cells(EnvBase):
    """A vector environment of ours, with an axis for the users as TorchRL's multi-agent losses expect."""

    def __init__(self, cells, seed):
        super().__init__(batch_size=[cells.num_envs])
        self.cells, self.shape_ = cells, (cells.num_envs, len(cells.scenario.users))
        first = self._seen(*cells.reset(seed=seed))["agents"]
        entries, actions = first["observation"].shape, first["mask"].shape
        self.observation_spec = self._agents(
            observation=Unbounded(entries), mask=Categorical(2, actions, dtype=torch.bool)
        )
        self.action_spec = self._agents(action=Categorical(actions[-1], self.shape_))
        self.reward_spec = self._agents(reward=Unbounded((*self.shape_, 1)))
        flag = Categorical(2, (*self.shape_, 1), dtype=torch.bool)
        self.done_spec = self._agents(done=flag, terminated=flag.clone())

    def _agents(self, **specs):
        return Composite(agents=Composite(specs, shape=self.shape_), shape=self.batch_size)

    def _seen(self, observations, info, **more):
        arrays = {"observation": observations, "mask": info["action_mask"] > 0, **more}
        rows = {name: torch.as_tensor(array).reshape(*self.shape_, -1) for name, array in arrays.items()}
        return TensorDict(agents=TensorDict(rows, self.shape_), batch_size=self.batch_size)

    def _reset(self, _):
        return self._seen(*self.cells.reset())

    def _step(self, played):
        observations, rewards, _, truncated, info = self.cells.step(played["agents", "action"].numpy())
        rewards = torch.tensor(rewards, dtype=torch.float32).view(COPIES, -1).expand(self.shape_)
        done = torch.tensor(truncated)[:, None].expand(self.shape_).clone()
        return self._seen(observations, info, reward=rewards, done=done, terminated=torch.zeros_like(done))

    def _set_seed(self, seed):
        self.cells.reset(seed=seed)


def network(users, entries, outputs, central):
    """All users share one, and each sees its own observation. A controller's sees them all."""
    if not central:
        return MLP(entries, outputs, num_cells=[64, 64], activation_class=torch.nn.ReLU)
    joint = MLP(users * entries, users * outputs, num_cells=[128, 128], activation_class=torch.nn.ReLU)
    return torch.nn.Sequential(torch.nn.Flatten(-2), joint, torch.nn.Unflatten(-1, (users, outputs)))


def train(cells, slots, seed, central):
    """Returns the policy that takes each user's likeliest action."""
    torch.manual_seed(seed)
    env = Cells(cells, seed)
    _, users, entries = env.observation_spec["agents", "observation"].shape
    logits = network(users, entries, env.full_action_spec["agents", "action"].n, central)
    actor = ProbabilisticActor(
        TensorDictModule(logits, SEEN, [("agents", "logits")]),
        in_keys={"logits": ("agents", "logits"), "mask": ("agents", "mask")},
        out_keys=[("agents", "action")],
        distribution_class=MaskedCategorical,
        return_log_prob=True,
    )
    PPOTrainer.from_env(
        env,
        actor=actor,
        critic=TensorDictModule(network(users, entries, 1, central), SEEN, [("agents", "value")]),
        value_key=("agents", "value"),
        total_frames=slots,
        frames_per_batch=32 * COPIES,
        minibatch_size=1024,
        num_epochs=2,
        learning_rate=2e-3 if central else 3e-3,
        gamma=cells.scenario.discount,
        lmbda=0.5,
        loss_kwargs={"entropy_coeff": 0.01, "normalize_advantage_exclude_dims": [-2]},
        enable_logging=False,
        progress_bar=False,
    ).train()

    @torch.no_grad()
    def likeliest(observations, masks):
        scores = logits(torch.as_tensor(observations).view(-1, users, entries))
        return scores.masked_fill(~torch.as_tensor(masks).view(scores.shape), -torch.inf).argmax(-1).numpy()

    return likeliest


parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("--scenario", default="homogeneous")
parser.add_argument("--slots", type=int, default=1_228_800)
parser.add_argument("--seeds", type=int, nargs="+", default=[1])
who = parser.add_mutually_exclusive_group()
who.add_argument("--rewards", nargs="+", default=["team"], choices=["own", "request", "team"])
who.add_argument("--central", action="store_true")
flags = parser.parse_args()
torch.set_num_threads(1)  # The networks are too small to gain from more.

for reward in flags.rewards:
    for seed in flags.seeds:
        if flags.central:
            cells = gymnasium.make_vec("CoopGym/Network-v1", COPIES, scenario=flags.scenario)
        else:
            cells = coop_gym.cell_v1.vector_env(COPIES, flags.scenario, reward=reward)
        started = time.process_time()
        policy = train(cells, flags.slots, seed, flags.central)
        print(f"\nreward={reward}, seed {seed}: trained in {time.process_time() - started:.0f} s of CPU time")
        print(coop_gym.score_network(policy, cells, masks=True, batched=True), flush=True)
