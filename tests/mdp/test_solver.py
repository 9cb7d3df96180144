import gymnasium
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from oracles.naive_traffic import finite_horizon_value
from quantecon.markov import DiscreteDP
from support import IBPB, LOSSY, TWO_USERS, random_scenario

from coop_gym import InputError, Task, TooLargeError, load_scenario, override, score
from coop_gym.baselines.myopic import MyopicPolicy
from coop_gym.baselines.value_iteration import optimal_values
from coop_gym.mdp.exact import explore
from coop_gym.mdp.exact.evaluate import evaluate_policy
from coop_gym.mdp.exact.export import export_model
from coop_gym.mdp.exact.model import UserModel, user_models
from coop_gym.mdp.exact.solve import solve_user
from coop_gym.mdp.network.dual import dual_at, minimise_dual
from coop_gym.scenario import Scenario, preset_names
from coop_gym.scoring.exact import myopic_policy
from coop_gym.training.registry import agent_class

seeds = st.integers(0, 10**6)


@pytest.mark.parametrize(
    ("path", "price", "values"),
    [
        (IBPB, 0, [381.39233255]),
        (IBPB, 20, [509.68286953]),
        (LOSSY, 0, [57.67752329]),
        (LOSSY, 8, [109.35529735]),
        (TWO_USERS, 5, [83.86403509, 73.40681053]),
    ],
)
def test_known_optimal_values(path, price, values):
    solutions = [solve_user(model, price) for model in user_models(load_scenario(path))]
    assert [solution.value for solution in solutions] == pytest.approx(values, abs=1e-7)
    assert all(solution.converged and solution.error_bound <= 1e-8 for solution in solutions)


def test_known_price_and_bound():
    optimum = minimise_dual(user_models(load_scenario(TWO_USERS)))
    assert (optimum.price, optimum.value) == pytest.approx((6.0, 156.82306), abs=1e-5)


@pytest.mark.parametrize("preset", sorted(set(preset_names()) - {"long-gop", "walking", "driving"}))
def test_each_solvable_preset_stores_its_optimal_price(preset):
    """The dual is convex, so a change of sign in its slope pins the minimum."""
    scenario = load_scenario(preset)
    models = user_models(scenario)
    assert dual_at(models, scenario.price + 0.01).excess <= 0
    assert scenario.price == 0 or dual_at(models, scenario.price - 0.01).excess >= 0


@settings(max_examples=40)
@given(seeds)
def test_value_iteration_agrees_with_quantecon(seed):
    scenario = random_scenario(seed)
    model = UserModel(scenario, 0)
    explicit = export_model(model, scenario.price)
    values = DiscreteDP(*explicit[:5]).solve("policy_iteration").v
    solution = solve_user(model, scenario.price)
    np.testing.assert_allclose(optimal_values(model, scenario.price), solution.values, atol=1e-8)
    assert solution.value == pytest.approx(explicit.start @ values, abs=1e-7)
    assert evaluate_policy(model, solution.policy()).value(scenario.price) == pytest.approx(
        solution.value, abs=1e-7
    )


@settings(max_examples=30)
@given(seeds)
def test_value_iteration_agrees_with_expectimax_on_the_naive_model(seed):
    scenario = random_scenario(seed, discount=0.1, most_packets=2)
    model = UserModel(scenario, 0)
    assume(len(model.graph.outcome_post) < 150)  # expectimax is exponential
    value = solve_user(model, scenario.price).value
    assert value == pytest.approx(finite_horizon_value(scenario, scenario.price, slots=6), abs=1e-4)


@settings(max_examples=30)
@given(seeds, st.integers(1, 3))
def test_the_error_bound_holds_before_convergence(seed, sweeps):
    scenario = random_scenario(seed, discount=0.98)
    model = UserModel(scenario, 0)
    exact, early = solve_user(model, scenario.price), solve_user(model, scenario.price, max_sweeps=sweeps)
    assert np.abs(early.values - exact.values).max() <= early.error_bound + exact.error_bound


def test_stopping_early_is_reported():
    assert not solve_user(UserModel(load_scenario(IBPB), 0), 20, max_sweeps=2).converged


@pytest.mark.parametrize("seed", range(12))
def test_rollouts_agree_with_exact_evaluation(seed):
    changes = {"phy.signalling": seed % 2 == 1, "phy.control_bits": 100}
    scenario, copies = (
        override(random_scenario(seed, discount=0.8), changes),
        250,
    )  # More would compile a kernel each.
    envs = gymnasium.make_vec("CoopGym/VideoUser-v0", copies, scenario=scenario)
    counts = envs.single_action_space.nvec

    def policy(observations):  # arbitrary, and often infeasible
        return (counts - 1 - (observations[:, :1] + observations[:, -1:]).astype(int) % 2).clip(0)

    exact = score(policy, gymnasium.make("CoopGym/VideoUser-v0", scenario=scenario), batched=True)
    sums = np.zeros((2, 12, copies))
    for batch in range(12):
        observations, _ = envs.reset(seed=copies * (12 * seed + batch))
        for slot in range(60):
            observations, rewards, _, _, info = envs.step(policy(observations))
            sums[:, batch] += 0.8**slot * np.array([rewards, info["airtime"]])
    sums = sums.reshape(2, -1)
    errors = np.abs(sums.mean(axis=1) - [exact.value, exact.airtime])
    assert (errors <= 4 * sums.std(axis=1) / sums.shape[1] ** 0.5 + 0.01).all()


