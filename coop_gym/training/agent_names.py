"""The built-in agents' names. Their homes are strings, so that `--help` loads neither torch nor Numba."""

AGENTS = {
    "qlearning": "coop_gym.agents.qlearning.agent:QLearning",
    "pds": "coop_gym.agents.pds:PostDecisionLearning",
    "ppo": "coop_gym.agents.ppo.agent:PPO",
    "ppo-schedule": "coop_gym.agents.ppo.agent:SchedulePPO",
    "vi": "coop_gym.baselines.value_iteration:ValueIteration",
    "vi-tight": "coop_gym.baselines.network_planners:TightValueIteration",
    "vi-equal": "coop_gym.baselines.network_planners:EqualShare",
    "vi-grants": "coop_gym.baselines.grants:GrantPlanner",
    "joint": "coop_gym.baselines.joint_optimum:JointOptimum",
    "mpc": "coop_gym.baselines.mpc:ModelPredictive",
    "myopic": "coop_gym.baselines.myopic:Myopic",
    "myopic-tuned": "coop_gym.baselines.myopic_tuned:TunedMyopic",
    "myopic-energy": "coop_gym.baselines.sending:MyopicEnergy",
    "back-off": "coop_gym.baselines.sending:BackOff",
    "goodput": "coop_gym.baselines.sending:BestGoodput",
    "olla": "coop_gym.baselines.sending:OuterLoop",
    "edf": "coop_gym.baselines.rules:EarliestDeadline",
    "random": "coop_gym.baselines.rules:Random",
}
# What `--steps` was by default for the learners' runs of format 1.
RELEASED_STEPS = {"qlearning": 60_000_000, "pds": 20_000, "ppo": 600_000, "ppo-schedule": 600_000}
# The defaults that have changed since format 2: `--steps` under a price, and options that it did not store.
FORMAT_2_STEPS = {"qlearning": 60_000_000}
FORMAT_2_OPTIONS = {"qlearning": {"forgetting": 10.0}}


def agent_name(kind: type) -> str:
    path = f"{kind.__module__}:{kind.__name__}"
    return next((name for name, own in AGENTS.items() if own == path), kind.__name__)
