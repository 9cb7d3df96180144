"""The scores of rules and learners on the presets `battery` and `late-rate`, for docs/energy.md."""

import argparse
import time

from coop_gym import load_scenario
from coop_gym.cli.common import print_table
from coop_gym.scoring.reference import Reference
from coop_gym.training.agent_names import FORMAT_2_OPTIONS, FORMAT_2_STEPS
from coop_gym.training.registry import agent_class
from coop_gym.training.trainer import Trainer

AGENTS = {
    "battery": ["myopic", "edf", "myopic-energy", "qlearning", "ppo", "pds"],
    "late-rate": ["myopic", "back-off", "goodput", "olla", "qlearning", "ppo"],
}


def scores(preset: str, agent: str, seeds: list[int]) -> list[str]:
    reference, kind, found = Reference(load_scenario(preset)), agent_class(agent), []
    steps = FORMAT_2_STEPS.get(agent, kind.default_steps)
    start = time.process_time()
    for seed in seeds if kind.learns else seeds[:1]:
        trainer = Trainer(reference.scenario, kind, seed, 0.0, FORMAT_2_OPTIONS.get(agent))
        while kind.learns and trainer.slots < steps:
            trainer.advance(steps)
        (score,) = reference.scores(trainer.policies(), 0.0, quick=kind.learns)
        found.append(
            f"{score.score:.3f}" if score.exact else "{:.3f} to {:.3f}, sampled".format(*score.interval)
        )
    return [preset, agent, ", ".join(found), f"{(time.process_time() - start) / len(found):.0f}"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.sending", description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    parser.add_argument("--only", nargs="+", help="agents; by default, all")
    flags = parser.parse_args()
    runs = [
        (preset, agent) for preset in AGENTS for agent in AGENTS[preset] if agent in (flags.only or [agent])
    ]
    print_table(
        ["preset", "agent", "score by seed", "CPU s each"], (scores(*run, flags.seeds) for run in runs)
    )
