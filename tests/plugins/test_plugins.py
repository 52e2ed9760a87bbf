"""Plugins of every kind, what happens when they are broken, and the contract suite."""

import importlib.metadata
import itertools
import random
import re

import numpy as np
import pytest
from helpers import ROOT

from v2xmodels.mobility import Sumo
from v2xstack import (
    App,
    Channel,
    Decision,
    ErrorModel,
    Mobility,
    Packet,
    PluginError,
    Positions,
    ResourceSelector,
    RriPolicy,
    Scenario,
    V2xWarning,
    check_plugin,
)
from v2xstack.core import registry
from v2xstack.plugins import scenes
from v2xstack.simulation.scenario import MODEL_BASES

EXAMPLES = ROOT / "tests/out_of_tree/examples.py"
PAIR = {"mobility": "fixed-positions:[0,100]", "duration_s": 0.5}


def test_a_selector_from_a_file():
    assert Scenario(PAIR | {"selector": f"{EXAMPLES}:Earliest", "duration_s": 5}).run().latency_ms == pytest.approx(2)


def test_a_channel_from_a_file():
    pdrs = [Scenario(PAIR | {"channel": f"{EXAMPLES}:Disc:radius_m={radius_m}"}).run().pdr for radius_m in (99, 101)]
    assert pdrs == [0, 1]


def test_an_error_model_from_a_file():
    settings = {"error_model": f"{EXAMPLES}:Coin", "rri": "fixed:10", "duration_s": 8, "warmup_s": 0}
    result = Scenario(PAIR | settings).run()
    assert result.received / (result.attempts - result.lost_half_duplex) == pytest.approx(0.5, abs=0.04)


def test_mobility_and_an_app_from_a_file():
    result = Scenario(
        {"mobility": f"{EXAMPLES}:Roundabout", "app": f"{EXAMPLES}:Heartbeat", "duration_s": 5, "warmup_s": 1}
    ).run()
    assert [row["node"] for row in result.nodes] == ["north", "west", "south", "east"]
    assert result.packets_sent == pytest.approx(64, abs=4)
    assert result.tracking_error_m == pytest.approx(result.aoi_ms / 100, rel=0.01)


def test_a_scenario_file_finds_its_plugin_beside_it(cli, tmp_path):
    (tmp_path / "study").mkdir()
    (tmp_path / "study/mine.py").write_text(
        "import v2xstack\nclass P(v2xstack.RriPolicy):\n  def __init__(self, ms=1, tag=None): self.ms = ms\n"
        "  def select(self, obs):\n    print('noise')\n    return self.ms\n"
    )
    (tmp_path / "study/s.toml").write_text(
        'rri = "mine.py:P:ms=44,tag=[a,1.5]"\nduration_s = 0.5\nmobility.density_per_km = 1\n'
    )
    assert cli("run study/s.toml --json").json["mean_rri_ms"] == 44


BUILT_INS = [
    (kind, entry.name)
    for kind in MODEL_BASES
    for entry in registry.entry_points(kind)
    if entry.module.startswith(("v2xmodels", "v2xstack."))
]


@pytest.fixture
def small_jam(monkeypatch):
    """It still has more vehicles than an RRI of 20 ms has resources, and takes a fraction of the time."""
    monkeypatch.setitem(scenes.SCENES, "a jam", [scenes.Convoy("car", 60, 2, speed_mps=0)])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*no street map")
@pytest.mark.parametrize(("kind", "name"), BUILT_INS)
def test_every_built_in_keeps_the_contract(kind, name, tmp_path, small_jam):
    (tmp_path / "bler.csv").write_text("sinr_db,bler\n0,1\n9,0\n")
    (tmp_path / "road.csv").write_text("time,id,x,y\n0,a,0,0\n9,a,900,0\n")
    required = {
        "bler-table": tmp_path / "bler.csv",
        "file": tmp_path / "road.csv",
        "fixed-positions": "[0,9]",
        "tr37885-aperiodic": "sizes_bytes=[200,600]",
    }
    if name == "sumo":
        required[name] = Sumo.make_city(tmp_path, blocks=1, vehicles=8, duration_s=9)
    assert check_plugin(f"{name}:{required.get(name, '')}", kind) == []


@pytest.mark.slow
@pytest.mark.parametrize("name", ["Earliest", "Disc", "Coin", "Roundabout", "Heartbeat", "Relay", "Anywhen", "Capture"])
def test_the_examples_keep_the_contract(cli, name, small_jam):
    assert cli("plugins check", EXAMPLES.with_name(f"examples.py:{name}")).code == 0


