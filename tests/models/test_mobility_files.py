"""Mobility files: real ones with known values, files as people save them, and files that must be refused."""

import gzip
import math
import re

import pytest
from helpers import record, shared_file

from v2xmodels.mobility import MobilityFile
from v2xmodels.mobility.files import samples
from v2xstack import InputFileError, Scenario, SettingError, Simulation, Stack, V2xWarning

ROWS = [(t, name, 1000 + speed * t, 4.5) for t in range(4) for name, speed in (("a", 10.5), ("b", -20))]
CSV = "time,id,x,y\n" + "".join(f"{t},{name},{x},{y}\n" for t, name, x, y in ROWS)


def fcd(steps, head=""):
    """From {time: [(id, x, y, more attributes)]}."""
    body = "".join(
        f'<timestep time="{time}">\n'
        + "".join(f'<vehicle id="{name}" x="{x}" y="{y}" {more}/>\n' for name, x, y, more in vehicles)
        + "</timestep>\n"
        for time, vehicles in steps.items()
    )
    return f"{head}<fcd-export>\n{body}</fcd-export>\n"


XML = fcd({t: [(name, x, y, "") for time, name, x, y in ROWS if time == t] for t in range(4)})
NS2 = """$node_(a) set X_ 1000
$node_(a) set Y_ 4.5
$ns_ at 3.0 "$node_(b) setdest 0 0 0"
$ns_ at 0 "$node_(a) setdest 2000 4.5 10.5" ;# east
$god_ set-dist 0 1 1
$ns_ at 0 "$node_(b) setdest 0 4.5 20"
$node_(b) set X_ 1000
$node_(b) set Y_ 4.5
$node_(b) set Z_ 0
"""


def test_the_shared_files_have_their_true_values(cli):
    readme = shared_file("mobility/README.md")
    truths = re.findall(
        r"\| `(\S+)` \| (\d+) \| (\S+) to (\S+) \| `(\S+)` \| (\S+) \| (\S+) \| (\S+) \|", readme.read_text()
    )
    assert len(truths) >= 10
    for name, vehicles, start_s, end_s, vehicle, at_s, x_m, y_m in truths:
        found = cli("mobility info --json --vehicle", vehicle, "--at", at_s, readme.with_name(name)).json
        expected = [float(value) for value in (vehicles, start_s, end_s, x_m, y_m)]
        assert [found[key] for key in ("vehicles", "start_s", "end_s", "x_m", "y_m")] == pytest.approx(
            expected, abs=0.001
        )


@pytest.mark.slow
def test_every_shared_file_runs(cli):
    for path in sorted(shared_file("mobility").glob("*_*")):
        run, info = cli("run --json --rri aoi-rri --mobility", path), cli("mobility info --json", path).json
        assert (run.json["vehicles"], run.json["duration_s"]) == pytest.approx(
            (info["vehicles"], info["end_s"] - info["start_s"]), abs=0.001
        )
        assert run.json["packets_sent"] > 0
        assert "no buildings" in run.err


def test_sumos_teleport_is_not_interpolated():
    for name in ("fcd_mixed.xml.gz", "fcd_mixed.csv"):
        road = MobilityFile(shared_file(f"mobility/{name}"))
        assert [road.position_m("jumper", t) for t in (16.5, 16.75, 17)] == [(182.46, -1.6), None, (205, -1.6)]
        assert MobilityFile(road.path, persons=True).info()["vehicles"] == 6


def table(header, row, **options):
    return header + "\n" + "".join(row(*values) + "\n" for values in ROWS), options


