"""A sweep reuses nothing stale, hides no failure, and replaces no file of the user's."""

import json
import shutil
import signal
import sys
import warnings
from pathlib import Path

import pytest
from helpers import ROOT
from test_sweeps import started

from v2xstack import RriPolicy, Scenario, SettingError, Sweep, V2xError, V2xWarning, run_sweep, write_report
from v2xstack.core import registry
from v2xstack.experiments import fingerprints, walker

TINY = {"duration_s": 0.5, "mobility.length_m": 300, "mobility.density_per_km": 10}
COMMAND = "sweep --density 3 --duration 0.5 --trials 2 --jobs 1 --out s"
SCRIPT = """
import warnings
from v2xstack import RriPolicy, Scenario, compiled
class Keeps(RriPolicy):
    def __init__(self, anything=None): self.kept = anything
    def select(self, obs): return 50
class Broken(RriPolicy):
    def select(self, obs): raise ValueError("no")
class Warns(RriPolicy):
    def select(self, obs):
        warnings.warn("mind this", RuntimeWarning)
        return 50
"""


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def defined(name, more=""):
    script = {"__name__": "__main__"}
    exec(SCRIPT + more, script)
    return script[name]


def sweep(*policies, scenario=None, **options):
    axes = {"rri": policies} if policies else {}
    return run_sweep(scenario or Scenario(TINY), axes, **{"trials": 1, "jobs": 1, "out": "s"} | options)


@pytest.mark.parametrize("given", ["d/w.txt", Path("d/w.txt"), "d", Path("d"), [["x", {"k": Path("d/w.txt")}]]])
@pytest.mark.parametrize("change", [lambda path: path.write_text("2"), Path.unlink])
def test_a_named_file_or_folder_is_watched(given, change):
    Path("d").mkdir()
    Path("d/w.txt").write_text("1")
    policy = defined("Keeps")(given)
    assert sweep(policy).rows() == sweep(policy).rows()
    assert "Path(" not in Path("s/runs.csv").read_text()
    change(Path("d/w.txt"))
    with pytest.raises(SettingError, match=r"the (file d/w.txt|folder d) has changed"):
        sweep(policy)


def test_a_scenario_subclass_is_watched_and_keeps_its_state():
    def fleet(extra_ms, rri_ms):
        body = f"return self.with_settings({{'rri': f'fixed:{{self.rri_ms + {extra_ms}}}'}})"
        more = f"class F(Scenario):\n def other(self): {body}\n def build(self): return Scenario.build(self.other())"
        scenario = defined("F", more)(TINY)
        scenario.rri_ms = rri_ms
        return sweep(scenario=scenario).rows()[0]["mean_rri_ms"]

    assert fleet(1, 20) == fleet(1, 20) == pytest.approx(21)
    with pytest.raises(SettingError, match="the code of the scenario's class has changed"):
        fleet(2, 20)
    with pytest.raises(SettingError, match="the state of the scenario has changed"):
        fleet(1, 30)


def test_the_globals_of_a_compiled_function_are_watched():
    def digests(rri_ms):
        more = f"W = {rri_ms}\n@compiled\ndef rule(): return W\nclass P(Keeps):\n def select(s, o): return rule()"
        return fingerprints.fingerprint(Scenario({"rri": defined("P", more)}))[0]

    assert digests(20) == digests(20) != digests(30)


@pytest.mark.parametrize("place", ["site-packages", "editable"])
def test_a_plugin_packages_code_and_data_are_watched(tmp_path, monkeypatch, place):
    name = f"plug_{place[:4]}"
    files = {
        f"{name}/__init__.py": "from v2xmodels.rri import FixedRri\nclass P(FixedRri): pass",
        f"{name}/data/w.txt": "1",
        f"{name}/unused.py": "",
        f"{name}-1.dist-info/METADATA": f"Name: {name}\nVersion: 1",
        f"{name}-1.dist-info/entry_points.txt": f"[v2xstack.rri_policies]\nplug = {name}:P",
    }
    for file, text in files.items():
        Path(place, file).parent.mkdir(parents=True, exist_ok=True)
        Path(place, file).write_text(text)
    monkeypatch.syspath_prepend(tmp_path / place)
    for module, function in ((registry, "_all_entry_points"), (walker, "_plugin_packages")):
        monkeypatch.setattr(module, function, getattr(module, function).__wrapped__)
    for file in ("data/w.txt", "unused.py"):
        assert sweep("plug", redo=True).rows() == sweep("plug").rows()
        Path(place, name, file).write_text("2")
        with pytest.raises(SettingError, match=f"the package {name} has changed"):
            sweep("plug")


@pytest.mark.parametrize("stray", ["copy", "renumbered", "foreign", "other json"])
def test_copies_and_strays_never_count(stray):
    rows, run = sweep().rows(), next(Path("s/runs").iterdir())
    second = run.with_name(run.name.replace("-1.", "-2."))
    if stray == "foreign":
        sweep(scenario=Scenario(TINY | {"phy.power_dbm": 0}), trials=2, out="t")
        shutil.copy(Path("t/runs", second.name), second)
    elif stray == "other json":
        second.write_text('{"format_version": 1}')
    else:
        shutil.copy(run, second if stray == "renumbered" else run.with_stem(f"{run.stem} (conflicted copy)"))
    for opened in (sweep, lambda: Sweep.load("s")):
        with pytest.warns(V2xWarning, match="count"):
            assert opened().rows() == rows


