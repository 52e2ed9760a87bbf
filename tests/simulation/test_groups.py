"""Mixed fleets in scenarios: who is in a group, what it carries, which links its result has, and its file."""

import itertools
import json
import tomllib
from pathlib import Path

import pytest

from v2xstack import Scenario, SettingError, Simulation, Stack, V2xWarning, run_sweep

SMALL = {"duration_s": 0.6, "warmup_s": 0.3, "mobility": {"length_m": 500, "density_per_km": 20}}  # 10 vehicles
FILE = """\
duration_s = 0.6
warmup_s = 0.3
rri = "fixed:50"
mobility = "fixed-positions:x_m=[0,20,40,60]"

[groups.trucks]
ids = [0, 1]
rri = "fixed:100"
power_dbm = 20
flows.status = "periodic:size_bytes=50,period_ms=100"
queues.status = "lifo:4"

[groups.cars]
share = "rest"
mac.keep_probability = 0.4

[groups.units]
roadside = { x_m = [30], y_m = 10 }
app = "none"

[watch.platoon]
senders = "trucks"
receivers = "trucks"

[watch.uplink]
receivers = ["units", 3]
"""


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("fleet.toml").write_text(FILE)


def members(seed=1, **groups):
    """Each group is known by its weight."""
    weights = {name: 2 + index for index, name in enumerate(sorted(groups))}
    tables = {name: {"ids" if isinstance(given, list) else "share": given} for name, given in groups.items()}
    tables = {name: table | {"weight": weights[name]} for name, table in tables.items()}
    nodes = Scenario(SMALL | {"seed": seed, "groups": tables}).build().nodes
    return {name: {node.id for node in nodes if node.equipment.stack.weight == weights[name]} for name in groups}


def test_a_share_gives_an_exact_count_and_a_larger_one_keeps_the_members():
    for seed in (1, 2):
        grown = [members(seed, a=0.2, b=share) for share in (0, 0.1, 0.25, 0.44, 0.8)]
        assert [len(each["b"]) for each in grown] == [0, 1, 3, 4, 8]
        assert all(small["b"] < large["b"] and small["a"] == large["a"] for small, large in itertools.pairwise(grown))
    assert members(a=1)["a"] == set(range(10))


def test_every_vehicle_is_as_likely_to_be_drawn():
    drawn = [node for seed in range(36) for node in members(seed, a=0.5)["a"]]
    # Binomial: 18 with a standard deviation of 3.
    assert all(6 < drawn.count(node) < 30 for node in range(10))


def test_shares_are_of_the_vehicles_that_no_id_names_and_leave_nobody_out():
    found = members(c=1 / 3, b=1 / 3, a=1 / 3)
    assert sorted(map(len, found.values())) == [3, 3, 4]
    assert found == members(a=1 / 3, b=1 / 3, c=1 / 3)
    found = members(named=[0, "1"], half=0.5, all_else="rest")
    assert (found["named"], len(found["half"]), len(found["all_else"])) == ({0, 1}, 4, 4)
    with pytest.warns(V2xWarning, match="a share of 0.01 of 10 vehicles is none of them"):
        members(a=0.01)


def test_shares_of_0_and_1_equal_plain_fleets():
    mixed = Scenario(SMALL | {"groups.new": {"share": 0, "rri": "fixed:20"}})
    none, everyone = mixed.run(), mixed.with_settings({"groups.new.share": 1}).run()
    assert none.scalars() == Scenario(SMALL).run().scalars()
    assert (none.watched["new"].aoi_ms, none.watched["new"].packets_sent) == (None, 0)
    assert everyone.scalars() == Scenario(SMALL | {"rri": "fixed:20"}).run().scalars()
    assert everyone.watched["new"].aoi_ms == pytest.approx(everyone.aoi_ms)