@settings(max_examples=25)
@given(seeds)
def test_theorem_1_the_faster_mode_is_optimal_in_the_long_run(seed):
    """Let a user choose either mode in every slot: its value is that of always taking the faster."""
    scenario = random_scenario(seed)
    rates = scenario.users[0].rates
    model = UserModel(scenario, 0)
    explicit, count = export_model(model, scenario.price), len(model.rates)
    # A slot now draws a direct and a cooperative rate, and offers the actions of both.
    modes = np.array([(direct, relayed) for direct in range(count) for relayed in range(count)])
    chance = np.array(rates.probability)[modes].prod(axis=1)
    to_traffic = explicit.transitions.toarray().reshape(len(explicit.rewards), -1, count).sum(axis=2)
    values = np.zeros((to_traffic.shape[1], len(modes)))
    for _ in range(250):
        best = np.full(values.shape[0] * count, -np.inf)
        np.maximum.at(best, explicit.state_indices, explicit.rewards + 0.9 * to_traffic @ (values @ chance))
        values = best.reshape(-1, count)[:, modes].max(axis=2)
    free_choice = explicit.start.reshape(-1, count).sum(axis=1) @ values @ chance
    faster = override(
        scenario, {"users.0.rates.probability": np.bincount(modes.max(axis=1), chance).tolist()}
    )
    assert solve_user(UserModel(faster, 0), scenario.price).value == pytest.approx(free_choice, abs=1e-6)


@settings(max_examples=40)
@given(seeds)
def test_both_myopic_planners_find_the_best_reward_now(seed):
    scenario = random_scenario(seed, discount=0, most_frames=4)
    model = UserModel(scenario, 0)
    now = model.situations(len(model.rates) - 1)
    searched, tabled = MyopicPolicy(model.params, scenario.price), myopic_policy(scenario, 0, scenario.price)
    bids = searched.bids(now)
    np.testing.assert_allclose(bids, tabled.bids(now)[:, : bids.shape[1]])
    best = solve_user(model, scenario.price).value
    assert evaluate_policy(model, searched).value(scenario.price) == pytest.approx(best)


def test_a_model_too_large_is_refused_with_its_size():
    with pytest.raises(TooLargeError, match=r"too large.*10\^\d+.* traffic states.*500,000.*--sampled"):
        UserModel(load_scenario("long-gop"), 0)


@pytest.mark.parametrize(
    ("limit", "size", "cause"),
    [
        ("MAX_TRAFFIC_STATES", lambda graph: len(graph.traffic.used), "traffic states"),
        ("MAX_CHOICES", lambda graph: len(graph.packets), "schedules in all"),
        ("MAX_OUTCOMES", lambda graph: len(graph.outcome_post), "outcomes"),
    ],
)
def test_a_refusal_names_the_limit_that_was_passed(monkeypatch, limit, size, cause):
    model = UserModel(load_scenario(LOSSY), 0)
    monkeypatch.setattr(explore, "_FEW_ENTRIES", 2)
    monkeypatch.setattr(explore, limit, size(model.graph))
    assert size(explore.build_graph(model.params, model.layout, model.most_packets)) == size(model.graph)
    monkeypatch.setattr(explore, limit, size(model.graph) - 1)
    with pytest.raises(TooLargeError, match=f"{cause}.*--sampled.*mpc.*sampled=True"):
        explore.build_graph(model.params, model.layout, model.most_packets)


def test_alike_users_share_one_model_and_one_solution():
    two = load_scenario(TWO_USERS)
    many = Scenario(discount=two.discount, phy=dict(two.phy), users=list(two.users) * 50)
    solutions = dual_at(user_models(many), 5.0).solutions
    assert len(set(map(id, solutions))) == 2
    alone = [solve_user(UserModel(many, user), 5.0).value for user in (98, 99)]
    assert [solution.value for solution in solutions[:2]] == alone


class TestScore:
    @pytest.fixture
    def env(self):
        return gymnasium.make("CoopGym/VideoUserPriority-v0", scenario=IBPB, price=20)

    def test_idle_scores_zero_and_optimal_one(self, env):
        idle = score(lambda observation: 0, env)
        assert idle.score == pytest.approx(0, abs=1e-9)
        assert idle.regret == pytest.approx(509.68286953 - 20 / 0.05)
        planner = agent_class("vi")(Task(load_scenario(IBPB)))
        planner.price = 20
        full = gymnasium.make("CoopGym/VideoUser-v0", scenario=IBPB, price=20)
        assert score(planner.act, full, masks=True).score == 1

    def test_there_is_no_score_where_idling_is_optimal(self, env):
        env.unwrapped.price = 1e4
        result = score(lambda observation: 1, env)
        assert result.score is None
        assert result.regret > 0

    def test_a_stochastic_policy_is_scored_from_its_probabilities(self, env):
        uniform = score(lambda observation, mask: mask / mask.sum(), env, masks=True, stochastic=True)
        scenario = load_scenario(IBPB)
        baseline = evaluate_policy(UserModel(scenario, 0), agent_class("random")(Task(scenario)).policy())
        assert uniform.value == pytest.approx(baseline.value(20))

    def test_a_policy_that_draws_at_random_is_refused(self, env):
        env.action_space.seed(0)
        with pytest.raises(InputError, match="deterministic"):
            score(lambda observation: env.action_space.sample(), env)

    @pytest.mark.parametrize("action", [99, -1, 0.5, [1, 2], (1, None)])
    def test_an_action_outside_the_space_is_refused(self, env, action):
        with pytest.raises(InputError, match="action"):
            score(lambda observation: action, env)
