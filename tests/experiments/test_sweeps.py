"""Sweeps: their statistics, their folder, and what they survive."""

import concurrent.futures
import contextlib
import errno
import os
import shutil
import signal
import subprocess
import sys
import time

import pandas as pd
import pytest
from scipy import stats

from v2xstack import RriPolicy, Scenario, SettingError, Sweep, Trace, V2xWarning, run_sweep
from v2xstack.experiments.statistics import mean_of, ratio_of
from v2xstack.experiments.store import Store

SMALL = {"duration_s": 1, "mobility.length_m": 300}
QUICK = "--duration 1 --set mobility.length_m=300 --jobs 1"
AXES = {"rri": ["fixed:20", "fixed:100"], "density_per_km": [40, 20]}
POLICY = """
import os, pathlib, time
from v2xstack import RriPolicy

class Mine(RriPolicy):
    def select(self, obs):
        {body}
        return {rri_ms}
"""


def write_policy(folder, rri_ms=30, body="pass"):
    (folder / "mine.py").write_text(POLICY.format(rri_ms=rri_ms, body=body))


def small(axes=AXES, **options):
    return run_sweep(Scenario(SMALL), axes, **{"trials": 3, "jobs": 1} | options)


def stamps(folder):
    return {path.name: path.stat().st_mtime_ns for path in (folder / "runs").glob("*.json")}


def wait_for(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)


def test_intervals_by_hand():
    """1, 2, 6: a deviation of 2.646, and t = 4.303 for two degrees of freedom."""
    assert mean_of([1, 2, None, 6]) == pytest.approx((3, 4.303 * 2.646 / 3**0.5, 3), abs=0.002)
    assert (mean_of([4]), mean_of([None])) == ((4, None, 1), (None, None, 0))
    # 10 of 20, not the mean of 0.9 and 0.1 weighted alike. The residuals are 4 and -4.
    assert ratio_of([9, 1], [10, 10]) == pytest.approx((0.5, 12.706 * 0.4, 2), abs=0.001)
    assert ratio_of([90, 1], [100, 10]).value == 91 / 110


def test_rows_are_single_runs_and_comparisons_are_paired():
    sweep, ours, theirs = small(), *({"rri": rri, "density_per_km": 40} for rri in AXES["rri"])
    single = Scenario(SMALL | {"rri": "fixed:100", "mobility.density_per_km": 40, "seed": 3}).run()
    assert sweep.rows()[-1] == theirs | {
        key: value for key, value in single.scalars().items() if key != "format_version"
    }
    ages = [[run["aoi_ms"] for run in sweep.results(point)] for point in (ours, theirs)]
    difference = sweep.compare("aoi_ms", ours, theirs).difference
    assert (difference.low, difference.high) == pytest.approx(stats.ttest_rel(*ages).confidence_interval())
    runs = sweep.results(ours)
    assert sweep.estimate("pdr", ours).value == sum(r["received"] for r in runs) / sum(r["attempts"] for r in runs)
    for metric, point in (("aoi", ours), ("pdr", {"rri": "fixed:20"}), ("pdr", ours | {"speed": 1})):
        with pytest.raises(SettingError):
            sweep.estimate(metric, point)


@pytest.mark.slow
def test_rows_do_not_depend_on_the_workers(tmp_path):
    small(out=tmp_path / "one")
    small(out=tmp_path / "two", jobs=2)
    assert (tmp_path / "one/runs.csv").read_bytes() == (tmp_path / "two/runs.csv").read_bytes()


def test_any_executor_works_with_a_class_from_the_script():
    class Local(RriPolicy):
        def select(self, obs):
            return 40

    with concurrent.futures.ThreadPoolExecutor(2) as threads:
        rows = small({"rri": [Local, "fixed:40"]}, trials=1, jobs=None, executor=threads).rows()
    assert rows[0] == rows[1] | {"rri": "Local"}


