"""The league from the command line and from Python, under rules that are small enough for a test."""

import csv
from pathlib import Path

import pytest

from v2xstack import SettingError, V2xWarning, run_league
from v2xstack.league import rules
from v2xstack.league.entries import entry_of, scenario_of
from v2xstack.simulation.scenario import Scenario

ROAD = {"mobility.density_per_km": 20, "mobility.length_m": 500}
SCENES = {"alone": rules.Scene("", ROAD), "mixed": rules.Scene("", ROAD, is_mixed=True)}
SMALL = rules.Rules("quick", 0.6, 0.3, 2, SCENES, {"fixed:100": "paper", "dynamic": "rival"}, (50, 100), (2.0,))
AGENT = """
from v2xstack import RriPolicy
from v2xstack.rl import Actions, features

class Trained(RriPolicy):
    def select(self, obs):
        return Actions([20, 100], mcs_indices=[2, 7]).decision([{}, int(features(obs)[0] < 0)])

class Broken(RriPolicy):
    def select(self, obs):
        return 1 // 0
"""
RUN = "--quick --jobs 1 --out out --field field"


@pytest.fixture(autouse=True)
def small_rules(monkeypatch, tmp_path):
    monkeypatch.setattr(rules, "QUICK", SMALL)
    monkeypatch.chdir(tmp_path)
    Path("agent.py").write_text(AGENT.format(0))


def table(name):
    with Path("out", name).open() as stream:
        return list(csv.DictReader(stream))


def stored():
    return {path: path.stat().st_mtime_ns for path in Path().glob("**/runs/*.json")}


@pytest.mark.slow
def test_a_trained_agent_enters_and_only_what_changed_is_run_again(cli):
    first = cli("benchmark agent.py:Trained dynamic", RUN)
    assert (first.code, "warning" in first.err) == (0, False), first.err
    names = {"agent.py:Trained", "dynamic", "fixed:100", "best common RRI", "central schedule"}
    assert {row["entry"] for row in table("league.csv")} == names
    assert all(name in first.out for name in names)
    before = stored()
    assert len(before) == (1 + 4) * 2 * 2
    Path("agent.py").write_text(AGENT.format(1))
    rows = {row["entry"]: row for row in cli("benchmark agent.py:Trained --json", RUN).json["league"]}
    assert {path.parts[0] for path, stamp in stored().items() if stamp != before[path]} == {"out"}
    assert rows["agent.py:Trained"]["airtime"] == pytest.approx(5 / 5 / 100, rel=0.2)
    assert rows["fixed:100"]["saving"] == rows["fixed:100"]["bystander_aoi_change"] == 0


@pytest.mark.slow
def test_a_failing_entry_is_left_out_and_users_text_and_files_stay_theirs(cli):
    name = "=1+1 <script>$x^{$"
    entries = {name: {"rri": "fixed:100"}, "broken": "agent.py:Broken"}
    with pytest.warns(V2xWarning, match="4 run.* not ranked"):
        league = run_league(entries, out="out", quick=True, jobs=1, field="field")
    assert league.lead(name, "fixed:100")[:2] == (0, 0)
    assert ("'" + name in [row["entry"] for row in table("league.csv")], len(table("failed.csv"))) == (True, 4)
    page = Path("out/league.html").read_text()
    assert ("<script>" in page, "ZeroDivisionError" in page) == (False, True)
    failed = cli("benchmark agent.py:Broken", RUN)
    assert (failed.code, "ZeroDivisionError" in failed.err, "Broken" in failed.out) == (1, True, False)
    Path("out/league.csv").write_text("my notes")
    refused = cli("benchmark", RUN)
    assert (refused.code, "--force" in refused.err, Path("out/league.csv").read_text()) == (2, True, "my notes")


def test_a_file_is_its_preset_with_its_changes():
    Path("mine.toml").write_text('preset = "fresh"\nrri = "agent.py:Trained"\napp.priority = 5\n')
    settings = scenario_of(entry_of(Path("mine.toml")), Scenario(preset="3gpp")).to_dict()
    found = settings["selector"]["model"], settings["app"]["generation"], settings["channel"]["model"]
    assert (found, settings["rri"]["model"].endswith("Trained")) == (
        ("lookahead", "just-in-time", "tr37885-highway"),
        True,
    )


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("freshr", "fresher"),
        ("fresher:mcs=3", "a preset has no parameters"),
        ("3gpp", "preset = '3gpp': the setting 'mobility.density_per_km' is not an entry's"),
        ({"phy.power_dbm": 33}, "not an entry's"),
        ({"receiver": "sic"}, "not an entry's"),
        ("periodic:size_bytes=50", "at least 190 bytes"),
        ({"app": "none"}, "must send BSMs"),
        ("fixed:150", "an RRI must be"),
        ("missing.py:X", "cannot read"),
        ("agent.py", "name the class too"),
        (7, "is no entry"),
        ("seeded.toml", r"seeded\.toml, line 2: the setting 'seed'"),
    ],
    ids=str,
)
def test_what_is_no_entry_is_refused_before_any_run(given, message):
    Path("seeded.toml").write_text('rri = "fixed:50"\nseed = 3\n')
    with pytest.raises(SettingError, match=message):
        run_league([given], out="out", quick=True, field="field")
    assert not Path("out").exists()


@pytest.mark.parametrize("entries", [["fixed:50", "fixed:50"], {"dynamic": "fixed:50"}], ids=str)
def test_a_name_is_given_once(entries):
    with pytest.raises(SettingError, match="already"):
        run_league(entries, out="out", quick=True, field="field")


def test_the_whole_field_can_be_entered():
    stacks = [scenario_of(entry_of(spec), Scenario()).to_dict() for spec in rules.FULL.field]
    assert len({str(stack) for stack in stacks}) == len(stacks) == 5 + 7 + 4