SAVED_FORMS = {
    "csv": (CSV, {}),
    "xml": (XML, {}),
    "ns-2": (NS2, {}),
    "gzip": (gzip.compress(XML.encode(), mtime=0), {}),
    "byte-order mark": (CSV.encode("utf-8-sig"), {}),
    "utf-16 and crlf": (CSV.replace("\n", "\r\n").encode("utf-16"), {}),
    "utf-16 xml": (('\n<?xml version="1.0" encoding="UTF-16"?>' + XML).encode("utf-16"), {}),
    "latin-1 xml": (('<?xml version="1.0" encoding="ISO-8859-1"?><!-- Straße -->' + XML).encode("latin-1"), {}),
    "decimal commas": ("sep=;\n" + CSV.replace(",", ";").replace(".", ","), {}),
    "title and blanks": (
        "Time, id and x of run 3\n\n"
        + CSV.replace("time,id,x,y", " Time , Vehicle ID, X [m], Y [m]").replace("\n1", "\n,,,\n1"),
        {},
    ),
    "unsorted and repeated": ("time,id,x,y\n" + "".join(reversed(CSV.splitlines(True))) + CSV, {}),
    "spaces": (CSV.replace(",", "   "), {}),
    "clock times": table("t,id,x,y", lambda t, name, x, y: f"00:00:0{t},{name},{x},{y}"),
    "clock times in xml": (re.sub(r'time="(\d)"', r'time="0:0:0:\1.00"', XML), {}),
    "units in names": table(
        "trackId,timestamp_ms,x_km,y_km", lambda t, name, x, y: f"{name},{1000 * t},{x / 1000},{y / 1000}"
    ),
    "frames": table("frame,id,x,y", lambda t, name, x, y: f"{25 * t},{name},{x},{y}", frame_rate_hz=25),
    "mapped": table(
        "Zeit;Fzg;Ost;Nord",
        lambda t, name, x, y: f"{t / 60};{name};{x / 0.3048};{y / 0.3048}",
        time_column="zeit",
        id_column="Fzg",
        x_column="Ost",
        y_column="Nord",
        time_unit="min",
        length_unit="ft",
    ),
    "ngsim": table(
        "Vehicle_ID,Frame_ID,Global_Time,Local_X,Local_Y,v_Vel",
        lambda t, name, x, y: f"{name},0,{1000 * t},{x / 0.3048},{y / 0.3048},0",
    ),
    "persons": (XML.replace("</timestep>", '<person id="a" x="1" y="1"><container id="c"/></person></timestep>'), {}),
    "person columns": (
        "timestep_time;vehicle_id;vehicle_x;vehicle_y;person_id;person_x;person_y\n0;;;;p;1;1\n9;;;;;;\n"
        + "".join(f"{t};{name};{x};{y};;;\n" for t, name, x, y in ROWS),
        {},
    ),
    "pedestrians": (CSV.replace("\n", ",car\n").replace("y,car", "y,agent_type") + "0,p,1,1,pedestrian\n", {}),
}