def test_the_folder_opens_in_pandas_and_is_extended(cli, tmp_path):
    assert cli("sweep --rri fixed:50 --density 20 --trials 2 --out s", QUICK).code == 0
    before = stamps(tmp_path / "s")
    assert cli("sweep --rri fixed:50 --density 10 --density 20.0 --trials 3 --out s --json", QUICK).json["runs"] == 6
    assert cli("sweep --rri fixed:30 --density 10 --trials 1 --out s --json", QUICK).json["runs"] == 7
    assert stamps(tmp_path / "s").items() >= before.items()
    runs, summary = (pd.read_csv(tmp_path / "s" / name) for name in ("runs.csv", "summary.csv"))
    assert runs[["rri", "density_per_km", "seed"]].values.tolist()[2:4] == [["fixed:50", 10, 3], ["fixed:50", 20, 1]]
    assert summary["aoi_ms"].tolist() == pytest.approx(
        runs.groupby(["rri", "density_per_km"], sort=False)["aoi_ms"].mean().tolist()
    )
    assert summary["aoi_ms_low"].isna().tolist() == [False, False, True]
    assert Sweep.load(tmp_path / "s").rows()[0]["aoi_ms"] == pytest.approx(runs["aoi_ms"][0])


def test_specs_with_several_parameters_can_be_varied(cli):
    specs = ["fixed:20", "fresh-rri:base_ms=30,jitter=0", "fixed:50"]
    rows = cli(f"sweep --vary rri={','.join(specs)} --density 3 --trials 1 --out s --json", QUICK).json["summary"]
    assert [(row["rri"], row["mean_rri_ms"]) for row in rows] == list(zip(specs, [20, 30, 50], strict=True))


def test_any_setting_is_an_axis(cli):
    arguments = (
        "sweep --rri fixed --set rri.rri_ms=30 --vary mac.transmissions=1,2 --density 10 --trials 1 --out s --json"
    )
    rows = cli(arguments, QUICK).json["summary"]
    assert [(row["mean_rri_ms"], round(row["transmissions"] / row["packets_sent"])) for row in rows] == [
        (30, 1),
        (30, 2),
    ]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("--density 10 --set mac.threshold_dbm=-80", "mac.threshold_dbm was -90.0 and is now -80.0"),
        ("--density 30 --set mac.threshold_dbm=-80", "mac.threshold_dbm was"),
        ("--density 10 --vary phy.mcs=7,8", "its axes were"),
        ("--density 10 --seed 100", "seed was 1 and is now 100"),
    ],
)
def test_changed_settings_never_reuse_rows(cli, tmp_path, change, message):
    cli("sweep --density 10 --trials 1 --out s", QUICK)
    refused = cli("sweep --trials 1 --out s", change, QUICK)
    assert refused.code == 2
    assert message in refused.err
    assert cli("sweep --trials 1 --out s --redo", change, QUICK).code == 0
    assert len(list((tmp_path / "s/superseded").iterdir())) == 1


