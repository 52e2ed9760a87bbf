"""Trajectory tables as data sets, spreadsheets and SUMO write them, in text and in Parquet."""

import datetime
import gzip
import io
import math
import re
import subprocess
import sys
import warnings
import xml.etree.ElementTree as ET

import pytest
from sumo_network import OTHERS, VEHICLES, SumoScene
from table_damage import damaged_tables, parquet

from v2xmodels.mobility import MobilityFile
from v2xmodels.mobility.files import parquet as parquet_reader
from v2xstack import InputFileError, SettingError, V2xWarning

ROWS = [(t, name, 1000 + speed * t, 4.5) for t in range(4) for name, speed in (("7", 10.5), ("8", -20))]


def table(header, row, more=""):
    return (header + "\n" if header else "") + "".join(row(*values) + "\n" for values in ROWS) + more


CSV = table("time,id,x,y", "{},{},{},{}".format)
COLUMNS = dict(zip(("time", "id", "x", "y"), map(list, zip(*ROWS, strict=True)), strict=True))


def assert_has_the_rows(road, start_s=0):
    assert road.place(None) == ["7", "8"]
    assert [road.info()["start_s"], road.info()["end_s"]] == pytest.approx([start_s, start_s + 3], abs=1e-5)
    places = [*road.position_m("7", start_s + 1.5), *road.position_m("8", start_s + 3)]
    assert places == pytest.approx([1015.75, 4.5, 940, 4.5])


def ngsim(t, name, x, y):
    return f"{name} {10 * t} 4 {1200000000000 + 1000 * t} {x / 0.3048} {y / 0.3048} 6e6 2e6 15 6 2 50 0 1 0 0 0 0"