@pytest.mark.parametrize("form", SAVED_FORMS)
def test_every_form_gives_the_same_vehicles(load, form):
    road = load(SAVED_FORMS[form][0], **SAVED_FORMS[form][1])
    assert [road.info()[key] for key in ("vehicles", "start_s", "end_s")] == [2, 0, 3]
    assert [*road.position_m("a", 1.5), *road.position_m("b", 3)] == pytest.approx([1015.75, 4.5, 940, 4.5])
    assert road.move(2.5 if form == "ns-2" else 3).vx_mps == pytest.approx([10.5, -20])
    assert (road.position_m("a", 3.01) is None) == (form != "ns-2")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("just some words\n", "no header or row of numbers"),
        ("time,id,x,y\n", "no vehicle positions"),
        (b"\x00\x01\x02\x03\x04\x05", "line 1: binary"),
        (CSV + "4,a,10", "line 10: 3 cell.*cut off"),
        (CSV + "4,a,10,5,4,5\n", "line 10: 6 cell"),
        (CSV + "4,a,inf,0\n", "line 10: x is 'inf'"),
        (CSV + "4,a,1_0,0\n", "line 10: x is '1_0'"),
        (CSV + "4,,5,0\n", "line 10: a position has no id"),
        (CSV + "3,a,5,0\n", "line 10: vehicle a is elsewhere at the same time in line 8"),
        (CSV + "4,a,1e30,0\n", "line 10: .* wider than the limit"),
        (CSV + "1e9,a,0,0\n", "line 10: the times span"),
        (CSV + "04:10,a,0,0\n", "line 10: the time '04:10'"),
        (CSV + '4,a,"1,042",0\n', "line 10: .*both decimal points and commas"),
        ('time,id,x,y\n0,a,"1,042",0\n', "line 2: .*thousands separator"),
        ("time,id,x,y\n0,a,500,0\n100,a,501,0\n", "mobility.time_unit"),
        ("time,id,x,y\n23:59:58,a,500,0\n23:59:59,a,501,0\n00:00:00,a,502,0\n00:00:01,a,503,0\n", "midnight"),
        ("frame,id,x,y\n0,a,500,0\n", "frame_rate_hz"),
        (CSV.replace("0,b", '0,"b'), "line 3: a quote"),
        (CSV.replace("1,a", '1,"a').replace("2,a", '2,a"'), "line 4: a quote"),
        ("t,id,x,y,speed\n" + "".join(f"{10 * t},a,{500 + t / 5},0,20\n" for t in range(9)), "0.001 times as fast"),
        ("t,id,x,y\n23:59:58,a,500,0\n23:59:59,a,501,0\n00:00:00,b,502,0\n00:00:01,b,503,0\n", "midnight"),
        (CSV + "#DIV/0!,a,500,0\n", "line 10: #DIV/0! is a spreadsheet's error"),
        (CSV + "12,Total,7943,36\n", "line 10: 'Total' looks like"),
        ("t_ms;id;x;y\n900;a;500;2,5\n1.000;a;501;2,5\n", "line 3: .*both decimal points and commas"),
        ("t,id,x,y\n45413.41,a,500,0\n45413.41001,a,512,0\n", "line 3: .*impossibly fast"),
        ("time,id,x_km,y_m\n0,a,500,0\n", "different units"),
        ("Zeit,Fzg,Ost,Nord\n0,1,500,0\n", "mobility.time_column"),
        ("0,1,2\n", "without a header"),
        ("time,id,x,y\n0,a,11.5,48.1\n1,a,11.5001,48.1\n", "mobility.coordinates"),
        ("time,id,lon,lat\n0,a,11.5,148.1\n", "line 2: .* no longitude and latitude"),
        ("time,id,lon,lat\n0,a,11.5,48.1\n1,a,11.5,48.1\n2,a,0,0\n", "line 4: .* over 500 km"),
        ("x" * 200_000, "line 1: past the limit"),
        (XML[:-30], "cut off"),
        (gzip.compress(XML.encode(), mtime=0)[:-10], "cut off"),
        (XML.replace("</timestep>", "</step>"), "line 5: not well-formed"),
        (XML.replace('x="980"', 'x="nan"'), "line 8: .*finite x and y"),
        (XML.replace('time="2"', 'time="soon"'), "line 10: the time 'soon'"),
        ("<routes/>", "not <fcd-export>"),
        ("<fcd-export>" + "<a>" * 30, "nested"),
        ('<!DOCTYPE a [<!ENTITY e "1">]>' + XML, "entities are not expanded"),
        (NS2 + "exec touch made-by-the-file\n", "line 10: 'exec touch.* no whole"),
        (NS2 + '$ns_ at 4 "$node_(a) setdest 1 2', "line 10"),
        (NS2 + '$ns_ at 4 "$node_(a) setdest 1 nan 3"\n', "line 10: .*finite"),
        (NS2 + '$ns_ at 4 "$node_(a) setdest 1 2 -3"\n', "line 10: .*negative"),
        (NS2 + '$ns_ at 4 "$node_(c) setdest 1 2 3"\n', "line 10: node c has no starting position"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 60 and "\n" not in value else "",
)
def test_a_doubtful_file_is_named_with_its_line_and_cause(load, content, message):
    with pytest.raises(InputFileError, match=f"roads-0.dat.*{message}"):
        load(content)


