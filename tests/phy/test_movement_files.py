"""Files of movement are written here from known routes, and must be read back as those routes."""

import gzip
import json
import os
import re
import xml.etree.ElementTree as ET
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from coop_gym.errors import InputError
from coop_gym.phy.traces.movement import read_movement

REAL = Path(os.environ.get("COOP_GYM_CLIPS", "nowhere/video")).parent / "mobility"
ROUTES = {"0": [(0, 10, 20), (5, 40, 60), (8, 40, 60)], "1": [(0, 0, 0), (2, 0, 0), (8, 0, 30)]}
RECORDS = sorted((t, node, x, y) for node, route in ROUTES.items() for t, x, y in route)
OVERNIGHT = [
    (f"23:59:5{6 + t}" if t < 4 else f"00:00:0{t - 4}", node, x, y)
    for node, route in ROUTES.items()
    for t, x, y in route
]
NS2 = """# nodes: 2
$ns_ at 2.0 "$node_(1) setdest 0.0 30.0 5.0"
$node_(0) set X_ 10.0
$node_(0) set Y_ 20.0
$node_(0) set Z_ 0.0
$node_(1) set X_ 0
$node_(1) set Y_ 0
$god_ set-dist 0 1 1
$ns_ at 0.0 "$node_(0) setdest 40.0 60.0 10.0"
$ns_ at 99.0 "$god_ set-dist 0 1 2"
"""
# Metres in a degree of latitude and of longitude at 45 degrees north, on WGS 84.
NORTH, EAST = 111_131.78, 78_846.84


def lines(line, top="", records=RECORDS):
    rows = (
        line.format(t=t, node=node, x=x, y=y, lat=45 + y / NORTH, lon=120 + x / EAST, km=x / 1000)
        for t, node, x, y in records
    )
    return top + "\n".join(rows) + "\n"


def fcd(x="{x}", y="{y}", time="10{t}.00", top=""):
    step = f'<timestep time="{time}"><vehicle id="{{node}}" x="{x}" y="{y}" speed="1"/></timestep>'
    return lines(step, f'<?xml version="1.0"?>\n<!-- <x>{top}</x> -->\n<fcd-export>\n') + "</fcd-export>"


def gpx(point='<trkpt lat="{lat}" lon="{lon}"><time>2020-01-16T12:00:0{t}Z</time></trkpt>'):
    top = '<gpx version="1.1" xmlns="http://www.topografix.com/GPX/1/1" xmlns:own="urn:own">'
    tracks = (
        lines(point, f"<trk><name>{node}</name><trkseg>", [each for each in RECORDS if each[1] == node])
        for node in ROUTES
    )
    return f'{top}<wpt lat="1" lon="2"/><trk/>' + "</trkseg></trk>".join(tracks) + "</trkseg></trk></gpx>"


IN_METRES = {
    "ns-2": NS2,
    "BonnMotion": "0 10 20 5 40 60 8 40 60\n0.0 0 0 2 0 0 8 0 30\n",
    "BonnMotion in 3D": "#3D\n0 10 20 1 5 40 60 1 8 40 60 1\n0 0 0 1 2 0 0 1 8 0 30 1\n",
    "SUMO": fcd(),
    "SUMO with clock times": fcd(time="07:00:0{t}"),
    "a table": lines("{t},{node},{x},{y}", "time,node,x,y\n"),
    "SUMO's CSV": lines(
        "{t};9;{node};{x};{y}", "timestep_time;vehicle_angle;vehicle_id;vehicle_x;vehicle_y\n"
    ),
    "other units": lines("{y}00\t{km}\t{t}000\t{node}.0", "Trial 3\nY [cm]\tpos_x (km)\tt_ms\tUE\n"),
    "a unit in a comment": lines("{t}000 {node} {x}00 {y}00", "# time in ms, x and y in cm\nt id x y\n"),
    "a list of units": lines("{t} {node} {x}00 {y}00", "# units: s, cm\nt uav_id x y\n"),
    "node by node, across midnight": lines("{t},{node},{x},{y}", "time,node,x,y\n", OVERNIGHT),
    "newest first": lines("{t},{node},{x},{y}", "time,node,x,y\n", RECORDS[::-1]),
    "records": json.dumps([dict(zip(("t", "node", "x", "y"), each, strict=True)) for each in RECORDS]),
}
IN_DEGREES = {
    "GPX": gpx(),
    "SUMO": fcd("{lon}", "{lat}", top='<fcd-output.geo value="true"/>'),
    "SUMO with no options listed": fcd("{lon}", "{lat}"),
    "a table": lines("2020-01-16 12:00:0{t},{lon},{lat},{node}", "Timestamp,Longitude,Latitude,name\n"),
}