SUMO = "timestep_time;vehicle_id;vehicle_x;vehicle_y"
FORMS = {
    "a tag that is blank or the vehicle ridden": (
        table("time;id;x;y;tag", "{};{};{};{};vehicle".format, "0;hiker;1;1;\n0;guest;1000;4.5;7\n"),
        {},
    ),
    "SUMO 1.24's longer rows of persons": (
        table(f"{SUMO};vehicle_type;vehicle_lane", "{};{};{};{};car;e_0".format, "0;hiker;1;1;;;DEFAULT_PEDTYPE\n"),
        {},
    ),
    "SUMO 1.24 with a person first": (
        table(
            "timestep_time;person_id;person_x;person_y;person_type;person_type\n0;hiker;1;1;;child",
            "{};{};{};{};car;0;0;0;0;0;0".format,
        ),
        {},
    ),
    "SUMO 1.24 without a header": (
        table("0;hiker;1;1;90;;1;1;;e;0;DEFAULT_PEDTYPE", "{};{};{};{};90;car;15;1;e_0;;0".format),
        {},
    ),
    "columns named after a person, and chosen": (
        table("timestep_time;person_id;person_x;person_y;person_lane\n0;hiker;1;1;", "{};{};{};{};e_0".format),
        {"id_column": "person_id", "x_column": "person_x", "y_column": "person_y"},
    ),
    "Argoverse 2": (
        table(
            "track_id,object_type,timestep,position_x,position_y,focal_track_id",
            lambda t, name, x, y: f"{name},vehicle,{10 * t},{x},{y},7",
            "".join(
                f"{kind},{kind},{step},1,1,7\n"
                for kind in ("pedestrian", "static", "riderless_bicycle", "unknown")
                for step in (0, 10)
            ),
        ),
        {},
    ),
    "inD": (
        table(
            "recordingId,trackId,frame,trackLifetime,xCenter,yCenter,width",
            lambda t, name, x, y: f"0,{name},{25 * t},0,{x},{y},1.8",
            "0,9,0,0,1,1,0.0\n",
        ),
        {"frame_rate_hz": 25},
    ),
    "one case of INTERACTION": (
        table(
            "case_id,track_id,timestamp_ms,x,y", lambda t, name, x, y: f"1.0,{name},{1000 * t},{x},{y}", "2.0,9,0,1,1\n"
        ),
        {"where": ["case_id=1"]},
    ),
    "some of NGSIM's columns": (
        table(
            "Vehicle_ID,Frame_ID,Local_X,Local_Y,v_Vel",
            lambda t, name, x, y: f"{name},{10 * t},{x / 0.3048},{y / 0.3048},50",
        ),
        {},
    ),
    "a row number called id": (table("id,trajectory_id,t,x,y", lambda t, n, x, y: f"{n}{t},{n},{t},{x},{y}"), {}),
    "named columns": (
        table("", lambda t, name, x, y: f"{y},{x},1,{name},{1000 * t}"),
        {"columns": ["y", "x", "occupied", "id", "time_ms"]},
    ),
    "id and clock without a header": (table("", "{1},00:00:0{0},{2},{3}".format), {}),
    "a comment as the header": (table("# time id x y", "{} {} {} {}".format), {}),
    "a title over bare numbers": (table("Cars of the third run", "{} {} {} {}".format), {}),
    "thousands and decimals": (table("t;id;x;y", "{};{};{:,.1f};{}".format), {}),
    "thousands in blanks": (table("t;id;x;y", "{};{};{:,.1f};{}".format).replace(",", "\xa0").replace(".", ","), {}),
    "thousands that need the setting": (
        table("t_ms,id,x,y", lambda t, name, x, y: f'"{1000 * t:,}",{name},{x},{y}'),
        {"decimal_mark": "point"},
    ),
    "rows without a fix": (CSV + "4,7,,\n4,8,NaN,NaN\n", {}),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_layout_gives_the_same_vehicles(load, form):
    assert_has_the_rows(load(FORMS[form][0], **FORMS[form][1]))


def test_ngsims_original_text_is_in_feet_and_milliseconds(load):
    assert_has_the_rows(load(table("", ngsim)), 1_200_000_000)


@pytest.mark.parametrize(
    ("spelling", "order"),
    [
        ("2024-03-05T14:00:0{}Z", None),
        ("2024-03-05 15:00:0{}+01", None),
        ("2024-03-05 14:00:0{} UTC", None),
        ("2024/3/5 9:00:0{} -0500", None),
        ("20240305T14000{}", None),
        ("05.03.2024 14:00:0{},000", None),
        ("Tue, 5 Mar 2024 14:00:0{} GMT", None),
        ("March 5th, 2024 2:00:0{} pm", None),
        ("05-MAR-24 14:00:0{}", None),
        ("3/5/2024 2:00:0{} PM", "mdy"),
        ("05/03/24 14:00:0{}", "dmy"),
    ],
)
def test_dates_in_any_spelling(load, spelling, order):
    """5 March 2024 is 19,787 days after the start of 1970."""
    content = table("time;id;x;y", lambda t, name, x, y: f"{spelling.format(t)};{name};{x};{y}")
    assert_has_the_rows(load(content, date_order=order), 19_787 * 86_400 + 14 * 3600)


def test_a_date_of_its_own_carries_the_clock_past_midnight(load):
    moments = ["31/03/2024,23:59:58", "31/03/2024,23:59:59", "01/04/2024,00:00:00", "01/04/2024,00:00:01"]
    content = table("date,time,id,x,y", lambda t, name, x, y: f"{moments[t]},{name},{x},{y}")
    assert_has_the_rows(load(content), 86_398)


def test_a_log_without_ids_is_one_vehicle(load):
    assert load("time,lat,lon,altitude\n0,48,11,500\n1,48,11.0002,500\n").info()["vehicles"] == 1


def test_pneuma_has_a_row_for_each_vehicle(load):
    """A degree of latitude is 111,190 m at 48 N. Real rows are far longer than a table's may be."""
    rows = [
        f"{name}; {kind}; 1; 20; "
        + "".join(f"{48 + step * 2e-6:.6f}; 9.2; 20.0; 0; 0; {step / 25}; " for step in range(4000))
        for name, kind in ((1, "Car"), (2, "Pedestrian"))
    ]
    content = "track_id; type; traveled_d; avg_speed; lat; lon; speed; lon_acc; lat_acc; time\n" + "\n".join(rows)
    road = load(content + "\n")
    assert road.place(None) == ["1"]
    assert math.dist(road.position_m(1, 0), road.position_m(1, 100)) == pytest.approx(555.95, abs=0.01)
    with pytest.raises(InputFileError, match=r"line 3: .*cut off"):
        load(content[:-12])


@pytest.mark.parametrize(
    "content",
    [
        "0 400 400 10 500 400 20 500 500\n0 450 400 10 450 500\n",
        "#3D\n0 400 400 1 10 500 400 1 20 500 500 1\n0 450 400 1 10 450 500 1\n",
    ],
)
def test_bonnmotions_nodes_follow_their_waypoints_and_stay(load, content):
    road = load(content)
    assert [road.position_m(0, 15), road.position_m(1, 5), road.position_m(1, 20)] == [
        (500, 450),
        (450, 450),
        (450, 500),
    ]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Vehicle_ID,Global_Time,Local_X,Local_Y\n1,0,12,500\n", "NGSIM.*mobility.length_unit"),
        ("t,id,x,y\n03/05/2024 14:00:00,a,500,0\n", "line 2: .*2024-05-03.*date_order=dmy.*2024-03-05"),
        ("t,id,x,y\n13/05/2024 14:00:00,a,500,0\n05/14/2024 14:00:00,a,500,0\n", "line 3: .*in the order dmy"),
        ('t,id,x,y\n0,a,"1,042",0\n', "line 2: .*mobility.decimal_mark"),
        ("t;id;x;y\n0;a;1,042.5;0\n1;a;1042,5;0\n", "line 3: .*mobility.decimal_mark"),
        ("case_id,t,id,x,y\n1,0,a,500,0\n2,0,b,500,0\n", r"line 3: .*several scenes.*mobility.where=\[case_id=1\]"),
        ("id,plate,t,x,y\n" + "".join(f"{t},AB,{t},500,0\n" for t in range(5)), "every row.*id_column.*'plate'"),
        ("t,id,x,y\n0,a" + ",500,0" * 9 + "\n", "line 2: 20 cells .*too many.*one row for each vehicle"),
        ("t," + ",".join(f"x{i},y{i}" for i in range(500)) + "\n0" + ",1" * 1000, "and 989 more; .*reshape"),
        ("time,lon,lat\n0,9,48\n1,9,48\n0,9.1,48\n", "line 4: no column for id"),
        ("1,2,3,4,5,6,7\n", "mobility.columns"),
        ("\n" * 9, "column-header none"),
    ],
    ids=lambda value: value[:20],
)
def test_a_doubtful_table_is_refused_briefly_with_what_settles_it(load, content, message):
    with pytest.raises(InputFileError, match=message) as refusal:
        load(content)
    assert len(str(refusal.value).partition(".dat")[2]) < 300


