"""The manual's recipe for a new cost: one row in `COSTS`, and nothing else."""

import subprocess
import sys
from pathlib import Path

import pytest

# A stream whose first frame is named "dear" stands for a user with the new settings.
ADD_ROWS = """
import sys, pytest
from coop_gym.scenario.costs import COSTS, Cost
for name, per, price in [("fee", "packet", 2.0), ("toll", "airtime", 3.0), ("fuel", "energy", 0.25)]:
    COSTS[name] = Cost(per, lambda user, price=price: price * (user.stream.frames[0].name == "dear"))
sys.exit(pytest.main(["-q", "-p", "no:cacheprovider", sys.argv[1]]))
"""


@pytest.mark.slow
def test_a_row_added_to_the_table_reaches_every_engine_solver_and_policy():
    """In a process of its own, since modules read the table's names when they load."""
    checks = Path(__file__).with_name("added_costs.py")
    done = subprocess.run([sys.executable, "-c", ADD_ROWS, checks], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-4000:] + done.stderr[-2000:]