@pytest.fixture
def read(tmp_path):
    def save_and_read(text, ap=(0, 0)):
        path = tmp_path / f"route-{len(list(tmp_path.iterdir()))}"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return read_movement(path, ap)

    return save_and_read


def place(route, time):
    return [np.interp(time, route[:, 0], route[:, axis]) for axis in (1, 2)]


def length(route, until=np.inf):
    path = np.vstack([route[route[:, 0] < until, 1:], place(route, until)])
    return np.hypot(*np.diff(path, axis=0).T).sum()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "save", [str.encode, lambda text: gzip.compress(text.encode("utf-16"))], ids=["", "gz"]
)
@pytest.mark.parametrize(
    ("text", "ap"),
    [pytest.param(text, (0, 0), id=name) for name, text in IN_METRES.items()]
    + [pytest.param(text, (45, 120), id=f"{name} in degrees") for name, text in IN_DEGREES.items()],
)
def test_every_format_gives_the_routes(read, text, ap, save):
    for origin, centre in [(ap, (0, 0, 0)), (None, (0, 20, 30))]:
        nodes = read(save(text), origin)
        assert nodes.keys() == ROUTES.keys()
        for name, route in ROUTES.items():
            assert nodes[name] == pytest.approx(np.subtract(route, centre), abs=1e-3)


@pytest.mark.parametrize(
    ("text", "ap"),
    [
        (lines("{t} {x} {y}", "My short walk\n\n", [(t + 7, 0, x, y) for t, x, y in ROUTES["0"]]), (0, 0)),
        (lines("{t},{t},{x},{y}", "id,time,x,y\n", [(t, 0, x, y) for t, x, y in ROUTES["0"]]), (0, 0)),
        (
            f"1450274030000 900 {45 + 20 / NORTH} {120 + 10 / EAST} 99 900\n"
            f"1450274035000 5900 {45 + 60 / NORTH} {120 + 40 / EAST} 99 5000\n"
            f"1450274038000 8900 {45 + 60 / NORTH} {120 + 40 / EAST} 99 3000\n",
            (45, 120),
        ),
    ],
    ids=["no header", "numbered rows", "a raw 4G log"],
)
def test_a_table_with_no_node_column_is_one_node(read, text, ap):
    assert read(text, ap) == {"0": pytest.approx(np.array(ROUTES["0"]), abs=1e-3)}


def test_ns2_orders_agree_with_a_node_moved_in_small_steps(read):
    rng = np.random.default_rng(0)
    orders = {int(t): (*rng.integers(100, size=2), rng.choice([0, 2, 30])) for t in rng.permutation(200)[:40]}
    text = "$node_(0) set X_ 5\n$node_(0) set Y_ 5\n"
    text += "".join(f'$ns_ at {t} "$node_(0) setdest {x} {y} {v}"\n' for t, (x, y, v) in orders.items())
    route, here, order = read(text)["0"], np.array([5.0, 5.0]), (0, 0, 0)
    assert (np.diff(route[:, 0]) > 0).all()
    for second in range(250):
        assert place(route, second) == pytest.approx(here)
        order = orders.get(second, order)
        if distance := np.hypot(*(way := order[:2] - here)):
            here = here + way * min(1, order[2] / distance)


def test_ns2_may_put_a_node_somewhere_else(read):
    jump = '$ns_ at 1 "$node_(0) set X_ 500"\n$ns_ at 1 "$node_(0) set Y_ 700"\n'
    route = read(NS2 + jump + '$ns_ at 1 "$node_(0) setdest 500 0 100"')["0"]
    assert place(route, 1) == pytest.approx([16, 28]) and place(route, 2) == pytest.approx(
        [500, 600], abs=0.2
    )