@pytest.mark.parametrize("where", ["lane=1", "id", "id=9"])
def test_a_condition_that_nothing_meets_is_refused(load, where):
    with pytest.raises(SettingError, match="where"):
        load(CSV, where=[where])


def test_columns_that_may_be_swapped_are_warned_of(load):
    content = "".join(f"{name},{t},{200 + 30 * name + 10 * t},{4 * name}\n" for name in (1, 2) for t in range(5))
    with pytest.warns(V2xWarning, match="mobility.columns"):
        assert any("mobility.columns=[" in note for note in load(content).notes())
    assert load(content, columns=["id", "time", "x", "y"]).position_m(2, 3.5) == (295, 8)
    assert load(content, columns="id,time,x,y").info()["end_s"] == 4
    crowd = "".join(f"{t},{name},{50 * name + 10 * t},0\n" for t in range(2) for name in range(300))
    assert load(crowd).info()["vehicles"] == 300
    assert load("1,0,500,0\n1,0.5,505,0\n1,1,510,0\n").position_m(1, 0.25) == (502.5, 0)


def test_a_last_line_without_an_end_is_warned_of(load):
    with pytest.warns(V2xWarning, match="last line, 9, has no end, and may be cut off"):
        assert_has_the_rows(load(CSV[:-1]))
    with pytest.warns(V2xWarning, match="is cut off and left out"):
        assert_has_the_rows(load(table(SUMO, "{};{};{};{:.2f}".format, "4;7;1042;4")))
    assert_has_the_rows(load(table("t,id,x,y,remark", "{},{},{},{},fine".format)[:-1]))