def test_a_changed_policy_file_or_its_helper_never_reuses_rows(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    command = "sweep --rri mine.py:Mine --density 10 --trials 1 --out s --json"
    (tmp_path / "my_helper.py").write_text("def rri_ms():\n    return 30\n")
    write_policy(tmp_path)
    assert cli(command, QUICK).json["summary"][0]["mean_rri_ms"] == 30
    (tmp_path / "mine.py").write_text("import my_helper\n" + POLICY.format(rri_ms="my_helper.rri_ms() + 1", body=""))
    assert "the code of mine.py:Mine has changed" in cli(command, QUICK).err
    assert cli(command, "--redo", QUICK).json["summary"][0]["mean_rri_ms"] == 31
    (tmp_path / "my_helper.py").write_text("def rri_ms():\n    return 70\n")
    assert cli(command, QUICK).code == 2


def test_a_scripts_policy_is_followed_name_by_name(tmp_path):
    def sweep(factor, unrelated):
        script = {"__name__": "__main__", "RriPolicy": RriPolicy}
        exec(
            f"N, TABLE = {unrelated}, {{'a': [{factor}]}}\ndef rri(): return 10 * TABLE['a'][0]\n"
            "class P(RriPolicy):\n  def select(self, obs): return rri()",
            script,
        )
        return small({"rri": [script["P"]()], "density_per_km": [10]}, trials=1, out=tmp_path)

    sweep(2, unrelated=1)
    before = stamps(tmp_path)
    sweep(2, unrelated=2)
    assert stamps(tmp_path) == before
    with pytest.raises(SettingError, match="the code of P has changed"):
        sweep(3, unrelated=2)


@pytest.mark.parametrize("use", ["from {0} import RRI", "RRI = 0\ndef late():\n    import {0}"])
def test_an_imported_constant_is_followed_under_any_parameter(cli, tmp_path, monkeypatch, use):
    monkeypatch.setattr(sys, "path", list(sys.path))
    config = tmp_path / f"config_{len(use)}.py"
    (tmp_path / "p.py").write_text(
        f"from v2xmodels.rri import FixedRri\n{use.format(config.stem)}\nclass P(FixedRri): pass\n"
    )
    for text, spec, code in (("RRI = 20", "P:20", 0), ("RRI = 20", "P:30", 0), ("RRI = 100", "P:40", 2)):
        config.write_text(text)
        assert cli(f"sweep --rri p.py:{spec} --density 3 --trials 1 --out s", QUICK).code == code


@pytest.mark.parametrize(
    "rule", ["import numpy\nrule = numpy.poly1d([{}])", "class R:\n def __call__(s, x): return {}\nrule = R()"]
)
def test_a_scripts_objects_are_followed(tmp_path, rule):
    def sweep(rri_ms):
        script = {"__name__": "__main__", "RriPolicy": RriPolicy}
        exec(rule.format(rri_ms) + "\nclass P(RriPolicy):\n def select(self, obs): return rule(1)", script)
        return small({"rri": [script["P"]], "density_per_km": [3]}, trials=1, out=tmp_path).rows()

    assert sweep(20) == sweep(20)
    with pytest.raises(SettingError, match="has changed"):
        sweep(100)


def test_a_model_on_an_axis_keeps_its_parameters_under_watch(tmp_path):
    def sweep(speed_mps, trials):
        scenario = Scenario(SMALL | {"mobility.speed_mps": speed_mps, "mobility.density_per_km": 10})
        return run_sweep(scenario, {"mobility": ["highway", "jam"]}, trials=trials, jobs=1, out=tmp_path, redo=True)

    assert (len(sweep(10, 2).rows()), len(sweep(30, 1).rows())) == (4, 2)


def test_mobility_models_of_different_densities_are_compared():
    axes = {"mobility": ["highway:density_per_km=10", "jam:density_per_km=20"]}
    assert len(small(axes, trials=1).comparisons()) == 1


def test_an_outdated_trace_and_an_unwanted_failure_are_set_aside(tmp_path):
    def sweep(power_dbm, policies=("fixed",), **options):
        scenario = Scenario(SMALL | {"phy.power_dbm": power_dbm, "mobility.density_per_km": 3})
        return run_sweep(scenario, {"rri": policies}, trials=1, jobs=1, out=tmp_path, redo=True, **options)

    sweep(23, trace="t.jsonl")
    with pytest.warns(V2xWarning, match="1 of 2 runs failed"):
        assert len(sweep(0, ["fixed", RriPolicy]).failures) == 1
    last = sweep(0, trace="t.jsonl")
    assert (last.failures, Trace(tmp_path / last.rows()[0]["trace"]).header["settings"]["phy"]["power_dbm"]) == ([], 0)
    assert len(list(tmp_path.glob("superseded/*t.jsonl"))) == 1


def test_a_changed_data_file_never_reuses_rows(cli, tmp_path):
    for y_m, code in ((0, 0), (0, 0), (1, 2)):
        (tmp_path / "m.csv").write_text(f"time,id,x,y\n0,a,500,0\n1,a,510,{y_m}\n")
        assert cli("sweep --mobility m.csv --trials 1 --jobs 1 --out s").code == code


def test_a_run_that_raises_is_recorded_and_tried_again(cli, tmp_path):
    write_policy(tmp_path, body="assert obs.node < 5 or pathlib.Path('mended').exists(), '=crowded'")
    command = "sweep --rri mine.py:Mine --density 10 --density 20 --trials 2 --out s"
    outcome, sweep = cli(command, QUICK), Sweep.load(tmp_path / "s")
    assert (outcome.code, len(sweep.rows())) == (1, 2)
    assert "2 run(s) failed" in outcome.err
    assert [(f["seed"], f["settings"]["mobility"]["density_per_km"]) for f in sweep.failures] == [(1, 20), (2, 20)]
    assert 'mine.py", line 7' in pd.read_csv(tmp_path / "s/failed.csv")["traceback"][0]
    assert cli("report s").code == 0
    assert "=crowded" in (tmp_path / "s/report.html").read_text()
    (tmp_path / "mended").touch()
    assert cli(command, QUICK).code == 0
    assert not (tmp_path / "s/failed.csv").exists()


@pytest.mark.slow
def test_a_run_that_kills_its_process_fails_alone(cli, tmp_path):
    write_policy(tmp_path, body="obs.node == 5 and os._exit(3)")
    assert (
        cli(
            "sweep --rri mine.py:Mine --density 5 --density 10 --density 20 --trials 1 --out s",
            QUICK.replace("jobs 1", "jobs 2"),
        ).code
        == 1
    )
    sweep = Sweep.load(tmp_path / "s")
    assert [[row["density_per_km"] for row in rows] for rows in (sweep.rows(), sweep.failures)] == [[5, 10], [20]]


def test_a_full_disk_loses_only_the_run_in_hand(cli, tmp_path, monkeypatch):
    command, real_fsync, calls = "sweep --density 10 --trials 4 --out s", os.fsync, []

    def fsync(descriptor):
        calls.append(descriptor)
        if len(calls) > 3:
            raise OSError(errno.ENOSPC, "No space left on device")
        real_fsync(descriptor)

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        outcome = cli(command, QUICK)
    before = stamps(tmp_path / "s")
    assert (outcome.code, len(before), len(list((tmp_path / "s/runs").iterdir()))) == (1, 2, 2)
    assert "No space left" in outcome.err
    assert cli(command, QUICK, "--json").json["runs"] == 4
    assert stamps(tmp_path / "s").items() >= before.items()


def test_a_damaged_run_is_done_again(tmp_path):
    whole = small(out=tmp_path, trials=1).rows()
    next((tmp_path / "runs").iterdir()).write_text('{"format_version": 1, "po')
    with pytest.warns(V2xWarning, match="counts as missing"):
        assert small(out=tmp_path, trials=1).rows() == whole


def test_two_sweeps_cannot_share_a_folder(tmp_path):
    with Store(tmp_path).locked(), pytest.raises(SettingError, match="another sweep"):
        small(out=tmp_path)


def test_a_sweep_can_trace_each_run(tmp_path):
    small({"density_per_km": [10]}, trials=2, out=tmp_path)
    rows = small({"density_per_km": [10]}, trials=2, out=tmp_path, trace="t.jsonl.gz").rows()
    assert [Trace(tmp_path / row["trace"]).header["settings"]["seed"] for row in rows] == [1, 2]


@pytest.mark.parametrize(
    "mistake",
    [
        "--trials 0",
        "--jobs 0",
        "--density 20 --density 20.0",
        "--vary seed=1,2",
        "--vary phy.mcs=7,99",
        "--vary phy.mcs=7 --set phy.mcs=8",
        "--rri fixed --vary rri=ch-rri",
        "--trials 999999",
        "--selector random --selector energy-sps",
        "--rri fixed:20 --vary rri.rri_ms=30,50",
        "--vary preset=paper,frsh",
        "--cluster nonsense://x",
    ],
)
def test_a_mistake_stops_a_sweep_before_any_run(cli, tmp_path, mistake):
    assert cli("sweep --out s", "--trials 1" * ("trials" not in mistake), mistake).code == 2
    assert not (tmp_path / "s/runs").exists()


@contextlib.contextmanager
def started(*command, **options):
    process = subprocess.Popen(
        [sys.executable, "-m", *command], start_new_session=True, stdout=subprocess.DEVNULL, **options
    )
    try:
        yield process
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


@pytest.mark.slow
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_a_stopped_sweep_does_only_what_is_missing(cli, tmp_path, stop):
    write_policy(tmp_path, body="time.sleep(0.02 * pathlib.Path('slow').exists())")
    (tmp_path / "slow").touch()
    command = "sweep --rri mine.py:Mine --density 20 --trials 40 --duration 1 --set mobility.length_m=300 --out"
    with open(tmp_path / "errors", "w") as errors, started("v2xstack", *command.split(), "s", stderr=errors) as process:
        wait_for(lambda: len(stamps(tmp_path / "s")) >= 2)
        os.killpg(process.pid, stop)
        assert process.wait(20) == (130 if stop == signal.SIGINT else -stop)
    assert "Traceback" not in (tmp_path / "errors").read_text()
    (tmp_path / "slow").unlink()
    before = stamps(tmp_path / "s")
    assert len(before) < 40
    assert cli(command, "s --jobs 1").code == cli(command, "whole --jobs 1").code == 0
    assert stamps(tmp_path / "s").items() >= before.items()
    assert (tmp_path / "s/runs.csv").read_bytes() == (tmp_path / "whole/runs.csv").read_bytes()


@pytest.mark.slow
def test_a_dask_cluster_that_loses_a_worker_gives_the_local_rows(tmp_path, monkeypatch):
    """The workers run in an empty folder, and the user's files are gone before the first run is sent."""
    from distributed import Client

    (work := tmp_path / "work").mkdir()
    (elsewhere := tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(work)
    write_policy(work, body="time.sleep(0.01)")
    (work / "m.csv").write_text(
        "time,id,x,y\n" + "".join(f"{t},{car},{500 + 9 * car + t},0\n" for t in (0, 1) for car in range(8))
    )
    scenario, axes = Scenario({"mobility": "file:m.csv"}), {"rri": ["mine.py:Mine", "fixed:20"]}
    local = run_sweep(scenario, axes, trials=8, jobs=1).rows()
    found, quiet = str(tmp_path / "scheduler.json"), {"cwd": elsewhere, "stderr": subprocess.DEVNULL}
    loopback = (
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
        "--scheduler-file",
        found,
    )
    worker = ("dask", "worker", *loopback, "--nthreads", "1", "--no-nanny")
    with (
        started("dask", "scheduler", "--port", "0", *loopback, **quiet),
        started(*worker, **quiet) as victim,
        started(*worker, **quiet),
        Client(scheduler_file=found, timeout=60) as client,
    ):
        client.wait_for_workers(2, timeout=60)

        def meddle(done, _total):
            if done == 0:
                shutil.rmtree(work)
            if done == 3:
                victim.kill()

        remote = run_sweep(scenario, axes, trials=8, executor=client.scheduler.address, progress=meddle)
        assert victim.wait(5) == -signal.SIGKILL
        monkeypatch.chdir(tmp_path)
        assert small(jobs=None, executor=client, trials=1).rows() == small(trials=1).rows()
    assert (remote.failures, remote.rows()) == ([], local)