def test_nodes_come_and_go(read):
    nodes = read(fcd().replace('102.00"><vehicle id="1"', '102.00"><person id="1"'))
    assert {name: route[:, 0].tolist() for name, route in nodes.items()} == {
        "0": [0, 5, 8],
        "1": [0, 8],
        "person 1": [2],
    }
    assert [route[:, 0].tolist() for route in read("5 0 0 9 1 1\n3 7 7\n").values()] == [[2, 6], [0, 6]]


def test_names_that_differ_only_in_spelling_get_a_warning(read):
    with pytest.warns(UserWarning, match=r"'car' and 'Car\.' are read as two nodes"):
        assert len(read("t,node,x,y\n0,car,0,0\n1,car,9,0\n2,Car.,18,0")) == 2


@pytest.mark.filterwarnings("ignore:.*false fix")
def test_the_date_line_and_the_far_side_of_the_globe(read):
    text = "time,lat,lon\n0,45,179.9995\n1,45,-179.9995"
    assert read(text, None)["0"][:, 1] == pytest.approx([-EAST / 2000, EAST / 2000])
    assert np.hypot(*read(text, (-45, 0))["0"][0, 1:]) > 1e7


@pytest.mark.parametrize(
    ("rows", "warning", "times"),
    [
        ("0,45,7\n1,0,-0.0000000\n2,,\n3,45,7", "2 of 4 rows have no place", [0, 3]),
        ("0,45,7\n2,45,7\n1,45,7", "goes back in time", [0, 1, 2]),
        ("0,45,7\n1,45,7\n1,45.0001,7", "11 m apart at 1 s", [0, 1]),
        ("0,45,7\n1,46,7", "may be a false fix", [0, 1]),
    ],
)
def test_untidy_logs_get_a_warning(read, rows, warning, times):
    with pytest.warns(UserWarning, match=warning):
        assert read("time,lat,lon\n" + rows, None)["0"][:, 0].tolist() == times


ENTITY = '<!DOCTYPE a [<!ENTITY b "c">]>'


