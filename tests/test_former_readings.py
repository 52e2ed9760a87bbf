"""Runs that were stored under the former readings of the paper's policies are never taken for today's."""

import shutil

import pytest
from helpers import ROOT

from v2xstack import Result, Scenario, Simulation, Stack, Sweep
from v2xstack.core.former import former_readings

STORED = ROOT / "tests/released/0.1.0"
FORMER = "aoi-rri:local_age=time-average,after_same=resume"


def test_a_stored_result_names_its_reading_once(tmp_path):
    Result.load(STORED / "result").save(tmp_path)
    (note,) = Result.load(tmp_path).notes
    assert note.endswith(FORMER)


def test_repeating_a_stored_result_says_that_the_reading_differs(cli):
    assert FORMER in cli("run", STORED / "result/scenario.toml").err


def test_a_stored_sweep_names_its_readings():
    records = [
        {"point": {"rri": name}, "seed": 1, "settings": {"rri": {"model": name}}, "result": {"seed": 1}}
        for name in ("fixed", "ch-rri")
    ]
    ((note, points),) = Sweep({"rri": ["fixed", "ch-rri"]}, records).notes.items()
    assert (note.endswith("ch-rri:restart=true"), points) == (True, [{"rri": "ch-rri"}])


def test_a_stored_sweep_is_not_extended_with_todays_runs(cli):
    shutil.copytree(STORED / "sweep", "s")
    refused = cli("sweep --rri aoi-rri --trials 1 --out s")
    assert (refused.code, "no longer match" in refused.err) == (2, True)


@pytest.mark.parametrize("rri", ["ch-rri", "aoi-rri", FORMER])
def test_todays_runs_have_no_such_note(rri):
    assert former_readings(Scenario({"rri": rri}).to_dict()) == []


def test_the_stacks_of_a_script_are_looked_at_too():
    sim = Simulation()
    Stack("ch-rri:hold_s=0").install(sim.add_vehicles("highway:density_per_km=2"))
    settings = sim.run(0.3).settings
    assert former_readings(settings) == []
    del settings["stacks"][0]["rri"]["restart"]
    assert len(former_readings(settings)) == 1
