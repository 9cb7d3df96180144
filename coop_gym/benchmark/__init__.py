"""The benchmark: named tasks, each with a budget of steps, a tuned simple rule and a known optimum.

`coop-gym benchmark` runs a learner on all of them. These names serve those who run their own loop.
"""

from .budget import BudgetSpent
from .grading import Grade, evaluate
from .suite import STEPS, VERSION
from .tasks import SUITE, make

TASKS = tuple(SUITE)

__all__ = ["STEPS", "TASKS", "VERSION", "BudgetSpent", "Grade", "evaluate", "make"]
