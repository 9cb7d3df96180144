"""Link traces in each form give the rates that their text says."""

import json
import os
import re
from pathlib import Path

import numpy as np
import pytest

from coop_gym.errors import InputError
from coop_gym.phy import Channel
from coop_gym.scenario import load_scenario

PHY = {"symbol_rate": 1e6, "slot_seconds": 1.0}  # A rate is then in Mb/s, and a slot is a second.
REAL = Path(os.environ.get("COOP_GYM_CLIPS", "nowhere/video")).parent / "channels"


@pytest.fixture
def link(tmp_path):
    def channel(text, phy=PHY, replay=False, **keys):
        path = tmp_path / f"link-{len(list(tmp_path.iterdir()))}"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        users = [{"video": "foreman", "rates": {"trace": path, **keys}}]
        return Channel(load_scenario({"phy": phy, "users": users}), replay=replay)

    return channel


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("0.0\t9.9\n1.0\t1.0\n1.25\t5.0\n2.0\t1.0\n4.0\t3.0\n", {}),
        ("0 9900\n1000 1000\n2000 2000\n4000 3000\n", {"unit": "kb/s", "time_unit": "ms"}),
        ("time,throughput\n1,1\n2,2\n3,3\n4,3\nTotal,9\n", {"unit": "Mbps"}),
        ("Bus ride\nRate [kB/s];Time (ms)\n125,0;0\n250,0;1000\n375,0;2000\n375,0;3000\n", {}),
        ("start_time,bits_per_second\n0,1e6\n1,2e6\n2,3e6\n3,3e6\n", {}),
        ("ts,rxMbps,loss\n1700000000000,1,0\n1700000001000,2,0\n1700000002000,3,0\n1700000003000,3,0\n", {}),
        ("when,x\n23:59:58,1\n23:59:59,2\n00:00:00,3\n00:00:01,3\n", {"column": "x", "unit": "Mb/s"}),
        ("7,0,1\n7,1,2\n7,2,3\n7,3,3\n", {"time_column": 2, "column": 3, "unit": "Mb/s"}),
        (
            "Date time,Mb/s\n01/02/2024 11:59:58 PM,1\n01/02/2024 11:59:59 PM,2\n"
            "02/02/2024 12:00:00 AM,3\n02/02/2024 12:00:01 AM,3\n",
            {},
        ),
        (
            "timestamp,Mb/s\n2024-03-31T01:59:58+01:00,1\n2024-03-31T01:59:59+01:00,2\n"
            "2024-03-31T03:00:00+02:00,3\n2024-03-31T03:00:01+02:00,3\n",
            {},
        ),
    ],
)
def test_every_form_of_one_link(link, text, keys):
    assert link(text, **keys).measured_rates(0).tolist() == [1, 2, 3, 3]


def test_a_phone_log_with_repeated_skipped_and_missing_seconds(link):
    rows = zip([3, 4, 4, 6, 7, 8, 9], [1000, 1000, 3000, 5000, 4000, "-", 6000], strict=True)
    text = "Timestamp,Speed,Mode,DL_bitrate,UL_bitrate,PING\n"
    text += "".join(f"2020.01.16_12.10.0{second},1,5G,{rate},7,-\n" for second, rate in rows)
    with pytest.raises(InputError, match=r"set rates\.column to one of 'DL_bitrate', 'UL_bitrate'"):
        link(text).rate_chain(0)
    with pytest.warns(UserWarning, match="no value in 1 of 7 rows"):
        assert link(text, column="dl_bitrate", unit="kb/s").measured_rates(0).tolist() == [
            1,
            2,
            5,
            5,
            4,
            6,
            6,
        ]


def test_a_pause_in_a_table_is_left_out(link):
    text = "time (s),Mb/s\n" + "".join(f"{t + 3600 * (t >= 5)},{t}\n" for t in range(10))
    with pytest.warns(UserWarning, match="a gap of 60 minutes, left out"):
        assert link(text).measured_rates(0).tolist() == list(range(10))


