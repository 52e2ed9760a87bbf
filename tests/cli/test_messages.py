"""Each trouble is told once, and as the user's mistake if it is one."""

from pathlib import Path

import attrs
import pytest

from v2xmodels.mobility import Highway, Jam, UrbanGrid


@pytest.mark.parametrize("command", ["run", "sweep --trials 1 --jobs 1 --out study"])
def test_a_doubt_about_a_file_is_printed_once_and_stays_in_the_notes(cli, command):
    Path("cars.csv").write_text("time,id,x,y\n5,a,0,0\n5,b,50,4\n6,a,24,0\n6,b,40,4")
    outcome = cli(command, "--mobility cars.csv --json")
    (line,) = [line for line in outcome.err.splitlines() if "has no end" in line]
    assert line.startswith("warning: ")
    assert "note: mobility: simulated time 0 is the file's 5 s" in outcome.err
    assert any("has no end" in note for note in outcome.json["notes"])


@pytest.mark.parametrize(
    ("model", "setting"),
    [
        (model, field.name)
        for model, kind in {"highway": Highway, "jam": Jam, "urban-grid": UrbanGrid}.items()
        for field in attrs.fields(kind)
    ],
)
@pytest.mark.parametrize("value", ["1e308", "1e30"])
def test_a_huge_setting_of_a_road_is_the_users_mistake(cli, model, setting, value):
    outcome = cli(f"run --set mobility={model} --set mobility.{setting}={value}")
    assert (outcome.code, "Traceback" in outcome.err) == (2, False)
    assert ("set duration_s" if setting == "opened_s" else f"{setting} = ") in outcome.err


@pytest.mark.parametrize(
    "road",
    [
        "jam:length_m=1e300,density_per_km=1e-296",
        "jam:length_m=0.5,density_per_km=4000",
        "urban-grid:block_x_m=1e300,density_per_km=1e-297",
    ],
)
def test_a_road_of_an_impossible_size_is_refused_even_with_few_vehicles(cli, road):
    assert ": must be at " in cli(f"run --set mobility={road}").err


def test_a_jam_may_stay_closed_for_good_in_a_run_of_a_given_length(cli):
    assert cli("run --set mobility=jam:opened_s=1e308 --density 2 --duration 1 --json").json["vehicles"] == 4
