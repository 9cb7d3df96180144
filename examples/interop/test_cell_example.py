"""The multi-agent example, on half of its budget."""

import re
import subprocess
import sys
from pathlib import Path


def test_independent_ppo_beats_tuned_myopic_users():
    command = [sys.executable, Path(__file__).with_name("with_torchrl_ppo.py"), "--slots", "614400"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    least_lead = re.search(r"myopic-tuned .*\] .* \[(\S+),", done.stdout)[1]
    assert float(least_lead) > 0