class DividesByNeighbours(RriPolicy):
    def select(self, obs):
        return 50 + 1 // len(obs.neighbours)


class Unbounded(RriPolicy):
    def select(self, obs):
        return 20 + len(obs.neighbours)


class Unseeded(RriPolicy):
    def select(self, obs):
        return random.randint(20, 99)


class SharesAList(RriPolicy):
    seen = []  # noqa: RUF012

    def select(self, obs):
        self.seen.append(obs.time_s)
        return 50


def shares_a_closure():
    most = [0]

    class Policy(RriPolicy):
        def select(self, obs):
            most[0] = len(obs.neighbours) if obs.time_s < 0.5 else max(most[0], len(obs.neighbours))
            return min(99, 20 + most[0])

    return Policy


@pytest.mark.slow
@pytest.mark.parametrize(
    ("policy", "problem"),
    [
        (DividesByNeighbours, "an empty road: .*ZeroDivisionError"),
        (Unbounded, "a jam: .*illegal RRI"),
        (Unseeded, "two runs with one seed differ"),
        (SharesAList, "SharesAList.seen belongs to all vehicles"),
        (shares_a_closure(), "far out of their reach"),
    ],
)
def test_the_contract_catches_each_kind_of_fault(policy, problem):
    assert any(re.search(problem, found) for found in check_plugin(policy))


def model(base, **methods):
    return type(
        "Faulty",
        (base,),
        {
            name: lambda self, *_, answer=answer: answer() if callable(answer) else answer
            for name, answer in methods.items()
        },
    )


def fails():
    raise KeyError("oops")


ALL = np.ones((100, 2), bool)


@pytest.mark.parametrize(
    ("faulty", "message"),
    [
        *(
            (model(RriPolicy, select=answer), "at vehicle ., t = 0.1.* illegal RRI")
            for answer in (0, 150, 20.5, "20", None, True, float("nan"))
        ),
        (model(RriPolicy, select=Decision(20, threshold_dbm=float("nan"))), "threshold_dbm"),
        (model(RriPolicy, select=Decision(20, counter=0)), "counter"),
        (model(RriPolicy, select=Decision(20, keep_probability=2)), "keep_probability"),
        (model(RriPolicy, select=20, hold=0), "hold returned 0"),
        (model(RriPolicy, select=fails), "failed at vehicle ., t = 0.1.* s: KeyError"),
        (model(RriPolicy), "must implement select"),
        (model(RriPolicy, __init__=fails), "could not be created"),
        (model(RriPolicy, __deepcopy__=fails), "cannot be copied"),
        (model(ResourceSelector, candidates=fails), "at vehicle"),
        (model(ResourceSelector, candidates=ALL[:5]), r"shape \(100, 2\)"),
        (model(ResourceSelector, candidates=~ALL), "left no candidate"),
        (model(ResourceSelector, candidates=ALL, counter_range=(0, 3)), "counter_range"),
        (model(App, generate=fails), "at vehicle"),
        (model(App, generate=190), "must return a Packet"),
        (model(App, generate=Packet(99_999)), "fits no allocation"),
        (model(App, generate=Packet(priority=9)), "priority"),
        (model(App, generate=Packet(delay_budget_ms=0)), "delay budget"),
        (model(App, generate=Packet(), interval_ms=0), "at least 1"),
        (model(App, generate=Packet(), interval_ms=50, receive=fails), "at vehicle"),
        (model(Channel, path_loss_db=fails), "KeyError"),
        (model(Channel, path_loss_db=float("nan")), "no NaN"),
        (model(Channel, path_loss_db=-80), "positive number"),
        (model(ErrorModel), "must implement"),
        (model(ErrorModel, threshold_db=float("nan")), "number of dB"),
        (model(ErrorModel, bler=2), "from 0 to 1"),
        (model(ErrorModel, bler=np.linspace(0, 1, 12001)), "rises"),
        (model(Mobility, place=fails), "KeyError"),
        (model(Mobility, place=1, move=(0, 0)), "must return Positions"),
        (model(Mobility, place=1, move=Positions(float("nan"))), "at t = 0 s.*not finite"),
        (model(Mobility, place=2, move=Positions(0, present=[1, 1])), "distinct"),
    ],
)
def test_a_fault_names_the_plugin(faulty, message):
    with pytest.raises(PluginError, match=f"'Faulty'.*{message}"):
        Scenario(PAIR | {faulty.kind: faulty}).run()