@pytest.mark.parametrize(
    ("limit", "message"), [("MAX_VEHICLES", "line 3: past the limit of 1 ids"), ("MAX_SAMPLES", "line 3")]
)
def test_reading_stops_at_a_limit(load, monkeypatch, limit, message):
    monkeypatch.setattr(samples, limit, 1)
    with pytest.raises(InputFileError, match=message):
        load(CSV)


def geographic(more="", head=""):
    return fcd({t: [("a", 11 + 0.0002 * t, 48, more), ("b", 11, 48.01, "")] for t in range(3)}, head)


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (geographic(head='<!-- <fcd-output.geo value="true"/> -->'), {}),
        (geographic('speed="14.9"'), {}),
        (geographic(), {"coordinates": "degrees"}),
        ("t,id,Latitude,Longitude\n0,a,48,11\n0,b,48.01,11\n1,a,48,11.0002\n1,b,48.01,11\n", {}),
    ],
)
def test_degrees_become_metres(load, content, options):
    """At 48 N on WGS 84, a degree is 111,190 m of latitude and 74,625 m of longitude."""
    road = load(content, **options)
    assert math.dist(road.position_m("a", 0), road.position_m("b", 0)) == pytest.approx(1111.9, abs=0.1)
    assert road.move(0).vx_mps[0] == pytest.approx(14.925, abs=0.002)


def test_an_unknown_unit_in_a_mapped_column_is_refused(load):
    with pytest.raises(InputFileError, match="the unit 'h'"):
        load(CSV.replace("time", "When [h]"), time_column="When [h]")


def test_a_file_without_a_span(load):
    still = load("".join(f"$node_({i}) set X_ {50 * i}\n$node_({i}) set Y_ 0\n" for i in range(2)))
    assert Scenario({"mobility": still, "duration_s": 2}).run().packets_sent == pytest.approx(32, abs=2)
    with pytest.raises(InputFileError, match="one instant"):
        Scenario({"mobility": load("t,id,x,y\n0,a,500,0\n0,b,600,0\n")})


def test_a_teleport_between_two_updates_is_an_absence(load):
    rows = [f"{t / 10},{name},{500 + t + 250 * (t > 5 and name == 'b')},0\n" for t in range(12) for name in "abc"]
    sim = Scenario({"mobility": load("t,id,x,y\n" + "".join(rows))}).build()
    moves = record(sim, "node_joined", "node_left", from_s=0.05)
    sim.advance(1)
    assert [(move["node"], move["time_s"]) for move in moves] == [("b", 0.6), ("b", 0.7)]


def test_a_vehicle_with_one_row_is_warned_of(load):
    with pytest.warns(V2xWarning, match="such as rsu"):
        load(CSV + "0,rsu,100,10\n")


def test_whole_number_ids_may_be_written_as_floats(load):
    assert load("t,id,x,y\n0,1.0,500,0\n0,2.0,600,0\n").place(None) == ["1", "2"]
    assert load("t,id,x,y\n0,1.0,500,0\n0,1.1,600,0\n").place(None) == ["1.0", "1.1"]


def test_a_small_map_in_metres_is_not_taken_for_degrees(load):
    assert load("t,id,x,y\n0,a,1,1\n1,a,2,1\n").position_m("a", 0.5) == (1.5, 1)
    assert load("t,id,x,y\n0,a,1,1\n0,b,50,1\n1,a,1,1\n1,b,50,1\n").position_m("b", 0.5) == (50, 1)


def test_nothing_is_interpolated_across_an_absence_or_a_jump(load):
    times = [0, 1, 2, 3, 5, 6, 7, 8, 9, 10, 11, 12]
    content = "time,id,x,y\n" + "".join(f"{t},a,{1000 + 10 * t + 60 * (t > 7)},0\n" for t in times)
    road = load(content)
    assert [road.position_m("a", t) for t in (3, 4, 6.5, 7.5, 8)] == [(1030, 0), None, (1065, 0), None, (1140, 0)]
    assert (road.info()["absences"], road.info()["teleports"]) == (1, 1)
    assert load(content, max_gap_s=2).position_m("a", 4) == (1040, 0)
    with pytest.warns(V2xWarning, match="11 absences|isolated samples"):
        load(content, max_gap_s=0.5)


