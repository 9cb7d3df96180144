"""Learn a recruitment rule, and compare it with its yardsticks on slots that none was fitted on."""

from pathlib import Path
from pkgutil import resolve_name
from typing import Any, NamedTuple

import numpy as np
import tomli_w

from ..envs.recruitment import RecruitmentEnv
from ..files.atomic import write_text
from ..files.output import toml_file
from ..phy.channels.choices import NOBODY, Choices
from ..phy.radio.topology import place_nodes
from ..phy.relaying.rule import scenario_rule
from ..scenario import Recruitment, Scenario, override
from ..scenario.radio import RULE_FORMAT

METHODS = ("direct", "fixed_xi", "bandit", "best_table", "genie")
RULE_FILE = toml_file("a recruitment rule", *Recruitment.model_fields)


class Study(NamedTuple):
    user: int | None  # None is the farthest
    energy_weight: float
    steps: int  # slots that the bandit learns from
    slots: int  # slots that the best table is fitted on, and again that every method is evaluated on
    seed: int


class Learned(NamedTuple):
    choices: Choices
    table: np.ndarray  # an action for each direct rate
    online_reward: float  # the mean while learning, exploration included

    @property
    def rule(self) -> Recruitment:
        return self.choices.as_recruitment(self.table)


class RuleComparison(NamedTuple):
    user: int
    methods: dict[str, dict[str, Any]]  # each one's mean reward, rate, and energy outside outage
    online_reward: float
    learned: Recruitment
    best: Recruitment

    def as_json(self) -> dict[str, Any]:
        return self._asdict() | {"learned": self.learned.model_dump(), "best": self.best.model_dump()}


def learn(scenario: Scenario, study: Study, topology: int = 0) -> Learned:
    """Run the bandit through the environment's public interface, so that it sees only its own rewards."""
    env = RecruitmentEnv(scenario, study.user, study.energy_weight)
    bandit = resolve_name("coop_gym.agents.bandit:Bandit")(*env.choices.useful.shape)
    context, info = env.reset(seed=_seeds(study, topology).learning)
    total = 0.0
    for _ in range(study.steps):
        action = bandit.act(context, info["action_mask"])
        following, reward, _, _, info = env.step(action)
        bandit.learn(context, action, reward)
        context, total = following, total + reward
    return Learned(env.choices, bandit.table(), total / study.steps)


def compare(scenario: Scenario, study: Study, topology: int = 0) -> RuleComparison:
    """Every method is evaluated on the same slots. `topology` numbers independent repeats.

    The bandit learns on the scenario's fading, correlated or not. Fitting and evaluation take independent
    slots: a rule sees one slot, whose law is the same either way.
    """
    baselines, seeds = resolve_name("coop_gym.baselines.recruitment"), _seeds(study, topology)
    choices, learned, online_reward = learn(scenario, study, topology)
    best = baselines.best_table(choices, choices.trials(np.random.default_rng(seeds.fitting), study.slots))
    fixed = scenario_rule(override(scenario, {"phy.recruitment": None}).phy)
    totals = {method: np.zeros(4) for method in METHODS}
    for trials in choices.trials(np.random.default_rng(seeds.evaluation), study.slots):
        usual = fixed.outcomes(choices.protocol.handshake(trials.slots, choices.user, fixed))
        results = {"fixed_xi": (usual.rate, usual.energy)}
        for method, actions in [
            ("direct", np.full_like(trials.direct_rate, NOBODY)),
            ("bandit", learned[trials.direct_rate]),
            ("best_table", best[trials.direct_rate]),
            ("genie", baselines.genie(choices, trials)),
        ]:
            played = actions, np.arange(len(actions))
            results[method] = trials.rate[played], trials.energy[played]
        for method, (rate, energy) in results.items():
            totals[method] += (
                choices.reward(rate, energy).sum(),
                rate.sum(),
                energy.sum(),
                np.count_nonzero(rate),
            )
    methods = {
        method: {
            "reward": float(reward / study.slots),
            "rate": float(rate / study.slots),
            "energy": float(energy / sending) if sending else None,
        }
        for method, (reward, rate, energy, sending) in totals.items()
    }
    return RuleComparison(
        choices.user, methods, online_reward, choices.as_recruitment(learned), choices.as_recruitment(best)
    )


def random_topology(scenario: Scenario, study: Study, topology: int) -> Scenario:
    """As many relays as the scenario has, drawn uniformly over its cell."""
    count = place_nodes(scenario).relay_count
    return override(scenario, {"cell.relays": count, "cell.seed": _seeds(study, topology).relays})


def summarise(comparisons: list[RuleComparison]) -> dict[str, Any]:
    """Means over topologies. A standard error needs two of them, and a share a positive best reward."""
    methods = {}
    for method in METHODS:
        each = [comparison.methods[method] for comparison in comparisons]
        rewards = [one["reward"] for one in each]
        error = float(np.std(rewards, ddof=1) / np.sqrt(len(each))) if len(each) > 1 else None
        methods[method] = {name: _mean([one[name] for one in each]) for name in each[0]} | {"error": error}
    learned, best = (
        np.array([comparison.methods[method]["reward"] for comparison in comparisons])
        for method in ("bandit", "best_table")
    )
    return {
        "user": comparisons[0].user,
        "methods": methods,
        "online_reward": _mean([comparison.online_reward for comparison in comparisons]),
        "bandit_share": float(learned.sum() / best.sum()) if best.sum() > 0 else None,
        "lowest_bandit_share": float((learned / best).min()) if best.min() > 0 else None,
    }


def write_rule(path: Path, rule: Recruitment) -> None:
    note = (
        "# One entry for each direct rate from 0. A first_hop_rate above the highest rate recruits nobody.\n"
    )
    write_text(path, note + tomli_w.dumps({"format": RULE_FORMAT, **rule.model_dump()}))


class _Seeds(NamedTuple):
    relays: int
    learning: int
    fitting: int
    evaluation: int


def _seeds(study: Study, topology: int) -> _Seeds:
    sequence = np.random.SeedSequence(study.seed, spawn_key=(topology,))
    return _Seeds(*sequence.generate_state(len(_Seeds._fields)).tolist())


def _mean(values: list[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return float(np.mean(known)) if known else None
