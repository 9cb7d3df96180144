"""Records what the second release stored of links that it read by guessing, or misread.

`format-2/links/` was written by `python -m released.record_links links`, with commit f89df12 on the path.
Never write it again. Event files are left out.
"""

import json
import os
import shutil
import sys
from pathlib import Path

import gymnasium
import tomli_w

from coop_gym.scenario import load_scenario, save_scenario
from released.record_2 import output

STEPS = 2000
FILES = {
    "index": "index,throughput (Mb/s)\n0,0.5\n1,0.9\n2,0.2\n3,0.7\n",
    "phones": "time,phone,Mbps\n0,1,0.2\n0,2,1\n1,1,0.4\n1,2,0.8\n2,1,0.1\n2,2,0.3\n3,1,0.6\n3,2,1\n",
    "snr": "SNR (dB),throughput (Mb/s)\n0,0.2\n2,0.4\n4,0.8\n",
    "ticks": "time (ticks),rate (x100 kb/s)\n0,300\n1,500\n2,900\n",
    "packets": "# rate in pps\n0 0.9\n1 0.3\n2 0.7\n",
    "column": "time (s)\n" + "".join(f"{20 * n + n % 7}\n" for n in range(1, 40)),
    "plain": "time (s),Mb/s\n0,0.5\n1,0.9\n2,0.2\n",
    "kbit": "# throughput in kbit/s\n0 420.5\n1 380.2\n2 455.0\n3 401.7\n",
    "msecs": "time (msecs),throughput (Mb/s)\n0,1.5\n5,2.5\n10,2\n15,1\n",
}
SAVED = ["index", "phones", "snr", "ticks", "packets", "column", "plain"]
SWEEP = ["sweep", "--agent", "qlearning", "--scenario", "guessed.toml", "--seeds", 1, "--steps", STEPS]
SWEEP += ["--out", "sweep", "--workers", 1]


def content(*names):
    frames = [{"name": "I", "deadline": 0, "value": 5.0, "packets": {"2": 0.5, "4": 0.5}}]
    return {
        "discount": 0.8,
        "phy": {"symbol_rate": 2e5, "slot_seconds": 1.0, "packet_bits": 200_000},
        "users": [
            {"rates": {"trace": f"{name}.txt"}, "stream": {"period": 1, "window": 1, "frames": frames}}
            for name in names
        ],
    }


def replayed(path):
    env = gymnasium.make("CoopGym/VideoUserPriority-v0", scenario=path, replay=True)
    return [env.reset(seed=0)[0].tolist(), *(env.step(2)[0].tolist() for _ in range(8))]


if __name__ == "__main__":
    Path(sys.argv[1]).mkdir()
    os.chdir(sys.argv[1])
    for name, text in FILES.items():
        Path(f"{name}.txt").write_text(text)
    Path("guessed.toml").write_text(tomli_w.dumps(content("index", "phones")))
    Path("misread.toml").write_text(tomli_w.dumps(content("kbit", "msecs")))
    output(*SWEEP)
    output("train", "--scenario", "misread.toml", "--steps", STEPS, "--out", "misread")
    shutil.copytree(next(Path("sweep").glob("qlearning-*")), "longer")
    longer = output("train", "--resume", "--out", "longer", "--steps", 2 * STEPS, "--json")
    Path("longer.json").write_text(longer)
    shutil.rmtree("longer")
    saved = {name: save_scenario(load_scenario(content(name)), f"saved/{name}") for name in SAVED}
    Path("replayed.json").write_text(
        json.dumps({name: replayed(path) for name, path in saved.items()}) + "\n"
    )
    for events in Path().rglob("events.out.*"):
        events.unlink()