@pytest.mark.parametrize(
    ("text", "ap", "message"),
    [
        (lines("{t},{node},{lon},{lat}", "t,node,lat,lon\n"), None, "seem to be swapped"),
        (gpx(), (120, 45), "swapped in one of them"),
        ("t,lat,lon\n0,3.73,51.06\n1,3.73,51.06", (51.06, 3.73), "swapped in one of them"),
        (gpx(), (500, 300), "ap must be a latitude and a longitude"),
        ("t,lat,lon\n0,4807.038,1131.0\n1,4807.04,1131.1", None, "4807.038, which is not within 90"),
        ("t,x,y\n0,1e9,0\n1,0,0", None, "the x 1e+09"),
        (lines("{t},{node},{lon},{lat}", "t,node,x,y\n"), None, "look like degrees"),
        ("t,x (miles),y\n0,1,2\n1,5,6", None, "from 'miles'"),
        ("t,x (in),y (in)\n0,1,2\n1,5,6", None, "from 'in'"),
        ("t,lat (rad),lon (rad)\n0,1,2\n1,1,2", None, "from 'rad'"),
        ("t,x,y\n0,1,2\n500,5,6", None, 'as in "time (s)"'),
        ("speed,x,y\n0,1,2\n1,5,6", None, "which column is the time"),
        ("t,distance,angle\n0,1,2\n1,5,6", None, "found 't', 'distance', 'angle'"),
        ("0 1 10 20\n1 1 30 40", None, "a header must name"),
        ("t,x,y\n0,0,0\n0,500,0\n1,0,0\n1,500,0", None, "500 m apart at 0 s; if the rows are of several"),
        ("t,x,y\n0,1,2\n1,,6", None, "line 3: the x is missing"),
        ("0 1 2\n0 5 6", None, "holds no movement"),
        (NS2.replace("$node_(1) set Y_ 0", ""), None, "node 1 has no starting place"),
        (NS2.replace("30.0 5.0", "30.0 $speed"), None, "line 2: expected"),
        (NS2.replace("30.0 5.0", "30.0 -5"), None, "line 2: expected"),
        (NS2[: NS2.index('0.0"\n$ns_ at 99')], None, "line 9: expected"),
        (IN_METRES["BonnMotion"][:-4], None, "line 2 is not BonnMotion's"),
        (fcd()[:-20], None, "cut short"),
        (fcd().replace(' y="30"', ""), None, "line 9: the attribute 'y' is missing"),
        (fcd(x="nan"), None, "the x nan"),
        ("<routes/>", None, "<routes>, and neither GPX nor"),
        ("<fcd-export/>", None, "holds no node"),
        (ENTITY + "<fcd-export>&b;</fcd-export>", None, "entities"),
        (ENTITY + gpx(), None, "entities"),
        (gpx()[:-9], None, "cut short"),
        (gpx('<trkpt lat="{lat}" lon="{lon}"/>'), None, "no track with times"),
        (gzip.compress(NS2.encode())[:-9], None, "cannot read"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_what_is_wrong_is_named(read, text, ap, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(text, ap)


@pytest.mark.parametrize(("start", "limit"), [("<fcd-export>", 4096), ("<gpx>", 64), (NS2, 256)])
def test_a_file_past_the_limit_is_refused_unread(tmp_path, monkeypatch, start, limit):
    (path := tmp_path / "large").write_text(start + "\n" * 2**17)
    status = os.stat_result([*path.stat()[:6], limit * 2**20 + 1, 0, 0, 0])
    monkeypatch.setattr(Path, "stat", lambda *_, **__: status)
    with pytest.raises(InputError, match=f"limit of {limit} MiB"):
        read_movement(path)


def test_a_file_is_read_once_until_it_changes(tmp_path):
    (path := tmp_path / "walk").write_text("0 0 0\n1 8 0")
    first = read_movement(path).pop("0")
    assert read_movement(str(path))["0"] is first and not first.flags.writeable
    path.write_text("0 0 0\n1 80 0")
    assert read_movement(path)["0"][1, 1] == 40


def test_gpx_leaves_the_programs_xml_prefixes_alone(read):
    read(gpx(), None)
    assert ET.tostring(ET.Element("{urn:own}a")).startswith(b"<ns0:a")


@settings(max_examples=150)
@given(st.sampled_from([*IN_METRES.values(), *IN_DEGREES.values()]), st.data())
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_damage_gives_routes_or_a_message(tmp_path_factory, text, data):
    start, cut = data.draw(st.integers(0, len(text))), data.draw(st.integers(0, 12))
    put = data.draw(st.sampled_from(["", "\n", " ", "-", "1e999", '"', "x", ","]))
    (path := tmp_path_factory.mktemp("route") / "file").write_text(text[:start] + put + text[start + cut :])
    try:
        nodes = read_movement(path)
    except InputError as error:
        assert str(path) in str(error)
    else:
        assert all(np.isfinite(route).all() and (np.diff(route[:, 0]) > 0).all() for route in nodes.values())


@pytest.mark.skipif(not REAL.exists(), reason="needs the public traces of movement")
def test_real_files():
    nodes = read_movement(REAL / "ns2-setdest.tcl", (0, 0))
    found = [len(nodes), *place(nodes["0"], 600), *place(nodes["0"], 605), length(nodes["0"], 900)]
    assert found == pytest.approx([50, 250.159, 320.108, 303.092, 343.745, 178.16], abs=0.005)

    nodes = read_movement(REAL / "bonnmotion.movements", (0, 0))
    found = [len(nodes), nodes["0"][0, 0], *place(nodes["1"], 50), length(nodes["1"])]
    assert found == pytest.approx([40, 26.264, 65.455, 38.772, 703.01], abs=0.005)

    nodes = read_movement(REAL / "sumo-fcd.xml", (0, 0))
    found = [len(nodes), *place(nodes["0"], 10), length(nodes["0"]), *nodes["5"][[0, -1], 0]]
    assert found == pytest.approx([10, 325.69, 814.62, 294.10, 3, 17], abs=0.005)

    # These lengths are on a sphere, and ours on the ellipsoid.
    second, third, *others = read_movement(REAL / "lake.gpx").values()
    assert (len(others), len(second), second[-1, 0], len(third), np.ptp(third[:, 0])) == (
        5,
        173,
        2469,
        52,
        155,
    )
    assert [length(second), length(third)] == pytest.approx([1912.4, 873.2], rel=0.003)

    (bus,) = read_movement(REAL / "ghent-bus.log", (51.0571836, 3.7302139)).values()
    assert [len(bus), bus[-1, 0], *place(bus, 300.001)] == pytest.approx([607, 606.001, 0, 0], abs=0.01)
    assert [length(bus), length(bus[[0, -1]])] == pytest.approx([2276.1, 1397.1], rel=0.003)