def test_what_was_assumed_or_left_out_is_noted(load):
    assert "persons and containers may be counted" in " ".join(load(table(SUMO, "{};{};{};{}".format)).notes())
    assert "any persons are counted as vehicles" in " ".join(load(CSV).notes())
    argoverse = FORMS["Argoverse 2"][0]
    notes = " ".join(load(argoverse).notes())
    assert "frames at 10 Hz" in notes
    assert "'riderless_bicycle', 'static', 'unknown' are left out" in notes
    assert load(argoverse, persons=True).place(None) == ["7", "8", "pedestrian"]


@pytest.mark.parametrize("form", [form for form in FORMS if not re.search("1.24|header|title|named col", form)])
def test_parquet_gives_what_text_does(load, monkeypatch, form):
    monkeypatch.setattr(parquet_reader, "_BATCH_ROWS", 3)
    text, options = FORMS[form]
    reader = pytest.importorskip("pyarrow.csv")
    parsing = reader.ParseOptions(delimiter=";" if ";" in text else ",")
    assert_has_the_rows(load(parquet(reader.read_csv(io.BytesIO(text.encode()), parse_options=parsing)), **options))


def test_parquets_own_types(load):
    pa = pytest.importorskip("pyarrow")
    moments = [datetime.datetime.fromtimestamp(86_400 + t, datetime.UTC) for t in COLUMNS["time"]]
    for start_s, columns in (
        (86_400, {"time": pa.array(moments, pa.timestamp("ns", "UTC"))}),
        (0, {"time": pa.array(COLUMNS["time"], pa.duration("s")), "id": [float(name) for name in COLUMNS["id"]]}),
        (0, {"time": pa.array([each.time() for each in moments], pa.time32("ms")), "a.b": [[1]] * 8}),
        (0, {"id": pa.array(COLUMNS["id"]).dictionary_encode(), "x": pa.array(COLUMNS["x"], pa.float32())}),
    ):
        assert_has_the_rows(load(parquet(COLUMNS | columns)), start_s)
    assert_has_the_rows(load(gzip.compress(parquet(COLUMNS))))


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"x": [1.0] * 7 + [math.inf]}, "row 8: x or y is missing or not finite"),
        ({"time": [None] + [1] * 7}, "row 1: the time is missing"),
        ({"id": ["a", None] * 4}, "row 2: a position has no id"),
        ({"x": ["1"] * 7 + ["far"]}, "row 8: x is 'far'"),
        ({"x": [[1.0]] * 8}, "the column 'x' holds"),
    ],
)
def test_a_bad_value_in_parquet_is_named_with_its_row(load, columns, message):
    with pytest.raises(InputFileError, match=message):
        load(parquet(COLUMNS | columns))


def test_parquet_that_is_cut_off_or_has_no_reader(load, monkeypatch):
    content = parquet(COLUMNS)
    with pytest.raises(InputFileError, match="cut off"):
        load(content[:-20])
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(InputFileError, match=re.escape('pip install ".[data]"')):
        load(content)


@pytest.mark.slow
def test_a_text_table_does_not_import_pyarrow(tmp_path):
    (tmp_path / "a.csv").write_text(CSV)
    code = "import sys, v2xmodels.mobility as m; m.MobilityFile('a.csv'); assert 'pyarrow' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)


def test_damaged_tables_give_only_our_own_errors(load):
    outcomes = set()
    for content, options in damaged_tables([*FORMS.values(), (table("", ngsim), {})], seed=1, count=400):
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", V2xWarning)
            try:
                outcomes.add(math.isfinite(load(content, **options).info()["width_m"]))
            except (InputFileError, SettingError):
                outcomes.add("refused")
    assert outcomes == {True, "refused"}


@pytest.fixture(scope="module")
def scene(tmp_path_factory):
    return SumoScene(tmp_path_factory.mktemp("sumo"))