def test_a_file_equals_its_script_and_each_result_has_its_pairs():
    sim = Simulation(warmup_s=0.3)
    cars = sim.add_vehicles("fixed-positions:x_m=[0,20,40,60]")
    status = {"flows": {"status": "periodic:size_bytes=50,period_ms=100"}, "queues": {"status": "lifo:4"}}
    Stack(power_dbm=20, **status).install(cars[:2])
    Stack(rri="fixed:50", mac={"keep_probability": 0.4}).install(cars[2:])
    Stack(rri="fixed:50", app=None).install(sim.add_roadside_units("fixed-positions:x_m=30,y_m=10"))
    result = Scenario.load("fleet.toml").run()
    groups = ["trucks", "trucks", "cars", "cars", "units"]
    assert result.nodes == [row | {"group": group} for row, group in zip(sim.run(0.6).nodes, groups, strict=True)]
    assert result.vehicles == 4
    # In 300 ms a truck has 3 BSMs and a car 6. All five nodes are in range, and the unit only listens.
    attempts = {"trucks": 6 * 4, "cars": 12 * 4, "units": 0, "platoon": 6 * 1, "uplink": 18 + 12}
    assert {name: part.attempts for name, part in result.watched.items()} == attempts
    assert result.watched["cars"].flow("status").packets_sent == 0 < result.flow("status").packets_sent


def test_a_group_inherits_what_it_does_not_set_also_from_later_changes():
    groups = {"a": {"share": 0.5, "app.size_bytes": 300, "flows.extra": "none"}, "b": {"share": 0.5, "rri": "fixed:20"}}
    scenario = Scenario(SMALL | {"flows.extra": "periodic:period_ms=200", "groups": groups})
    found = scenario.with_settings({"rri": "fixed:50", "app.priority": 3, "flows.extra.size_bytes": 60}).to_dict()
    a, b = found["groups"].values()
    assert (a["rri"]["rri_ms"], a["app"]["size_bytes"], a["app"]["priority"], a["flows"]) == (
        50,
        300,
        3,
        {"extra": None},
    )
    assert (b["rri"]["rri_ms"], b["app"]["size_bytes"], b["flows"]["extra"]["size_bytes"]) == (20, 190, 60)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"groups.cars.mac": "aloha", "groups.cars.mac.keep_probability": 0, "groups.cars.mac.listen_ms": 50},
        {"groups.cars.rri.rri_ms": 100, "groups.units.roadside.x_m": [1, 2], "groups.trucks.flows.status": None},
        {"groups.cars.share": 0.5, "flows.more.model": "periodic", "flows.more.period_ms": 70, "queues.more": "fifo"},
        {"app": None, "groups.trucks.app": "periodic", "groups.cars.mac.keep_probability": 0},
    ],
)
def test_a_saved_fleet_loads_as_it_was(changes):
    scenario = Scenario.load("fleet.toml", changes)
    scenario.save("saved.toml")
    loaded = Scenario.load("saved.toml")
    assert loaded.to_dict() == scenario.to_dict()
    later = {"rri": "fixed:20"}
    assert loaded.with_settings(later).to_dict() == scenario.with_settings(later).to_dict()


def test_only_a_file_that_earlier_releases_cannot_read_has_the_new_version():
    for scenario, version in ((Scenario(SMALL), 1), (Scenario.load("fleet.toml"), 2)):
        scenario.save("saved.toml")
        assert tomllib.loads(Path("saved.toml").read_text())["format_version"] == version


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('share = "rest"', "share = 50", "line 14: groups.cars: share = 50: must be a number from 0 to 1"),
        ('share = "rest"', "shares = 0.5", "line 14: groups.cars: unknown setting 'shares'; did you mean 'share'"),
        ('share = "rest"', "", "line 13: groups.cars: a group needs exactly one of share"),
        ("[watch.uplink]", "[groups.bare]\n[watch.uplink]", "line 25: groups.bare: a group needs exactly one of"),
        ('share = "rest"', "ids = [1]", "line 7: groups.trucks: ids = ...: 1 is in the group cars already"),
        ("ids = [0, 1]", 'share = "rest"', 'line 7: groups.trucks: share = "rest" is taken by the group cars'),
        ("ids = [0, 1]", "ids = [0.5]", "line 7: groups.trucks: ids = 0.5: must be a whole number"),
        ("ids = [0, 1]", "ids = [9]", "groups.trucks: no vehicle has the id '9'"),
        ('"fixed:100"', "100", "line 8: groups.trucks: rri = 100: must be a name or SPEC"),
        ("power_dbm = 20", "phy.mcs = 3", "line 9: groups.trucks: the setting 'phy.mcs' is the same for all nodes"),
        ("keep_probability = 0.4", "keep_probability = 4", "line 15: groups.cars: mac.keep_probability = 4"),
        ("x_m = [30], ", "", "line 17: groups.units: .*'x_m' has no default"),
        ("groups.cars", "groups.status", "line 13: groups.status: a flow has this name"),
        ("watch.uplink", "watch.cars", "line 25: watch.cars: a group has this name"),
        ("groups.cars", "groups.3", "line 13: groups.3: a name starts with a letter"),
        ("senders", "sender", "line 22: unknown setting 'watch.platoon.sender'"),
        ('["units", 3]', '"unit"', "watch.uplink: unknown group or node 'unit'; did you mean 'units'"),
        ("[groups.cars]", "[group.cars]", "line 14: unknown setting 'group.cars.share'"),
    ],
)
def test_a_mistake_is_named_with_its_line(old, new, message):
    Path("fleet.toml").write_text(FILE.replace(old, new))
    with pytest.raises(SettingError, match=message):
        Scenario.load("fleet.toml").build()


