"""The rules of `tools/validate`, on reference files that are made up here."""

import pytest

from tools.validation import ns3
from tools.validation.__main__ import main
from tools.validation.reference import Check, sampling_error
from v2xmodels.mobility import StandingRow
from v2xstack import Scenario

HEADER = "case,vehicles,rri_ms,subchannels,transmissions,selection,seed,simulated_s,pdr,aoi_ms,latency_ms,cpu_s"


def test_the_sampling_error_is_that_of_both_sides():
    """A deviation of 1.581, and Student's 4.604 for 4 degrees of freedom."""
    assert sampling_error([1, 2, 3, 4, 5], 2) == pytest.approx(4.604 * 1.581 * (1 / 5 + 1 / 2) ** 0.5, rel=1e-3)


def test_only_a_gap_within_the_sampling_error_is_put_down_to_chance():
    assert "sampling error" in Check("", "", "", gap=-6, limit=5, sampling=7).cause
    assert Check("", "", "", gap=-8, limit=5, sampling=7).cause == ""
    assert Check("", "", "", gap=-8, limit=5).cause == ""


def test_the_standing_row_follows_its_formula():
    places = StandingRow(vehicles=5, length_m=500).move(7)
    assert places.x_m == pytest.approx([0, 161.8034, 223.6068, 385.4102, 447.2136])
    assert list(places.y_m) == [0, 4, 8, 12, 0]


@pytest.mark.parametrize(
    ("line", "mac"),
    [
        ("stock-a,20,20,2,1,sensing", {"counter": [5, 15], "announce_release": False, "threshold_dbm": -122}),
        ("release-b,30,25,5,1,sensing", {"counter": [5, 15], "announce_release": True, "threshold_dbm": -125.01}),
        ("patched-c,60,30,5,1,random", {"counter": [20, 60], "announce_release": True, "aligned_starts": False}),
        ("separate-d,10,100,1,2,sensing", {"counter": [5, 15], "transmissions": 2}),
    ],
)
def test_any_ns3_case_is_a_scenario_without_warnings(line, mac):
    row = dict(zip(HEADER.split(","), f"{line},1,22.25,1,1,1,1".split(","), strict=True))
    assert Scenario(ns3.settings_of(row), preset="ns3").to_dict()["mac"].items() >= mac.items()


@pytest.fixture
def validate(tmp_path, capsys, monkeypatch):
    def call(*lines):
        (folder := tmp_path / "ns3").mkdir()
        (folder / "summary.csv").write_text("\n".join([HEADER, *lines]))
        (folder / "pdr_by_distance.csv").write_text("case,seed,from_m,to_m,received,total,pdr\n")
        (folder / "bler.csv").write_text("sinr_db,bler\n3,1\n4,0.5\n5,0\n")
        monkeypatch.setattr(ns3, "SEEDS", 4)
        return main(["ns3", "--reference", str(tmp_path), "--out", str(tmp_path)]), capsys.readouterr().out

    return call


@pytest.mark.slow
def test_a_gap_over_its_limit_fails_the_run(validate):
    """Twelve vehicles on 200 resources lose next to nothing, and age by half an RRI after a wait of half an RRI."""
    code, printed = validate(
        "stock-few,12,100,2,1,sensing,1,6.25,0.9,102,52,1", "stock-2tx,12,100,2,2,sensing,1,6.25,1,1,1,1"
    )
    assert code == 1
    assert next(line for line in printed.splitlines() if "stock-few: PDR" in line).endswith("MISSED |")
    assert "Missed: stock-few: PDR. Cause: NOT KNOWN." in printed
    assert "`stock-2tx` is left out" in printed


@pytest.mark.parametrize("line", ["newer-a,12,100,2,1,sensing", "stock-a,12,100,2,1,partial"])
def test_an_ns3_case_of_an_unknown_kind_is_refused(validate, capsys, line):
    with pytest.raises(SystemExit):
        validate(f"{line},1,6.25,1,1,1,1")
    assert f"the ns-3 case {line.partition(',')[0]!r}" in capsys.readouterr().err
