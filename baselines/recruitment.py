"""Yardsticks for learned recruitment. Both are told what every action would have earned."""

from collections.abc import Iterable

import numpy as np

from coop_gym.phy.channels.choices import Choices, Trials


def best_table(choices: Choices, sample: Iterable[Trials]) -> np.ndarray:
    """For each direct rate, the action with the best mean reward on the sample.

    Ties go to the first action, so a rate that was never seen or cannot be improved recruits nobody.
    """
    contexts = len(choices.useful)
    totals = np.zeros((len(choices.actions), contexts))
    for trials in sample:
        rewards = choices.reward(trials.rate, trials.energy)
        totals += [np.bincount(trials.direct_rate, reward, contexts) for reward in rewards]
    return totals.argmax(axis=0)


def genie(choices: Choices, trials: Trials) -> np.ndarray:
    """Each slot's best action, knowing every link and the code's random gain. No rule earns more."""
    return choices.reward(trials.rate, trials.energy).argmax(axis=0)