def test_shares_over_1_are_refused():
    with pytest.raises(SettingError, match=r"the shares of a, b add up to 1\.1"):
        members(a=0.5, b=0.6)


def test_a_groups_model_file_counts_from_the_scenario_and_is_watched_by_a_sweep():
    Path("d").mkdir()
    policy = "from v2xstack import RriPolicy\nclass Mine(RriPolicy):\n def select(self, obs): return %d"
    Path("d/mine.py").write_text(policy % 30)
    Path("d/fleet.toml").write_text(FILE.replace("fixed:100", "mine.py:Mine"))
    done = run_sweep(Scenario.load("d/fleet.toml"), {}, trials=1, jobs=1, out="s")
    assert done.results({})[0]["watched"]["trucks"]["mean_rri_ms"] == pytest.approx(30)
    Path("d/mine.py").write_text(policy % 40)
    with pytest.raises(SettingError, match=r"the code of d/mine\.py:Mine has changed"):
        run_sweep(Scenario.load("d/fleet.toml"), {}, trials=1, jobs=1, out="s")


def test_another_preset_goes_under_all_that_was_set():
    settings = {"mobility.density_per_km": 9, "rri": "fixed:50"}
    changed = Scenario(preset="3gpp").with_settings(settings).with_seed(4).with_settings({"preset": "fresh"})
    assert changed.to_dict() == Scenario(settings | {"seed": 4}, preset="fresh").to_dict()


def test_shares_settings_and_presets_are_axes_on_the_command_line(cli):
    command = "sweep --density 2 --duration 0.4 --trials 1 --jobs 1 --out s --json --set groups.new.weight=2"
    axes = "--vary groups.new.share=0,0.5 --vary groups.new.rri=fixed:20,fixed:rri_ms=50 --vary preset=paper,3gpp"
    assert cli(command, axes).json["runs"] == 8
    for run in (json.loads(path.read_text()) for path in Path("s/runs").iterdir()):
        point, group = run["point"], run["result"]["watched"]["new"]
        rri_ms = pytest.approx(int(point["groups.new.rri"][-2:])) if point["groups.new.share"] else None
        assert group["mean_rri_ms"] == rri_ms
        assert run["settings"]["selector"]["model"] == {"paper": "energy-sps", "3gpp": "nr-mode2"}[point["preset"]]
    assert "unknown group 'nwe'" in cli("sweep fleet.toml --trials 1 --out t --vary groups.nwe.share=0,1").err
    assert "preset is given twice" in cli(command, "--preset fresh --vary preset=paper,3gpp").err


def test_run_shows_groups_flows_and_recorded_values_and_its_folder_repeats_it(cli):
    Path("mine.py").write_text(
        "from v2xstack import RriPolicy\nclass Mine(RriPolicy):\n def select(self, obs):\n"
        "  obs.record(chosen_ms=100)\n  return 100"
    )
    shown = cli("run fleet.toml --set groups.trucks.rri=mine.py:Mine --out r").out
    rows = [line.split() for line in shown.splitlines()]
    assert shown.startswith("Mixed fleet, 4 vehicles")
    assert ["platoon", "trucks", "trucks", "bsm", "6"] in [row[:5] for row in rows]
    assert [row[4] for row in rows if row[:4] == ["trucks", "(2)", "trucks", "all"]] == ["bsm", "status"]
    assert next(row[2:5] for row in rows if row[:1] == ["chosen_ms"]) == ["100"] * 3
    assert cli("run r/scenario.toml --json").json["pdr"] == json.loads(Path("r/result.json").read_text())["pdr"]
