"""The preset paper-fitted says that it is fitted wherever it shows, and no other does."""

from pathlib import Path

from v2xmodels.presets import PAPER_FITTED
from v2xstack import Result, Scenario, Sweep
from v2xstack.simulation.scenario import flattened

SMALL = "--duration 0.5 --density 10 --set mobility.length_m=400"


def test_a_fitted_run_says_so_on_screen_in_its_folder_and_when_repeated(cli):
    shown = cli("run --preset paper-fitted --rri fixed:50 --out a", SMALL)
    assert "on fitted settings" in shown.out
    assert "note: fitted settings: " in shown.err
    assert Result.load("a").notes[0].startswith("fitted settings: ")
    assert "fitted = " in Path("a/scenario.toml").read_text()
    assert cli("run a/scenario.toml --json").json["notes"] == Result.load("a").notes
    assert "fitted" not in cli("run --json", SMALL).out


def test_a_fitted_sweep_says_so_for_every_scheme(cli):
    shown = cli("sweep --preset paper-fitted --rri fixed:50 --rri fixed:100 --trials 1 --jobs 1 --out s", SMALL)
    ((note, points),) = Sweep.load("s").notes.items()
    assert (note.startswith("fitted settings: "), note in shown.err, len(points)) == (True, True, 2)


def test_the_plugin_list_says_that_it_is_fitted(cli):
    assert "paper-fitted [v2xstack]  Fitted" in cli("plugins list --kind preset").out


def test_it_keeps_all_that_the_paper_states():
    stated = "phy.bandwidth_mhz phy.power_dbm phy.mcs mac.threshold_dbm metrics.range_m app.size_bytes duration_s"
    stated += " mobility.length_m mobility.speed_mps rri.beta rri.min_rri_ms rri.max_rri_ms rri.hold_s"
    plain, fitted = (
        flattened(Scenario({"rri": "aoi-rri"}, preset=name).to_dict()) for name in ("paper", "paper-fitted")
    )
    assert [key for key in stated.split() if plain[key] != fitted[key]] == []
    assert fitted["fitted"] == PAPER_FITTED["fitted"]