def test_a_plain_class_is_recorded_as_it_was_called(cli, tmp_path):
    source = """import v2xstack
class P(v2xstack.RriPolicy):
    def __init__(self, ms=20, fast=False): self.ms = 2 * ms
    def select(self, obs): return self.ms
"""
    (tmp_path / "p.py").write_text(source)
    command = "run --rri p.py:P:ms=15 --density 2 --duration 0.5 --out a --json"
    assert [cli(each).json["mean_rri_ms"] for each in (command, "run a/scenario.toml --json", command)] == [30] * 3
    assert "true or false" in cli("run --rri p.py:P:fast=no").err
    (tmp_path / "p.py").write_text(source.replace("2 * ms", "3 * ms"))
    assert "holds another result" in cli(command).err


def test_a_plain_channel_has_the_settings_of_every_channel():
    settings = Scenario({"channel": f"{EXAMPLES}:Disc", "channel.shadowing_db": 8}).to_dict()["channel"]
    assert (settings["radius_m"], settings["shadowing_db"], settings["fading"]) == (150, 8, "none")
    with pytest.raises(PluginError, match="class attribute"):
        Scenario({"channel": type("Loud", (Channel,), {"shadowing_db": 8.0})})


def test_a_mobility_without_velocities_is_warned_of():
    drifting = type("Drifting", (Mobility,), {"place": lambda *_: 1, "move": lambda _, time_s: Positions(time_s)})
    with pytest.warns(V2xWarning, match="no velocities"):
        Scenario(PAIR | {"mobility": drifting}).run()


def test_numpy_numbers_are_legal_rris():
    answers = itertools.cycle([np.int64(30), 30.0])
    assert Scenario(PAIR | {"rri": model(RriPolicy, select=answers.__next__)}).run().mean_rri_ms == 30


def test_the_author_gets_their_own_traceback_alone(cli, tmp_path):
    (tmp_path / "p.py").write_text(
        "import v2xstack\nclass P(v2xstack.RriPolicy):\n"
        "    def select(self, obs):\n        return 1 // 0\nclass Q: pass\n"
    )
    (tmp_path / "q.py").write_text("def broken(:\n")
    outcome = cli("run --rri p.py:P")
    assert (outcome.code, outcome.err.count('File "')) == (2, 1)
    assert 'p.py", line 4, in select' in outcome.err
    assert "must be a subclass of v2xstack.RriPolicy" in cli("run --rri p.py:Q").err
    assert "known: P, Q" in cli("run --rri p.py:Other").err
    assert 'q.py", line 1' in cli("run --rri q.py:P").err
    checked = cli("plugins check p.py:P")
    assert (checked.code, checked.out.split()[0]) == (1, "FAILED")
    assert "did you mean 'ch-rri'" in cli("plugins check ch_rri").err


def test_a_broken_or_duplicate_plugin_stops_no_other(cli, tmp_path, monkeypatch):
    (tmp_path / "rival-1.0.dist-info").mkdir()
    (tmp_path / "rival-1.0.dist-info/METADATA").write_text("Name: rival\nVersion: 1.0\n")
    (tmp_path / "rival-1.0.dist-info/entry_points.txt").write_text(
        "[v2xstack.rri_policies]\nbroken = no_such_module:P\nch-rri = v2xmodels.rri:ChRri\nodd = math:pi\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(registry, "_all_entry_points", importlib.metadata.entry_points)
    models = {model["name"]: model for model in cli("plugins list --json").json["models"]}
    assert {name for name, model in models.items() if model["error"]} == {"broken", "ch-rri", "odd"}
    assert models["fixed"]["parameters"] == [{"name": "rri_ms", "required": False, "default": 100, "help": "The RRI"}]
    assert all(model["help"] for model in models.values() if not model["error"])
    assert "BROKEN: the RRI policy 'broken' of package rival failed to load" in cli("plugins list --kind rri").out
    assert "path (required)" in cli("plugins list").out
    assert "offered by both rival and v2xstack" in cli("run --rri ch-rri").err
    assert cli("run --rri fixed:50 --duration 0.3 --density 2").code == 0


def test_new_refuses_names_that_cannot_work(cli, tmp_path):
    assert cli("plugins new my-rri").code == 0
    assert "class MyRri" in (tmp_path / "my-rri/v2x_my_rri.py").read_text()
    assert [cli("plugins new", name).code for name in ("my-rri", "../up", "9lives", "aoi-rri", "a:b")] == [2] * 5
