"""The benchmark: suites of named tasks, each with a budget of steps, a tuned simple rule and a known optimum.

`coop-gym benchmark` runs a learner on a suite. These names serve those who run their own loop.
`TASKS` and `STEPS` are those of the default suite, "core".
"""

from .budget import BudgetSpent
from .grading import Grade, evaluate
from .suite import VERSION, load_suite, make

TASKS, STEPS = tuple(load_suite().tasks), load_suite().steps

__all__ = ["STEPS", "TASKS", "VERSION", "BudgetSpent", "Grade", "evaluate", "make"]
