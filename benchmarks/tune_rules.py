"""Tunes the simple rule of each task of a built-in suite, and stores its figures beside the best policy's.

python -m benchmarks.tune_rules SUITE [TASK ...] [--keep-rules]

Another rule in the stored file is a new version of the suite.
"""

import argparse
import json
import time

from coop_gym.benchmark.marks import THOROUGH, USUAL, measure, stored_path, tune
from coop_gym.benchmark.suite import BUILT_IN, load_suite
from coop_gym.files.atomic import write_json


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suite", choices=BUILT_IN)
    parser.add_argument("tasks", nargs="*")
    parser.add_argument("--keep-rules", action="store_true", help="only measure the stored rules again")
    flags = parser.parse_args()
    suite, path = load_suite(flags.suite), stored_path(flags.suite)
    for name in flags.tasks or suite.tasks:
        task, start = suite.task(name), time.process_time()
        stored = json.loads(path.read_text()) if path.exists() else {}
        effort = THOROUGH if suite.name == "core" else USUAL
        found = measure(task, stored[name]["rule"] if flags.keep_rules else tune(task, effort))
        stored[name] = stored.get(name, {}) | found.model_dump(exclude={"released"})
        write_json(path, {own: stored[own] for own in suite.tasks if own in stored})
        print(f"{name}, in {time.process_time() - start:.0f} s: {found}", flush=True)


if __name__ == "__main__":
    main()
