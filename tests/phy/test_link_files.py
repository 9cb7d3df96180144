"""A link's file is read as it says, or refused by name."""

import json
import os
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from coop_gym.errors import InputError
from coop_gym.phy.traces.link import read_link
from coop_gym.scenario import Rates, load_scenario, save_scenario

REAL = Path(os.environ.get("COOP_GYM_CLIPS", "nowhere/video")).parent
MBPS = [1, 3, 2, 4]  # in each of four seconds
BYTES = [125_000 * rate for rate in MBPS]
PENSIEVE = "0 9\n1 1\n2 3\n3 2\n4 4\n"


@pytest.fixture
def read(tmp_path):
    def save_and_read(text, **keys):
        (path := tmp_path / "link").write_text(text, "utf-8")
        return read_link(path, Rates(trace=path, **keys))

    return save_and_read


def each_second(link):
    return np.diff(link.bits_until(np.arange(round(link.seconds) + 1.0))) / 1e6


def rows(line, top="", foot=""):
    """`line` for each of the four seconds."""
    fields = ({"t": t, "end": t + 1, "rate": rate, "bytes": BYTES[t]} for t, rate in enumerate(MBPS))
    return top + "".join(line.format(**each) + "\n" for each in fields) + foot


def records(record):
    return [record(t, rate) for t, rate in enumerate(MBPS)]