def test_failed_runs_are_counted_wherever_they_are_left_out():
    broken = defined("Broken")
    with pytest.warns(V2xWarning, match="2 of 4 runs failed"):
        done = sweep(broken, "fixed", trials=2)
    for call in (
        done.plot,
        lambda: done.estimate("pdr", broken),
        lambda: done.compare("pdr", broken, {"rri": "fixed"}),
    ):
        with pytest.warns(V2xWarning, match="2 of . runs failed") as warned:
            call()
        assert len(warned) == 1
    with pytest.warns(V2xWarning, match="2 of 4"):
        rows = done.summary()
    assert [(row["rri"], row["trials"], row["failed"]) for row in rows] == [("Broken", 0, 2), ("fixed", 2, 0)]
    assert (rows[0]["aoi_ms"], done.estimate("pdr", {"rri": "fixed"}).trials) == (None, 2)


@pytest.mark.parametrize("jobs", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_a_runs_warning_arrives_once_and_again_on_reuse(jobs):
    for _ in range(2):
        with warnings.catch_warnings(record=True) as warned:
            warnings.simplefilter("always")
            sweep(defined("Warns"), trials=3, jobs=jobs)
        assert [each.category for each in warned if str(each.message) == "mind this"] == [RuntimeWarning]


def test_unsettled_runs_are_named_and_older_runs_still_open(cli):
    cli(COMMAND)
    for path in Path("s/runs").iterdir():
        record = json.loads(path.read_text())
        record["result"] = {k: v for k, v in record["result"].items() if k not in ("aoi_is_settled", "silent_share")}
        record["result"] |= {"aoi_is_settled": False, "silent_share": 0.25} if record["seed"] == 2 else {}
        path.write_text(json.dumps(record))
    outcome, done = cli(COMMAND), Sweep.load("s")
    assert "Unsettled" in outcome.out
    assert "1 run(s) at 1 point(s) are unsettled" in outcome.err
    assert done.unsettled == [{"rri": "fixed", "density_per_km": 3, "seeds": [2]}]
    with pytest.warns(V2xWarning, match="silent_share is undefined in 1 of 2 trials"):
        assert (done.summary()[0]["unsettled"], done.estimate("silent_share", {})) == (1, (0.25, None, 1))
    assert "Ages that have not settled" in write_report("s").read_text()


def test_a_class_or_an_instance_names_a_point(capsys):
    from v2xmodels.rri import FixedRri

    keeps = defined("Keeps")
    done = sweep("fixed:20", "fixed:100", keeps(3), progress=True)
    for key, rri_ms in ((FixedRri(rri_ms=20), 20), (FixedRri, 100), (keeps, 50), (keeps(3), 50)):
        assert done.estimate("mean_rri_ms", {"rri": key}).value == pytest.approx(rri_ms)
    for key in (keeps(4), RriPolicy):
        with pytest.raises(SettingError, match="needs rri to be one of"):
            done.results({"rri": key})
    Scenario(TINY).run(progress=True)
    assert {"Runs: 3 of 3", "Simulated seconds: 0.5 of 0.5"} <= set(capsys.readouterr().err.splitlines())


@pytest.mark.parametrize("name", ["runs.csv", "summary.csv", "comparisons.csv", "failed.csv", "sweep.json", ".lock"])
@pytest.mark.parametrize("is_new", [True, False])
def test_a_sweep_replaces_a_users_file_only_by_force(cli, name, is_new):
    Path("s").mkdir() if is_new else cli(COMMAND)
    for file in (name, ".notes.tmp"):
        Path("s", file).write_text("mine")
    refused = cli(COMMAND)
    assert (refused.code, "--force" in refused.err, Path("s", name).read_text()) == (2, True, "mine")
    assert cli(COMMAND, "--force").code == cli(COMMAND).code == 0
    assert Path("s/.notes.tmp").read_text() == "mine"


def test_a_sweep_keeps_a_users_file_among_its_traces():
    trace = Path("s", sweep(trace="t.jsonl").rows()[0]["trace"])
    sweep(trace="u.jsonl")
    sweep(trace="t.jsonl")
    sweep(trace="u.jsonl")
    trace.write_text("mine")
    with pytest.raises(SettingError, match="--force"):
        sweep(trace="t.jsonl")


def test_reports_know_their_files_with_and_without_the_ledger(cli):
    shutil.copytree(ROOT / "tests/released/0.1.0/sweep", "s")
    assert cli("report s").code == 0
    Path("s/.v2xstack-written.json").unlink()
    for name in ("report.html", "figures/pdr.png", "figures/cbr.pdf", "claims.csv", "paper.json"):
        path = Path("s", name)
        ours = path.read_bytes() if path.exists() else None
        path.write_text("mine")
        refused = cli("report s" if ours else "reproduce --out s")
        assert (refused.code, name in refused.err, path.read_text()) == (2, True, "mine")
        path.write_bytes(ours) if ours else path.unlink()
    assert cli("report s").code == cli(COMMAND, "--redo").code == 0


@pytest.mark.slow
def test_a_scheduler_without_workers_is_noted_and_its_loss_is_one_error(tmp_path, monkeypatch):
    from test_sweeps import wait_for

    found, said = tmp_path / "scheduler.json", []
    flags = [
        "--host",
        "127.0.0.1",
        "--port",
        "0",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
        "--scheduler-file",
    ]
    with started("dask", "scheduler", *flags, str(found)) as scheduler:
        wait_for(lambda: found.exists() and found.read_text().rstrip().endswith("}"))
        address, write = json.loads(found.read_text())["address"], sys.stderr.write

        def hear(text):
            if "waiting for workers" in text:
                said.append(text)
                scheduler.send_signal(signal.SIGKILL)
            return write(text)

        monkeypatch.setattr(sys.stderr, "write", hear)
        with pytest.raises(V2xError, match=f"lost the Dask scheduler at {address}"):
            sweep(jobs=None, executor=address)
    assert (len(said), Sweep.load("s").failures) == (1, [])