def test_ns2_nodes_arrive_wait_and_can_be_put_elsewhere(load):
    content = (
        NS2 + '$ns_ at 4 "$node_(a) setdest 1042 34.5 10"\n'
        '$ns_ at 9 "$node_(a) set X_ 0"\n' + '$ns_ at 10 "$node_(a) setdest 0 0 1"\n'
    )
    road = load(content)
    places = [road.position_m("a", t) for t in (5, 8, 8.999, 9)]
    assert places == [pytest.approx(place) for place in [(1042, 14.5), (1042, 34.5), (1042, 34.5), (0, 34.5)]]
    assert (road.position_m("b", 8), load(content, only_while_moving=True).position_m("b", 8)) == ((940, 4.5), None)


def test_vehicles_keep_their_ids_leave_and_return(load, tmp_path):
    """Map coordinates are millions of metres, and the file starts an hour in."""
    present = {"=bus#1": range(9), "car.7": [1, 2, 3, 6, 7]}
    steps = {
        3600 + t: [(name, 5e6 + 20 * t, 5.4e6 + 9 * i, "") for i, name in enumerate(present) if t in present[name]]
        for t in range(9)
    }
    with pytest.warns(V2xWarning, match="ends after 8 s"):
        Scenario({"mobility": load(fcd(steps)), "duration_s": 9})
    sim = Simulation(warmup_s=0)
    bus, car = sim.add_vehicles(load(fcd(steps)))
    Stack().install([bus, car])
    moves = record(sim, "node_joined", "node_left", nodes=["car.7"])
    result = sim.run(8)
    assert [move["time_s"] for move in moves] == [1, 3.1, 6, 7.1]
    assert [row["node"] for row in result.nodes] == ["=bus#1", "car.7"]
    assert result.tracking_error_m == pytest.approx(result.aoi_ms * 0.02, rel=0.02)
    assert (bus.position_m, car.position_m, car._layers) == (pytest.approx((5e6 + 160, 5.4e6), abs=0.01), None, None)
    result.save(tmp_path / "out")
    assert "\n'=bus#1," in (tmp_path / "out/nodes.csv").read_text()


def test_a_comment_that_could_be_a_row_is_warned_of(load):
    rows = "a,0,500,0\na,1,501,0\n# sampled at 1 Hz\n#7,0,900,0\n#7,1,901,0\n"
    with pytest.warns(V2xWarning, match="line 5: this looks like a row") as caught:
        load("id,time,x,y\n" + rows)
    assert len(caught) == 1


def test_the_medium_holds_only_the_vehicles_present(load):
    content = "time,id,x,y\n" + "".join(
        f"{car / 10 + t},v{car},{500 + t},{car % 7}\n" for car in range(200) for t in (0, 1)
    )
    sim = Scenario({"mobility": load(content)}).build()
    assert sim.run(21).vehicles == 200
    assert sim._medium.state.ues.size == 16  # 11 at a time, in one block of UEs


def test_the_info_command(cli, tmp_path):
    (tmp_path / "a.csv").write_text(CSV)
    assert "At 1 s, vehicle b is at (980.00, 4.50) m." in cli("mobility info a.csv --vehicle b --at 1").out
    assert cli("mobility info a.csv --vehicle b --at 7 --json").json["x_m"] is None
    assert cli("run --mobility a.csv --set mobility.start_s=1 --json").json["duration_s"] == 2
    for mistake in (
        "mobility info a.csv --at 1",
        "mobility info a.csv --vehicle z --at 1",
        "run --mobility a.csv --density 5",
        "mobility info b.csv",
    ):
        assert cli(mistake).code == 2
    with pytest.raises(SettingError, match="goes from 0 to 3"):
        MobilityFile(tmp_path / "a.csv", start_s=5)