def places_in_xml(path):
    """Read apart from the code under test."""
    return {
        (vehicle.get("id"), float(step.get("time"))): (float(vehicle.get("x")), float(vehicle.get("y")))
        for step in ET.parse(path).getroot()
        for vehicle in step.iter("vehicle")
    }


@pytest.fixture(scope="module")
def plain_places(scene):
    return {others: places_in_xml(scene.fcd("plain.xml", others=others)) for others in (False, True)}


def sumo_choices():
    for ending in ("csv", "parquet"):
        for others in (False, True):
            yield ending, "", others
            yield f"{ending}.gz", "-H", others
            for style in ("auto", "plain", "full"):
                yield ending, f"--output.column-header={style}", others
            for attributes in ("x,y,lane", "x,y,edge", "x,y,tag", "x,y,type,speed"):
                yield ending, f"--fcd-output.attributes={attributes}", others
            for attributes in ("x,y,tag", "x,y,lane"):
                yield ending, f"--output.column-header=plain --fcd-output.attributes={attributes}", others
        yield ending, "--fcd-output.attributes=x,y --fcd-output.skip-empty", False
        yield ending, "--fcd-output.attributes=all", False
        yield ending, f"--person-fcd-output=persons.{ending}", True
        yield "out", f"--output.format={ending}", True
    for others in (False, True):
        for separator in ",\t |:":
            yield "csv", f"--output.column-separator={separator}", others
        yield "csv", "--output.column-separator=, --fcd-output.attributes=all", others
        yield "csv", "--fcd-output.attributes=x,y,tag,signals,odometer,vehicle", others
        yield "parquet", "--output.column-header=none", others
    for method in ("gzip", "zstd", "snappy", "brotli", "lz4"):
        yield "parquet", f"--output.compression={method}", True


@pytest.mark.parametrize(("ending", "options", "others"), list(sumo_choices()))
def test_each_of_sumos_tables_equals_its_xml(scene, plain_places, ending, options, others):
    if "parquet" in ending + options:
        pytest.importorskip("pyarrow")
    path = scene.fcd(f"choice.{ending}", *filter(None, re.split(" (?=-)", options)), others=others)
    road, expected = MobilityFile(path), plain_places[others]
    assert (road.place(None), road.info()["samples"], road.info()["absences"]) == (VEHICLES, len(expected), 0)
    assert max(math.dist(road.position_m(*key), place) for key, place in expected.items()) < 0.01
    if others and "person-fcd" not in options:
        assert MobilityFile(path, persons=True).place(None) == sorted(VEHICLES + OTHERS)


@pytest.mark.parametrize("ending", ["csv", "parquet"])
def test_sumos_tables_in_degrees(scene, plain_places, ending):
    """The plane is turned against SUMO's by a fraction of a degree, so distances are compared."""
    pytest.importorskip("pyarrow")
    road, expected = MobilityFile(scene.fcd(f"geo.{ending}", "--fcd-output.geo", others=True)), plain_places[True]
    assert road.place(None) == VEHICLES
    for anchor in (min(expected), max(expected)):
        for key, place in expected.items():
            distance_m = math.dist(road.position_m(*key), road.position_m(*anchor))
            assert distance_m == pytest.approx(math.dist(place, expected[anchor]), abs=0.3)


@pytest.mark.parametrize("option", ["--mesosim", "--no-internal-links"])
@pytest.mark.parametrize("ending", ["csv", "parquet"])
def test_sumos_coarser_models_read_as_from_xml(scene, ending, option):
    pytest.importorskip("pyarrow")
    xml, road = (MobilityFile(scene.fcd(f"coarse.{each}", option, others=True)) for each in ("xml", ending))
    assert (road.place(None), road.info()["teleports"]) == (VEHICLES, 0)
    for key in places_in_xml(xml.path):
        assert road.position_m(*key) == pytest.approx(xml.position_m(*key), abs=0.01)


def test_persons_that_sumos_table_does_not_mark_are_warned_of(scene):
    with pytest.warns(V2xWarning, match="persons and containers may be counted"):
        road = MobilityFile(scene.fcd("bare.csv", "--fcd-output.attributes=x,y", others=True))
    assert "hiker" not in road.place(None)
