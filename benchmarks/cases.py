"""The work that is timed. Each case imports only what it uses, since imports count toward its memory."""

import sys
import time
from collections.abc import Callable
from functools import partial
from itertools import cycle, islice
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np

import coop_gym

Work = Callable[[], int]
TESTS = Path(__file__).parent.parent / "tests"
IBPB, IBPB_PRICE = TESTS / "reference" / "ibpb.toml", 20.0


def _scenario(name: str = "homogeneous", changes: dict[str, Any] | None = None) -> Any:
    return coop_gym.override(coop_gym.load_scenario(name), changes or {})


def _random_actions(space: gymnasium.Space, count: int) -> list[Any]:
    """Drawn beforehand: sampling a space is slower than stepping."""
    space.seed(0)
    return [space.sample() for _ in range(count)]


def scalar_env(env_id: str, steps: int = 20_000, changes: dict[str, Any] | None = None) -> Work:
    if env_id.startswith("mobile"):
        import mobile_env  # noqa: F401
    env = gymnasium.make(env_id, **({"scenario": _scenario(changes=changes)} if changes else {}))
    env.reset(seed=0)
    actions = _random_actions(env.action_space, 1000)

    def work() -> int:
        for action in islice(cycle(actions), steps):
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()
        return steps

    return work


def coordinated_users(scenario: str = "homogeneous") -> Work:
    return _cell_steps(coop_gym.PriceCoordinator(coop_gym.parallel_env(scenario)))


def moving_cell(users: int = 5) -> Work:
    """As many users as mobile-env's small scenario has."""
    scenario = _scenario("driving", {"users": _scenario("driving").users[:1] * users})
    return _cell_steps(coop_gym.cell_v1.parallel_env(scenario))


def _cell_steps(env: Any) -> Work:
    env.reset(seed=0)
    own = [_random_actions(env.action_space(agent), 4000) for agent in env.agents]
    actions = [dict(zip(env.agents, joint, strict=True)) for joint in zip(*own, strict=True)]

    def work() -> int:
        for joint in actions:
            env.step(joint)
            if not env.agents:
                env.reset()
        return len(actions)

    return work


def vector_env(env_id: str, copies: int = 4096, steps: int = 201, **options: Any) -> Work:
    """By default, an episode and its reset. `changes` override fields of the scenario."""
    if changes := options.pop("changes", None):
        options["scenario"] = _scenario(options["scenario"], changes)
    envs = gymnasium.make_vec(env_id, copies, **options)
    envs.reset(seed=0)
    actions = _random_actions(envs.action_space, 20)

    def work() -> int:
        for batch in islice(cycle(actions), steps):
            envs.step(batch)
        return steps * envs.num_envs

    return work


def _repeated(call: Callable[[], Any], times: int) -> Work:
    def work() -> int:
        for _ in range(times):
            call()
        return times

    return work


def solve_reference() -> Work:
    from coop_gym.mdp.exact.model import UserModel
    from coop_gym.mdp.exact.solve import solve_user

    model = UserModel(coop_gym.load_scenario(IBPB), 0)
    return _repeated(partial(solve_user, model, IBPB_PRICE, tolerance=1e-6), 500)


def quantecon_reference() -> Work:
    from quantecon.markov import DiscreteDP

    from coop_gym.mdp.exact.export import export_model
    from coop_gym.mdp.exact.model import UserModel

    problem = DiscreteDP(*export_model(UserModel(coop_gym.load_scenario(IBPB), 0), IBPB_PRICE)[:5])

    def seconds(solve: Callable[[], Any]) -> float:
        solve()
        start = time.perf_counter()
        solve()
        return time.perf_counter() - start

    methods = [
        partial(problem.solve, method, epsilon=1e-6, max_iter=10_000) for method in ("vi", "pi", "mpi")
    ]
    return _repeated(min(methods, key=seconds), 2)


def solve_far_user() -> Work:
    """From the scenario alone: the rate table, the stream, the graph and the solve."""
    from coop_gym.mdp.exact import model
    from coop_gym.mdp.exact.solve import solve_user
    from coop_gym.phy.channels import table
    from coop_gym.traffic.params import layout_of

    scenario = _scenario()

    def build_and_solve() -> None:
        table._cached.cache_clear()
        layout_of.cache_clear()
        model._graphs_of.cache_clear()
        solve_user(model.UserModel(scenario, 2), scenario.price, tolerance=1e-6)

    return _repeated(build_and_solve, 2)


def qlearning(compiled: bool, slots: int) -> Work:
    from coop_gym.agents.qlearning.agent import QLearning
    from coop_gym.coordinator.price import DemandMeter

    scenario = _scenario()
    agent = QLearning(coop_gym.Task(scenario, user=2))
    agent.price = scenario.price

    def work() -> int:
        (QLearning.learn if compiled else coop_gym.Agent.learn)(agent, slots, DemandMeter())
        return slots

    return work


def live_protocol(relays: int | None = None) -> Work:
    from coop_gym.phy import Channel

    channel = Channel(_scenario("single-source", {"cell.relays": relays}), live=True)
    rng = np.random.default_rng(0)
    return lambda: channel.process(200_000).draw(rng, 1).rate.size


def numpy_protocol() -> Work:
    sys.path.append(str(TESTS))
    from oracles.naive_phy import simulate

    scenario, rng = _scenario("single-source"), np.random.default_rng(0)
    return lambda: 4000 * len([simulate(scenario, rng, 4000) for _ in range(3)])
