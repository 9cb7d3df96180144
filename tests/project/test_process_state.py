"""Importing and using the package leaves the settings of the user's process as they were."""

import subprocess
import sys

from support import TWO_USERS

PROGRAM = """
import contextlib, gc, logging, os, random, signal, sys, warnings
# What these do as they load is their own affair.
import gymnasium, matplotlib.figure, numba, numpy as np, pettingzoo, rich.style, scipy.optimize, scipy.stats

def state():
    return {
        "warnings": (list(warnings.filters), warnings.formatwarning, warnings.showwarning),
        "matplotlib": (repr(dict(dict.items(matplotlib.rcParams))), "matplotlib.pyplot" in sys.modules),
        "generators": (random.getstate(), repr(np.random.get_state())),
        "numpy": (np.geterr(), np.get_printoptions()),
        "environment": dict(os.environ),
        "signals": [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)],
        "logging": (logging.root.level, list(logging.root.handlers)),
        "interpreter": (list(sys.path), sys.excepthook, sys.stdout.errors, gc.isenabled()),
    }

before = state()
import coop_gym
from coop_gym.cli.main import main
env = gymnasium.make("CoopGym/VideoUserPriority-v1", scenario=sys.argv[1], render_mode="rgb_array")
env.reset()
env.step(1)
env.render()
coop_gym.score(lambda observation: 1, env)
coop_gym.cell_v1.parallel_env(sys.argv[1]).reset()
with contextlib.suppress(SystemExit):
    main(["train", "--agent", "edf", "--scenario", sys.argv[1], "--out", sys.argv[2]])
print([name for name, now in state().items() if now != before[name]])
"""


def test_the_process_is_left_as_it_was(tmp_path):
    command = [sys.executable, "-c", PROGRAM, TWO_USERS, tmp_path]
    assert subprocess.check_output(command, text=True).splitlines()[-1] == "[]"
    assert (tmp_path / "summary.json").exists()
