"""Text, TOML and tables as people save them."""

import tomllib
from pathlib import Path

import pytest
import tomli_w
from hypothesis import given, settings
from hypothesis import strategies as st

from coop_gym.errors import InputError
from coop_gym.files.text import read_text
from coop_gym.files.toml import parse_toml, read_toml
from coop_gym.scenario.relays import read_relays


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "file"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_every_encoding_gives_the_same_text(saved, encoding, newline):
    text = "# 25° café €\nx = 1\n"
    assert read_text(saved(text.replace("\n", newline).encode(encoding)), 1000) == text


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "is empty"),
        (b"\xef\xbb\xbf \r\n", "is empty"),
        (b"PK\x03\x04 a spreadsheet", "not a text file"),
        (bytes(100), "not a text file"),
        ("x = 1".encode("utf-16")[:-1], "cut short"),
        (b"x" * 1001, "larger than the limit"),
    ],
)
def test_what_is_not_text_is_refused(saved, data, cause):
    with pytest.raises(InputError, match=cause):
        read_text(saved(data), 1000)


def test_a_folder_is_refused(tmp_path):
    with pytest.raises(InputError, match="cannot read"):
        read_text(tmp_path, 1000)


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("My first try, 2024\n\nx = 1", "x = 1"),
        ('[PHY]\n\tXi\t=\t0.3\nName = "Keep Case"', '[phy]\nxi = 0.3\nname = "Keep Case"'),
        ("a = 0,950 # note\nb = -12,5\nc = 1,5e-3", "a = 0.95\nb = -12.5\nc = 0.0015"),
        ("My scenario\nx = 1", "x = 1"),
        ("a = 1,250,000", "a = 1250000"),
        ("a = { 4 = 0,25, 5 = 0,75 }", "a = { 4 = 0.25, 5 = 0.75 }"),
        ("a = {4=0,5=1}", "a = { 4 = 0, 5 = 1 }"),
        ("a = [[10,5], [3,4]]", "a = [[10, 5], [3, 4]]"),
        ("a = TRUE\nb = [False]", "a = true\nb = [false]"),
        ("a\xa0= \u22123\nb = \u201cit's\u201d", 'a = -3\nb = "it\'s"'),
        ("a = 'x = 0,5 # True'\nb = 0,5", "a = 'x = 0,5 # True'\nb = 0.5"),
    ],
)
def test_a_slip_with_one_meaning_is_read(saved, typed, meant):
    assert read_toml(saved(typed), keys=["price"]) == tomllib.loads(meant)


@pytest.mark.parametrize(
    ("typed", "cause"),
    [
        ('s = """\n\n"""\nrate = 625,000', "line 4: 625,000 may mean 625.000 or 625000"),
        ("xi = 0,2\nrate = 625.000", "line 2: .*thousands"),
        ("a = 1\nb = [1,5, 2,5]", "line 2: commas in this array"),
        ("a = [0,5; 0,5]", "line 1: .*separate values with commas"),
        ("discount: 0.9\nx = 1", "line 1: .*key = value"),
        ("prise high\nx = 1", "line 1: .*key = value"),
        ("Price is about 3\nx = 1", "line 1: .*key = value"),
        ("x = 1\nA title too late", "line 2: .*start a title or a comment with #"),
        ('video = "C:\\videos\\a.npz"', "line 1: .*single quotes"),
        ("x = 1\nusers = [{ a = 1 },", "line 2: .*cut short"),
        ("xi = 1\nXI = 2", "xi is given twice"),
        ("# only a comment", "holds no settings"),
        ("x = " + "[" * 5000, "nested too deeply"),
    ],
    ids=lambda text: text[:20],
)
def test_anything_else_is_refused_with_its_line(saved, typed, cause):
    with pytest.raises(InputError, match=cause):
        read_toml(saved(typed), keys=["price"])


KEYS = st.text("abc1 =,", min_size=1)
LEAVES = st.integers() | st.floats(allow_nan=False) | st.booleans() | st.text("aT=,05#\"'\\\n\u201c\u201d ")
VALUES = st.recursive(
    LEAVES, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=2), max_leaves=8
)


@settings(max_examples=40)
@given(st.dictionaries(KEYS, VALUES, max_size=4), st.booleans())
def test_repairs_leave_correct_toml_alone(content, multiline):
    assert parse_toml(tomli_w.dumps(content, multiline_strings=multiline)) == content


@pytest.mark.parametrize("title", ["", "Relay positions, May 2024\n\n", "# made by hand\n"])
@pytest.mark.parametrize("header", ["", "x{0}y\n", "X [m]{0}Y [m]\n", '"x"{0}"y"\n', "# x{0}y\n"])
@pytest.mark.parametrize(
    ("separator", "mark"), [(",", "."), (", ", "."), (";", ","), ("\t", "."), ("\t", ","), ("  ", ",")]
)
def test_relay_tables_give_the_same_positions(saved, title, header, separator, mark):
    positions = ((-29.12, 65.5), (1.234, -7), (0, 100))
    rows = "\n\n".join(separator.join(str(v).replace(".", mark) for v in xy) for xy in positions)
    assert read_relays(saved(title + header.format(separator) + rows)) == positions


