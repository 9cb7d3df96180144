import tracemalloc

import numpy as np
from support import UNIT_PHY

from coop_gym.phy import Channel
from coop_gym.scenario import Scenario


def test_users_at_different_offsets_share_one_trace(tmp_path):
    path, seconds = tmp_path / "long.csv", 200_000
    path.write_text(f"time (s),throughput (kb/s)\n{seconds // 2},8\n{seconds},16\n")
    stream = {"period": 1, "frames": [{"name": "I", "deadline": 0, "value": 1.0, "packets": {1: 1.0}}]}
    users = [{"rates": {"trace": path, "offset": 1000 * user}, "stream": stream} for user in range(30)]
    channel = Channel(Scenario(phy=UNIT_PHY, users=users))
    whole, _ = channel.measured_rates(0), channel.measured_rates(1)
    tracemalloc.start()
    rates = [channel.measured_rates(user) for user in range(30)]
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < whole.nbytes / 2 and np.ptp(whole) > 0
    for user, own in enumerate(rates):
        assert np.array_equal(own, np.roll(whole, -1000 * user)) and not own.flags.writeable