NS3 = rows(
    "{t}\t{end}\t1\t1\t2\t9\t{bytes}\t0.003\t0\t\n{t}\t{end}\t1\t2\t1\t9\t777\t0.003\t0\t",
    "% start\tend\tCellId\tIMSI\tRNTI\tTxBytes\tRxBytes\tdelay\tmin\n",
)
IPERF = "[  5]   {t}.00-{end}.00   sec  9.99 MBytes  {rate}.00 Mbits/sec    0    112 KBytes"
IPERF_TOP = "Connecting to host 192.0.2.1, port 5201\n[ ID] Interval           Transfer     Bitrate\n"
IPERF_FOOT = "- - - - -\n[  5]   0.00-4.00   sec  9.99 MBytes  2.50 Mbits/sec"
IPERF_SUMS = records(lambda t, rate: {"start": t, "end": t + 1, "bytes": 1, "bits_per_second": rate * 1e6})
SAME_LINK = {
    "a unit in a comment": ("# throughput in kbit/s\n" + rows("{end} {rate}000", "0 9\n"), {}),
    "both in a comment": ("# time in ms, rate in kB/s\n0 9\n1000 125\n2000 375\n3000 250\n4000 500", {}),
    **{
        note: (f"# {note}\n0 9\n1000 1000\n2000 3000\n3000 2000\n4000 4000", {})
        for note in ["units: ms, kb/s", "column 1: ms, column 2: kbps", "first column: msec\n# rate in kb/s"]
    },
    "an address that changes once": ("time,RNTI,Mb/s\n0,7,1\n1,7,3\n2,9,2\n3,9,4", {}),
    "a bare unit in a title": (rows("{t},{rate}000", "Bus ride (kbps)\ntime,throughput\n"), {}),
    "quantities are no units": ("# capped at 500 kb/s, every 100 ms; mean (kb/s): 2500\n" + PENSIEVE, {}),
    **{
        title: (f"{title}\n{PENSIEVE}", {})
        for title in ["# Source: phone", "Bus report", "# norway bus", "# bandwidth log", "Bandwidth in Oslo"]
    },
    "a spreadsheet's title": ("Bus Report\t\n\t\n" + PENSIEVE.replace(" ", "\t"), {}),
    **{
        header: (rows("{t},{rate}", f"{header}\n"), {})
        for header in ["time (since start),Mbps per user", "Sample time,mbps_rate", "simtime,bit rate (Mb/s)"]
    },
    "msecs": (rows("{t}000,{rate}", "time (msecs),Mb/s\n"), {}),
    "another language": (rows("{t};{rate}", "Zeit (s);Durchsatz (Mb/s)\n"), {}),
    "clock times by any name": (rows("12:00:0{t},{rate}", "wann,Mb/s\n"), {}),
    "a month's name": (rows("16 Jan 2020 12:10:0{t},{rate}", "time,Mb/s\n"), {}),
    "the month first": (rows('"Thu, Jan 16, 2020 12:10:0{t} GMT",{rate}', "time,Mb/s\n"), {}),
    "digits alone": (
        "time,Mb/s\n20200131235958,1\n20200131235959,3\n20200201000000,2\n20200201000001,4",
        {},
    ),
    "amounts": (rows("{end},{bytes}", "time,rx_bytes\n"), {}),
    "amounts add up": ("t,n\n1,1\n2,1\n2,2\n3,2\n4,3\n4,1", {"unit": "Mbit"}),
    "ns-3": (NS3, {"column": "RxBytes", "where": {"IMSI": 1}}),
    "ns-3 by its ends": (NS3, {"column": 7, "time_column": "end", "unit": "B", "where": {"imsi": "1.0"}}),
    "a raw log": (rows("145027403{t}248 {end}000 51.06 3.73 {bytes} 1000"), {}),
    "one phone": (rows("{t},a,{rate}\n{t},b,9", "time,ue,Mb/s\n"), {"where": {"ue": "A"}}),
    "a list": (rows("{rate}"), {"interval": 1, "unit": "Mb/s"}),
    "a list with a heading": (rows("{rate}", "throughput (Mb/s)\n"), {"interval": 1}),
    "a list of amounts": (rows("{bytes}"), {"interval": 1, "unit": "B"}),
    "a unit on each row": ("1,Mbits/sec\n3000,Kbits/sec\n2,Mbits/sec\n0.5,MBytes/sec", {"interval": 1}),
    "iperf3": (rows(IPERF, IPERF_TOP, IPERF.format(t=3, end=4, rate=4) + f"\n{IPERF_FOOT}  receiver"), {}),
    "iperf3's streams": (rows(f"{IPERF.replace('{rate}', '7')}\n{IPERF.replace('  5]', 'SUM]')}"), {}),
    "iperf 2": (rows(IPERF, IPERF_TOP, IPERF_FOOT), {}),
    "iperf 2's CSV": (
        rows("2020011612100{end},192.0.2.1,5001,192.0.2.2,4000,3,{t}.0-{end}.0,9,{rate}000000")
        + "20200116121004,192.0.2.1,5001,192.0.2.2,4000,3,0.0-4.0,36,2500000",
        {},
    ),
    "iperf3's JSON": (
        json.dumps(
            {
                "start": {},
                "intervals": [{"sum": each} for each in [IPERF_SUMS[3] | {"omitted": True}, *IPERF_SUMS]],
                "end": {},
            }
        ),
        {},
    ),
    "records": (json.dumps(records(lambda t, rate: {"duration_ms": 1000, "bandwidth_kbps": 1e3 * rate})), {}),
    "records in an object": (
        json.dumps({"n": 4, "log": records(lambda t, rate: {"t": t, "Mbps": rate})}),
        {},
    ),
    "JSON Lines": ("\n".join(map(json.dumps, IPERF_SUMS)), {}),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", SAME_LINK)
def test_every_form_gives_the_same_link(read, form):
    text, keys = SAME_LINK[form]
    assert each_second(read(text, **keys)) == pytest.approx(MBPS)


@pytest.mark.parametrize(
    ("text", "seconds", "mean"),
    [
        ("# throughput in kbit/s\n0 420.5\n1 380.2\n2 455.0\n3 401.7", 3, 0.4123),
        ("time (msecs),throughput (Mb/s)\n0,1.5\n5,2.5\n10,2\n15,1", 0.02, 1.75),
        ("time (hrs),Mb/s\n0,1\n0.5,3", 3600, 2),
        ("time,Mb/s\n2020-01-16 10:00,1\n2020-01-16 10:01,3", 120, 2),
        ("duration (s),Mb/s\n3,1\n1,5", 4, 2),
        ("start,end,bytes\n0,1,250000\n3,4,250000", 4, 1),  # ns-3 leaves out the intervals with no bytes
        ("[  5] 0.00-1.00 sec 1 MBytes 1 MBytes/sec\n[  5] 1.00-2.00 sec 1 MBytes 1 MBytes/sec", 2, 8.388608),
    ],
)
def test_lengths_and_means(read, text, seconds, mean):
    link = read(text)
    assert (link.seconds, link.bits / link.seconds / 1e6) == pytest.approx((seconds, mean))


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("SNR (dB),throughput (Mb/s)\n0,0.5\n5,1.5", {}, "no time column among 'SNR (dB)'"),
        ("rtt (ms),Mb/s\n1,0.5\n5,1.5", {}, "no time column among 'rtt (ms)'"),
        ("# SNR throughput\n" + PENSIEVE, {}, "no time column among 'SNR'"),
        ("snr loss\n" + PENSIEVE, {}, "no time column among 'snr'"),
        ("throughput (Mb/s)\n1\n2\n3", {}, "rates.interval"),
        ("# in kb/s\n1\n2\n3", {}, "rates.interval"),
        ("time (s)\n1\n2\n3", {}, "gives its times in seconds"),
        ("oops,Mbps\n1,Mbps\n2,Mbps", {"interval": 1}, "line 1: the throughput is 'oops'"),
        ("1.5\n2.5", {}, "rates.interval"),
        ("time (fortnights),Mb/s\n0,1\n1,2", {}, "from 'fortnights'; set rates.time_unit"),
        ("time_ticks,Mb/s\n0,1\n1,2", {}, "from 'ticks'"),
        ("time (100 ms),Mb/s\n0,1\n1,2", {}, "from '100 ms'"),
        ("time,rate (100 kb/s)\n0,1\n1,2", {}, "from '100 kb/s'"),
        ("time,rate (bps/Hz)\n0,1\n1,2", {}, "from 'bps/Hz'"),
        ("time,throughput (Mbit)\n0,1\n1,2", {}, "from 'Mbit'"),
        ("# time in slots\n" + PENSIEVE, {}, "from 'slots'"),
        ("# throughput in packets/s\n" + PENSIEVE, {}, "from 'packets/s'"),
        ("# time in units of 10 ms\n" + PENSIEVE, {}, "from '10 ms'"),
        ("# throughput in 100 kb/s\n" + PENSIEVE, {}, "from '100 kb/s'"),
        ("# throughput in bytes/ms\n" + PENSIEVE, {}, "from 'bytes/ms'"),
        (rows("{t}.1,a,1\n{t}.2,b,9", "time,src_addr,Mb/s\n"), {}, 'where = { src_addr = "a" }'),
        ("# second column: bytes\n" + PENSIEVE, {}, "from 'bytes'"),
        ("# kbps, or perhaps Mbps\n" + PENSIEVE, {}, "from 'kbps and Mbps'"),
        ("time,Mb/s\n10:00,1\n10:01,2", {}, "the time is '10:00'"),
        (rows("{t},1,1\n{t},2,9", "time,ue,Mb/s\n"), {}, "'ue' has '1', '2'; choose one with rates.where"),
        (rows("{t}.1,1,1\n{t}.2,2,9", "time,NodeId,Mb/s\n"), {}, "where = { NodeId = 1 }"),
        (rows("{t},up,1\n{t},down,9", "time,way,Mb/s\n"), {}, 'where = { way = "up" }'),
        (NS3, {"column": "RxBytes", "unit": "B/s", "time_column": "end"}, "column 'IMSI' has"),
        (NS3, {"column": "RxBytes", "where": {"IMSI": 3}}, "no row has '3' in column 'IMSI'"),
        (NS3, {"where": {"phone": 3}}, "rates.where has 'phone', which names none"),
        (NS3, {"where": {"IMSI": [1, 2]}}, "one value for each column"),
        ("5\n9", {"where": {"1": 5}}, "leave out rates.where"),
        ("time,Mb/s\n0,1\n1,2", {"interval": 1}, "leave out rates.interval"),
        ("1\n2", {"interval": 1, "time_unit": "ms"}, "does not go with time_unit"),
        ("1,Mbps\n2,kbps", {"interval": 1, "unit": "Mb/s"}, "line 2: this row gives its own unit"),
        ("1,Mbps\n2,knots", {"interval": 1}, "line 2: the unit 'knots'"),
        ("time,bytes\n" + "".join(f"{t},{900 * t}\n" for t in range(6)), {}, "running total"),
        ("time,bytes\n0,5\n1,-\n2,5", {}, "line 3: the amount in column 'bytes' is missing"),
        ("start,end,bytes\n0,1,5\n1,1,5", {}, "line 3: this row's interval"),
        ("time,Mb/s\n" + "".join(f"{t % 60},1\n" for t in range(100)), {}, "goes back from 59 to 0"),
        ('[{"t": 0, "Mbps": 1}, {"t": 1, "Mbps": "fast"}]', {}, "record 2: the throughput is 'fast'"),
        ('[{"t": 0, "Mbps": 1}, {"t": 1', {}, "cut short"),
        ('{"start": {}, "intervals": [], "end": {}, "error": "no route"}', {}, "no route"),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "",
)
def test_what_is_unknown_is_refused_by_name(read, text, keys, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(text, **keys)


@pytest.mark.parametrize(
    "top", ["# link_12Mbps", "# Mahimahi, from a trace in kb/s", "time (ms)", "Bus trace"]
)
def test_a_title_leaves_a_mahimahi_trace_as_it_is(read, top):
    assert read(f"{top}\n1\n2\n2\n4").bits == 4 * 12_000


def test_a_clock_that_is_set_back_a_little_gets_a_warning(read):
    text = "time,Mb/s\n" + "".join(f"{t},{t}\n" for t in [1, 2, 3, 4, 5, 4, 5, 6, 7])
    with pytest.warns(UserWarning, match="line 7: the time goes back from 5 to 4"):
        assert each_second(read(text)) == pytest.approx(range(1, 8))


def test_a_unit_set_against_the_heading_gets_a_warning(read):
    with pytest.warns(UserWarning, match="in B/s, as set, though its heading says Bytes"):
        read(NS3, column="RxBytes", unit="B/s", where={"IMSI": 1})


def test_the_new_keys_are_stored(tmp_path):
    (path := tmp_path / "link").write_text("ue,Mb/s\n1,1\n2,9\n1,1\n2,9")
    rates = {"trace": path, "where": {"UE": 2}, "interval": 0.5}
    stored = load_scenario(
        save_scenario(load_scenario({"users": [{"video": "foreman", "rates": rates}]}), tmp_path)
    )
    link = read_link(Path(stored.users[0].rates.trace), stored.users[0].rates)
    assert (link.seconds, link.bits) == (1, 9e6)


WORDS = [
    "time",
    "start",
    "end",
    "duration",
    "bytes",
    "Mb/s",
    "ue",
    "#",
    "(",
    "-",
    "0",
    "1",
    "2.5",
    "-1",
    "1e308",
]


@settings(max_examples=150)
@given(
    st.lists(st.lists(st.sampled_from(WORDS), min_size=1, max_size=3), max_size=1),
    st.lists(st.lists(st.sampled_from(WORDS[9:]), min_size=2, max_size=3), max_size=4),
    st.sampled_from([{}, {"interval": 1}, {"unit": "B"}]),
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_no_table_ends_in_a_traceback(tmp_path_factory, header, body, keys):
    (path := tmp_path_factory.getbasetemp() / "any-link").write_text("\n".join(map(",".join, header + body)))
    try:
        link = read_link(path, Rates(trace=path, **keys))
    except InputError as error:
        assert str(path) in str(error)
    else:
        assert link.seconds > 0 and np.isfinite(link.bits)


@pytest.mark.filterwarnings("ignore:.*the time goes back")
@pytest.mark.parametrize(
    ("name", "keys", "mean"),
    [
        ("channels/ns3_DlRlcStats.txt", {"column": "RxBytes", "where": {"IMSI": 1}}, 8.736),
        ("channels/iperf3.txt", {}, 57.7),
        ("channels/sabre.json", {}, 1.902),
        ("channels/nyu_mets_30.csv", {"interval": 1}, 4.935),
        ("channels/ucc_clock_step.csv", {"unit": "Mb/s"}, (14 / 3 + 20 / 2 + 7) / 19),
        ("mobility/ghent-bus.log", {}, 27.597),
    ],
)
def test_real_files(name, keys, mean):
    if not (REAL / name).exists():
        pytest.skip("needs the public link traces")
    link = read_link(REAL / name, Rates(trace=REAL / name, **keys))
    assert link.bits / link.seconds / 1e6 == pytest.approx(mean, abs=5e-4)