@pytest.mark.parametrize(
    "text",
    [
        "id,y,x,note\n7,2.5,1.5,on the roof\n8,4,3,\n",
        'x,y\n"1,5","2,5"\n3,4\n',
        "sep=;\n;x;y;\n;1,5;2,5;\n;;;\n;3;4;\n",
        "seed,3\nx,y\n1.5,2.5\n3,4\n",
        "x;y\n1,500;2,500\n3,000;4,000\n",
    ],
)
def test_relay_tables_from_spreadsheets(saved, text):
    assert read_relays(saved(text)) == ((1.5, 2.5), (3, 4))


THREE = ((20, 5), (35, -12), (48, 20))


@pytest.mark.parametrize("separator", [",", ";", "\t", "\t\t", " | ", "   "])
@pytest.mark.parametrize(
    "names",
    [
        ("lamp post", "roof", "bus stop"),
        ("relay 1", "relay 2", "St. Mary's 3"),
        ("Max", "total station", "Min"),
    ],
)
@pytest.mark.parametrize(
    "foot",
    [
        [],
        [("Total", 103, 13)],
        [("TOTAL (3 relays):", 99, 9), ("Std dev", 14, 16)],
        [("Average", 34.3, 4.3)],
    ],
    ids=str,
)
def test_names_and_totals_do_not_change_the_relays(saved, separator, names, foot):
    rows = [("name", "x", "y"), *((name, *xy) for name, xy in zip(names, THREE, strict=True)), *foot]
    assert read_relays(saved("\n".join(separator.join(map(str, row)) for row in rows))) == THREE


@pytest.mark.parametrize(
    "text",
    [
        "name x y\nlamp post 20 5\nroof 35 -12\nthe old bus stop 48 20\nGrand total 103 13",
        "name\t\tx\ty\nlamp post\t20\t5\nroof\t\t35\t-12\nbus stop\t48\t20",
        "name,kind,owner,x,y\na,pole,city,20,5\nb,roof,us,35,-12\nc,pole,city,48,20",
        "name,x,y\nTotal,103,13\na,20,5\nb,35,-12\nSubtotal,55,-7\nc,48,20",
        "name,x,y\na,20,5\nb,35,-12\nc,48,20\n,103,13",
        "name,x,y\na,20,5\nb,35,-12\nc,48,20\nmax,48,20\nmin,20,-12",
        "id,x,y\n1,20,5\n2,35,-12\n3,48,20\nYhteensä,103,13",
        "x,y,name\n20,5,a\n35,-12,b\n48,20,c\n103,13,Total",
        "name,x,y,z\n,20,5,1\n,35,-12,1\n,48,20,1",
        "x\ty\n\t20\t5\n\t35\t-12\n\t48\t20",
        "\x1b[1mx,y\x1b[0m\n20,5\n35,-12\n48,20",
        "x\ty\n20\t5\n35 -12\n48\t20",
        "x,y,signal\n20,5,good\n35,-12,average\n48,20,poor",
        "x,y\n20,5\n35,-12\n48,20\nTotal: 3 relays",
    ],
)
def test_other_ways_to_write_names_and_totals(saved, text):
    assert read_relays(saved(text)) == THREE


def test_a_bare_sum_is_a_total_only_where_chance_is_ruled_out(saved):
    with pytest.warns(UserWarning, match="line 5 is the sum"):
        assert len(read_relays(saved("x,y\n20,5\n35,-12\n48,20\n103,13"))) == 4
    assert len(read_relays(saved("x,y\n10,0\n0,10\n10,10"))) == 3
    assert len(read_relays(saved("x,y\n" + "".join(f"{n},1\n" for n in range(10)) + "45,10"))) == 10


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("name x y\na 1 2\nb - 3 4\n", "line 3: expected 3 values"),
        ("1,2\n3,,4\n5,6\n", "line 2: expected 2 values"),
        ("name x y\nrelay 1 20 5\n", "line 2: .*name with spaces in quotes"),
        ("x\ty\tz\n1\t2\t3\n4\t\t6\n", "line 3: y is missing"),
        ("distance,angle\n20,25\n", "line 1: expected one x and one y"),
        ("x (km),y (km)\n0.1,0.2\n", "line 1: .*in metres"),
        ("x,y\n1,5,2,5\n", "line 2: .*decimal commas"),
        ("1,2,3\n4,5,6\n", "line 1: expected x and y"),
        ("x\ty\n1,234\t5\n", "line 2: x 1,234 may mean 1.234 or 1234"),
        ("x;y\n1,5;2\n1.234;5\n", "line 3: x 1.234 may mean"),
        ("1.5,oops\n3,4\n5,6\n", "line 1: y is 'oops'"),
        ("x,y\n1,2\n#N/A,3\n", "line 3: x is '#N/A'"),
        ("x,y\n1,2\nnan,3\n", "line 3: x is 'nan'"),
        ("x,y\n1,2\n3,4\n5", "line 4: .*cut short"),
        ("x,y\n1,2e9\n", "line 2: .*limit"),
        ("x,y\n", "no rows"),
    ],
)
def test_doubtful_relay_tables_are_refused(saved, text, cause):
    with pytest.raises(InputError, match=cause):
        read_relays(saved(text))


@given(st.text('xy01.,;\t "#-\n', max_size=40))
def test_no_table_ends_in_a_traceback(tmp_path_factory, text):
    path = Path(tmp_path_factory.getbasetemp(), "any.csv")
    path.write_text(text)
    try:
        positions = read_relays(path)
    except InputError as error:
        assert str(path) in str(error)
    else:
        assert 1 <= len(positions) <= text.count("\n") + 1