@pytest.mark.parametrize(("encoding", "end"), [("ascii", "\n"), ("utf-16", "\r\n")])
def test_mahimahi_counts_the_packets_of_each_slot(link, encoding, end):
    stamps = np.sort(np.r_[np.random.default_rng(0).integers(3000, size=900), 3000])
    channel = link(end.join(map(str, stamps)).encode(encoding), {"symbol_rate": 12_000 * 15})
    assert channel.measured_rates(0).tolist() == np.bincount(stamps % 3000 * 15 // 1000).tolist()


def test_a_trace_shorter_than_a_slot_loops(link):
    assert link("1\n", {}).measured_rates(0).mean() * 1.25 == pytest.approx(12, rel=1e-3)


def test_the_chain_keeps_the_mean_the_outages_and_the_correlation_and_a_replay_the_sequence(link):
    rng, level, values = np.random.default_rng(0), 0, []
    for noise in rng.normal(size=3000):
        level = 0.8 * level + noise
        values.append(round(max(level + 2, 0), 2))
    text = "time,Mb/s\n" + "".join(f"{t},{value}\n" for t, value in enumerate(values))
    chain = link(text).rate_chain(0)
    assert len(chain.states) == 12 and len(link(text, levels=3).rate_chain(0).states) == 3
    assert chain.start @ chain.transition == pytest.approx(chain.start)
    assert (chain.states @ chain.start, chain.start[0]) == pytest.approx(
        (np.mean(values), values.count(0) / 3000)
    )
    assert chain.correlation()[0] == pytest.approx(np.corrcoef(values[1:], values[:-1])[0, 1], abs=0.02)
    assert set(link(text).process(5).draw(rng, 200).rate.ravel()) <= set(chain.states)

    channel = link(text, replay=True, offset=2990)
    process = channel.process(2)
    played = np.concatenate([process.draw(rng, 4).rate, process.draw(rng, 16).rate])
    assert played[:, 1, 0].tolist() == values[-10:] + values[:10]
    process.restart(rng)
    assert process.draw(rng, 1).rate[0, 0, 0] == values[-10]
    assert channel.highest_rate(0) == max(values)


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("time,throughput\n0,1.5\n1,2.5\n", {}, "cannot tell the unit of column 'throughput'"),
        ("TIME,RATE_MBPS\n0,1.5\n1,2.5\n", {}, "cannot tell the unit"),
        ("0 1500\n1 2300\n", {}, "cannot tell the unit of column 2"),
        ("0,1.5\n1,2.5\n", {}, "cannot tell the unit of column 2"),
        ("0 1.5\n500 2.5\n", {}, "set rates.time_unit"),
        ("time,Mb/s\n45356.41666,1\n45356.41667,2\n", {}, "set rates.time_unit"),
        ("0 1.5 3\n1 2.5 3\n", {}, "cannot tell which column is the time"),
        ("time,Mb/s\n0,1\n1,2\n", {"column": "up"}, "names none of the columns; they are 'time', 'Mb/s'"),
        ("0 1.5\n1 2.5\n", {"unit": "MB"}, "not a clear unit"),
        ("0 1.5\n2 2.5\n1 2.5\n", {}, "line 3: the time goes back from 2 to 1"),
        ("0 1.5\n1 -2.5\n", {}, "line 2: the throughput -2.5 is out of range"),
        ("0 1.5\n1 fast\n", {}, "line 2: the throughput is 'fast'"),
        ("0 1.5\n", {}, "at least two rows"),
        ("0 0.0\n1 0.0\n", {}, "must be above 0"),
        ("5\n9\n7\n", {}, "value 3 goes back from 9 to 7"),
        ("0\n0\n", {}, "lasts no time"),
        ("5\n9\n", {"unit": "Mb/s"}, "leave out rates.unit"),
        ("1700000000000\n1700000000005\n", {}, "counted from 0"),
        ("1\n99999999999999\n", {}, "the limit is 20,000,000"),
        ("\n", {}, "is empty"),
    ],
)
def test_what_cannot_be_told_is_asked_for(link, text, keys, message):
    with pytest.raises(InputError, match=re.escape(message)):
        link(text, **keys).rate_chain(0)


@pytest.mark.parametrize(
    ("name", "flags", "mean"),
    [
        ("ATT-LTE-driving-2016.up", [], 1.91),
        ("norway_bus_1", [], 2.91),
        ("B_2020.01.16_12.10.03.csv", ["--column", "DL_bitrate", "--unit", "kb/s"], 128),
    ],
)
def test_real_traces(cli, name, flags, mean):
    if not (REAL / name).exists():
        pytest.skip("needs the public link traces")
    (user,) = json.loads(cli("rates", "--trace", REAL / name, *flags, "--json").out)["users"]
    fit = user["memory"]
    assert [1.25 * user["rate"], 1.25 * fit["chain_rate"]] == pytest.approx([mean, mean], rel=0.005)
    assert fit["chain_correlation"] == pytest.approx(fit["observed_correlation"], abs=0.02)
